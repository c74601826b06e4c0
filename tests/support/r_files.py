"""R objects with attributes, written byte by byte, since rdata writes only plain ones."""

import struct

import numpy as np

_NIL = struct.pack(">i", 254)


class R:
    """A list or a vector, with attributes."""

    def __init__(self, value, **attributes):
        self.value, self.attributes = (
            value,
            {k.strip("_").replace("_", "."): v for k, v in attributes.items()},
        )


def named(members, **attributes):
    return R(list(members.values()), names=np.array(list(members)), **attributes)


def frame(table):
    columns = {name: table[name].to_numpy() for name in table}
    return named(columns, class_="data.frame", row_names=np.array([-(2**31), -len(table)]))


def rds(item, encoding="UTF-8"):
    """Strings carry no mark of their own, as those in R's native encoding do not."""
    header = b"X\n" + struct.pack(">4i", 3, 0x40202, 0x30500, len(encoding)) + encoding.encode()
    return header + _written(item, encoding)


def _string(text, encoding):
    data = text.encode(encoding)
    return struct.pack(">2i", 9, len(data)) + data


def _written(item, encoding):
    item = item if isinstance(item, R) else R(item)
    values = item.value if isinstance(item.value, list) else np.atleast_1d(item.value)
    if isinstance(values, list):
        kind, body = 19, b"".join(_written(member, encoding) for member in values)
    elif values.dtype.kind in "OU":
        kind, body = 16, b"".join(_string(text, encoding) for text in values)
    else:
        kind, code = {"b": (10, ">i4"), "i": (13, ">i4"), "f": (14, ">f8")}[values.dtype.kind]
        body = values.astype(code).tobytes()
    links = [
        struct.pack(">2i", 0x402, 1) + _string(name, "ascii") + _written(value, encoding)
        for name, value in item.attributes.items()
    ]
    flags = kind | (0x200 if links else 0)
    return (
        struct.pack(">2i", flags, len(values)) + body + b"".join(links) + (_NIL if links else b"")
    )
