"""What `--help` shows, and that its examples work."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer

from lattice_gpu.cli.main import app
from lattice_gpu.cli.words import tidied
from lattice_gpu.options.declaring import Group

COMMANDS = typer.main.get_command(app).commands
HEADINGS = [group.value for group in Group]
FLAG = r"--[A-Za-z][\w-]*"
PYTHON = re.compile(
    r"\b(None|True|False|[Aa]rrays?|Landscape|DataFrame|Dataset|keyword|str|int|float|bool)\b"
    r"|\b(TEXT|INTEGER|FLOAT)\b|<\w+>|[\"`]|'\w+'|\b[a-z]+_[a-z]+\b(?!\.)|\w\(\)"
)
# Flags that a page names although they are another command's.
BORROWED = {"forecast": {"--model"}}
STUDY = "shape=[20,20]\nrealisations=3\nD=1\nb=0.02\nmu=0.1\n[grid]\nsigma=[0.5,0.6]\n"

each_command = pytest.mark.parametrize("name", COMMANDS)


@pytest.fixture
def page(cli, monkeypatch):
    """A command's help before its examples, and the examples' lines."""

    def read(name, columns=80):
        monkeypatch.setenv("COLUMNS", str(columns))
        done = cli(f"{name} --help")
        assert (done.returncode, done.stderr) == (0, "")
        text, examples = done.stdout.split("\nExamples:\n")
        return text, re.findall(r"^    (.*)", examples, re.MULTILINE)

    return read


@pytest.fixture
def known_speed(monkeypatch):
    """So that a dry run times nothing."""
    monkeypatch.setattr("lattice_gpu.ensemble.execution.timing.updates_per_second", lambda *_: 4e8)


def words_of(example):
    program, *words = shlex.split(example)
    assert program == "lattice-gpu"
    return words


@each_command
def test_every_flag_is_explained_under_its_groups_heading(name, page):
    _, *parts = re.split(r"^(\S.*):\n", page(name)[0], flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    assert list(sections) == [one for one in (*HEADINGS, "Other") if one in sections]
    for parameter in COMMANDS[name].params:
        assert parameter.help, parameter.name
        if parameter.param_type_name == "option":
            assert parameter.rich_help_panel in HEADINGS, parameter.name
            assert parameter.is_flag or parameter.metavar, parameter.name
            listed = re.findall(f"^  ({FLAG})", sections[parameter.rich_help_panel], re.MULTILINE)
            assert set(listed) & set(parameter.opts), parameter.name


@each_command
def test_help_has_no_python_words(name, page):
    assert [found[0] for found in PYTHON.finditer(page(name)[0])] == []


@each_command
def test_help_names_only_flags_that_the_command_has(name, page):
    own = {flag for one in COMMANDS[name].params for flag in (*one.opts, *one.secondary_opts)}
    assert set(re.findall(FLAG, page(name)[0])) - own == {"--help", *BORROWED.get(name, ())}


@each_command
def test_help_is_plain_text_within_80_columns_and_splits_no_flag(name, page):
    for line in page(name)[0].splitlines():
        assert len(line) <= 80
        assert re.fullmatch(r"([ -~]*[^- ])?", line)


def test_the_list_of_commands_cuts_no_summary_short(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert "..." not in cli("--help").stdout.partition("Commands:")[2]


@each_command
def test_examples_stay_on_one_line_and_parse(name, page):
    examples = page(name)[1]
    assert 1 <= len(examples) <= 2
    assert page(name, columns=50)[1] == examples
    for example in examples:
        command, *arguments = tidied(app, words_of(example))
        assert command == name
        COMMANDS[name].make_context(name, arguments)


@pytest.mark.usefixtures("small_figures", "known_speed")
@pytest.mark.parametrize(
    "examples",
    [
        [("simulate", 0), ("plot", 0)],
        [("theory", 0), ("theory", 1)],
        [("study", 0)],
        [("synthesize", 0), ("inspect", 0), ("upscale", 0)],
    ],
    ids=lambda examples: examples[0][0],
)
def test_the_cheap_examples_run(examples, page, cli):
    Path("sweep.toml").write_text(STUDY)
    for name, number in examples:
        done = cli(words_of(page(name)[1][number]))
        assert done.returncode == 0, done.stderr


@pytest.mark.usefixtures("known_speed")
def test_time_step_cuts_each_interval_into_the_fewest_equal_steps(cli):
    np.save("field.npy", np.ones((8, 8)))
    run = "simulate --D 1 --b 0.05 --mu 0.1 --sigma 0.5 --initial field.npy --realisations 2"
    done = cli(f"{run} --times 1,1.5 --time-step 0.3 --dry-run")
    assert "There are 6 time steps" in " ".join(done.stdout.split())  # 4 + 2


def test_help_imports_nothing_heavy(python):
    script = """
import sys
from lattice_gpu.cli.main import app
app(["simulate", "--help"], standalone_mode=False)
print("Imported:", *{"numpy", "rich", "theory"} & sys.modules.keys())
"""
    assert python(script).stdout.splitlines()[-1] == "Imported:"
