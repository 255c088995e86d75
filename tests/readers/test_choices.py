"""A file with several candidates never gives the first one silently."""

import numpy as np
import pytest

import rastersar
from rastersar import RasterSARError
from tests.files import FIELD, LAT, LON, netcdf, tiff

THREE = FIELD + np.array([0, 10, 50])[:, None, None]


def read(layer):
    [found] = rastersar.load(layer).values()
    return found


@pytest.mark.parametrize(
    "time",
    [
        ([0.0, 31, 59], {"units": "days since 2001-01-01"}),
        ([12.0, 13, 14], {"units": "months since 2000-01-01"}),
        ([0.0, 30, 60], {"units": "days since 2001-01-01", "calendar": "360_day"}),
    ],
)
def test_time_by_label_index_or_mean(tmp_path, time):
    axes = {"time": time, "level": np.array([850]), "lat": LAT, "lon": LON}
    path = netcdf(tmp_path / "a.nc", THREE[:, None], axes)
    with pytest.raises(RasterSARError, match=r"(?s)3 steps along 'time'.*2001-03-01.*time=mean"):
        read(path)
    for choice, added in (("2001-02-01", 10), ("2001-03", 50), ("#1", 10), ("mean", 20)):
        np.testing.assert_allclose(read(f"{path},time={choice}"), FIELD + added)
    with pytest.raises(RasterSARError, match="None of them match '1999'"):
        read(f"{path},time=1999")


def test_levels_by_their_value(tmp_path):
    path = netcdf(
        tmp_path / "a.nc", THREE, {"level": np.array([1000.0, 850, 500]), "lat": LAT, "lon": LON}
    )
    np.testing.assert_array_equal(read(f"{path},level=500"), THREE[2])


def test_bands(tmp_path):
    path = tiff(tmp_path / "a.tif", THREE)
    with pytest.raises(RasterSARError, match="band=1"):
        read(path)
    np.testing.assert_array_equal(read(f"{path},band=2"), THREE[1])


def test_variables_also_in_a_group_whose_coordinates_are_in_the_root(tmp_path):
    variables = {
        name: (("lat", "lon"), v, {})
        for name, v in zip(("u", "v", "PRODUCT/no2"), THREE, strict=True)
    }
    path = netcdf(tmp_path / "a.nc", variables)
    with pytest.raises(RasterSARError, match="several variables: u, v, PRODUCT/no2"):
        read(path)
    layer = read(f"{path},var=PRODUCT/no2")
    assert layer.name == "no2"
    np.testing.assert_array_equal(layer, THREE[2])


def test_misspelt_key_is_refused(tmp_path):
    with pytest.raises(RasterSARError, match=r"'resample' is neither.*resampling"):
        read(tiff(tmp_path / "a.tif") + ",resample=sum")
