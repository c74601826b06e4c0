"""Flags as people type them."""

from pathlib import Path

import pytest

import lattice_gpu as lg

RUN = "simulate --D 1 --b 0.05 --mu 0.1 --sigma 0.5 --shape 20x20"


def test_other_forms_are_understood(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    flags = "--realisations 3e1 --radii 3, --radii=1,2 --boundary Open --seed 18446744073709551615"
    done = cli(f"{RUN} {flags} --out=~/r.nc")
    result = lg.load(tmp_path / "home/r.nc")
    assert result["radius"].values.tolist() == [1, 2, 3]
    assert [result.attrs[key] for key in ("realisations", "boundary", "seed")] == [
        30,
        "open",
        2**64 - 1,
    ]
    assert done.stdout.startswith(
        "30 realisations of a two-dimensional lattice of 20 x 20 cells: the"
    )
    assert "agrees with exact theory" in " ".join(done.stdout.split())
    assert "--realisations" in cli("simulate -h").stdout


def test_a_flag_that_takes_one_value_says_which_it_took(cli):
    done = cli(f"{RUN} --shape 50 --dry-run")
    assert "--shape was given more than once, and only the last counts: 50" in done.stderr
    assert "one-dimensional chain of 50" in done.stdout


@pytest.mark.parametrize(
    ("flags", "shown"),
    [
        ("--realisations 1,000", "\n    --realisations 1000"),
        ("--spacing 0,5", "\n    --spacing 0.5"),
        ("--spacing 1,500", "\n    --spacing 1500\n    --spacing 1.500"),
        ("--radii 5,1,000", "\n    --radii 5,1000"),
        ("--shape 1,000", "no commas in the thousands"),
        ("--lambda=3", "--correlation-length"),
        ("--D 0", "mean-field"),
        ("--out results/", "names a folder"),
        ("--radii " + ",".join(str(n / 1000) for n in range(1, 2500)), "at most 2,000"),
        ("", "--out run.nc"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_ambiguous_shows_what_to_type(cli, flags, shown):
    done = cli(f"{RUN} {flags} {'--out r.nc' if flags else ''}")
    assert (done.returncode, shown in done.stderr) == (1, True)
    assert not list(Path().iterdir())


def test_a_dry_run_looks_at_what_is_stored(cli, monkeypatch):
    monkeypatch.setattr("lattice_gpu.ensemble.execution.timing.updates_per_second", lambda *_: 4e8)
    cli(f"{RUN} --realisations 3 --radii none --start cascade --out r.nc")
    same, other = (
        " ".join(cli(f"{RUN} --radii {radii} --out r.nc --dry-run").stdout.split())
        for radii in ("none", "0,5")
    )
    assert "The cascade start" in same
    assert "has reached 3 realisations" in same
    assert "would be refused" in other


def test_a_decimal_comma_among_radii_is_pointed_out(cli):
    assert (
        "For one, type --radii 0.5" in cli("theory --D 1 --b 1 --mu 1 --sigma 1 --radii 0,5").stderr
    )


def test_a_dry_run_gives_the_cost_and_writes_nothing(cli, monkeypatch):
    monkeypatch.setattr("lattice_gpu.ensemble.execution.timing.updates_per_second", lambda *_: 4e8)
    done = cli(f"{RUN} --sweeps 1e6 --realisations 1e4 --keep-fields --dry-run --out r.nc")
    said = " ".join(done.stdout.split())
    assert "about 3 hours" in said
    assert "16.1 MB of disk" in said
    assert not list(Path().iterdir())
