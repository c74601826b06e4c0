"""Rows that list the same trees again, whatever their column is called."""

import numpy as np

from lattice_gpu.census.columns import names
from lattice_gpu.census.doubts import Doubt, Remedy
from lattice_gpu.census.groups import Codes, Repeats, combined, distinct, is_outer, pairs, repeats
from lattice_gpu.census.rows.visits import has_order, is_dated, order_of, superseded
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.tables import headings


def require_one_date(survey: SurveyTable, columns: list[str]) -> None:
    """Stop if any of these columns of dates has two on the same ground, which means two visits."""
    for column in columns if survey.choices.visit != "none" else []:
        earlier = superseded(survey, column, combined(survey.ground(3), survey.visits), True)
        # A few neighbours in a mapped plot are measured in different years.
        if earlier.mean() > 0.2 * survey.is_mapped:
            raise _stacked(survey, column, "has several values on the same ground")


def require_one_visit(survey: SurveyTable, trees: Codes | None = None) -> dict[str, Repeats]:
    """Stop at stacked visits. Give the columns that relist species, as stems or layers do."""
    ground, found = combined(survey.ground(6), survey.visits), {}
    trees = survey.species if trees is None else trees
    for column in survey.unchecked:
        if 1 < survey.table.frame[column].nunique() <= len(ground) / 4:
            evidence = repeats(survey.codes(column), trees, ground)
            if evidence.stderrs > 4 and evidence.completeness > 0.03:
                found[column] = evidence
    if survey.choices.visit == "none":
        return found
    require_one_date(survey, [name for name in found if is_dated(survey.table.labels(name)[1])])
    # A tally of each part of a plot lists a species again too, but not so completely.
    is_tally = trees is survey.species and not pairs(ground, trees, survey.codes(*found))
    least = 0.65 if is_tally and not survey.is_finely_mapped else 0.25
    for column in sorted(found, key=lambda name: -round(found[name].completeness, 2)):
        # Visits are of like size, where second stems are few.
        is_whole = found[column].completeness > least and found[column].balance > 0.6
        if is_whole and not _names_parts(column) and "stem" not in headings.key_of(column):
            raise _stacked(survey, column, "lists the same trees again")
    return found


def require_trees_listed_once(survey: SurveyTable, splitting: dict[str, Repeats]) -> None:
    """Stop at trees that are listed again, unless as numbered trees' stems or parts of a visit."""
    roles, given = survey.roles, survey.choices
    if roles["tree"]:
        _require_sound_numbers(survey)
    if given.visit == "none":
        return
    asked = [name for name in splitting if name in survey.unused and not roles["tree"]]
    for column in (name for name in asked if not _names_parts(name)):
        if splitting[column].balance > 0.5:
            raise _stacked(survey, column, "lists some species again", likely=False)
        if not (roles["count"] or roles["cover"] or given.count or given.tree):
            codes, values = survey.table.labels(column)
            first = {column: values[np.bincount(codes + 1)[1:].argmax()]}
            raise Doubt(
                f"'{column}' lists a few trees again.",
                Remedy("If it numbers each tree's stems, keep the first", where=first),
                Remedy("If every row counts", where={column: "*"}),
            )
    # Few stems have two rows in one visit, and most trees have a single stem.
    stems = headings.matching(survey.table.columns, names.STEM)[:1]
    told_apart = survey.codes(*roles["tree"], *stems, *splitting)
    keys = combined(survey.places, survey.species, survey.visits, told_apart)
    repeated = (np.bincount(keys) > 1).mean() > (0.6 if roles["tree"] and not stems else 0.35)
    is_checked = roles["tree"] or (roles["count"] and survey.is_mapped)
    if repeated and is_checked and not (survey.pooled or given.tree or given.visit):
        raise Doubt(
            "Many trees or counts appear more than once, so the file seems to stack several "
            "censuses, but no column tells them apart. Add one.",
            Remedy("If the rows are all of one census", visit="none"),
        )


def _require_sound_numbers(survey: SurveyTable) -> None:
    columns = survey.roles["tree"]
    trees = combined(survey.plots, survey.codes(*columns))
    require_one_visit(survey, combined(trees, survey.species))
    # A filler such as "notag" is one number on many species, but most numbers are not.
    kinds = np.bincount(trees[np.unique(combined(trees, survey.species), return_index=True)[1]])
    if (kinds > 1).mean() > 0.25 and not (survey.is_finely_mapped or survey.choices.tree):
        raise Doubt(
            f"Rows with one '{columns[-1]}' are often of different species, and no column shows "
            "where the numbers start again. Add one.",
            Remedy("If each row is a tree", tree="none"),
        )


def telling_apart(survey: SurveyTable, places: Codes) -> list[str]:
    """Give the columns of a matrix that tell one place's rows apart, and cannot be species."""
    found = {}
    for name in survey.unused:
        codes, values = survey.table.labels(name)
        is_label = (codes >= 0).all() and "0" not in values and len(values) <= len(codes) / 1.5
        is_visit = bool(names.headed([name], names.VISIT)) or is_dated(values)
        if (is_label or is_visit or names.is_place(name)) and not pairs(places, codes):
            found[name] = (not is_visit, len(values))
    return sorted(found, key=found.__getitem__)


def require_one_row_a_place(survey: SurveyTable) -> None:
    places = combined(survey.places, survey.codes(*survey.roles.get("visit", ())))
    if not pairs(places) or survey.choices.plot == "none":
        return
    each = None if survey.is_mapped else Remedy("If each row is a plot of its own", plot="rows")
    problem = f"Several rows have one {'position' if survey.is_mapped else 'plot'}"
    for column in telling_apart(survey, places)[:1]:
        ways, is_plot = [*_ways_to_choose(survey, column), each], names.is_place(column)
        raise Doubt(f"{problem}, and '{column}' tells them apart.", *ways, reverse=is_plot)
    raise Doubt(f"{problem}, so the columns are not species. Name those with --species.", each)


def _names_parts(column: str) -> bool:
    is_subplot = names.headed([column], names.SUBPLOT, names.SITE, names.PLOT)
    return names.divides_a_visit(column) or bool(is_subplot)


def _stacked(survey: SurveyTable, column: str, evidence: str, likely: bool = True) -> Doubt:
    codes, values = survey.table.labels(column)
    ways = _ways_to_choose(survey, column)
    pooled = Remedy("If they are all one survey", where={column: "*"})
    ways = [*ways, pooled] if likely else [pooled, *ways]
    if not (likely or survey.is_mapped):
        apart = Remedy("If plot names start again in each", plot=[column, *survey.roles["plot"]])
        ways.insert(0 if is_outer(codes, survey.places) else len(ways), apart)
    return Doubt(f"'{column}' ({headings.listed(values)}) {evidence}, as visits would.", *ways)


def _ways_to_choose(survey: SurveyTable, column: str) -> list[Remedy]:
    """Give remedies that choose a visit, preferring values that cover all the plots or ground."""
    (codes, values), ground = survey.table.labels(column), survey.ground(30)
    least = distinct(ground) * (0.9 if survey.is_mapped else 1)
    order = np.argsort(order_of(values, column)[0])[-50:]
    whole = [values[code] for code in order if distinct(ground[codes == code]) >= least]
    if survey.choices.visit or not has_order(values, column):
        return [Remedy("To choose one", where={column: one}) for one in (whole or values)[::-1]]
    last = Remedy("To read the last visit", visit=column)
    return [last, *(Remedy("To choose one, such as", where={column: one}) for one in whole[-1:])]
