from pathlib import Path

import pytest

from lattice_gpu.errors import InputError
from lattice_gpu.storage import formats, migrations
from lattice_gpu.storage.files import json_bytes, write_files
from lattice_gpu.storage.migrations import upgraded


@pytest.mark.parametrize("kind", formats.FORMATS, ids=lambda kind: kind.name)
def test_every_earlier_version_has_its_step(kind):
    assert len(migrations.STEPS.get(kind.name, ())) == kind.version - 1


@pytest.mark.parametrize(("version", "history"), [(1, "ab"), (2, "b"), (3, "")])
def test_a_record_takes_the_steps_from_its_own_version_on(monkeypatch, version, history):
    def step(letter):
        return lambda record: record | {"history": record["history"] + letter}

    monkeypatch.setitem(migrations.STEPS, "notes", (step("a"), step("b")))
    stored = {"format": "notes", "format_version": version, "history": ""}
    found = upgraded(stored, Path("a"), formats.FIT, formats.Format("notes", 3))
    assert found == {"format": "notes", "format_version": 3, "history": history}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": formats.FIT.version + 1}, "Upgrade lattice-gpu"),
        ({"format_version": 0}, "not a lattice-gpu fit"),
        ({"format_version": "1"}, "not a lattice-gpu fit"),
        ({"format": formats.STUDY.name}, "not a lattice-gpu fit"),
    ],
)
def test_other_records_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        upgraded(formats.FIT.header() | change, Path("a"), formats.FIT)


def test_the_same_result_from_another_release_is_no_conflict(tmp_path):
    path, record = tmp_path / "fit.json", formats.FIT.header() | {"rho": 3}
    path.write_bytes(json_bytes(record | {"lattice_gpu_version": "0.0.1"}))
    with pytest.raises(InputError, match="--force"):
        write_files({path: json_bytes(record | {"rho": 4})}, force=False)
    assert write_files({path: json_bytes(record)}, force=False) == [path]
