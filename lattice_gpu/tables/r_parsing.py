"""R's saved objects as plain values. rdata parses the file, and nothing in it is evaluated.

rdata makes an object of every string and converts each again, which is nearly all of its time on a
census. So strings take a short cut here, in both steps.
"""

import codecs
import struct
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from rdata import parser
from rdata.parser import CharFlags, RData, RObject, RObjectType

from lattice_gpu.tables import limits

_STRING_HEAD = struct.Struct(">ii")
_STRING, _HAS_ATTRIBUTES = RObjectType.CHAR.value, 0b10
_UTF8, _LATIN1 = int(CharFlags.UTF8), int(CharFlags.LATIN1)
_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
# list(c("a", "a", NA)), as R saves it.
_SAMPLE = b"X\n" + struct.pack(">9ic2ic2i", 2, 0, 0, 19, 1, 16, 3, 9, 1, b"a", 9, 1, b"a", 9, -1)


@dataclass(frozen=True)
class RValue:
    """An R object: an array, a list of more objects, or None if it has no data, as a function."""

    value: Any
    attributes: dict[str, RValue] = field(default_factory=dict)

    def words(self, attribute: str) -> list[str]:
        found = self.attributes.get(attribute)
        return list(map(str, found.value)) if found and isinstance(found.value, np.ndarray) else []

    @property
    def parts(self) -> dict[str, RValue]:
        """Give a named list's members, by name."""
        if not isinstance(self.value, list):
            return {}
        return dict(zip(self.words("names"), self.value, strict=False))


def parse_r(data: bytes, notes: list[str]) -> RValue:
    """Parse an R file into plain values. A workspace comes as a named list."""
    body = data.partition(b"\n")[2] if data.startswith(b"RD") else data
    expanders = {
        name: partial(_within_limits, expand) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    with warnings.catch_warnings(action="ignore"):
        if body.startswith(b"X\n") and _short_cut_works():
            parsed = _parse_quickly(body[2:], expanders)
        else:
            parsed = parser.parse_data(body, altrep_constructor_dict=expanders, extension=".rds")
    return _Converter(parsed.extra.encoding, notes).convert(parsed.object)


def _within_limits(expand: Callable[[RObject], Any], state: RObject) -> Any:
    """Expand a compact sequence unless it is too long: 1:1e9 takes a few bytes in the file."""
    limits.require_within("rows", state.value[0], limits.ROWS, limits.TOO_LARGE)
    return expand(state)


@cache
def _short_cut_works() -> bool:
    """Say whether the short cut for strings, which rests on rdata's private parser, works.

    Trying it on a sample tells a change in that parser from a damaged file.
    """
    try:
        return _parse_quickly(_SAMPLE[2:], {}) == parser.parse_data(_SAMPLE, extension=".rds")
    except Exception:
        return False


def _parse_quickly(data: bytes, expanders: Any) -> RData:
    from rdata.parser._parser import parse_r_object_info
    from rdata.parser._xdr import ParserXDR

    info_of = lru_cache(parse_r_object_info)

    class Quick(ParserXDR):
        def _parse_vector_value(self, *references: Any) -> list[RObject]:
            """Parse a vector's items, with one shared object for equal strings."""
            count, items = self.parse_int(), []
            place, read_head = self.file.tell(), _STRING_HEAD.unpack_from
            seen: dict[bytes, RObject] = {}
            for _ in range(count):
                if data[place + 3] != _STRING or data[place + 2] & _HAS_ATTRIBUTES:
                    self.file.seek(place)
                    items.append(self.parse_R_object(*references))
                    place = self.file.tell()
                    continue
                flags, length = read_head(data, place)
                end = place + 8 + length if length > 0 else place + 8
                if (item := seen.get(key := data[place:end])) is None:
                    text = key[8:] if length >= 0 else None
                    item = seen[key] = RObject(info_of(flags), text, None)
                items.append(item)
                place = end
            if place > len(data):
                raise EOFError("it ends inside a string")
            self.file.seek(place)
            return items

    quick = Quick(memoryview(data), expand_altrep=True, altrep_constructor_dict=expanders)
    return quick.parse_all()


class _Converter:
    def __init__(self, declared: str | None, notes: list[str]) -> None:
        self._notes, self._native = notes, "utf-8"
        try:
            # A session in the C locale declares ASCII, and passes UTF-8 through.
            if declared and b"a".decode(declared) and codecs.lookup(declared).name != "ascii":
                self._native = declared
        except LookupError:
            notes.append(f"The file's encoding, {declared}, is unknown, so check any accents.")

    def convert(self, item: RObject) -> RValue:
        kind = item.info.type
        value: Any
        if kind is RObjectType.LIST:
            members = dict(self._tagged(item))
            names = RValue(np.array(list(members), object))
            return RValue(list(members.values()), {"names": names})
        if kind in _VECTORS:
            value = item.value
        elif kind is RObjectType.STR:
            identities = np.fromiter(map(id, item.value), np.uintp, len(item.value))
            _, first, which = np.unique(identities, return_index=True, return_inverse=True)
            value = np.array([self._text(item.value[index]) for index in first], object)[which]
        elif kind is RObjectType.VEC:
            value = [self.convert(one) for one in item.value]
        else:
            return RValue(None)
        return RValue(value, dict(self._tagged(item.attributes)))

    def _tagged(self, link: RObject | None) -> Iterator[tuple[str, RValue]]:
        while link is not None and link.info.type is RObjectType.LIST:
            if link.tag is not None:
                symbol = link.tag.referenced_object or link.tag
                yield str(self._text(symbol.value)), self.convert(link.value[0])
            link = link.value[1]

    def _text(self, string: RObject) -> str | None:
        if string.value is None:
            return None
        marks, encoding = string.info.gp, self._native
        if marks & (_UTF8 | _LATIN1):
            # R itself reads "latin1" as the Windows code page.
            encoding = "utf-8" if marks & _UTF8 else "cp1252"
        try:
            return string.value.decode(encoding)
        except UnicodeDecodeError:
            note = f"Some text is not {encoding}; it was read as cp1252, so check any accents."
            if note not in self._notes:
                self._notes.append(note)
            return string.value.decode("cp1252", errors="backslashreplace")
