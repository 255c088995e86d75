"""Containers, names, text encodings and damage."""

import tempfile
import tracemalloc
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
from rasterio.transform import from_origin

import rastersar
from rastersar import RasterSARError, limits
from tests.files import FIELD, TRANSFORM, netcdf, tiff


def read(layer, **options):
    [found] = rastersar.load(layer, **options).values()
    return found


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, source in members.items():
            archive.writestr(name, Path(source).read_bytes())
    return str(path)


def ascii_grid():
    header = "ncols 12\nnrows 8\nxllcorner 10\nyllcorner 46\ncellsize 0.5\nNODATA_value -9999\n"
    return header + "".join(" ".join(map(str, row)) + "\n" for row in FIELD)


@pytest.mark.parametrize(
    "name", ["a.TIF", "a.tiff", "a.nc4", "año 2020, final=yes.tif", "数据[1].nc"]
)
def test_files_are_known_by_content_under_any_name(tmp_path, name):
    for write in (tiff, netcdf):
        Path(write(tmp_path / "written")).replace(tmp_path / name)
        np.testing.assert_array_equal(read(tmp_path / name), FIELD)
        assert read(f"温度={tmp_path / name},resampling=mean").name == "温度"


def test_zip_with_one_raster_or_a_chosen_member(tmp_path):
    one, other = tiff(tmp_path / "one.tif"), tiff(tmp_path / "other.tif", FIELD + 1)
    np.testing.assert_array_equal(
        read(zipped(tmp_path / "a.nc", {"x/a.tif": one, "readme.txt": __file__})), FIELD
    )
    both = zipped(tmp_path / "b.zip", {"2000.tif": one, "2001.tif": other})
    with pytest.raises(RasterSARError, match=r"(?s)2000.tif, 2001.tif.*member="):
        read(both)
    np.testing.assert_array_equal(read(f"{both},member=2001.tif"), FIELD + 1)


def test_zip_member_stays_inside_the_temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "a/b/temp").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "a/b/temp"))
    source = tiff(tmp_path / "source.tif")
    for member in ("../../../escaped.tif", f"{tmp_path}/escaped.tif", "..\\..\\..\\escaped.tif"):
        stack = rastersar.load(zipped(tmp_path / "a.zip", {member: source}), chunks=4)
        unpacked = list(tmp_path.rglob("*escaped.tif"))
        assert unpacked
        assert all(path.is_relative_to(tmp_path / "a/b/temp") for path in unpacked)
        np.testing.assert_array_equal(stack["escaped"], FIELD)


def test_zip_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(RasterSARError, match=r"unpacks to.*over the limit"):
        read(zipped(tmp_path / "a.zip", {"a.tif": tiff(tmp_path / "a.tif")}))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_ascii_grid_with_any_mark_and_line_ending(tmp_path, encoding, newline):
    (tmp_path / "a.asc").write_text(ascii_grid(), encoding, newline=newline)
    layer = read(tmp_path / "a.asc")
    np.testing.assert_array_equal(layer, FIELD)
    assert layer.rio.transform() == TRANSFORM


def test_ascii_grid_with_a_word_among_its_numbers_is_refused(tmp_path):
    (tmp_path / "a.asc").write_text(ascii_grid().replace(f" {FIELD[3, 3]} ", " NA "))
    with pytest.raises(RasterSARError, match="'NA' is not a number"):
        read(tmp_path / "a.asc")


def test_tiles_are_mosaicked_but_dates_are_not(tmp_path):
    for row, column in np.ndindex(2, 2):
        part = FIELD[4 * row :, 6 * column :][:4, :6]
        tiff(
            tmp_path / f"tile{row}{column}.tif",
            part,
            from_origin(10 + 3 * column, 50 - 2 * row, 0.5, 0.5),
        )
        tiff(tmp_path / f"date{row}{column}.tif")
    np.testing.assert_array_equal(read(f"{tmp_path}/tile*.tif"), FIELD)
    with pytest.raises(RasterSARError, match="cover the same area"):
        read(f"{tmp_path}/date*.tif")


@pytest.mark.parametrize("kept", [0, 0.6, 0.97])
@pytest.mark.parametrize("kind", ["tiff", "tiled", "netcdf", "classic", "zip", "ascii"])
def test_truncated_file_is_an_error_even_if_the_window_is_whole(tmp_path, kind, kept):
    values, path = np.random.default_rng(0).random((64, 64)), tmp_path / "a.dat"
    axes = {"lat": 49.75 - np.arange(64) / 2, "lon": 10.25 + np.arange(64) / 2}
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}
    {
        "tiff": lambda: tiff(path, values),
        "tiled": lambda: tiff(path, values, **tiles),
        "netcdf": lambda: netcdf(path, values, axes),
        "classic": lambda: netcdf(path, values, axes, "NETCDF3_CLASSIC"),
        "zip": lambda: zipped(path, {"a.tif": tiff(tmp_path / "a.tif", values)}),
        "ascii": lambda: path.write_text(ascii_grid()),
    }[kind]()
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(RasterSARError, match="damaged"):
        read(path, bounds=(10, 49, 11, 50))


def test_only_the_window_of_a_global_30_second_file_is_read(tmp_path):
    rows, columns, place = (
        slice(7560, 7568),
        slice(9000, 9012),
        from_origin(-180, 90, 1 / 120, 1 / 120),
    )
    profile = {
        "height": 21_600,
        "width": 43_200,
        "count": 1,
        "dtype": "float32",
        "crs": "EPSG:4326",
    }
    with rasterio.open(
        tmp_path / "a.tif", "w", transform=place, tiled=True, sparse_ok=True, **profile
    ) as file:
        file.write(
            FIELD.astype("float32"), 1, window=rasterio.windows.Window.from_slices(rows, columns)
        )
    axes = {
        "lat": 90 - (np.arange(21_600) + 0.5) / 120,
        "lon": (np.arange(43_200) + 0.5) / 120 - 180,
    }
    with netCDF4.Dataset(netcdf(tmp_path / "a.nc", {}, axes), "a") as file:
        file.createVariable("a", "f4", ("lat", "lon"), chunksizes=(512, 512), fill_value=0)[
            rows, columns
        ] = FIELD
    for name in ("a.tif", "a.nc"):
        tracemalloc.start()
        layer = read(tmp_path / name, bounds=(-105, 21, -99, 27))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        np.testing.assert_array_equal(layer[:8, :12], FIELD)
        assert peak < 100e6  # The whole file would take 3,700 MB.
