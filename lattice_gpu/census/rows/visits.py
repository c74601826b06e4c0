"""Keeping the last visit, where a table stacks several."""

import re
import time
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census.groups import Codes, repeats
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.errors import InputError
from lattice_gpu.tables.headings import key_of
from theory.array_types import Floats

# One visit to one place takes no more days than this.
_SEASON = 90
_DATES = (
    "%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y", "%d-%b-%Y", "%d-%b-%y", "%b-%Y",
    "%b-%y", "%B", "%b",
)  # fmt: skip


def order_of(values: list[str], column: str, ends: Sequence[str] = ()) -> tuple[Floats, float]:
    """Give days for dates, numbers for numbers, and else ranks. Also give the span of one visit.

    The `ends` of a range come after the values. A year of two digits is never in the future,
    unless it ends a range.
    """
    texts = pd.Series([*values, *ends], dtype=str)
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(np.float64)
    # Labels such as 1.1 and 1.10 are not decimals.
    if np.isfinite(numbers).all() and not _has_equal_fractions(numbers[: len(values)]):
        is_year = _gap_at_this_year(numbers[: len(values)], column) > 50
        return _in_the_past(numbers, date.today().year % 100, 100 * is_year, ends), 0
    days = texts.str.replace(r"[ T]\d+:.*", "", regex=True).str.replace("[/. ]", "-", regex=True)
    for form in _DATES:
        if (dates := pd.to_datetime(days, format=form, errors="coerce")).notna().all():
            order, today = dates.to_numpy("datetime64[D]").astype(float), time.time() / 86400 + 1
            century = 36525 if "%y" in form else 0
            return _in_the_past(order, today, century, ends), _SEASON if "%d" in form else 0
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), one.casefold()) for one in texts]
    return np.unique(padded, return_inverse=True)[1].astype(float), 0


def _has_equal_fractions(numbers: Floats) -> bool:
    return bool(pd.Series(numbers[numbers % 1 > 0]).duplicated().any())


def _gap_at_this_year(numbers: Floats, column: str) -> float:
    """Give the gap between visits that would be past and future, if they are years of two digits.

    Past 50, the visits are closer together when the higher ones are of the last century.
    """
    is_future = numbers > date.today().year % 100
    may_be_years = re.search("year|yr|^ano|annee|census|survey", key_of(column))
    if not (may_be_years and np.isin(numbers, range(100)).all()):
        return 0
    return numbers[is_future].min() - numbers[~is_future].max() if len(set(is_future)) > 1 else 0


def _in_the_past(times: Floats, now: float, century: float, ends: Sequence[str]) -> Floats:
    past = times - century * (times > now)
    return np.append(past[:-1], times[-1]) if ends and past[-1] < past[-2] else past


def has_order(values: list[str], column: str) -> bool:
    """Say whether the last value is plain, which it is not for "pre" and "post", or 15 and 60."""
    order = order_of(values, column)[0]
    if all(map(str.isdigit, values)) and _gap_at_this_year(order, column) > 30:
        return False
    forms = {re.sub(r"[\d.]+|^\w$", "0", value.casefold()) for value in values}
    return len(forms) <= 1 or bool(np.ptp(order) >= len(values))


def is_dated(values: list[str]) -> bool:
    return all(re.search(r"\b(19|20)\d\d\b", value) for value in values)


def _times(survey: SurveyTable, column: str) -> tuple[pd.Series, float]:
    codes, values = survey.table.labels(column)
    order, span = order_of(values, column)
    # ForestGEO's dates count days, and are too large for years.
    are_days = "date" in column.casefold() and order.min(initial=np.inf) > 3000
    return pd.Series(np.append(order, np.nan)[codes]), _SEASON if are_days else span


def seasons(survey: SurveyTable) -> Codes:
    """Give each row's code among the visits that the user named, with a year's days together."""
    for times, span in (_times(survey, name) for name in survey.roles.get("visit", ())):
        return pd.factorize(times // (4 * span) if span else times)[0]
    return 0 * survey.places


def superseded(survey: SurveyTable, column: str, ground: Codes, season: bool) -> NDArray[np.bool_]:
    """Find the rows whose ground was visited again, in a later season if `season`."""
    times, span = _times(survey, column)
    return (times < times.groupby(ground).transform("max") - span * season).to_numpy()


def keep_last_visit(survey: SurveyTable, column: str) -> None:
    """Keep each scattered plot's own last visit, or cut a mapped plot at one date."""
    table = survey.table
    if not has_order(table.labels(column)[1], column):
        raise InputError(f"The values of '{column}' have no plain order. Choose one with --where.")
    is_known = pd.Series(table.labels(column)[0] >= 0)
    has_dates = is_known.groupby(survey.plots).transform("any")
    survey.leave_out((has_dates & ~is_known).to_numpy(), f"with no {column}")
    for season in (True, False):
        earlier = superseded(survey, column, survey.ground(12), season)
        if survey.is_mapped and earlier.any():
            ranks = np.unique(_times(survey, column)[0], return_inverse=True)[1]
            earlier = ranks < np.append(0, np.bincount(ranks, earlier - 0.5).cumsum()).argmax()
        survey.leave_out(earlier, "of an earlier visit")
        # Visits may follow each other within a season.
        kept = survey.codes(column)
        if len(survey.species) and repeats(kept, survey.species, survey.ground(30)).stderrs < 4:
            break
    values = table.labels(column)[1]
    in_order = [values[index] for index in np.argsort(order_of(values, column)[0])]
    first, *later = in_order or ["blank"]
    survey.described["visit"] = f"{column} ({' to '.join([first, *later[-1:]])})"
