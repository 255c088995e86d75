"""Cells land where the file says: by bounds, grid mappings, and the attributes of models."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from pyproj import CRS, Proj
from rasterio.transform import from_origin

import rastersar
from rastersar import RasterSARError, RasterSARWarning
from rastersar.readers.dataset import as_stack
from tests.files import FIELD, LAT, LON, assert_reads_as, netcdf, read, tiff

SPHERE = "+R=6370000"


def assert_lies_at(layer, lon, lat):
    """`lon` and `lat` are those of the cells, north-up."""
    found = Proj(layer.rio.crs)(*np.meshgrid(layer.x, layer.y), inverse=True)
    np.testing.assert_allclose(found, [lon, lat], atol=1e-4)


def test_bounds_decide_the_month_and_the_centre_of_a_cell(tmp_path):
    edges = np.array([0.0, 31, 59, 90])
    axes = {
        "time": (edges[1:], {"units": "days since 2001-01-01", "bounds": "tb"}),
        "lat": (LAT - 0.25, {"bounds": "yb"}),
        "lon": (LON + 0.25, {"bounds": "xb"}),
        "two": np.arange(2),
    }
    variables = {
        "v": (("time", "lat", "lon"), FIELD + np.arange(1, 4)[:, None, None], {}),
        "tb": (("time", "two"), np.c_[edges[:-1], edges[1:]], {}),
        "yb": (("lat", "two"), np.c_[LAT + 0.25, LAT - 0.25], {}),
        "xb": (("lon", "two"), np.c_[LON - 0.25, LON + 0.25], {}),
    }
    path = netcdf(tmp_path / "a.nc", variables, axes)
    assert_reads_as(f"{path},time=2001-02", FIELD + 2)
    with xr.open_dataset(path) as own:
        stack = as_stack(own)
    assert (stack.grid.bounds, stack.dates.labels[0]) == ((10, 46, 16, 50), "2001-01-01")


def projected(path, mapping, units="m", size=1.0, named="crs", **more):
    y, x = np.arange(8.0)[::-1] * 1e4, np.arange(12.0) * 1e4
    axes = {"y": (y / size, {"units": units}), "x": (x / size, {"units": units})}
    variables = {"v": (("y", "x"), FIELD, {"grid_mapping": named}), "crs": ((), 0, mapping)}
    return netcdf(path, variables | more, axes), np.meshgrid(x, y)


@pytest.mark.parametrize(("units", "size"), [("100km", 1e5), ("ft", 0.3048), ("1000 m", 1e3)])
@pytest.mark.parametrize("name", ["lcc", "aea"])
def test_a_cone_with_one_parallel_in_any_unit_of_length(tmp_path, name, units, size):
    mapping = {
        "grid_mapping_name": {"lcc": "lambert_conformal_conic", "aea": "albers_conical_equal_area"}[
            name
        ],
        "standard_parallel": 30.0,
        "latitude_of_projection_origin": 40.0,
        "longitude_of_central_meridian": 10.0,
        "false_easting": 5e4 / size,
        "earth_radius": 6370000.0,
    }
    path, mesh = projected(tmp_path / "a.nc", mapping, units, size)
    truth = Proj(f"+proj={name} +lat_1=30 +lat_2=30 +lat_0=40 +lon_0=10 +x_0=5e4 {SPHERE}")
    assert_lies_at(read(path), *truth(*mesh, inverse=True))


def test_unknown_units_are_refused_and_the_right_of_two_mappings_is_taken(tmp_path):
    with pytest.raises(RasterSARError, match="'cells', which is no known length"):
        read(projected(tmp_path / "a.nc", CRS(27700).to_cf(), "cells")[0])
    other = {"named": "wgs: lat lon crs: x y", "wgs": ((), 0, CRS(4326).to_cf())}
    assert read(projected(tmp_path / "b.nc", CRS(27700).to_cf(), **other)[0]).rio.crs == 27700


def test_latitudes_that_contradict_the_crs_are_warned_of(tmp_path):
    lon, lat = Proj(32632)(*projected(tmp_path / "a.nc", {})[1], inverse=True)
    meshes = {"lon": (("y", "x"), lon, {}), "lat": (("y", "x"), lat, {})}
    path = projected(tmp_path / "b.nc", {}, **meshes)[0]
    assert_lies_at(read(f"{path},crs=EPSG:32632"), lon, lat)
    with pytest.warns(RasterSARWarning, match="away from its own latitudes"):
        read(f"{path},crs=EPSG:32633")


@pytest.mark.parametrize("crs", ["EPSG:2263", "+proj=utm +zone=32 +units=km"])
def test_a_crs_in_feet_or_km_survives_a_stack(tmp_path, run, crs):
    path = tiff(tmp_path / "a.tif", FIELD, from_origin(500, 900, 10, 10), crs)
    assert run("align", path, "--out", tmp_path / "s.nc").status == 0
    assert read(tmp_path / "s.nc").rio.bounds() == (500, 820, 620, 900)
    assert as_stack(rastersar.load(path)).grid.bounds == (500, 820, 620, 900)


def model_file(path, variables, **attrs):
    xr.Dataset(variables, attrs=attrs).to_netcdf(path)
    return str(path)


@pytest.mark.parametrize(
    ("kind", "proj"),
    [
        (1, "+proj=lcc +lat_1=50 +lat_2=60 +lon_0=-5"),
        (2, "+proj=stere +lat_0=90 +lat_ts=50 +lon_0=-5"),
        (3, "+proj=merc +lat_ts=50"),
    ],
)
def test_wrf_with_its_times_and_staggered_winds(tmp_path, kind, proj):
    truth = Proj(f"{proj} {SPHERE}")
    x, y = truth(8, 55)

    def mesh(columns):
        across, down = (9000 * (np.arange(n) - (n - 1) / 2) for n in (columns, 8))
        return np.array(truth(*np.meshgrid(x + across, y + down), inverse=True))

    dims = ("Time", "south_north", "west_east")
    variables = {
        "T2": (dims, [FIELD[::-1], FIELD[::-1] + 1]),
        "U": ((*dims[:2], "west_east_stag"), np.ones((2, 8, 13))),
        "Times": ("Time", np.array(["2020-03-01_00:00:00", "2020-03-01_06:00:00"], "S")),
    }
    meshes = {
        n: (dims, np.float32([v, v])) for n, v in zip(("XLONG", "XLAT"), mesh(12), strict=True)
    }
    attrs = {"MAP_PROJ": kind, "TRUELAT1": 50.0, "TRUELAT2": 60.0, "STAND_LON": -5.0}
    attrs |= {"DX": 9e3, "DY": 9e3, "CEN_LAT": 55.0, "CEN_LON": 8.0, "MOAD_CEN_LAT": 52.0}
    attrs |= {"WEST-EAST_GRID_DIMENSION": 13, "SOUTH-NORTH_GRID_DIMENSION": 9}
    for name, more in (("a", meshes), ("b", {})):
        path = model_file(tmp_path / name, variables | more, **attrs)
        found = read(f"{path},var=T2,time=2020-03-01T06")
        np.testing.assert_array_equal(found, FIELD + 1)
        assert_lies_at(found, *mesh(12)[:, ::-1])
        assert_lies_at(read(f"{path},var=U,time=mean"), *mesh(13)[:, ::-1])
    wrong = attrs | {"MAP_PROJ": 1, "STAND_LON": 40.0}
    with pytest.raises(RasterSARError, match="latitudes that do not lie on the grid"):
        read(f"{model_file(tmp_path / 'c', variables | meshes, **wrong)},var=T2,time=mean")


def test_ioapi_with_its_times_and_layers(tmp_path):
    values = FIELD[::-1] + np.array([[0, 10], [1, 11]])[:, :, None, None]
    variables = {
        "TFLAG": (("TSTEP", "VAR", "DATE-TIME"), np.int32([[[2020060, 0]], [[2020060, 13000]]])),
        "O3": (("TSTEP", "LAY", "ROW", "COL"), values, {"units": "ppmV      "}),
    }
    attrs = {
        "GDTYP": 2,
        "P_ALP": 33.0,
        "P_BET": 45.0,
        "P_GAM": -97.0,
        "XCENT": -90.0,
        "YCENT": 40.0,
    }
    attrs |= {"XORIG": -6e3, "YORIG": -6e3, "XCELL": 12e3, "YCELL": 12e3, "NROWS": 8, "NCOLS": 12}
    path = model_file(tmp_path / "a.nc", variables, **attrs)
    found = read(f"{path},time=2020-02-29T01:30,level=#1")
    np.testing.assert_array_equal(found, FIELD + 11)
    assert found.attrs["units"] == "ppmV"
    assert Proj(found.rio.crs)(found.x[0], found.y[-1], inverse=True) == pytest.approx((-90, 40))
    with netCDF4.Dataset(path, "a") as file:
        file.NCOLS = 99
    with pytest.raises(RasterSARError, match="its place is unknown"):
        read(f"{path},time=mean,level=mean")


@pytest.mark.parametrize(("step", "digits"), [(1 / 60, 3), (1 / 24, 2), (0.25, 1), (1 / 120, 4)])
def test_axes_that_were_rounded(tmp_path, step, digits):
    lat, lon = (np.round(edge + step * (np.arange(60) + 0.5), digits) for edge in (40, 5))
    found = read(netcdf(tmp_path / "a.nc", np.ones((60, 60)), {"lat": lat, "lon": lon}))
    np.testing.assert_allclose(
        found.rio.bounds(), (5, 40, 5 + 60 * step, 40 + 60 * step), atol=step / 20
    )


def test_axes_that_are_uneven_only_outside_the_study_area(tmp_path):
    lat = np.r_[np.arange(20.0, 45), 45.6, LAT[::-1], 51, 53, 56, 60]
    values = np.vstack([np.ones((26, 12)), FIELD[::-1], np.ones((4, 12))])
    path = netcdf(tmp_path / "a.nc", values, {"lat": lat, "lon": LON})
    assert_reads_as(path, bounds=(10, 46, 16, 50))
    for bounds in (None, (10, 46, 16, 55)):
        with pytest.raises(RasterSARError, match=r"even steps only within .* --bounds"):
            read(path, bounds=bounds)
    poles = np.r_[-89.0, np.arange(-86, 87, 4), 89]
    with pytest.warns(RasterSARWarning, match="outermost cells"):
        assert (
            len(read(netcdf(tmp_path / "b.nc", np.ones((46, 12)), {"lat": poles, "lon": LON})))
            == 44
        )


def test_bounds_in_degrees_on_a_grid_in_metres(tmp_path):
    path = tiff(tmp_path / "a.tif", FIELD, from_origin(4.4e5, 5.6e6, 1e4, 1e4), "EPSG:32632")
    box = 8.7, 50.1, 9.3, 50.4
    with pytest.raises(RasterSARError, match=r"look like degrees.*--lonlat-bounds"):
        read(path, bounds=box)
    (west, east), (south, north) = Proj(32632)(box[::2], box[1::2])
    np.testing.assert_allclose(
        read(path, lonlat_bounds=box).rio.bounds(), (west, south, east, north), atol=5e3
    )


def test_bounds_in_the_order_of_qgis(tmp_path):
    with pytest.warns(RasterSARWarning, match=r"QGIS's order.*--bounds 11 47 13 49"):
        read(tiff(tmp_path / "a.tif"), bounds=(11, 13, 47, 49))
    with pytest.raises(RasterSARError, match=r"QGIS's order.*--bounds -105 23 -99 27"):
        read(
            tiff(tmp_path / "b.tif", FIELD, from_origin(-110, 30, 1, 1)), bounds=(-105, -99, 23, 27)
        )
