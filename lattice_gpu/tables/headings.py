"""The headings of a table's columns, as people write them and as messages list them."""

import difflib
import re
import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

from lattice_gpu.errors import InputError

_UNIT = re.compile(r"(?:[\s_.(\[]+(?:in )?|(?<=dbh))(mm|cm|m|km|ft|feet|in|inch|inches)[)\].\s]*$")


def unit_of(name: str) -> str | None:
    """Give the unit at the end of a heading such as "dbh (cm)"."""
    found = _UNIT.search(name.casefold())
    return found[1] if found else None


@lru_cache(maxsize=2**14)
def key_of(name: str) -> str:
    """Give a heading's key: its text without case, accents, punctuation or unit."""
    bare = _UNIT.sub("", unicodedata.normalize("NFKD", name).casefold())
    return re.sub(r"[\W_]", "", bare)


def words_of(name: str) -> list[str]:
    """Split "code_species", "UTM.EW" or "PlotX2" into words, without case, accents or unit."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain)
    return re.findall(r"[^\W\d_]+|\d+", _UNIT.sub("", spaced.casefold()))


def with_word(columns: Iterable[str], words: Sequence[str]) -> list[str]:
    return [column for column in columns if set(words_of(column)) & set(words)]


def matching(columns: Iterable[str], keys: Sequence[str]) -> list[str]:
    """Give the columns that have any of the keys, in the keys' order."""
    found = [column for column in columns if key_of(column) in keys]
    return sorted(found, key=lambda column: keys.index(key_of(column)))


def named(columns: Sequence[str], name: str, flag: str) -> str:
    """Find the column that the user means by `name`."""
    name = " ".join(str(name).split())
    for same in (str, str.casefold, key_of):
        if len(found := [column for column in columns if same(column) == same(name)]) == 1:
            return found[0]
        if found:
            raise InputError(f"{flag} '{name}' could be any of {listed(found)}. Give one exactly.")
    close = difflib.get_close_matches(name, columns, n=1)
    hint = f"Did you mean '{close[0]}'?" if close else f"The columns are {listed(columns, 40)}."
    raise InputError(f"{flag}: there is no column '{name}'. {hint}")


def listed(names: Sequence[str], most: int = 10) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def hints(flag: str, values: list[str]) -> str:
    """Give the flag with each of the first six values, a line each, ready to paste into a shell."""
    return "".join(f"\n    {shlex.join([flag, value])}" for value in values[:6])
