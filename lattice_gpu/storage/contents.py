"""A result as plain arrays.

Importing xarray, and the Dask and CuPy that it imports in turn, takes longer than many a run. So a
result is built and stored in this form, and becomes a Dataset only for a caller who wants one.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

# By name: dimensions, values and attributes, as xarray takes them.
type Variables = dict[str, tuple[tuple[str, ...], NDArray[Any], dict[str, str]]]


@dataclass(frozen=True)
class Contents:
    variables: Variables
    attrs: dict[str, Any]
    # The variables that label a dimension without being named after it.
    coordinates: tuple[str, ...]

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.variables[name][1]

    def to_dataset(self) -> xr.Dataset:
        import xarray as xr

        return xr.Dataset(self.variables, attrs=self.attrs).set_coords(self.coordinates)
