"""The real CuPy, where it is installed, to check the stand-in's names and calls against."""

import functools
import importlib
import importlib.util
import inspect

REAL = importlib.import_module("cupy") if importlib.util.find_spec("cupy") else None


def real_object(path):
    return functools.reduce(getattr, path.split("."), REAL)


def check_call(path, *args, **kwargs):
    """Bind the arguments to the real function's signature."""
    if REAL is None:
        return
    target = real_object(path)
    if isinstance(target, REAL.ufunc):
        assert len(args) == target.nin
        assert not kwargs
        return
    try:
        signature = inspect.signature(target)
    except ValueError:
        # Some compiled classes give their signature only in the docstring.
        heading = target.__doc__.splitlines()[0]
        assert all(f" {name}=" in heading or f"({name}=" in heading for name in kwargs)
        return
    signature.bind(*args, **kwargs)
