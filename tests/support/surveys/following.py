"""Reading a generated survey as a user would, who pastes the first remedy of every stop."""

import functools
import shlex

import numpy as np
import pandas as pd
import typer

from lattice_gpu.census.census import Census
from lattice_gpu.census.reading import read_survey
from lattice_gpu.cli.main import app
from lattice_gpu.cli.values import survey_options
from lattice_gpu.errors import InputError
from tests.support.surveys.truths import summary_of
from tests.support.surveys.writing import Writer

MOST_COMMANDS = 3


@functools.cache
def inspect_command():
    return typer.main.get_command(app).commands["inspect"]


def read_with(path, flags):
    """Through the command's own parser, so that a remedy is tried as it was printed."""
    given = inspect_command().make_context("inspect", [str(path), *flags]).params
    options = {
        name: list(value) or None if isinstance(value, tuple) else value
        for name, value in given.items()
    }
    return read_survey(path, survey_options(options))


def first_remedy(message):
    return next(
        (shlex.split(line) for line in message.splitlines() if line.startswith("    --")), None
    )


def contents(survey):
    if not isinstance(survey, Census):
        both = zip(survey.abundances.tolist(), survey.incidences.tolist(), strict=True)
        return sorted(both), survey.areas.sum()
    trees = pd.DataFrame(survey.points + survey.origin, columns=["x", "y"])
    trees = trees.assign(species=survey.codes).loc[
        np.repeat(trees.index, survey.counts.astype(int))
    ]
    return summary_of(trees), survey.area


def is_right(survey, case):
    found, area = contents(survey)
    same = (
        np.shape(truth) == np.shape(found) and np.allclose(truth, found, 0, 0.15)
        for truth in case.truths
    )
    return area == case.area and any(same)


def try_case(seed, folder):
    """The case, how it ended, the commands that it took, and what was said on the way."""
    case, path = Writer(seed).write(), folder / "survey.csv"
    case.table.to_csv(path, index=False)
    flags, said = list(case.flags), []
    if case.sites is not None:
        case.sites.to_csv(folder / "sites.csv", index=False)
        flags += ["--sites", str(folder / "sites.csv")]
    for commands in range(1, MOST_COMMANDS + 1):
        try:
            survey = read_with(path, flags)
        except InputError as error:
            said.append(str(error))
            if (remedy := first_remedy(str(error))) is None:
                break
            flags += remedy
            continue
        said += [survey.summary(), survey.flags]
        if not is_right(survey, case):
            return case, "wrong" if commands == 1 else "wrong after a remedy", commands, said
        again = read_with(path, shlex.split(survey.flags))
        is_repeated = (contents(again), again.flags) == (contents(survey), survey.flags)
        return case, "right" if is_repeated else "not repeated by its flags", commands, said
    return case, "still stopped", commands, said
