"""What the CF conventions say of missing values and of units."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import lattice_gpu as lg
from lattice_gpu.landscapes.files.grids import read_grid

FOOT = 1200 / 3937


def saved(path, row, about=None, system="EPSG:32620", unit="m", metres=1, wkt=True):
    """Cells of 30 m, from the projection's own origin."""
    crs = pyproj.CRS(system)
    mapping, own = crs.to_cf(), crs.axis_info[0].unit_conversion_factor
    for name in ("false_easting", "false_northing"):
        mapping[name] *= own / metres
    x = mapping["false_easting"] + 30 / metres * (np.arange(len(row)) + 0.5)
    y = mapping["false_northing"] + 30 / metres * np.array([0.5, 1.5])
    mapping = {name: one for name, one in mapping.items() if wkt or name != "crs_wkt"}
    cover = ("y", "x"), np.array([row, row]), {"grid_mapping": "crs", **(about or {})}
    axes = {"x": ("x", x, {"units": unit}), "y": ("y", y, {"units": unit})}
    xr.Dataset({"cover": cover, "crs": ((), 0, mapping)}, axes).to_netcdf(path, engine="h5netcdf")
    return path


PACKED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(20)}


@pytest.mark.parametrize(
    ("row", "about", "known"),
    [
        (np.uint8([4, 5, 100, 101]), {"valid_range": np.uint8([5, 100])}, [0, 1, 1, 0]),
        (np.uint8([4, 5, 100, 101]), {"valid_min": 5}, [0, 1, 1, 1]),
        (np.float32([0.2, 0.3, 0.7, 0.7001]), {"valid_max": 0.7}, [1, 1, 1, 0]),
        (np.float32([0.2, 0.3, 0.7, 0.8]), {"valid_range": [0.3, 0.7]}, [0, 1, 1, 0]),
        (np.int16([2, 3, 703, 704]), PACKED | {"valid_range": np.int16([3, 703])}, [0, 1, 1, 0]),
        (np.int16([2, 3, 703, 704]), PACKED | {"valid_range": [20.3, 90.3]}, [0, 1, 1, 0]),
        (
            np.int8([1, 100, -56, -55]),
            {"_Unsigned": "true", "valid_max": np.int8(-56)},
            [1, 1, 1, 0],
        ),
        (np.uint8([4, 5, 100, 101]), {"valid_range": "0 to 100"}, [1, 1, 1, 1]),
    ],
)
def test_values_outside_the_valid_range_are_missing(tmp_path, row, about, known):
    path = saved(tmp_path / "a.nc", row, about)
    for source in (path, xr.load_dataset(path)):
        assert lg.read_landscape(source, threshold=0, nodata=[]).known[:, 0].tolist() == known
    assert np.isfinite(read_grid(path, "initial").to_numpy()[:, 0]).tolist() == known


@pytest.mark.filterwarnings("ignore:.*was resampled")
@pytest.mark.parametrize("wkt", [True, False])
@pytest.mark.parametrize(
    ("system", "unit", "metres"),
    [
        ("EPSG:32720", "Meters", 1),
        ("EPSG:32720", "km", 1000),
        ("EPSG:32720", "100 m", 100),
        ("EPSG:32720", "feet", 0.3048),
        ("EPSG:2227", "US_survey_foot", FOOT),
        ("EPSG:2227", "m", 1),
    ],
)
def test_coordinates_are_in_their_own_unit(tmp_path, system, unit, metres, wkt):
    path = saved(tmp_path / "a.nc", np.uint8([1, 1, 1, 0]), None, system, unit, metres, wkt)
    land, mapping = lg.read_landscape(path), pyproj.CRS(system).to_cf()
    assert land.habitat.sum() * land.spacing**2 == pytest.approx(6 * 30**2, rel=1e-3)
    corner = pyproj.Transformer.from_crs(land.crs, 4326, always_xy=True).transform(*land.origin)
    origin = mapping["longitude_of_central_meridian"], mapping["latitude_of_projection_origin"]
    assert corner == pytest.approx(origin, abs=4e-4)


def test_a_unit_that_is_no_length_is_refused(tmp_path):
    with pytest.raises(ValueError, match="in 'rad', which is no known unit of length"):
        lg.read_landscape(saved(tmp_path / "a.nc", np.uint8([1, 0]), unit="rad", wkt=False))
