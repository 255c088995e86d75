"""Files, a user's own Dataset and `to_sparse` are decoded alike."""

import warnings

import numpy as np
import pytest
import rioxarray
import xarray as xr
from scipy import ndimage

import rastersar
from rastersar import RasterSARError, RasterSARWarning
from rastersar.readers.dataset import as_stack
from tests.files import FIELD, assert_reads_as, netcdf, read, tiff

BYTES = (np.arange(96) * 2.6).astype("u1").reshape(8, 12)  # 0 to 247.
FLAG = FIELD > 210
NCEP = {"scale_factor": 0.01, "add_offset": 300.0, "valid_range": [0.0, 250.0]}
CASES = {
    "a range typed as floats": (
        np.where(FLAG, 254, BYTES).astype("u1"),
        {"scale_factor": 0.004, "add_offset": -0.08, "valid_range": [0.0, 250.0]},
        BYTES * 0.004 - 0.08,
    ),
    "a range in physical units": (
        np.where(FLAG, 30000, 100 * FIELD - 30000).astype("i2"),
        NCEP,
        FIELD,
    ),
    "bytes made unsigned by their range": (
        np.where(FLAG, 255, BYTES).astype("u1").view("i1"),
        {"valid_range": np.int16([0, 250])},
        BYTES,
    ),
    "unsigned bytes": (
        np.where(FLAG, 255, BYTES).astype("u1").view("i1"),
        {"_Unsigned": "true", "valid_range": np.int8([0, -6])},
        BYTES,
    ),
    "signed bytes": (
        np.where(FLAG, -128, BYTES // 2 - 60.0).astype("i1").view("u1"),
        {"_Unsigned": "false", "_FillValue": np.uint8(128)},
        BYTES // 2 - 60.0,
    ),
    "the default fill": (
        np.where(FLAG, -32767, 250 * FIELD - 32000).astype("i2"),
        {"scale_factor": 0.004, "add_offset": 128.0},
        np.trunc(250 * FIELD - 32000) * 0.004 + 128,
    ),
    "HDF4's offset": (
        np.where(FLAG, -9, 100 * FIELD - 15000).astype("i2"),
        {
            "scale_factor": 0.01,
            "add_offset": -15000.0,
            "calibrated_nt": 5,
            "_FillValue": np.int16(-9),
        },
        FIELD,
    ),
}


@pytest.mark.parametrize("way", ["file", "decoded", "raw", "lazy", "array"])
@pytest.mark.parametrize("case", CASES)
def test_each_way_in_gives_the_physical_values(tmp_path, case, way):
    stored, attrs, physical = CASES[case]
    path, expected = netcdf(tmp_path / "a.nc", stored, **attrs), np.where(FLAG, np.nan, physical)
    if way == "file":
        assert_reads_as(path, expected)
        return
    options = {"mask_and_scale": way != "raw", "chunks": {} if way == "lazy" else None}
    with xr.open_dataset(path, **options) as own:
        found = read(own["field"]) if way == "array" else as_stack(own).rasters["field"]
        np.testing.assert_allclose(found, expected, atol=1e-4)
        matrix = rastersar.Stencil.rook(0.5).to_sparse(own.rename(lat="y", lon="x"))
        assert matrix.shape[0] == np.count_nonzero(~FLAG)


def test_valid_range_in_a_geotiffs_tags_and_a_range_of_nodata(tmp_path):
    stored, expected = np.where(FLAG, 252, BYTES).astype("u1"), np.where(FLAG, np.nan, BYTES)
    path = tiff(tmp_path / "a.tif", stored, edit=lambda f: f.update_tags(valid_range="0, 250"))
    assert_reads_as(path, expected)
    assert_reads_as(rioxarray.open_rasterio(path), expected)
    assert_reads_as(f"{tiff(tmp_path / 'b.tif', stored)},nodata=250:255", expected)


def test_a_modis_scale_that_divides_is_said(tmp_path):
    def edit(file):
        file.scales = [10_000]
        file.update_tags(calibrated_nt=5)

    path = tiff(tmp_path / "a.tif", (FIELD * 4).astype("i2"), edit=edit)
    with pytest.warns(RasterSARWarning, match="scale=0.0001"):
        assert_reads_as(path, FIELD * 4e-4)
    with warnings.catch_warnings(action="error", category=RasterSARWarning):
        assert_reads_as(f"{path},scale=0.25")


def test_nodata_outranks_a_fourth_byte_band_which_can_be_read(tmp_path):
    bands = np.array([BYTES, BYTES, BYTES, FLAG * 7], "u1")
    assert_reads_as(f"{tiff(tmp_path / 'a.tif', bands, nodata=255)},band=1", BYTES)
    assert_reads_as(f"{tiff(tmp_path / 'b.tif', bands)},band=4", FLAG * 7)


def smooth(seed, width=3):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(60, 60)), width)
    return field / field.std()


@pytest.mark.parametrize("level", [50, 0, -3])
def test_zeros_outside_a_clip_are_warned_of_and_kept(tmp_path, level):
    outside = np.hypot(*(np.indices((60, 60)) - 29.5)) > 28
    path = tiff(tmp_path / "a.tif", np.where(outside, 0, level + smooth(0)))
    with pytest.warns(RasterSARWarning, match="nodata=0"):
        assert read(path).notnull().all()
    np.testing.assert_array_equal(read(f"{path},nodata=0").isnull(), outside)


@pytest.mark.parametrize(
    "values",
    [
        (smooth(1) - 0.3).clip(0),
        (np.arange(60) - 20 + 3 * smooth(2)).clip(0),
        np.exp(8 + smooth(3)) * (smooth(4, 0.1) > 1.5),
        1.0 * (smooth(5) > 0),
    ],
    ids=["rain", "a coast", "towns", "a mask"],
)
def test_real_zeros_pass_in_silence(tmp_path, values):
    with warnings.catch_warnings(action="error", category=RasterSARWarning):
        np.testing.assert_array_equal(read(tiff(tmp_path / "a.tif", values)), values)


def test_a_count_that_is_averaged_is_warned_of(tmp_path):
    path = netcdf(tmp_path / "a.nc", units="persons per cell")
    with pytest.warns(RasterSARWarning, match="resampling=sum"):
        read(path, resolution=1)
    with pytest.raises(RasterSARError, match="not a number"):
        read(f"{path},nodata=1:x")
