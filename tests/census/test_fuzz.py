"""Any input gives a census that accounts for its rows, or our own error."""

import gzip
import io
import os
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

from lattice_gpu import read_census
from lattice_gpu.errors import InputError
from tests.support.forests import LONG, TREES, WIDE
from tests.support.r_files import R, frame, named, rds

# For a longer run, set this to some thousands.
TRIALS = int(os.environ.get("LATTICE_GPU_FUZZ_TRIALS", 40))
FEW = TREES[:120]
PIECES = [
    *(b'"', b",", b";", b"\t", b"\n", b"\r", b"\0", b"\xff", b"\xef\xbb\xbf", b"-", b".", b"e999"),
    *(b"\x7f\xff\xff\xff", b"\xff\xff\xff\xff", b"\x80\0\0\0", b"\0\0\0\xee", b"9" * 30, b"NA"),
]
HEADINGS = [
    *("sp", "Genus", "species", "x", "y", "gx", "gy", "lx", "ly", "lon", "lat", "col", "row", "X"),
    *("quadrat", "tag", "stemID", "dbh", "D4", "F1", "status", "notes", "count", "n", "plot"),
    *("cover", "alive", "*"),
]
ODD = [
    None,
    "",
    "NA",
    "dead",
    "a",
    "0",
    0,
    -999,
    1e300,
    -1e11,
    1e-300,
    np.inf,
    "1,234",
    True,
    "\u0663",
    "²",
]


def archived(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("t.csv"), data)
    return buffer.getvalue()


def pattern():
    ring = named({"x": np.array([0.0, 200, 200, 0]), "y": np.array([0.0, 0, 120, 120])})
    units = named({"singular": "foot", "multiplier": 3.0})
    points = {"x": FEW["gx"].to_numpy()[:9], "y": FEW["gy"].to_numpy()[:9]}
    marks = R(np.arange(9) % 2 + 1, levels=np.array(["a", "b"]), class_="factor")
    return rds(
        named({"window": named({"bdry": R([ring]), "units": units}), **points, "marks": marks})
    )


SAMPLES = {
    "csv": FEW.to_csv().encode(),
    "semicolons": FEW[:9].to_csv(sep=";", decimal=",").encode("utf-16"),
    "wide": WIDE.iloc[:, :6].to_csv(index=False).encode(),
    "rds": rds(frame(FEW[:20])),
    "pattern": pattern(),
    "zip": archived(FEW[:5].to_csv()),
    "gzip": gzip.compress(FEW[:9].to_csv().encode(), mtime=0),
}


def census_or_our_error(reader, *arguments, **options):
    try:
        census = reader(*arguments, **options)
    except InputError as error:
        return str(error)
    assert census.individuals > 0
    assert 0 < census.coverage.sum() < np.inf
    assert ((census.points >= 0) & (census.points <= np.add(census.extent, 1e-5))).all()
    assert sum(census.left_out.values()) < census.rows
    return None


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_files(read, kind):
    assert census_or_our_error(read, SAMPLES[kind]) is None
    for trial in range(TRIALS):
        rng, data = random.Random(trial), bytearray(SAMPLES[kind])
        for _ in range(rng.choice([1, 1, 2, 6])):
            start = rng.randrange(len(data) + 1) // rng.choice([1, 1, 8])
            piece = rng.choice([*PIECES, b"", *(rng.randbytes(1) for _ in range(9))])
            data[start : start + rng.choice([len(piece)] * 5 + [0, 1, 50, len(data)])] = piece
        census_or_our_error(read, bytes(data))


def odd_table(rng):
    table = [FEW, LONG[:150], WIDE.iloc[:, :7]][rng.integers(3)]
    table = table[: rng.choice([1, 3, 40, 150, 150])].copy()
    size = len(table)
    makers = [
        lambda: rng.integers(rng.choice([1, 2, 5, 500]), size=size),
        lambda: np.sort(rng.integers(3, size=size)),
        lambda: rng.random(size) * 10.0 ** rng.integers(-4, 8),
        lambda: rng.choice(np.array(ODD, object)[rng.choice(len(ODD), 3)], size),
        lambda: rng.choice(
            np.array(["alive", "dead", None, "a", "0", "A1", "B2"])[rng.choice(7, 3)], size
        ),
    ]
    for heading in rng.choice(HEADINGS, rng.integers(6)):
        table[str(heading)] = makers[rng.integers(len(makers))]()
    if rng.random() < 0.3:
        table = table.drop(columns=rng.choice(table.columns))
    return table


def test_odd_tables_and_flags():
    outcomes = []
    for trial in range(6 * TRIALS):
        rng = np.random.default_rng(trial)
        table = odd_table(rng)
        column = str(rng.choice(table.columns))
        flags = [
            *({name: column} for name in ("species", "dbh", "count", "ignore")),
            *({name: {column: table[column].iloc[0]}} for name in ("where", "where_not")),
            {"min_dbh": 1}, {"extent": (30, 30)}, {"origin": (500, 0)}, {"cell": 20},
            {"sites": odd_table(rng)}, {"x": column, "y": "gy"}, {}, {}, {}, {},
        ]  # fmt: skip
        outcomes.append(census_or_our_error(read_census, table, **flags[rng.integers(len(flags))]))
    assert 0.1 < pd.isna(outcomes).mean() < 0.9
