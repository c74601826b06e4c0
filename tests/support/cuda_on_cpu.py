"""Compiling CUDA source with g++, and launching its kernels on NumPy arrays."""

import ctypes
import functools
import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np


def kernel_names(source):
    return re.findall(r"^KERNEL (\w+)\(", source, re.MULTILINE)


@functools.cache
def _compiled(source, options):
    sanitize = ["-fsanitize=address", "-g"] if "asan" in os.environ.get("LD_PRELOAD", "") else []
    listed = " ".join(f"NAMED({name})" for name in kernel_names(source))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernels.cu").write_text(f"{source}\n#define KERNELS {listed}\n")
        shim, library = Path(__file__).with_name("cuda_shim.cpp"), Path(folder, "kernels.so")
        flags = ["-O2", "-shared", "-fPIC", "-Wall", "-Werror", "-Wno-unknown-pragmas", *sanitize]
        subprocess.run(["g++", *options, *flags, "-I", folder, shim, "-o", library], check=True)
        return ctypes.CDLL(str(library))


def launch(source, options, name, grid, block, arguments):
    assert all(type(size) is int and size >= 1 for size in (*grid, *block))
    assert grid[0] < 2**31
    assert grid[1] <= 65535
    assert block[0] * block[1] <= 1024
    holders, codes = [], []
    for argument in arguments:
        if is_array := isinstance(argument, np.ndarray):
            assert argument.flags.c_contiguous, "a kernel ignores strides"
            holders.append(np.array(argument.ctypes.data, np.uintp))
        else:
            assert isinstance(argument, np.generic), "CuPy widens Python numbers to 64 bits"
            holders.append(np.array(argument))
        kind = {"i": 0, "u": 16, "f": 32}[argument.dtype.kind]
        codes.append(argument.dtype.itemsize + kind + 64 * is_array)
    failed = _compiled(source, options).launch(
        name.encode(),
        (ctypes.c_uint * 4)(*grid, *block),
        len(codes),
        (ctypes.c_void_p * len(codes))(*(holder.ctypes.data for holder in holders)),
        (ctypes.c_int * len(codes))(*codes),
    )
    assert not failed, f"the arguments do not match the parameters of {name}"
