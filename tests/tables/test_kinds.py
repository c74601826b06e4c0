import io
import pickle
import sqlite3
import sys
import tarfile
import zipfile

import numpy as np
import pytest
import xlwt
from PIL import Image
from scipy.io import savemat

from lattice_gpu import read_census
from lattice_gpu.errors import InputError
from tests.support.forests import TEXT, TREES, contents

FEW = TREES[:300]


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(write)


def xls(buffer):
    book = xlwt.Workbook()
    sheet = book.add_sheet("trees")
    for row, values in enumerate([FEW.columns, *FEW.to_numpy()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(buffer)


def tar(buffer):
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("trees.csv"))


def database():
    connection = sqlite3.connect(":memory:")
    FEW.to_sql("trees", connection)
    return connection.serialize()


READ = {
    "xls": lambda: saved(xls),
    "ods": lambda: saved(lambda buffer: FEW.to_excel(buffer, engine="odf", index=False)),
    "parquet": lambda: saved(FEW.set_index("sp").to_parquet),
    "a zip from a Mac": lambda: zipped(
        {"p/": "", "p/t.csv": FEW.to_csv(), "__MACOSX/p/._t.csv": b"\0\5", "p/about.pdf": "%PDF-1"}
    ),
    "a workbook in a zip": lambda: zipped({"t.xlsx": saved(FEW.to_excel), "s.csv": "a,b,c\n1,2,3"}),
}


@pytest.mark.parametrize("kind", READ)
def test_other_kinds_of_table(read, kind):
    assert contents(read(READ[kind]())) == contents(read_census(FEW))


def test_a_zip_of_several_censuses_asks_which(read):
    data = zipped({"plot 1.csv": TEXT, "plot 2.csv": FEW.to_csv()})
    with pytest.raises(InputError, match=r"--table 'plot 2\.csv'"):
        read(data)
    assert read(data, table="plot 2.csv").individuals == 300


def test_parquet_without_pyarrow_says_what_to_install(read, monkeypatch):
    data = saved(FEW.to_parquet)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read(data)


NAMED = {
    "an image": lambda: saved(lambda buffer: Image.new("L", (9, 9)).save(buffer, "TIFF")),
    "a PDF": lambda: saved(lambda buffer: Image.new("L", (9, 9)).save(buffer, "PDF")),
    "a Stata": lambda: saved(lambda buffer: FEW.to_stata(buffer, version=118)),
    "a Stata file": lambda: saved(FEW[["gx", "gy"]].to_stata),
    "a Feather": lambda: saved(FEW.to_feather),
    "a MATLAB": lambda: saved(lambda buffer: savemat(buffer, {"x": np.ones(3)})),
    "a NumPy": lambda: saved(lambda buffer: np.save(buffer, np.ones(3))),
    "a NumPy array": lambda: saved(lambda buffer: np.savez(buffer, np.ones(3))),
    "a Python pickle": lambda: pickle.dumps(FEW),
    "an SQLite": database,
    "a tar": lambda: saved(tar),
    "a JSON": lambda: FEW.to_json(orient="records", indent=1).encode(),
    "a GeoJSON": lambda: b'{"type": "FeatureCollection", "features": []}',
    "a web page": lambda: FEW.to_html().encode(),
    "a shapefile": lambda: zipped({"t.shp": b"\0\0\x27\x0a", "t.prj": "a,b,c\n1,2,3"}),
    "a word processor": lambda: zipped({"word/document.xml": "<w/>"}),
    "a Git LFS": lambda: b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n",
}


@pytest.mark.parametrize("kind", NAMED)
def test_any_other_file_is_named_for_what_it_is(read, kind):
    with pytest.raises(InputError, match=f"'plot' is {kind}") as refused:
        read(NAMED[kind]())
    assert "damaged" not in str(refused.value)
