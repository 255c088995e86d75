"""Zarr, compressed files, objects in memory, odd paths, and the true cause of a refusal."""

import gzip
import lzma
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import geopandas
import netCDF4
import numpy as np
import pytest
import rasterio.shutil
import shapely
import xarray as xr

import rastersar
from rastersar import RasterSARError
from tests.files import FIELD, LAT, LON, assert_reads_as, geojson, layers_of, netcdf, read, tiff

pytestmark = pytest.mark.usefixtures("blank_figures")


def packed(folder, name, *paths):
    with zipfile.ZipFile(folder / name, "w") as archive:
        for path in paths:
            archive.write(path, path.relative_to(folder))
    return folder / name


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_as_a_folder_and_zipped(tmp_path, version):
    values = np.where(FIELD > 200, np.nan, FIELD)
    days = np.array(["2020-01-01", "2020-01-02"], "datetime64[s]")
    own = xr.Dataset(
        {"v": (("time", "lat", "lon"), [values - 1, values])},
        {"time": days, "lat": LAT, "lon": LON},
    )
    encoding = {"v": {"dtype": "i2", "scale_factor": 0.25, "_FillValue": -1}}
    own.to_zarr(
        tmp_path / "a.zarr", zarr_format=version, encoding=encoding, group="air", consolidated=False
    )
    for path in (tmp_path / "a.zarr", packed(tmp_path, "a.zip", *tmp_path.glob("a.zarr/**/*"))):
        assert_reads_as(f"{path},time=2020-01-02", values)
    assert read(f"{tmp_path}/a.zarr,time=all", chunks=2).mean("time")[0, 0] == values[0, 0] - 0.5


@pytest.mark.parametrize("packer", [gzip, lzma])
@pytest.mark.parametrize("write", [tiff, netcdf])
def test_a_compressed_file(tmp_path, write, packer):
    content = packer.compress(Path(write(tmp_path / "plain")).read_bytes())
    (tmp_path / "rain.gz").write_bytes(content)
    assert_reads_as(tmp_path / "rain.gz")
    (tmp_path / "cut.gz").write_bytes(content[:-20])
    with pytest.raises(RasterSARError, match="truncated"):
        read(tmp_path / "cut.gz")


@pytest.mark.parametrize(("driver", "name"), [("ENVI", "b.dat"), ("ENVI", "b"), ("EHdr", "b.bil")])
def test_a_zipped_raw_grid_with_its_header(tmp_path, driver, name):
    rasterio.shutil.copy(
        tiff(tmp_path / "a.tif", FIELD.astype("f4")), tmp_path / name, driver=driver
    )
    assert_reads_as(packed(tmp_path, "c.zip", *tmp_path.glob("b*")))


def test_data_arrays_are_layers_and_shapes_are_regions(tmp_path):
    turned = xr.DataArray(FIELD[::-1].T, {"lon": LON, "lat": LAT[::-1]}, name="no2")
    stack = rastersar.load([tiff(tmp_path / "a.tif"), turned])
    np.testing.assert_array_equal(stack["no2"], FIELD)
    assert read({"n": (turned, "resampling=sum")}, resolution=2).sum() == pytest.approx(FIELD.sum())
    dated = turned.expand_dims(time=np.array(["2020-02", "2020-01"], "datetime64[s]"))
    assert read(dated).dims == ("time", "y", "x")
    box = shapely.box(11, 47, 13, 49)
    for region in (box, geopandas.GeoDataFrame(geometry=[box], crs=4326).to_crs(3857)):
        np.testing.assert_array_equal(read(turned, region=region), FIELD[2:6, 2:6])


@pytest.mark.parametrize("name", ["wow! #1?", "José 数据", "a;b%20[c]"])
def test_a_folder_of_any_name_and_never_a_foreign_letter_for_netcdf4(
    tmp_path, run, monkeypatch, name
):
    layers = layers_of(rastersar.simulate({(1, 0): 0.5}, shape=(30, 30)), tmp_path)
    region = geojson(tmp_path / "area.json", -1, -1, 1, 1)
    (folder := tmp_path / name).mkdir()
    *layers, region = (shutil.move(path, folder) for path in (*layers, region))
    paths, real = [], netCDF4.Dataset
    monkeypatch.setattr(
        netCDF4, "Dataset", lambda path, *a: paths.append(str(path)) or real(path, *a)
    )
    stack = folder / f"{name}.nc"
    for words in (
        ("align", *layers, "--region", region, "--out", stack),
        ("fit", stack, "--bootstrap", 0, "--out", folder / name),
    ):
        done = run(*words)
        assert done.status == 0, done.err
    assert read(folder / name / "fitted.tif").shape == (30, 30)
    assert paths
    assert all(path.isascii() for path in paths)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"<!DOCTYPE html><title>Log in</title>", "web page"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (
            b'\x0e\x03\x13\x01 GridName="G" DataFieldName="NDVI"',
            "(?s)HDF4.*gdal_translate.*:G:NDVI",
        ),
        (b"PAR1\0\0", "not supported"),
    ],
)
def test_a_sound_file_of_another_kind_is_not_called_damaged(tmp_path, content, cause):
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(RasterSARError, match=cause) as refusal:
        read(tmp_path / "a.nc")
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


def test_a_file_that_another_program_is_writing_is_called_locked(tmp_path):
    script = (
        f"import netCDF4; f = netCDF4.Dataset({netcdf(tmp_path / 'a.nc')!r}, 'a'); print(); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-u", "-c", script], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(RasterSARError, match="locked by a program"):
            read(tmp_path / "a.nc")
        writer.communicate(b"\n")


@pytest.mark.slow
@pytest.mark.parametrize("fits", [3, pytest.param(20, marks=pytest.mark.study)])
def test_lazy_layers_of_ours_and_of_xarray_fit_side_by_side(tmp_path, fits):
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(96, 60))
    for name in stack:
        stack[[name]].to_netcdf(tmp_path / f"{name}.nc", encoding={name: {"zlib": True}})
    script = f"""
import rastersar, xarray
stack = rastersar.load({str(tmp_path / "response.nc")!r}, chunks=8)
stack["x1"] = xarray.open_dataset({str(tmp_path / "x1.nc")!r}, chunks={{"y": 8}})["x1"]
print({{round(rastersar.fit(stack, "response", bootstrap=0, jobs=4).c, 1) for _ in range({fits})}})
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "{0.5}\n")
