"""Fields that stay in their file until they are used. A pickle takes them along."""

from typing import Any

import xarray as xr
from xarray.core import indexing


class _OnDisk(xr.backends.BackendArray):
    def __init__(self, variable: xr.Variable) -> None:
        self._variable, self.shape, self.dtype = variable, variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        def read(places: tuple[Any, ...]) -> Any:
            return self._variable[places].to_numpy()

        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, read)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the values, for views such as a transpose that xarray wraps in its own way."""
        return _OnDisk, (xr.Variable(self._variable.dims, self._variable.to_numpy()),)

    def __deepcopy__(self, memo: Any) -> _OnDisk:
        return self


class _Lazy(indexing.LazilyIndexedArray):
    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        # Not the file's name, since the file may be gone or replaced when the pickle is opened.
        return indexing.NumpyIndexingAdapter, (self.get_duck_array(),)

    def __deepcopy__(self, memo: Any) -> _Lazy:
        return self


class Closer:
    """A function that closes a Dataset's file, and that does nothing once it is pickled."""

    def __init__(self, close: Any) -> None:
        self._close = close

    def __call__(self) -> None:
        if self._close:
            self._close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Closer, (None,)


def picklable(variable: xr.Variable) -> xr.Variable:
    lazy: Any = _Lazy(_OnDisk(variable))
    return xr.Variable(
        variable.dims, indexing.CopyOnWriteArray(lazy), variable.attrs, variable.encoding
    )
