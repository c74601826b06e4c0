"""`plot`: any figure that a command draws, whole or on the user's own axes."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lattice_gpu.census.census import Census
from lattice_gpu.errors import InputError
from lattice_gpu.formula_table import formulas_table
from lattice_gpu.landscapes.landscape import Landscape
from lattice_gpu.plots import dynamics, ensemble
from lattice_gpu.plots.census import FIT_PANELS, Fit, census_figure
from lattice_gpu.plots.census_map import census_map, draw_map
from lattice_gpu.plots.forecast import FORECAST_PANELS, forecast_figure
from lattice_gpu.plots.formulas import formula_panels, formulas_figure
from lattice_gpu.plots.maps import draw_habitat
from lattice_gpu.plots.study import draw_with_legend, study_figure, study_kinds
from lattice_gpu.plots.style import COLUMN_WIDTH, laid_out, styled_figure
from lattice_gpu.plots.upscaling import draw_upscaling, upscaling_figure
from lattice_gpu.storage import formats
from lattice_gpu.storage.netcdf import load
from theory import Community, Model
from theory.validation import one_of

_ENSEMBLES = (formats.ENSEMBLE.name, formats.MEASUREMENT.name, formats.SOLUTION.name)


@dataclass(frozen=True)
class _Subject:
    """A result, with the functions that draw it."""

    result: Any
    whole: Callable[[Any], Figure]
    # By kind. Each takes the axes, the result and, in `with_residuals`, the residuals' axes.
    panels: Mapping[str, Callable[..., None]]
    # For the kinds that a command gives a figure of their own.
    figure_of: Callable[[Any, str], Figure | None] = lambda result, kind: None
    with_residuals: Sequence[str] = ()


def plot(result: Any, kind: str | None = None, ax: Any = None) -> Any:
    """Draw a result. No Matplotlib setting is changed, and pyplot is not used.

    Args:
        result: What `simulate`, `solve`, `measure`, `run_study`, `read_census`, `fit_census`,
            `upscale` or `forecast` returned, the path of a saved result, a Landscape, a Model or a
            Community. A list of stationary ensembles is drawn side by side, as in the paper's
            figure 2.
        kind: One panel. By default all of them or, on your own axes, the PCF.
            An ensemble has "pcf", "sar", "presence", "srsa" and "snapshot".
            With times it has "mean", "variance", "autocorrelation", "lost", "gained", "density"
            and "variance_map" too, and with a landscape "map", "loss" and "fragments".
            With b = 0 it has "survival" and "spread", and in one dimension "spacetime".
            A solution has those of an ensemble that have exact values.
            A study has "pcf", "sar" and "presence". A model has those and "gamma".
            A fit has "pcf", "sar", "abundance" and "map". A census has "map".
            An upscaling has "sar".
            A forecast has "species", "fragments", "richness" and "loss".
        ax: Axes to draw on, in your own style. For an ensemble, a second one takes the residuals.

    Returns:
        `ax`, if it was given. Otherwise a new Figure, which a notebook shows and `savefig` saves.

    Examples:
        >>> import lattice_gpu as lg
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> figure = lg.plot(model, "pcf")
        >>> len(figure.axes)
        1
        >>> figure.savefig("pcf.png")
    """
    subject = _subject_of(load(result) if isinstance(result, str | os.PathLike) else result)
    result, kinds = subject.result, list(subject.panels)
    if kind is None and ax is None:
        return laid_out(subject.whole(result))
    if not kinds:
        raise InputError("A list of ensembles is drawn only whole. For a panel, give one of them.")
    usual = "pcf" if "pcf" in kinds else kinds[0]
    kind = one_of("kind", usual if kind is None else kind, kinds)
    if ax is not None:
        axes, *below = _checked_axes(ax, kind in subject.with_residuals)
        subject.panels[kind](axes, result, *below)
        return ax
    if (figure := subject.figure_of(result, kind)) is None:
        with styled_figure(COLUMN_WIDTH, 2.8) as figure:
            subject.panels[kind](figure.add_subplot(), result)
    return laid_out(figure)


def _checked_axes(ax: Any, has_residuals: bool) -> list[Axes]:
    given = list(np.ravel(ax))
    if not 1 <= len(given) <= 1 + has_residuals or not all(isinstance(one, Axes) for one in given):
        more = ", or two if the second is for the residuals" * has_residuals
        raise InputError(f"`ax` does not suit this panel. Give one Matplotlib Axes{more}.")
    return given


def _subject_of(result: Any) -> _Subject:
    if isinstance(result, Model | Community):
        table = formulas_table(result, None, counts=False)
        return _Subject(table, formulas_figure, formula_panels(table))
    if isinstance(result, pd.DataFrame) and "surveyed_area" in result.attrs:
        return _Subject(result, upscaling_figure, {"sar": draw_upscaling})
    if isinstance(result, Landscape):
        return _Subject(result, partial(plot, kind="map"), {"map": draw_habitat})
    if isinstance(result, Census):
        return _Subject(result, census_map, {"map": draw_map}, lambda census, _: census_map(census))
    if isinstance(result, Fit):
        return _Subject(
            result,
            census_figure,
            FIT_PANELS | {"map": lambda axes, fit: draw_map(axes, fit.census)},
            lambda fit, kind: census_map(fit.census) if kind == "map" else None,
        )
    if isinstance(result, list | tuple) and result and all(map(_has_figure_2, result)):
        return _Subject(result, ensemble.abundance_figure, {})
    if isinstance(result, xr.Dataset) and "point" in result.coords:
        study = result if "point" in result.dims else _as_study(result)
        by_kind = {kind: partial(draw_with_legend, kind=kind) for kind in study_kinds(study)}
        return _Subject(study, study_figure, by_kind, study_figure)
    stored_as = result.attrs.get("format") if isinstance(result, xr.Dataset) else None
    if stored_as == formats.FORECAST.name:
        return _Subject(result, forecast_figure, FORECAST_PANELS)
    if stored_as in _ENSEMBLES and dynamics.is_dynamic(result):
        result = dynamics.drawable(result)
        panels = dynamics.panels_of(result)
        return _Subject(result, dynamics.dynamic_overview, panels, dynamics.dynamic_figure)
    if stored_as in _ENSEMBLES and (kinds := ensemble.kinds_of(result)):
        return _Subject(
            result,
            ensemble.overview_figure,
            {kind: ensemble.PANELS[kind] for kind in kinds},
            ensemble.panel_figure,
            [kind for kind in kinds if ensemble.has_residuals(result, kind)],
        )
    raise InputError(
        f"Cannot draw this {type(result).__name__}. Give a whole result of simulate, solve, "
        "measure, run_study, read_census, fit_census or forecast, a Model, or a list of simulated "
        "ensembles that have radii."
    )


def _as_study(point: xr.Dataset) -> xr.Dataset:
    """Turn one point that was selected from a study into a study of that point alone."""
    scalars = {
        name: ("point", [values.item()]) for name, values in point.coords.items() if not values.ndim
    }
    return point.drop_vars(list(scalars)).expand_dims("point").assign_coords(scalars)


def _has_figure_2(result: Any) -> bool:
    return (
        isinstance(result, xr.Dataset)
        and "snapshots" in result
        and "srsa" in result
        and not dynamics.is_dynamic(result)
    )
