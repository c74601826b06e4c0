"""Competition and extinction from the command line, and their figures."""

from pathlib import Path

import numpy as np
import pytest

import lattice_gpu as lg
from theory import Model

RATES = "--D 0.25 --b 0 --mu -1.6 --sigma 1"


def test_a_chain_with_competition_is_run_checked_and_drawn(cli, small_figures):
    command = f"simulate {RATES} --competition 1 --shape 40 --initial 1 --realisations 30 --seed 1"
    done = cli(f"{command} --times 0,1:100:3:log --times 150:200:2 --out a.nc")
    assert "no exact theory" in done.stdout
    assert "--halvings 1" in " ".join(done.stdout.split())
    assert "survival" in done.stdout
    result = lg.load("a.nc")
    assert result["time"].values.tolist() == [0, 1, 10, 100, 150, 200]
    assert (result["initial"] == 1).all()
    assert cli("plot a.nc").returncode == 0
    assert Path("a_spacetime.png").exists()
    (axes,) = lg.plot(result, "survival").axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    mesh = lg.plot(result, "spacetime").axes[0].collections[0].get_array()
    assert np.array_equal(mesh, result["snapshots"][0].clip(mesh.min()))
    assert "Nothing was run" in cli(f"{command} --times 1 --halvings 2 --dry-run").stdout


def test_theory_solves_survival_and_refuses_the_rest(cli, small_figures):
    np.save("source.npy", np.eye(1, 9)[0])
    done = cli("theory --D 1 --b 0 --mu 0 --sigma 1 --initial source.npy --times 1,2 --out a.png")
    assert f"{-np.expm1(-1 / 2):.4g}" in done.stdout
    assert "mean_square_radius" in done.stdout
    assert "`initial` and `times`" in cli(f"theory {RATES}").stderr
    for flag in ("", "--dry-run"):
        refused = cli(f"theory {RATES} --competition 1 --initial 1 --times 1 {flag}")
        assert "Use simulate" in refused.stderr


def test_a_table_of_species_may_have_no_immigrants(cli):
    Path("pool.csv").write_text("b,sigma,mu\n0,0.5,-0.4\n0.2,0.7,-0.4\n")
    flags = "--D 1 --competition 0.3 --shape 6x5 --initial 2 --times 1 --realisations 4"
    assert cli(f"simulate --community pool.csv {flags} --out a.nc").returncode == 0
    assert lg.load("a.nc")["pool_b"].values.tolist() == [0, 0.2]


@pytest.mark.parametrize("times", [[0], [50, 60], [0.1]])
def test_fields_that_all_die_are_still_drawn(times):
    result = lg.simulate(Model(1, 0, 2, 1, 1, 1), 12, 3, 1, initial=np.eye(1, 12)[0], times=times)
    assert "$c$ = 1" in lg.plot(result).get_suptitle()


def test_a_map_of_mu_may_be_negative_unless_that_is_a_fill(cli):
    flags = "--D 1e-9 --b 0 --mu 1 --sigma 1e-6 --initial 1 --times 2"
    header = "ncols 4\nnrows 3\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
    Path("land.asc").write_text(header + "1 1 1 1\n" * 3)
    flags += " --landscape land.asc --mu-map mu.asc --out a.nc"
    Path("mu.asc").write_text(header + "-1 0 0.5 -0.25\n" * 3)
    assert cli(f"theory {flags}").returncode == 0
    means = lg.load("a.nc")["mean_map_lattice"].isel(time=0, y=0).values
    assert means == pytest.approx(np.exp([2, 0, -1, 0.5]), rel=1e-6)
    Path("mu.asc").write_text(header + "-1 0 0.5 -9999\n" * 3)
    assert "-9999" in cli(f"theory {flags} --force").stderr


def test_a_study_of_the_critical_point_draws_means_and_survival(cli, small_figures):
    Path("dp.toml").write_text(
        "D = 0.25\nb = 0\nsigma = 1\ncompetition = 1\nshape = [12]\ninitial = 1\nseed = 1\n"
        'realisations = 20\ntimes = "1:60:6:log"\n[grid]\nmu = [-1.2, -1.7]\n'
    )
    assert "no theory to tell by: 2" in cli("study dp.toml --out dp").stdout
    drawn = [(one.get_ylabel(), one.get_yscale(), one.get_title()) for one in lg.plot("dp").axes]
    assert drawn == [(name, "log", "Points: simulation") for name in ("Mean of a cell", "Survival")]
