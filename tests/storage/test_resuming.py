import errno
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lattice_gpu as lg
from lattice_gpu.ensemble.execution import running
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.storage import journal
from theory import Model

MODEL = Model(D=1, b=0.02, mu=0.1, sigma=0.6)


def simulate(count=24, seed=1, model=MODEL, **options):
    return lg.simulate(model, (20, 21), count, seed, **{"radii": [2], "batch_size": 4} | options)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run.nc"


@pytest.fixture
def work(monkeypatch):
    """Records the realisations computed, and presses Ctrl-C on reaching `work.stop`."""
    reduce_batch = running.Work._reduce

    def spy(own, batch, sampler):
        if batch.start == spy.stop:
            spy.stop = None
            raise KeyboardInterrupt
        spy.done += batch
        return reduce_batch(own, batch, sampler)

    def interrupt(at, **options):
        spy.stop = at
        with pytest.raises(KeyboardInterrupt):
            simulate(**options)
        spy.done = []

    spy.done, spy.stop, spy.interrupt = [], None, interrupt
    monkeypatch.setattr(running.Work, "_reduce", spy)
    return spy


def pieces(out):
    return sorted(Path(f"{out}.parts").glob("*.npz"))


def test_a_resumed_run_is_the_uninterrupted_one(out, work):
    options = {"seed": None, "observe": lambda fields: fields.max(axis=(1, 2))}
    work.interrupt(12, out=out, **options)
    with pytest.raises(FileNotFoundError, match="unfinished"):
        lg.load(out)
    resumed = simulate(out=out, batch_size=5, **options)
    assert work.done == [0, *range(12, 24)]  # the first checks that the function is the same
    xr.testing.assert_identical(resumed, simulate(**options | {"seed": resumed.attrs["seed"]}))
    assert list(out.parent.iterdir()) == [out]


def test_a_finished_run_is_extended_and_never_repeated(out, work):
    for count in (2, 2, 11, 11):
        result = simulate(count, out=out)
    assert work.done == list(range(11))
    xr.testing.assert_identical(lg.load(out), result)
    xr.testing.assert_identical(result, simulate(11))


@pytest.mark.parametrize(
    "damage", [lambda b: b[:100], lambda b: b"", lambda b: b[:-300] + b"x" + b[-299:]]
)
def test_a_damaged_piece_is_computed_again(out, work, damage):
    work.interrupt(12, out=out)
    first = pieces(out)[0]
    first.write_bytes(damage(first.read_bytes()))
    with pytest.warns(LatticeWarning, match="damaged"):
        result = simulate(out=out)
    assert work.done == [*range(4), *range(12, 24)]
    xr.testing.assert_identical(result, simulate())


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "seed is 1 there and 2 here"),
        ({"model": Model(1, 0.02, 0.2, 0.6)}, "mu is 0.1 there and 0.2 here"),
        ({"radii": [3]}, "radii is"),
        ({"backend": "reference"}, "backend is"),
        ({"count": 6}, "more than 6"),
    ],
)
def test_a_different_run_is_refused_unless_forced(out, work, finished, change, message):
    if finished:
        simulate(out=out)
    else:
        work.interrupt(12, out=out)
    before = {path: path.read_bytes() for path in [*pieces(out), *out.parent.glob("*.nc")]}
    with pytest.raises(InputError, match=f"{message}.*--force"):
        simulate(out=out, **change)
    assert {path: path.read_bytes() for path in before} == before
    simulate(out=out, force=True, **change)
    xr.testing.assert_identical(lg.load(out), simulate(**change))


@pytest.mark.parametrize("finished", [True, False])
def test_a_cascade_goes_on_as_one_unless_another_start_is_named(out, work, finished):
    if finished:
        simulate(12, out=out, start="cascade")
    else:
        work.interrupt(12, out=out, start="cascade")
    with pytest.raises(InputError, match="start is cascade there and matched here"):
        simulate(out=out, start="matched")
    with pytest.raises(InputError, match=r"different run: radii is [^;]*$"):
        simulate(out=out, radii=[3])
    xr.testing.assert_identical(simulate(out=out), simulate(start="cascade"))


def test_force_keeps_a_cascades_start_only_for_the_same_run(out, work):
    work.interrupt(8, out=out, start="cascade")
    assert simulate(out=out, seed=2, force=True).attrs["start"] == "matched"
    before = simulate(out=out, start="cascade", force=True)
    xr.testing.assert_identical(simulate(out=out, force=True), before)
    assert simulate(out=out, seed=None, force=True).attrs["start"] == "matched"


