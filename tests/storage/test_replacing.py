"""Nothing is left of a result that was replaced, or of a process that was killed."""

import os
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path, PureWindowsPath

import psutil
import pyproj
import pytest

import lattice_gpu as lg
from lattice_gpu.landscapes.files.polygons import _read_only_uri
from lattice_gpu.storage.files import write_files
from tests.promises.calls import MODEL, POOL

pytestmark = pytest.mark.filterwarnings("ignore::lattice_gpu.errors.LatticeWarning")

KILLED = """
import os, signal, sys
from pathlib import Path
from lattice_gpu.storage.files import write_files
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
write_files({Path(sys.argv[1], name): b"new" for name in ("a[1].json", "b.csv")}, force=True)
"""


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_a_killed_writer_mixes_nothing_and_its_scraps_are_swept_up(tmp_path):
    old = {tmp_path / name: b"old" for name in ("a[1].json", "b.csv")}
    write_files(old, force=False)
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path]).returncode == -signal.SIGKILL
    assert len(names_in(tmp_path)) == 4
    assert {path: path.read_bytes() for path in old} == old
    kept = [f".b.csv.{os.getppid()}-0123abcd.unfinished", ".c.csv.0123abcd.unfinished"]
    for name in (*kept, ".b.csv.0123abcd.unfinished"):
        (tmp_path / name).touch()
    write_files(old, force=False)
    assert names_in(tmp_path) == [*kept, "a[1].json", "b.csv"]


def test_a_forced_fit_removes_the_other_kinds_tables_but_not_the_users(cli, small_figures):
    stored = Path(__file__).parents[1] / "stored/3/defaults"
    command = ["fit", str(stored / "plot.csv"), "--resamples", "40", "--out", "fit", "--force"]
    Path("fit").mkdir()
    for path in (stored / "community_fit").iterdir():
        Path("fit", path.name).write_bytes(path.read_bytes())
    assert "community.csv" in names_in("fit")
    assert cli(command).returncode == 0
    assert "community.csv" not in names_in("fit")
    Path("fit/community.csv").write_text("mine")
    assert cli(command).returncode == 0
    assert Path("fit/community.csv").read_text() == "mine"


def placed(code=32620, origin=(500_000, 1e6), version="WKT1_GDAL"):
    crs = code and pyproj.CRS(code).to_wkt(version)
    return lg.Landscape([[1, 1, 0], [1, 0, 0]], spacing=25, origin=origin, crs=crs)


def forecast(out, land, **options):
    options = {"realisations": 48, "seed": 1} | options
    return lg.forecast(POOL, {1990: land}, [1991], out=out, **options)


def test_a_new_forecast_leaves_no_overviews_or_figure_of_the_old(tmp_path):
    forecast(tmp_path, placed())
    own = names_in(tmp_path)
    added = ["richness.tif.ovr", "richness.tif.aux.xml", "forecast.nc.aux.xml", "forecast.png"]
    for name in added:
        (tmp_path / name).touch()
    forecast(tmp_path, placed())
    assert names_in(tmp_path) == sorted(own + added)
    forecast(tmp_path, placed(), seed=2, force=True)
    assert names_in(tmp_path) == own


def test_a_changed_study_leaves_no_figure_of_the_old(tmp_path):
    study = {"D": 1, "b": 1, "mu": 1, "sigma": 1, "shape": [4, 4], "realisations": 2}
    lg.run_study(study, tmp_path)
    (tmp_path / "study.png").touch()
    lg.run_study(study | {"realisations": 3}, tmp_path, force=True)
    assert "study.png" not in names_in(tmp_path)


@pytest.mark.parametrize("kind", ["forecast", "ensemble"])
def test_a_result_has_one_place(tmp_path, kind):
    def run(land, **options):
        if kind == "forecast":
            return forecast(tmp_path / "out", land, **options)
        return lg.simulate(MODEL, None, 2, 1, landscape=land, out=tmp_path / "out", **options)

    run(placed())
    for other in (placed(32720), placed(None)):
        with pytest.raises(ValueError, match="its map has another coordinate system"):
            run(other)
    with pytest.raises(ValueError, match=r"another origin|its maps differ"):
        run(placed(origin=(500_000, 1e6 + 1)))
    assert run(placed(version="WKT2_2019")).attrs["seed"] == 1
    run(placed(32720), force=True)
    assert lg.read_landscape(lg.load(tmp_path / "out")).crs == placed(32720).crs


def test_no_parts_are_left_where_an_open_file_cannot_be_removed(tmp_path, monkeypatch):
    """As on Windows."""
    unlink = os.unlink

    def unless_open(path, *, dir_fd=None):
        if Path(path).name in [Path(one.path).name for one in psutil.Process().open_files()]:
            raise PermissionError(13, "The file is being used by another process")
        unlink(path, dir_fd=dir_fd)

    monkeypatch.setattr(os, "unlink", unless_open)
    lg.simulate(MODEL, (4, 4), 2, 1, out=tmp_path / "run.nc")
    assert names_in(tmp_path) == ["run.nc"]


def test_a_geopackage_is_found_on_a_windows_server(tmp_path):
    assert _read_only_uri(PureWindowsPath(r"C:\a b\c.gpkg")) == "file:///C:/a%20b/c.gpkg?mode=ro"
    # Linux takes //tmp/... for /tmp/..., so SQLite can be asked.
    (path := tmp_path / "50% #1?.gpkg").touch()
    on_server = PureWindowsPath(f"/{path}")
    assert on_server.drive.startswith("\\\\")
    sqlite3.connect(_read_only_uri(on_server), uri=True).close()
