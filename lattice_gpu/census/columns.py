"""Recognising a census's columns by their names."""

import re
from collections.abc import Iterable

from lattice_gpu.tables.headings import key_of, words_of


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


SPECIES = _names(
    "sp spp spcode sppcode speciescode mnemonic species taxon latin binomial scientificname "
    "speciesname spname especie espece"
)
SPECIES_NUMBER = _names("speciesid spid sppid taxonid speciesno")
GENUS = _names("genus genero genre gattung")
EPITHET = _names("species speciesname epithet specificepithet especie espece art sp spp")
CELL_INDICES = _names("row column col")
LONGITUDE = _names("lon long lng longitude decimallongitude longitud")
LATITUDE = _names("lat latitude decimallatitude latitud")
DEGREES = LONGITUDE + LATITUDE
COUNT = _names("count counts abundance abund individuals nindividuals ntrees")
PERHAPS_COUNT = _names("n freq frequency num number stems nstems trees noofindividuals nind")
ALIVE = _names("codealive alive isalive living survival survived")
DEAD = _names("dead isdead mortality died")
STATUS = ("status", *ALIVE, "dfstatus", "treestatus", *DEAD, "occurrencestatus")
TREE = _names(
    "treeid idtree treetag tag tree treeno treenumber individual individualid tagno tagnum "
    "tagnumber tagid treenum"
)
STEM = _names("stemid idstem stemtag stemno stemnumber stem")
QUADRAT = _names("quadrat quadratname quadratid quad subplot cell cellid")
_OTHER = _names(
    "id index total sum richness area date notes comments codes family elevation elev altitude "
    "slope aspect habitat"
)
# Words of headings that say what a column is not, where its values leave that in doubt.
REMARKS = _names("note notes comment comments remark remarks obs observation observations")
_NOT_A_PLOT = _names(
    "crew team observer recorder surveyor collector operator measurer measured recorded by date "
    "day "
    "month size dbh diameter height class stage life layer stratum cohort growth form family genus "
    "status recruit recruited"
)
ENVIRONMENT = _names(
    "rain rainfall precip precipitation temp temperature elev elevation altitude slope aspect soil "
    "moisture ph depth distance canopy light"
)
# Words that can stand before or after a usual name without changing what it means.
_NEUTRAL = _names("tree stem plant main is code flag value measured field current")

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
    found = _SIZE.match(key_of(name)) or _SIZE.match(bare_key(name))
    return bool(found and found["girth"])


def bare_key(name: str) -> str:
    """The key of "tree_dbh" or "Alive 2015", without the words that add nothing."""
    return "".join(w for w in words_of(name) if w not in _NEUTRAL and not w.isdigit())


def affixed_size_columns(columns: Iterable[str]) -> list[str]:
    """Such as "tree_dbh", and ForestPlots.net's D1 to D4."""
    return [c for c in columns if _SIZE.match(bare_key(c)) or re.fullmatch(r"d[0-4]", key_of(c))]


def names_no_plot(name: str) -> bool:
    """As "field crew" and "size_class" do, but not "stand_class"."""
    words = [word for word in words_of(name) if word not in (*_NEUTRAL, "id", "name", "no")]
    return bool(words) and all(word in _NOT_A_PLOT or word.isdigit() for word in words)
