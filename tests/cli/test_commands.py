from pathlib import Path

import pandas as pd
import pytest

import lattice_gpu as lg
from tests.promises import surface

MODEL = "--D 1 --b 0.02 --mu 0.1 --sigma 0.6"


def test_reproduce_writes_the_figures_and_their_data(cli):
    done = cli("reproduce --out figures --realizations 30")
    assert (
        done.returncode,
        done.stderr.replace("Compiling the CPU kernels. This is done only once.\n", ""),
    ) == (0, "")
    assert "DISAGREES" not in done.stdout
    for number in (1, 2, 3):
        assert Path(f"figures/figure{number}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"figures/figure{number}.pdf").read_bytes().startswith(b"%PDF")
    for record in surface.RECORDS:
        assert (
            surface.broken_promises(surface.reproduced_files(record), surface.files_in(Path()))
            == []
        )
    table = pd.read_csv("figures/agreement.csv")
    assert table.query("theory == 'exact lattice'")["worst_stderrs"].max() < 5
    assert all(f"{name}: " in done.stdout for name in table["ensemble"])
    assert pd.read_csv("figures/figure1.csv")["pcf"].values == pytest.approx(
        lg.load("figures/figure1.nc")["pcf"].values
    )
    assert (
        "seed is 1 there and 2 here"
        in cli("reproduce --out figures --realisations 30 --seed 2").stderr
    )
    Path("figures/figure1.nc").unlink()
    assert "from another run" in cli("reproduce --out figures").stderr


@pytest.mark.parametrize(
    ("flags", "figures"),
    [
        ("--shape 64 --realisations 200", 4),
        ("--shape 9x10x11 --radii 1,3 --boundary open --realisations 1", 4),
        ("--shape 24x24 --radii none --realisations 5", 2),
        ("--shape 24x24 --b 1e-9 --realisations 5", 4),
    ],
)
def test_simulate_then_plot(cli, flags, figures, small_figures):
    assert "seed 3" in cli(f"simulate {MODEL} {flags} --seed 3 --out run.nc").stdout
    assert cli("plot run.nc --out p").returncode == 0
    assert len(list(Path("p").glob("run_*.png"))) == figures


def test_simulating_and_extending_import_no_library_of_tables(python):
    script = f"""
import sys
from lattice_gpu.cli.main import app
for count in (3, 5):
    flags = "{MODEL} --shape 24x24 --backend numpy --out run.nc --realisations"
    app(["simulate", *flags.split(), str(count)], standalone_mode=False)
print({{"xarray", "pandas", "dask", "cupy", "jax", "matplotlib"}} & set(sys.modules))
"""
    assert python(script).stdout.endswith("set()\n")


def test_a_progress_bar_goes_to_standard_error_when_asked_for(cli):
    done = cli(f"simulate {MODEL} --shape 24x24 --realisations 7 --out run.nc --progress")
    assert "7/7" in done.stderr
    assert "7/7" not in done.stdout


def test_theory_as_a_table_and_a_figure(cli):
    command = "theory --D 100 --b 0.005 --mu 1 --sigma 2.1 --radii 5,10"
    assert "0.54745" in cli(f"{command} --out t.csv").stdout
    assert pd.read_csv("t.csv")["pcf"][1] == pytest.approx(1.59101162288)
    assert [cli(f"{command} --out t.pdf").returncode for _ in range(2)] == [0, 0]
    assert "--force" in cli(f"{command} --counts --out t.csv").stderr


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"simulate {MODEL} --mu -1 --out r.nc", "since with mu = -1 deaths"),
        (f"simulate {MODEL} --sigma nan --out r.nc", "sigma = nan"),
        (f"simulate {MODEL} --shape 20by20 --out r.nc", "200x200"),
        (f"simulate {MODEL} --dim 3 --out r.nc", "dim = 3"),
        (f"simulate {MODEL} --radii 3;4 --out r.nc", "--radii"),
        (f"simulate {MODEL} --workers 1 --scheduler a --out r.nc", "only one"),
        ("simulate --D 1 --out r.nc", "all of D, b, mu, sigma"),
        (f"theory {MODEL} --out t.doc", ".csv"),
        ("plot none.nc", "no file"),
        ("study none.toml", "TOML"),
        ("fit none.csv", "no file"),
        ("fit none.csv --where census", "census=4"),
        ("fit none.csv --predict-area big", "200ha"),
        (f"synthesize {MODEL} --out a.csv", "--species"),
        (f"synthesize {MODEL} --out a.csv --species 1000", "limit"),
    ],
)
def test_a_mistake_gives_one_message_and_writes_nothing(cli, command, message):
    done = cli(command)
    assert (done.returncode, done.stdout) == (1, "")
    # Some of these override a flag of MODEL.
    (said,) = [line for line in done.stderr.splitlines() if "more than once" not in line]
    assert said.startswith("error: ")
    assert message in done.stderr
    assert list(Path().iterdir()) == []
