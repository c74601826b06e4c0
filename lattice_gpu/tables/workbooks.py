"""Spreadsheets: xlsx, xlsb, xls and ods."""

import io
import re
import zipfile

import pandas as pd

from lattice_gpu.tables import foreign, limits
from lattice_gpu.tables.sheets import Sheet

_ODS = b"application/vnd.oasis.opendocument.spreadsheet"


def is_workbook(archive: zipfile.ZipFile) -> bool:
    names = [name.lower() for name in archive.namelist()]
    if "mimetype" in archive.namelist():
        return archive.read("mimetype").startswith(_ODS)
    return any(re.match(r"xl[/\\]workbook", name) for name in names)


def read_workbook(data: bytes, name: str) -> dict[str, Sheet]:
    import python_calamine

    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        grids = {
            title: book.get_sheet_by_name(title, load_merged_cells=False).to_python(False)
            for title in book.sheet_names
        }
    except BaseException as error:
        # A panic in its Rust code is not an Exception.
        if isinstance(error, KeyboardInterrupt | SystemExit | MemoryError):
            raise
        if "password" in str(error).lower():
            raise foreign.locked(name) from error
        if not data.startswith(b"PK"):
            foreign.refuse_by_streams(data, name)
        raise foreign.damaged(name, "a spreadsheet", error) from error
    return {title: Sheet(pd.DataFrame(grid, dtype=object), False) for title, grid in grids.items()}


def require_small_sheets(archive: zipfile.ZipFile) -> None:
    for name in archive.namelist():
        with archive.open(name) as member:
            corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,5})(\d{1,9})"', member.read(4096))
        if corner:
            width = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
            remedy = "Clear the stray cells far from the table."
            limits.require_within("cells", width * int(corner[2]), limits.TABLE_CELLS // 5, remedy)
