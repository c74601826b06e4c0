"""The types of a kernel's parameters. PTX keeps only their sizes, so the compiler is asked."""

import re
from typing import NamedTuple

import numpy as np

from tests.support.ptx.parsing import parse_tables

# Each kernel gets a table of three bytes a parameter: NumPy's kind, the size, and 1 for a pointer.
_DESCRIBING = """
namespace signatures {
struct Type { char kind, size, is_array; };
template <typename T> constexpr char kind = __is_class(T) ? 'V' : 'i';
template <> constexpr char kind<bool> = 'b';
template <> constexpr char kind<float> = 'f';
template <> constexpr char kind<double> = 'f';
template <> constexpr char kind<unsigned char> = 'u';
template <> constexpr char kind<unsigned short> = 'u';
template <> constexpr char kind<unsigned int> = 'u';
template <> constexpr char kind<unsigned long> = 'u';
template <> constexpr char kind<unsigned long long> = 'u';
template <typename T> constexpr Type type = {kind<T>, sizeof(T), 0};
template <typename T> constexpr Type type<T*> = {kind<T>, sizeof(T), 1};
template <typename T> constexpr Type type<const T*> = type<T*>;
template <typename Function> struct Of;
template <typename... T> struct Of<void(T...)> { Type types[sizeof...(T)] = {type<T>...}; };
}
"""


class Parameter(NamedTuple):
    kind: str
    size: int
    is_array: bool

    def __str__(self):
        return f"{self.kind}{self.size}{'[]' * self.is_array}"

    def takes(self, given):
        # An array of structures, such as float2, is passed as an array of their members.
        return self == given or (self.kind == "V" and self.is_array and given.is_array)


def kernel_names(source):
    return re.findall(r"^KERNEL (\w+)\(", source, re.MULTILINE)


def with_signatures(source):
    tables = (
        f"__device__ signatures::Of<decltype({name})> signature_of_{name};"
        for name in kernel_names(source)
    )
    return "\n".join([source, _DESCRIBING, *tables])


def parameters_of(ptx, name):
    table = parse_tables(ptx)[f"signature_of_{name}"]
    rows = zip(table[::3], table[1::3], table[2::3], strict=True)
    return [Parameter(chr(kind), size, bool(is_array)) for kind, size, is_array in rows]


def check_arguments(name, parameters, arguments):
    """A real launch would take the bytes of a wrong argument without complaint."""
    given = []
    for argument in arguments:
        if is_array := isinstance(argument, np.ndarray):
            assert argument.flags.c_contiguous, "a kernel ignores strides"
        else:
            assert isinstance(argument, np.generic), "CuPy widens Python numbers to 64 bits"
        given.append(Parameter(argument.dtype.kind, argument.dtype.itemsize, is_array))
    if len(given) != len(parameters) or not all(
        map(Parameter.takes, parameters, given, strict=True)
    ):
        raise AssertionError(
            f"The arguments ({', '.join(map(str, given))}) do not match the parameters of "
            f"{name}({', '.join(map(str, parameters))})."
        )
