import inspect
import pydoc
import shutil
from pathlib import Path

import pytest

import lattice_gpu as lg
from lattice_gpu.cli.commands.simulate import simulate
from lattice_gpu.options.declaring import declared, defaults
from lattice_gpu.options.ecology import SyntheticOptions
from lattice_gpu.options.readers import MapOptions
from lattice_gpu.options.runs import RunOptions
from theory import Model

MODEL = Model(D=1, b=0.02, mu=0.1, sigma=0.6)


@pytest.mark.parametrize("function", [lg.simulate, lg.sample_fields, lg.iter_batches])
def test_help_shows_every_option_and_a_misspelt_one_is_refused(function):
    shown = " ".join(pydoc.render_doc(function, renderer=pydoc.plaintext).split())
    for name, option in declared(RunOptions).items():
        assert f"{name}: {option.help('In Python')}" in shown
    assert "As a flag" not in shown
    assert "tolerance: float = 0.005" in shown
    with pytest.raises(TypeError, match=f"{function.__name__}.*'tolerence'"):
        function(MODEL, (20, 20), 1, 1, tolerence=0.1)


def test_the_simulate_command_has_a_flag_for_every_option_but_a_function():
    assert declared(RunOptions).keys() - inspect.signature(simulate).parameters.keys() == {"term"}


def test_a_new_option_needs_changes_in_two_files_and_spares_stored_studies(python, tmp_path):
    package = shutil.copytree(Path(lg.__file__).parent, tmp_path / "lattice_gpu")
    shutil.copytree(Path(__file__).with_name("stored") / "1" / "study", tmp_path / "study")
    for file, old, new in (
        ("options/runs.py", "        start: ", "        wind: Gusts.\n"),
        (
            "options/runs.py",
            "    start: Ann",
            '    wind: Annotated[int, Flag(Group.TIME, "N", 0)]\n',
        ),
        ("ensemble/settings/checking.py", "    scheme: Scheme\n", "    wind: int\n"),
        ("ensemble/settings/checking.py", "scheme=scheme", 'wind=given["wind"], '),
    ):
        (package / file).write_text((package / file).read_text().replace(old, new + old, 1))
    script = """
import lattice_gpu as lg
from lattice_gpu.cli.main import app
study = {"shape": [4, 5], "realisations": 4, "radii": [], "D": 1, "b": 0.1, "mu": 0.5, "sigma": 0.6}
study |= {"sweeps": 5, "dtype": "float64", "grid": {"wind": [0, 2]}}
print(*lg.run_study(study, "study", backend="reference")["name"].values)
flags = "--D 1 --b 1 --mu 1 --sigma 1 --shape 3 --wind 7 --backend reference --out a.nc"
app(["simulate", *flags.split()], standalone_mode=False)
print(lg.load("a.nc").attrs["wind"], "wind: Gusts." in lg.sample_fields.__doc__)
"""
    first, *_, last = python(script).stdout.splitlines()
    assert first.split()[0] == "bae60e298652d07d" != first.split()[1]
    assert last == "7 True"


@pytest.mark.parametrize(
    ("function", "table"), [(lg.synthesize, SyntheticOptions), (lg.read_landscape, MapOptions)]
)
def test_an_argument_that_a_function_spells_out_has_its_flags_default(function, table):
    shown = inspect.signature(function).parameters
    assert {name: shown[name].default for name in declared(table)} == defaults(table)
