"""Which species each row of a census is."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import columns
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.hints import hints
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import NEGATIVE_PLACEHOLDERS, cell_error, labels

# Fewer names than this, in a column with no telling heading, may be crown classes or observers.
_FEWEST_GUESSED_NAMES = 30
_ABOUT_SPECIES = (
    "group",
    "type",
    "class",
    "author",
    "authority",
    "family",
    "note",
    "notes",
    "rank",
    "origin",
    "guild",
    "status",
)


def species_columns(table: Table, given: str | None) -> list[str]:
    """The one or two columns that name the species; none if each species has a column."""
    if given is not None:
        parts = [given] if given in table.columns else given.replace(",", "+").split("+")
        return [headings.named(table.columns, part, "--species") for part in parts]
    genus = headings.matching(table.columns, columns.GENUS)[:1]
    epithet = headings.matching(table.columns, columns.EPITHET)[:1] if genus else []
    names = [n for n in headings.matching(table.columns, columns.SPECIES) if n not in epithet]
    # ForestGEO's mnemonic also tells subspecies apart.
    names = headings.matching(names, ["mnemonic"]) or names
    if epithet and not names:
        return genus + epithet
    names = names or headings.matching(table.columns, columns.SPECIES_NUMBER) or _affixed(table)
    names = names or _only_text(table)
    if len(names) == 1 and (first := _genus_that_splits(table, names[0])):
        return [first, names[0]]
    groupings = [pd.factorize(species_of(table, [name])[0])[0] for name in names]
    if any(not np.array_equal(groupings[0], other) for other in groupings[1:]):
        raise InputError(
            f"The columns {headings.listed(names)} name different species. Choose one:"
            + hints("--species", names)
        )
    return names[:1]


def species_of(table: Table, chosen: list[str]) -> tuple[NDArray[np.intp], list[str]]:
    """A code for each row, -1 if it has no name, and the names."""
    for name in chosen:
        column = table.frame[name]
        if broken := [value for value in column.unique() if str(value).count("\n") > 1]:
            remedy = "Look for a quote that is not closed."
            raise cell_error(column, column.isin(broken).to_numpy(), "spans rows", remedy)
    codes, names = table.labels(chosen[0])
    for name in chosen[1:]:
        more, words = table.labels(name)
        both, codes = np.unique((codes + 1) * (len(words) + 1) + more + 1, return_inverse=True)
        firsts, seconds = ["", *names], ["", *words]
        joined = [f"{firsts[i // len(seconds)]} {seconds[i % len(seconds)]}" for i in both]
        merged, names = labels(pd.Series(joined))
        codes = merged[codes]
    unnamed = [code for code, name in enumerate(names) if name in NEGATIVE_PLACEHOLDERS]
    return np.where(np.isin(codes, unnamed), -1, codes), names


def _affixed(table: Table) -> list[str]:
    """Such as "code_species". It must hold names or codes, since "Inga sp" heads one's counts."""
    found = headings.with_word(table.columns, (*columns.SPECIES, "epithet", "scientific"))
    found = [name for name in found if not headings.with_word([name], _ABOUT_SPECIES)]
    numbered = headings.with_word(found, ("code", "id")) if len(found) <= 2 else []
    texts = [name for name in found if table.is_text(name)] or numbered
    for name in texts[:1]:
        _require_no_finer_names(table, name, texts)
    # A point pattern's marks.
    return texts or [
        name for name in headings.matching(table.columns, ["marks"]) if table.is_text(name)
    ]


def _require_no_finer_names(table: Table, candidate: str, others: list[str]) -> None:
    """A column such as "sp_habit" follows from the species, and has fewer values."""
    codes, names = table.labels(candidate)
    for name in table.columns:
        if name in others or columns.is_known(name) or not table.is_text(name):
            continue
        finer, count = table.labels(name)[0], len(table.labels(name)[1])
        decides = len(np.unique(finer * (len(names) + 2) + codes)) == len(np.unique(finer))
        if decides and 2 * len(names) <= count < len(codes) / 3:
            raise InputError(
                f"Either '{name}' or '{candidate}' could name the species. Choose one:"
                + hints("--species", [name, candidate])
            )


def _genus_that_splits(table: Table, epithet: str) -> str | None:
    """A column such as "tree_genus", if one name stands in two of its genera."""
    if not headings.with_word([epithet], columns.EPITHET) or headings.with_word(
        [epithet], ("code", "id")
    ):
        return None
    for genus in headings.with_word(table.columns, columns.GENUS)[:1]:
        if genus != epithet and table.is_text(genus):
            both = pd.DataFrame({name: table.labels(name)[0] for name in (genus, epithet)})
            if both[(both >= 0).all(axis=1)].drop_duplicates()[epithet].duplicated().any():
                return genus
    return None


def _only_text(table: Table) -> list[str]:
    unknown = [name for name in table.columns if not columns.is_known(name)]
    texts = [name for name in unknown if table.is_text(name)]
    if len(texts) != 1 or len(unknown) > 10 or headings.matching(table.columns, columns.GENUS):
        return []
    if len(table.labels(texts[0])[1]) < _FEWEST_GUESSED_NAMES:
        return []
    table.notes.append(
        f"'{texts[0]}' is the only column of names, so it was taken for the species."
    )
    return texts
