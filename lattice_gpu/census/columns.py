"""Recognising a census's columns by their names."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

from lattice_gpu.errors import InputError


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


SPECIES = _names(
    "sp spp spcode sppcode speciescode mnemonic species taxon latin binomial scientificname "
    "speciesname spname especie espece"
)
EPITHET = _names("species speciesname epithet specificepithet")
# In order of preference. Two pairs from one tier make a file ambiguous.
POSITIONS = (
    _names(
        "gx:gy px:py x:y xfield:yfield fieldx:fieldy plotx:ploty xplot:yplot xcoord:ycoord "
        "coordx:coordy xcoordinate:ycoordinate xpos:ypos posx:posy xm:ym"
    ),
    _names("xutm:yutm utmx:utmy easting:northing east:north utme:utmn"),
    _names("column:row col:row"),
)
CELL_INDICES = _names("row column col")
DEGREES = _names("lat latitude lon long longitude decimallatitude decimallongitude")
COUNT = _names("count counts abundance abund individuals nindividuals ntrees n")
STATUS = _names("status codealive alive isalive living dfstatus treestatus dead isdead")
TREE = _names("treeid idtree treetag tag tree treeno treenumber individual individualid")
STEM = _names("stemid idstem")
QUADRAT = _names("quadrat quadratname quadratid quad subplot cell cellid")
SURVEYS = _names(
    "census plotcensusnumber censusid censusnumber censusno censusyear year survey "
    "plot plotname plotid plotcode site forest"
)
NOT_SPECIES = (
    *QUADRAT, *SURVEYS, *CELL_INDICES, *DEGREES,
    *_names("id index total sum richness area date notes"),
    *_names("elevation elev altitude slope aspect habitat"),
)  # fmt: skip

_SIZE = re.compile(r"(dbh(?!id)|dap|diam|(?P<girth>circ|girth|gbh|cbh))")
_UNIT = re.compile(r"(?:[\s_.(\[]+(?:in )?|(?<=dbh))(mm|cm|m|km|ft|feet|in|inch|inches)[)\].\s]*$")


def unit_of(name: str) -> str | None:
    """The unit at the end of a name such as "dbh (cm)"."""
    found = _UNIT.search(name.casefold())
    return found[1] if found else None


def key_of(name: str) -> str:
    """A name without its case, accents, punctuation or unit."""
    bare = _UNIT.sub("", unicodedata.normalize("NFKD", name).casefold())
    return re.sub(r"[\W_]", "", bare)


def matching(columns: Iterable[str], keys: Sequence[str]) -> list[str]:
    """The columns with any of these keys, in the keys' order."""
    found = [column for column in columns if key_of(column) in keys]
    return sorted(found, key=lambda column: keys.index(key_of(column)))


def size_columns(columns: Iterable[str]) -> list[str]:
    return [column for column in columns if _SIZE.match(key_of(column))]


def is_girth(name: str) -> bool:
    found = _SIZE.match(key_of(name))
    return bool(found and found["girth"])


def position_pairs(columns: Sequence[str]) -> list[tuple[str, str]]:
    for tier in POSITIONS:
        keys = [pair.split(":") for pair in tier]
        pairs = [
            (x, y) for a, b in keys for x in matching(columns, [a]) for y in matching(columns, [b])
        ]
        if pairs:
            return pairs
    return []


def named(columns: Sequence[str], name: str, flag: str) -> str:
    """The column that the user means."""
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
