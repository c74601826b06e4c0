"""Delimited text in any encoding and dialect, as a grid of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

import pandas as pd
from charset_normalizer import from_bytes

from lattice_gpu.errors import InputError
from lattice_gpu.tables import limits

_SAMPLE_BYTES = 2**20
_SAMPLE_ROWS = 300
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_delimited(data: bytes, notes: list[str], fewest_columns: int) -> pd.DataFrame:
    """Give every line of the text as a row of text cells, with any title and header."""
    data = plain_text(data, notes)
    if b"\0" in data:
        raise InputError(
            "The file is not text, nor any kind that is read. Export the table as CSV from the "
            "program that wrote it."
        )
    lines = data.count(b"\n")
    limits.require_within("rows", lines, limits.ROWS, limits.TOO_LARGE)
    delimiter, width = _dialect(data[:_SAMPLE_BYTES].decode(errors="ignore"), fewest_columns)
    limits.require_within("cells", lines * width, limits.TABLE_CELLS, "Remove some columns.")
    try:
        # One spare column shows a row with a stray delimiter.
        return pd.read_csv(
            io.BytesIO(data), sep=delimiter, header=None, names=range(width + 1), index_col=False,
            dtype="category", na_filter=False, skip_blank_lines=False, skipinitialspace=True,
        )  # fmt: skip
    except pd.errors.ParserError as error:
        detail = str(error).split("C error: ")[-1].strip()
        raise InputError(
            f"The table is broken ({detail}). Look there for a stray quote or delimiter."
        ) from error


def plain_text(data: bytes, notes: list[str]) -> bytes:
    """Give the text in UTF-8, with no byte order mark and with one kind of line end."""
    data = _as_utf8(data, notes).removeprefix(codecs.BOM_UTF8)
    return re.sub(rb"\r+\n|\r", b"\n", data) if b"\r" in data else data


def _as_utf8(data: bytes, notes: list[str]) -> bytes:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    start = data[:400]
    if encoding == "utf-8" and start.count(0) > len(start) / 3:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"The file is not whole {encoding} text. Save it again.") from error
        encoding = _legacy_encoding(data, error.start)
        notes.append(f"The file is not UTF-8; it was read as {encoding}, so check any accents.")
        return data.decode(encoding, errors="backslashreplace").encode()
    return data if encoding == "utf-8" else text.encode()


def _legacy_encoding(data: bytes, fault: int) -> str:
    """Guess the encoding. A wrong one can misspell names, but not merge them or change a number."""
    unusual = b"".join(islice((line for line in io.BytesIO(data) if not line.isascii()), 5000))
    as_utf8 = unusual.decode(errors="replace")
    wrong = as_utf8.count("\ufffd")
    if sum(not letter.isascii() for letter in as_utf8) > 3 * wrong:
        line = data.count(b"\n", 0, fault) + 1
        raise InputError(
            f"Line {line} is not UTF-8, unlike the rest, so one name could be read as two. Retype "
            "its accented letters."
        )
    # Lone accents are most likely western; whole words outside ASCII are worth a closer look.
    if re.search(rb"[\x80-\xff]{3}", unusual):
        guesses = (guess.encoding for guess in from_bytes(unusual))
        return next((name for name in guesses if not name.startswith("utf")), "cp1252")
    return "cp1252"


def _dialect(sample: str, fewest_columns: int) -> tuple[str, int]:
    """Give the delimiter that splits most rows evenly into enough cells, and the greatest width."""
    best = (0, ",", 0)
    # Commas and spaces also occur inside values, so they win only outright.
    for delimiter in "\t;|, ":
        reader = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
        try:
            widths = [len(row) for row in islice(reader, _SAMPLE_ROWS)]
        except csv.Error:
            continue
        regular = Counter(width for width in widths if width >= fewest_columns).most_common(1)
        # Two cells may be one value with a mark in it, as "A;B" is.
        margin = 2 if delimiter == " " else 0.99 if best[2] == 2 < max(widths, default=0) else 1.1
        if regular and regular[0][1] > best[0] * margin:
            best = (regular[0][1], delimiter, max(widths))
    if fewest_columns < 3 and re.fullmatch(r"[^,;\t\n]*(\n *\d+ *)+\s*", sample):
        return ",", 1
    if best[0] < 2:
        raise InputError(
            "The file holds no table. It needs a header and rows, with their values separated by "
            "commas, semicolons or tabs."
        )
    return best[1:]
