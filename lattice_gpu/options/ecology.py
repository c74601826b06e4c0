"""The options of fits, synthetic censuses and forecasts."""

from pathlib import Path
from typing import Annotated, Any, TypedDict

from lattice_gpu.options.declaring import Flag, Group
from lattice_gpu.options.runs import ResourceOptions


class FitOptions(TypedDict, total=False):
    """The options of `fit_census`.

    Args:
        model: "paper" has equal species, and fits lambda and rho to the pair correlation.
            "community" lets the species differ in density and in clumping, as in real forests.
        estimator: How the paper's model estimates the pair correlation: "paper" divides each cell
            by its own total, and "pooled" by the plot's mean.
        max_distance: The longest distance at which the pair correlation is fitted, in metres. By
            default, and at most, half the plot's longer side.
        predict_area: Larger areas in which to estimate the species, in square metres. As a flag:
            Type each as 2e6, 200ha or 5km2.
        resamples: Bootstrap resamples of the species for the 95% intervals, from 40 to 100,000.
        seed: The random seed of the bootstrap and of `test`.
        test: Simulate the fitted forest, and test the plot against it.
        backend: Where `test` simulates: "auto", "numpy", "cupy", "jax" or "reference".
    """

    model: Annotated[str, Flag(Group.FIT, "NAME", "paper")]
    estimator: Annotated[str, Flag(Group.FIT, "NAME", "paper")]
    max_distance: Annotated[float | None, Flag(Group.FIT, "METRES")]
    predict_area: Annotated[Any, Flag(Group.FIT, "AREA", (), list[str])]
    resamples: Annotated[int, Flag(Group.ACCURACY, "N", 1000)]
    seed: Annotated[Any, Flag(Group.ACCURACY, "N", 0, int)]
    test: Annotated[bool, Flag(Group.FIT, default=False)]
    backend: Annotated[str, Flag(Group.RESOURCES, "NAME", "auto")]


class SyntheticOptions(TypedDict, total=False):
    """The arguments of `synthesize` that it shares with no other function.

    Args:
        species: The species in the whole forest, of which the plot may miss some. A fit or a
            community gives the number.
        extent: The plot's sides in metres. By default the fit's, or 1000 by 500. As a flag: Type
            them as 500x300.
        cell: The side of a simulated cell, in metres. Trees are placed at random within it.
        abundances: "model", or "observed" for those of the fitted plot. "auto" takes "observed" if
            the model cannot match that plot's richness, unless you give `species` or `extent`.
    """

    species: Annotated[int | None, Flag(Group.MODEL, "N")]
    extent: Annotated[Any, Flag(Group.LATTICE, "SIDES", takes=str)]
    cell: Annotated[float, Flag(Group.LATTICE, "METRES", 5.0)]
    abundances: Annotated[str, Flag(Group.MODEL, "SOURCE", "auto")]


class ForecastOptions(ResourceOptions, total=False):
    """The options of `forecast`.

    Args:
        mortality: The share of trees that die in a year, such as 0.02. It gives a fit the slowest
            pace that births and deaths allow.
        later: In place of `mortality`: a later census of the fitted plot, whose changes set the
            pace.
        interval: The years from the fitted census to that of `later`.
        immigration: The factor on b and on mu from the first date on. 1 keeps them as they were. By
            default, the share of the known ground that is habitat.
        initial: The forest before the first date: "intact" for unbroken forest on the known ground,
            or "stationary" if the first map has always been so.
        realisations: How many independent fields to sample. By default 2,000, or fewer on a large
            map.
        tolerance: The relative error allowed in the simulated means and variances.
    """

    mortality: Annotated[float | None, Flag(Group.TIME, "FRACTION")]
    later: Annotated[Any, Flag(Group.TIME, "FILE", takes=Path)]
    interval: Annotated[float | None, Flag(Group.TIME, "YEARS")]
    immigration: Annotated[float | None, Flag(Group.MODEL, "FACTOR")]
    initial: Annotated[str, Flag(Group.TIME, "STATE", "intact")]
    realisations: Annotated[int | None, Flag(Group.ACCURACY, "N")]
    tolerance: Annotated[float, Flag(Group.ACCURACY, "FRACTION", 0.02)]
