"""Comparing all the standard errors of a result with the scatter of its estimates over seeds."""

import numpy as np
import xarray as xr


def along_seeds(results, name):
    return xr.concat([one[name] for one in results], "seed", join="inner")


def assert_errors_are_the_scatter(results, leaving_out=()):
    """A standard deviation from n seeds has a relative error of 1 / sqrt(2 n), and 4 are allowed.

    Each variable is judged as a whole, and at each of its times. Values that rest on a few rare
    events are too far from normal to judge, and show by an error of 0 for some seed.
    """
    results = list(results)
    names = [name for name in results[0].data_vars if name.endswith("_stderr")]
    allowed, wrong, judged = 4 / np.sqrt(2 * len(results)), {}, 0
    for name in set(names) - set(leaving_out):
        value = along_seeds(results, name.removesuffix("_stderr"))
        error, scatter = along_seeds(results, name), value.var("seed", ddof=1, skipna=False)
        rounding = 1e-9 * (1 + abs(value).max("seed"))
        if ((error.max("seed") == 0) & (np.sqrt(scatter) > rounding)).any():
            wrong[name] = "it scatters, and has no error"
        ratios = (scatter / (error**2).mean("seed")).where((error > rounding).all("seed"))
        others = set(ratios.dims) - {"time", "year"}
        ratios = np.sqrt(ratios.sum(others) / ratios.count(others)).to_numpy().ravel()
        judged += np.isfinite(ratios).any()
        if (np.abs(ratios - 1) > allowed).any():
            wrong[name] = ratios.round(2)
    assert not wrong, wrong
    assert judged > len(names) / 2
