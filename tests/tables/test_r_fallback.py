"""R files are still read when rdata's private parser changes, as an edited copy of it does here."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import rdata

from tests.support.forests import TREES

# Patterns and their replacements, which leave rdata's public functions working.
CHANGES = {
    "a module moves": {r"\b_xdr\b": "_big_endian"},
    "a function is renamed": {r"\bparse_r_object_info\b": "parse_flags"},
    "the constructor takes more": {
        r"def __init__\(\s+self,(?=\s+data:)": r"\g<0> kind,",
        r"= parser_class\(": r"\g<0>format_type,",
    },
    "a method is renamed": {r"\bparse_all\b": "parse_everything"},
    "a method is called by keyword": {
        r"self\._parse_vector_value\(\s+reference_list,\s+": r"\g<0>bytecode_rep_list="
    },
    "an attribute is renamed": {r"\bself\.file\b": "self.stream"},
    "a function silently gives something else": {
        r"(?<!def )\bparse_r_object_info\(": "_parse_flags(",
        r"def parse_r_object_info\(": "parse_r_object_info = abs\ndef _parse_flags(",
    },
}
READ = """
import sys
from pathlib import Path

folder = Path(sys.argv[1])
sys.path.insert(0, sys.argv[2])

from lattice_gpu.errors import InputError
from lattice_gpu.tables.r_parsing import _short_cut_works
from lattice_gpu.tables.r_tables import read_r

print(_short_cut_works())
for name in ("plot.rds", "plot.rda"):
    data = (folder / name).read_bytes()
    print(read_r(data, name)["plot"].frame.to_csv())
    for end in range(10, len(data), len(data) // 20):
        try:
            read_r(data[:end], name)
        except InputError as error:
            print(str(error).partition(" (")[0])
"""


def read_with(folder, packages):
    """Whether the short cut was taken, and the tables and errors."""
    command = [sys.executable, "-c", READ, folder, packages]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr
    return done.stdout.split("\n", 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    table = TREES[:30].astype({"sp": object})
    table.loc[3, "sp"] = None
    rdata.write_rds(folder / "plot.rds", table, compression=None)
    rdata.write_rda(folder / "plot.rda", {"plot": table}, compression=None)
    return folder


@pytest.fixture(scope="module")
def usual(folder):
    return read_with(folder, folder)


def test_the_installed_rdata_allows_the_short_cut(usual):
    assert usual[0] == "True"
    assert usual[1].count("starts like an R file, but is damaged or cut short") >= 40


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_private_parser_gives_the_same_tables_and_errors(folder, usual, tmp_path, change):
    skipped = shutil.ignore_patterns("__pycache__", "tests")
    copy = shutil.copytree(Path(rdata.__file__).parent, tmp_path / "rdata", ignore=skipped)
    for pattern, replacement in CHANGES[change].items():
        for path in list(copy.glob("parser/*.py")):
            path.write_text(re.sub(pattern, replacement, path.read_text("utf-8")), "utf-8")
            path.rename(path.with_stem(re.sub(pattern, replacement, path.stem)))
    assert read_with(folder, tmp_path) == ["False", usual[1]]
