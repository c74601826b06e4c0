"""Made-up censuses with known contents."""

import numpy as np
import pandas as pd


def clumped_trees(count=3000, extent=(200, 120), species=25, seed=0):
    """Each species is half scattered, and half in a few clumps."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(species, count, p=rng.dirichlet(np.full(species, 0.7)))
    clumps = rng.random((species, 4, 2)) * extent
    near = clumps[kind, rng.integers(4, size=count)] + rng.normal(0, 12, (count, 2))
    points = np.where(rng.random((count, 1)) < 0.5, near % extent, rng.random((count, 2)) * extent)
    x, y = (np.floor(points * 10) / 10).T
    return pd.DataFrame({"sp": [f"Açaí d'{k}" for k in kind], "gx": x, "gy": y})


def contents(census):
    names = [name.lower().replace("\u2019", "'") for name in census.names]
    trees = zip(census.codes, census.points.round(5).tolist(), census.counts, strict=True)
    return census.extent, census.area, sorted((names[k], *p, n) for k, p, n in trees)


TREES = clumped_trees()
TEXT = TREES.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = TEXT.splitlines()
CELLS = TREES.assign(gx=TREES["gx"] // 20 * 20 + 10, gy=TREES["gy"] // 20 * 20 + 10)
LONG = CELLS.value_counts().reset_index()
WIDE = CELLS.value_counts().unstack("sp", fill_value=0).reset_index()


def joined(*lines):
    return "\n".join(lines).encode()
