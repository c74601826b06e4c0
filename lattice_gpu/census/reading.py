"""Reading a survey: what each column is, then which rows count, then the grid or the plots."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, Unpack, cast

import pandas as pd

from lattice_gpu.census.census import Census
from lattice_gpu.census.choices import Choices
from lattice_gpu.census.columns.roles import assign_roles, seems_mapped
from lattice_gpu.census.doubts import stopping_once
from lattice_gpu.census.geometry.placing import census_of
from lattice_gpu.census.opening import open_table
from lattice_gpu.census.rows.filters import apply_filters
from lattice_gpu.census.rows.selection import counted
from lattice_gpu.census.scattered import ScatteredPlots, plots_of
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.options.declaring import defaults, require_known, takes_options
from lattice_gpu.options.readers import CensusOptions
from lattice_gpu.tables.table import Source


@takes_options(CensusOptions)
def read_census(
    source: str | os.PathLike[str] | pd.DataFrame, **options: Unpack[CensusOptions]
) -> Census:
    """Read one census of one plot. Whatever is ambiguous raises an error that names its remedy.

    A keyword that names a column also takes "none". A column that is named is not questioned.

    Args:
        source: A CSV, spreadsheet, R or Parquet file, compressed or not, or a DataFrame.

    Returns:
        A Census of the living trees, in metres. Its `summary()` tells how the table was read.

    Examples:
        >>> import pandas as pd
        >>> import lattice_gpu as lg
        >>> trees = pd.DataFrame(dict(species=["oak", "ash", "oak"], x=[2, 9, 17], y=[4, 1, 8]))
        >>> census = lg.read_census(trees, extent=(20, 10), origin=(0, 0), outline="rectangle")
        >>> census.individuals, census.species, census.area
        (3, 2, 200.0)
    """
    require_known(read_census, options)
    return cast(Census, read_survey(source, defaults(CensusOptions) | options, only_mapped=True))


def read_survey(
    source: Source, options: Mapping[str, Any], only_mapped: bool = False
) -> Census | ScatteredPlots:
    """Read one mapped plot or scattered plots, with the options of `SurveyOptions`."""
    given = Choices.checked(options)
    table = open_table(source, given, only_mapped)

    def read(choices: Choices) -> Census | ScatteredPlots:
        survey = SurveyTable(table, choices, only_mapped or seems_mapped(table, choices))
        apply_filters(survey)
        assign_roles(survey, may_be_scattered=not only_mapped)
        return (census_of if survey.is_mapped else plots_of)(survey, counted(survey))

    return stopping_once(read, given)
