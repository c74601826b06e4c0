"""Pairs of headings that could name an x and a y."""

from collections.abc import Sequence

from lattice_gpu.census.columns import names
from lattice_gpu.tables.headings import key_of, matching, with_word, words_of

type Pair = tuple[str, str]

# In order of preference.
_USUAL = (
    "gx:gy px:py x:y xfield:yfield fieldx:fieldy plotx:ploty xplot:yplot xcoord:ycoord "
    "coordx:coordy xcoordinate:ycoordinate xpos:ypos posx:posy xm:ym",
    "xutm:yutm utmx:utmy easting:northing east:north utme:utmn",
    "column:row col:row",
)
_PARTNERS = {
    "x": ("y",), "gx": ("gy",), "px": ("py",), "ew": ("ns",), "we": ("sn", "ns"), "e": ("n",),
    "east": ("north",), "easting": ("northing",), "este": ("norte",), "leste": ("norte",),
    **dict.fromkeys(names.LONGITUDE, names.LATITUDE),
}  # fmt: skip
# A pair of these measures something other than a position.
_NOT_POSITIONS = ("crown", "canopy", "size", "radius", "width", "dim", "error", "sd", "height")


def usual_pairs(columns: Sequence[str]) -> list[Pair]:
    """Give the pairs of usual headings for x and y, from the most preferred tier that has any."""
    return next(filter(None, _by_tier(columns)), [])


def all_pairs(columns: Sequence[str]) -> list[Pair]:
    """Give the usual pairs of headings, then those that differ only in the axis; degrees last."""
    by_words = {tuple(words_of(name)): name for name in columns}
    by_key = {key_of(name): name for name in columns}
    found = [pair for tier in _by_tier(columns) for pair in tier]
    for words, name in by_words.items():
        rest = [word for word in words if word not in _PARTNERS]
        # R's merge gives dbh.x and dbh.y.
        if with_word([name], _NOT_POSITIONS) or _is_measurement("".join(rest)):
            continue
        others = [
            by_words.get((*words[:index], partner, *words[index + 1 :]))
            for index, word in enumerate(words)
            for partner in _PARTNERS.get(word, ())
        ]
        key = key_of(name)
        others += [by_key.get(f"y{key[1:]}")] if key.startswith("x") else []
        others += [by_key.get(f"{key[:-1]}y")] if key.endswith("x") and key != "max" else []
        found += [(name, other) for other in others if other]
    longitudes, latitudes = matching(columns, names.LONGITUDE), matching(columns, names.LATITUDE)
    found += zip(longitudes, latitudes, strict=False)
    return sorted(dict.fromkeys(found), key=names_degrees)


def names_degrees(pair: Pair) -> bool:
    return all(with_word([name], names.DEGREES) or matching([name], names.DEGREES) for name in pair)


def names_cells(pair: Pair) -> bool:
    return bool(matching(pair, names.CELL_INDICES))


def _is_measurement(key: str) -> bool:
    return bool(names.size_columns([key])) or key in names.SPECIES + names.STATUS + names.COUNT


def _by_tier(columns: Sequence[str]) -> list[list[Pair]]:
    return [
        [
            (x, y)
            for first, second in (pair.split(":") for pair in tier.split())
            for x in matching(columns, [first])
            for y in matching(columns, [second])
        ]
        for tier in _USUAL
    ]
