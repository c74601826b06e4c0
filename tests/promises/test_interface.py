"""A program written against any release keeps working."""

import copy
import json
from unittest import mock

import pytest

from tests.promises import surface
from tests.promises.surface import RECORDS

# The paper's figures have no times and no map, so no program could use these on `reproduce`.
NEVER_WORKED = ("--times", "--initial", "--time-step", "--landscape")


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    """The slow commands are cut short or left out here, and run whole by the tests of commands."""
    with mock.patch("lattice_gpu.self_check.quick.BACKENDS", ["numpy"]):
        return surface.describe(tmp_path_factory.mktemp("surface"), surface.COMMANDS)


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.parent.name)
def test_nothing_that_was_released_has_gone_or_changed(record, current):
    released = json.loads(record.read_text())
    for name in surface.reproduced_files(record):
        del released["files"][name]
    for flag in NEVER_WORKED:
        released["commands"]["reproduce"].pop(flag, None)
        assert flag not in current["commands"]["reproduce"]
    assert surface.broken_promises(released, current) == []


@pytest.mark.parametrize(
    ("path", "change", "complaint"),
    [
        (("signatures", "lattice_gpu.simulate", "seed"), {"position": 4}, "was 3 and is 4"),
        (("signatures", "theory.pcf"), {"scale": {"required": True}}, "new and required"),
        (("signatures", "lattice_gpu.simulate", "spacing"), {"default": "2"}, "was '1'"),
        (("commands", "fit", "--cell"), {"required": True}, "was False and is True"),
        (("commands", "simulate", "--realizations"), None, "is gone"),
        (("files", "run.nc", "variables", "pcf_stderr"), None, "is gone"),
        (("files", "fit/fit.json", "forest", "rho"), None, "is gone"),
    ],
)
def test_a_break_would_be_noticed(path, change, complaint):
    released = json.loads(RECORDS[0].read_text())
    table = changed = copy.deepcopy(released)
    for name in path[:-1]:
        table = table[name]
    if change is None:
        del table[path[-1]]
    else:
        table[path[-1]] |= change
    (broken,) = surface.broken_promises(released, changed)
    assert complaint in broken
