import csv
import gzip
import lzma

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st

from lattice_gpu import read_census
from lattice_gpu.errors import InputError
from lattice_gpu.tables import limits
from lattice_gpu.tables.values import numbers
from tests.support.forests import HEADER, LINES, TEXT, TREES, contents, joined

SAVED = {
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 with no mark": TEXT.encode("utf-16-le"),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "old mac": TEXT.replace("\n", "\r").encode(),
    "gzip": gzip.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "tabs": TREES.to_csv(sep="\t", index=False).encode(),
    "decimal commas": b"sep=;\n" + TREES.to_csv(sep=";", decimal=",", index=False).encode(),
    "three decimal commas": TREES.to_csv(sep=";", decimal=",", float_format="%.3f").encode(),
    "R's write.table": TREES.to_csv(
        sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC
    ).encode(),
    "upper case": TEXT.upper().encode(),
    "mixed case and quotes": joined(
        HEADER, *LINES[:99], *(row.lower().replace("'", "\u2019") for row in LINES[99:])
    ),
    "titles": joined("Plot 7, north slope", ",,", HEADER, *LINES, "", "Exported in May"),
    "a place in the title": joined(
        "Plot A,Latitude,9.15,Longitude,-79.85", "sp,x_local,y_local", *LINES
    ),
    "blank rows": joined(HEADER, "", *LINES[:9], ",,", " ", *LINES[9:]),
    "repeated header": joined(HEADER, *LINES[:9], HEADER, *LINES[9:]),
    "trailing commas": TEXT.replace("\n", ",\n").encode(),
    "padding": TEXT.replace(",", " , ").encode(),
    "units in names": joined("Species,X (m),Y (m)", *LINES),
    "a row of units": joined(HEADER, ",m,m", *LINES),
    "totals": joined(HEADER, *LINES, "Total,301234.5,180000"),
    "missing": joined(
        HEADER, *LINES, "a,NA,3", "a,NULL,", "NA,4,4", "a,-1,-1", "a,5,-9999", "a,9999,5"
    ),
    "offset": TREES.assign(gx=TREES["gx"] + 625700, gy=TREES["gy"] - 300).to_csv().encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(read, form):
    census = read(SAVED[form])
    assert contents(census) == contents(read_census(TREES))
    assert census.individuals + sum(census.left_out.values()) == census.rows


def test_workbooks_and_r_files(tmp_path):
    expected = contents(read_census(TREES))
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"note": ["see", "over"]}).to_excel(book, sheet_name="about")
        TREES.to_excel(book, sheet_name="trees", startrow=3, startcol=1, index=False)
    plain = TREES.astype({"sp": object})
    rdata.write_rds(tmp_path / "a.rds", plain)
    rdata.write_rda(tmp_path / "a.rdata", {"one": plain, "two": plain[:500]})
    for name, table in (("a.xlsx", None), ("a.rds", None), ("a.rdata", "one")):
        assert contents(read_census(tmp_path / name, table=table)) == expected
    with pytest.raises(InputError, match="--table"):
        read_census(tmp_path / "a.rdata")


@given(st.integers(-(10**10), 10**10), st.sampled_from([".,", ",.", ", ", ".'", ".", ","]))
def test_numbers_in_any_convention(hundredths, marks):
    text = f"{hundredths / 100:_.2f}".replace(".", marks[0]).replace("_", marks[1:])
    assert numbers(pd.Series([text]), None)[0] == hundredths / 100


def test_small_files_that_would_fill_the_memory_are_refused(read, tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="stray cells"):
        read_census(tmp_path / "a.xlsx")
    monkeypatch.setattr(limits, "FILE_BYTES", 10**5)
    with pytest.raises(InputError, match="limit is 100,000"):
        read(gzip.compress(b"a,1,1\n" * 10**6))


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Берёза повислая"), ("cp1252", "Hêtre")])
def test_a_legacy_encoding_is_found_from_the_few_lines_that_show_it(read, encoding, name):
    trees = TREES.assign(sp=np.where(np.arange(len(TREES)) % 50, "Pinus", name))
    assert name in read(trees.to_csv(index=False).encode(encoding)).names
