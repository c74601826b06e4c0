"""Recognising a census's columns by their names."""

import re
from collections.abc import Iterable, Sequence

from lattice_gpu.tables.headings import key_of, matching


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


SPECIES = _names(
    "sp spp spcode sppcode speciescode mnemonic species taxon latin binomial scientificname "
    "speciesname spname especie espece"
)
SPECIES_NUMBER = _names("speciesid spid sppid taxonid speciesno")
GENUS = _names("genus genero genre gattung")
EPITHET = _names("species speciesname epithet specificepithet especie espece art sp spp")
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
COUNT = _names("count counts abundance abund individuals nindividuals ntrees")
PERHAPS_COUNT = _names("n freq frequency num number stems nstems trees noofindividuals nind")
ALIVE = _names("codealive alive isalive living survival survived")
DEAD = _names("dead isdead mortality died")
STATUS = ("status", *ALIVE, "dfstatus", "treestatus", *DEAD)
TREE = _names("treeid idtree treetag tag tree treeno treenumber individual individualid")
STEM = _names("stemid idstem stemtag stemno stemnumber stem")
QUADRAT = _names("quadrat quadratname quadratid quad subplot cell cellid")
_OTHER = _names(
    "id index total sum richness area date notes comments codes family elevation elev altitude "
    "slope aspect habitat"
)

_NUMBERED = "(id|no|num|number|name|code|year)?"
_SURVEY = re.compile(
    "((plot)?census|censo|survey|inventory|year|yr|ano|annee|plot|parcela|parcelle|site|forest)"
    + _NUMBERED
)
_SIZE = re.compile(r"dbh(?!id)|dap\d*$|diam(?!ond)|(?P<girth>circ(?!le|ul|ui)|girth|gbh|cbh)")


def is_survey(name: str) -> bool:
    """Whether the name is that of a census or a plot."""
    return bool(_SURVEY.fullmatch(key_of(name)))


def is_known(name: str) -> bool:
    """Whether the name is of something that is neither a species nor a count."""
    key = key_of(name)
    kinds = (QUADRAT, CELL_INDICES, DEGREES, STATUS, TREE, STEM, _OTHER)
    unheaded = name.startswith("unnamed ") or name in ("X", "...1")
    return (
        unheaded
        or is_survey(name)
        or key in ("dbh", "dbh1", "dbh2")
        or any(key in kind for kind in kinds)
    )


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