def test_true_and_false_from_observe_survive_saving_and_extending(out):
    for count in (4, 9):
        result = simulate(count, out=out, observe=lambda fields: fields[:, 0] > 0.1)
    assert result["observed"].dtype == lg.load(out)["observed"].dtype == bool
    xr.testing.assert_identical(lg.load(out), result)


def test_an_old_result_survives_until_a_forced_one_is_whole(out, work):
    old = simulate(out=out)
    work.interrupt(8, out=out, seed=2, force=True)
    xr.testing.assert_identical(lg.load(out), old)
    simulate(out=out, seed=2, force=True)
    assert work.done == list(range(8, 24))


def test_someone_elses_file_is_not_overwritten(out):
    out.write_text("my thesis")
    with pytest.raises(InputError, match="--force"):
        simulate(out=out)
    assert out.read_text() == "my thesis"


def test_a_changed_function_is_noticed(out):
    simulate(4, out=out, observe=lambda fields: fields[:, 0, 0])
    with pytest.raises(InputError, match="no longer gives"):
        simulate(8, out=out, observe=lambda fields: fields[:, 0, 1])


def test_a_second_process_is_refused(out):
    command = [sys.executable, "-m", "lattice_gpu", "simulate", "--out", str(out), "--force"]
    command += ["--D", "1", "--b", "1", "--mu", "0.1", "--sigma", "1", "--shape", "20x20"]
    attempts = []

    def start_another(fields):
        attempts.append(subprocess.run(command, capture_output=True, text=True))
        return fields[:, 0, 0]

    simulate(4, out=out, observe=start_another)
    assert attempts[0].returncode == 1
    assert "Another process is writing" in attempts[0].stderr


@pytest.mark.parametrize("writes", [0, 2, 6])
def test_a_full_disk_loses_nothing_that_was_saved(out, work, monkeypatch, writes):
    write, budget = Path.write_bytes, iter(range(writes))

    def until_full(path, data):
        if next(budget, None) is None:
            write(path, data[:50])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", until_full)
        patch.setattr(journal, "_PENDING_BYTES", 0)
        with pytest.raises(OSError, match="run the same command again"):
            simulate(out=out)
    work.done = []
    result = simulate(out=out)
    assert work.done == list(range(4 * writes, 24))
    xr.testing.assert_identical(result, simulate())


def test_kept_fields_are_whole_and_lazy_through_a_resume_and_an_extension(out, work):
    work.interrupt(8, count=12, out=out, keep_fields=True)
    simulate(12, out=out, keep_fields=True)
    result = simulate(17, out=out, keep_fields=True)
    assert not result["fields"].variable._in_memory
    expected = lg.sample_fields(MODEL, (20, 21), 17, 1)
    assert np.array_equal(result["fields"][15], expected[15])
    with xr.open_dataset(out, chunks={}) as lazy:
        assert np.array_equal(lazy["fields"], expected)


def test_damaged_fields_stop_an_extension_and_name_the_remedy(out):
    with simulate(6, out=out, keep_fields=True) as result:
        last = result["fields"][-1].values.tobytes()
    out.write_bytes(out.read_bytes().replace(last, last[::-1]))
    with pytest.raises(InputError, match=r"damaged.*--force"):
        simulate(8, out=out, keep_fields=True)


def test_a_result_that_is_still_open_does_not_hide_its_replacement(out):
    before = simulate(4, out=out, keep_fields=True)
    first = before["fields"].values
    for after in (simulate(6, out=out, keep_fields=True), lg.load(out)):
        assert after["fields"].shape[0] == after.attrs["realisations"] == 6
        assert np.array_equal(after["fields"][:4], first)


def test_sums_over_many_orders_of_magnitude_resume_to_the_same_result(out):
    sparse = Model(D=1, b=1e-5, mu=0.1, sigma=3)
    simulate(150, model=sparse, out=out, batch_size=7)
    xr.testing.assert_identical(
        simulate(400, model=sparse, out=out, batch_size=33),
        simulate(400, model=sparse, batch_size=400),
    )


def test_fields_that_would_not_fit_on_the_disk_are_refused(out):
    with pytest.raises(InputError, match="of disk"):
        lg.simulate(MODEL, (1000, 1000), 4 * 10**9, 1, out=out, keep_fields=True)


def test_real_kills(tmp_path):
    script = Path(__file__).parents[2] / "scripts" / "crash_test.py"
    done = subprocess.run([sys.executable, script, "--kills", "4"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
