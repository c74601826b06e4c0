"""The reader's guesses, notes and stops stay as they are, on surveys both whole and spoilt."""

import numpy as np
import pytest

from tests.support.recorded import assert_as_recorded, outcome
from tests.support.surveys.following import first_remedy, read_with
from tests.support.surveys.writing import Writer


def spoilt(table, rng):
    """With fewer clues or fewer rows, so that the reader's guesses come near their limits."""
    way, column = rng.integers(8), rng.choice(table.columns)
    if way == 0:
        return table.set_axis([f"v{number}" for number in range(table.shape[1])], axis=1)
    if way == 1:
        return table.rename(columns={column: "other"})
    if way == 2:
        return table.drop(columns=column)
    if way == 3:
        return table[: rng.choice([3, 5, 8, 10, 20, 40])]
    if way == 4:
        return table.sample(frac=rng.choice([0.3, 1]), random_state=rng)
    if way == 5:
        return table.assign(**{column: table[column].mask(rng.random(len(table)) < 0.1)})
    if way == 6:
        return table.assign(**{column: rng.permutation(table[column].to_numpy())})
    return table.assign(extra=rng.integers(rng.choice([2, 5, 30]), size=len(table)))


def said_of(seed, folder):
    case, path, said = Writer(seed).write(), folder / "survey.csv", []
    flags, rng = list(case.flags), np.random.default_rng(seed)
    if case.sites is not None:
        case.sites.to_csv(folder / "sites.csv", index=False)
        flags += ["--sites", "sites.csv"]
    for table in (case.table, spoilt(case.table, rng)):
        table.to_csv(path, index=False)
        survey, _ = outcome(read_with, path.name, flags)
        if isinstance(survey, str) and (remedy := first_remedy(survey)):
            said.append(survey)
            survey, _ = outcome(read_with, path.name, flags + remedy)
        if not isinstance(survey, str):
            ground = getattr(survey, "coverage", None)
            survey = survey.summary(), survey.flags, np.sort(survey.abundances), ground
        said.append(survey)
    return said


@pytest.mark.parametrize("first", range(1000, 1240, 40))
def test_readings_are_as_recorded(first, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = {seed: said_of(seed, tmp_path) for seed in range(first, first + 40)}
    assert_as_recorded(f"surveys_{first}", found)
