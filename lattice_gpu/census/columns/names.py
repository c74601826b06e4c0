"""The usual headings of a survey's columns, with ForestGEO's, FIA's and Darwin Core's."""

import re
from collections.abc import Iterable

from lattice_gpu.tables.headings import key_of, words_of


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


SPECIES = _names(
    "sp spp spcode sppcode speciescode mnemonic species taxon latin binomial scientificname "
    "speciesname spname especie espece spcd"
)
SPECIES_NUMBER = _names("speciesid spid sppid taxonid speciesno")
GENUS = _names("genus genero genre gattung")
EPITHET = _names("species speciesname epithet specificepithet especie espece art sp spp")
CELL_INDICES = _names("row column col")
LONGITUDE = _names("lon long lng longitude decimallongitude longitud")
LATITUDE = _names("lat latitude decimallatitude latitud")
DEGREES = LONGITUDE + LATITUDE
COUNT = _names(
    "count counts abundance abund individuals nindividuals ntrees individualcount organismquantity"
)
PERHAPS_COUNT = _names("n freq frequency num number stems nstems trees noofindividuals nind")
COVER = _names("cover coverage cov biomass basal braun domin percent pct presence present")
ALIVE = _names("codealive alive isalive living survival survived")
DEAD = _names("dead isdead mortality died")
STATUS = ("status", *ALIVE, "dfstatus", "treestatus", *DEAD, "statuscd", "occurrencestatus")
TREE = _names(
    "treeid idtree treetag tag tree treeno treenumber individual individualid tagno tagnum "
    "tagnumber tagid treenum organismid"
)
STEM = _names("stemid idstem stemtag stemno stemnumber stem")
OF_A_TREE = STATUS + TREE + STEM
QUADRAT = _names("quadrat quadratname quadratid quad subplot subp cell cellid")
AREA = _names("area areaha aream2 plotarea plotareaha plotaream2 plotsize samplesizevalue")
# FIA numbers its plots within each county.
FIA_PLOT = _names("statecd unitcd countycd plot")
_OTHER = _names(
    "id index total sum richness notes comments codes family elevation elev altitude slope aspect "
    "habitat dbh dbh1 dbh2"
)
# Words of headings that say what a column is, where its values leave that in doubt.
REMARKS = _names("note notes comment comments remark remarks obs observation observations")
_OF_ONE_VISIT = _names(
    "crew team observer recorder surveyor collector operator measurer measured recorded by size "
    "dbh diameter height class stage life layer stratum cohort growth form status recruit "
    "recruited sex"
)
ABOUT_SPECIES = _names("group type class author authority family note notes rank origin guild")
ENVIRONMENT = _names(
    "rain rainfall precip precipitation temp temperature elev elevation altitude slope aspect soil "
    "moisture ph depth distance canopy light bare litter rock"
)
# Words that can stand before or after a usual name without changing what it means.
_NEUTRAL = _names("tree stem plant main is code flag value measured field current")

_NUMBERED = "(id|no|num|number|name|code|year)?"
VISIT = re.compile(
    "((plot)?census|censo|survey|inventory|visit|year|yr|ano|annee|invyr|measyear"
    f"|(event|obs|sampling|survey)?date){_NUMBERED}"
)
PLOT = re.compile(f"(plot|parcela|parcelle){_NUMBERED}")
SAMPLE = re.compile(f"(event|location|sample|releve){_NUMBERED}|pltcn")
TRANSECT = re.compile(f"transect{_NUMBERED}")
SUBPLOT = re.compile(f".*(quadrat|cuadrante|subplot|subparcela|placette).*|{'|'.join(QUADRAT)}")
SITE = re.compile(f"(site|forest){_NUMBERED}")
_SIZE = re.compile(r"dbh(?!id)|dap\d*$|dia$|diam(?!ond)|(?P<girth>circ(?!le|ul|ui)|girth|gbh|cbh)")


def headed(columns: Iterable[str], *kinds: re.Pattern[str]) -> list[str]:
    return [name for name in columns if any(kind.fullmatch(key_of(name)) for kind in kinds)]


def is_place(name: str) -> bool:
    return bool(headed([name], PLOT, SAMPLE, SUBPLOT, SITE, TRANSECT))


def is_unheaded(name: str) -> bool:
    return name.startswith("unnamed ") or name in ("X", "...1")


def is_known(name: str) -> bool:
    """Say whether the heading is of something that is neither a species nor a count."""
    listed = key_of(name) in CELL_INDICES + DEGREES + OF_A_TREE + AREA + QUADRAT + _OTHER
    return listed or is_unheaded(name) or bool(headed([name], VISIT, PLOT, SAMPLE, SITE, TRANSECT))


def divides_a_visit(name: str) -> bool:
    """Say whether a heading splits one visit: "field crew" or "size_class", not "stand_class"."""
    words = [word for word in words_of(name) if word not in (*_NEUTRAL, "id", "name", "no")]
    return bool(words) and all(word in _OF_ONE_VISIT or word.isdigit() for word in words)


def size_columns(columns: Iterable[str]) -> list[str]:
    return [column for column in columns if _SIZE.match(key_of(column))]


def affixed_size_columns(columns: Iterable[str]) -> list[str]:
    """Find the columns of sizes that are headed like "tree_dbh", or ForestPlots.net's D1 to D4."""
    return [c for c in columns if _SIZE.match(bare_key(c)) or re.fullmatch(r"d[0-4]", key_of(c))]


def is_girth(name: str) -> bool:
    found = _SIZE.match(key_of(name)) or _SIZE.match(bare_key(name))
    return bool(found and found["girth"])


def bare_key(name: str) -> str:
    """Give the key of "tree_dbh" or "Alive 2015", without the words that add nothing."""
    return "".join(w for w in words_of(name) if w not in _NEUTRAL and not w.isdigit())


def of_the_same_visit(columns: list[str], anchors: list[str]) -> list[str]:
    """Keep the columns of the anchor's visit: "notes08" says nothing of the trees of "dbh03"."""
    numbers = {name: re.sub(r"\D", "", name) for name in columns + anchors}
    if len(anchors) != 1 or not (wanted := numbers[anchors[0]]):
        return columns
    own = [name for name in columns if numbers[name][-2:] in ("", wanted[-2:])]
    siblings = {bare_key(name) for name in own if numbers[name]}
    # A number that is no year, as in "dbh130", counts only where both visits have the column.
    not_years = [name for name in columns if not {len(wanted), len(numbers[name])} <= {2, 4}]
    return [
        one for one in columns if one in own or (one in not_years and bare_key(one) not in siblings)
    ]
