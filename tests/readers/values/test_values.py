"""Fills, packing and valid ranges give physical values."""

import numpy as np
import pytest
from rasterio.enums import ColorInterp

import rastersar
from rastersar import RasterSARError, RasterSARWarning
from tests.files import FIELD, netcdf, tiff

HOLE = np.zeros(FIELD.shape, bool)
HOLE[1, 2:5] = True
HOLED = np.where(HOLE, np.nan, FIELD)


def read(layer):
    [found] = rastersar.load(layer).values()
    return found.values


@pytest.mark.parametrize("fill", [-9999, -999, 99999, -3.4e38, 1e20, 9.96921e36, -32768])
def test_undeclared_fill_is_masked_with_a_warning_even_beside_a_declared_one(tmp_path, fill):
    stored, expected = np.where(HOLE, fill, FIELD).astype("float32"), HOLED.copy()
    stored[0, 0], expected[0, 0] = -1, np.nan
    with pytest.warns(RasterSARWarning, match="common fill value.*nodata=none"):
        np.testing.assert_array_equal(read(tiff(tmp_path / "a.tif", stored, nodata=-1)), expected)


def test_nodata_key_overrides_the_guess(tmp_path):
    path = tiff(tmp_path / "a.tif", np.where(HOLE, -9999, FIELD))
    assert read(f"{path},nodata=none").min() == -9999
    path = tiff(tmp_path / "b.tif", np.where(HOLE, 7, FIELD))
    np.testing.assert_array_equal(read(f"{path},nodata=7"), HOLED)


@pytest.mark.parametrize(
    "values", [FIELD * 1e13, np.where(HOLE, -999, -4.4 * FIELD), np.where(HOLE, 5e6, FIELD)]
)
def test_real_extremes_stay(tmp_path, values):
    np.testing.assert_array_equal(read(tiff(tmp_path / "a.tif", values)), values)


@pytest.mark.parametrize(
    ("stored", "declared"), [(-1.1e10, -1.1e10), (np.nan, None), (np.inf, None), (-np.inf, 0)]
)
def test_nodata_of_another_precision_nan_and_infinity_are_masked(tmp_path, stored, declared):
    values = np.where(HOLE, stored, FIELD).astype("float32")
    np.testing.assert_array_equal(read(tiff(tmp_path / "a.tif", values, nodata=declared)), HOLED)
    attrs = {} if declared is None else {"missing_value": float(declared)}
    np.testing.assert_array_equal(read(netcdf(tmp_path / "a.nc", values, **attrs)), HOLED)


def test_mask_and_alpha_bands_are_applied(tmp_path):
    masked = tiff(tmp_path / "a.tif", edit=lambda file: file.write_mask(~HOLE))
    np.testing.assert_array_equal(read(masked), HOLED)

    def alpha(file):
        file.colorinterp = [ColorInterp.gray, ColorInterp.alpha]

    bands = np.array([FIELD * 4, ~HOLE * 65535], "uint16")
    np.testing.assert_array_equal(read(tiff(tmp_path / "b.tif", bands, edit=alpha)), HOLED * 4)


def test_scale_and_offset_of_a_geotiff_or_as_keys(tmp_path):
    def pack(file):
        file.scales, file.offsets = [0.25], [10]

    stored = ((FIELD - 10) * 4).astype("int16")
    np.testing.assert_array_equal(read(tiff(tmp_path / "a.tif", stored, edit=pack)), FIELD)
    np.testing.assert_array_equal(
        read(tiff(tmp_path / "b.tif", stored) + ",scale=0.25,offset=10"), FIELD
    )


def test_unsigned_packed_values_with_a_missing_value(tmp_path):
    stored = np.where(HOLE, 65000, FIELD * 256).astype("uint16").view("int16")
    attrs = {"_Unsigned": "true", "scale_factor": 1 / 256, "missing_value": np.int16(65000 - 65536)}
    np.testing.assert_array_equal(read(netcdf(tmp_path / "a.nc", stored, **attrs)), HOLED)


def test_valid_range_masks_unless_it_is_stale(tmp_path):
    path = netcdf(tmp_path / "a.nc", np.where(HOLE, 400, FIELD), valid_range=[0.0, 300.0])
    np.testing.assert_array_equal(read(path), HOLED)
    with pytest.warns(RasterSARWarning, match="valid range would mask every value"):
        np.testing.assert_array_equal(
            read(netcdf(tmp_path / "b.nc", valid_range=[0.0, 1.0])), FIELD
        )


def test_transforms(tmp_path):
    np.testing.assert_allclose(read(tiff(tmp_path / "a.tif") + ",transform=log"), np.log(FIELD))
    zeros = tiff(tmp_path / "b.tif", FIELD * ~HOLE)
    np.testing.assert_allclose(read(f"{zeros},transform=log1p"), np.log1p(FIELD * ~HOLE))
    with pytest.raises(RasterSARError, match=r"down to 0.*transform=log1p"):
        read(f"{zeros},transform=log")
