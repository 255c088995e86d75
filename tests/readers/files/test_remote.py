"""Layers on a server that the test starts, and datum grids that such a server lacks."""

import os
import subprocess
import sys

import geopandas
import numpy as np
import pytest
import shapely

import rastersar
from rastersar import RasterSARError
from rastersar.cli.console import command_line
from rastersar.readers.files import remote
from tests import files
from tests.server import serving


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def test_only_the_window_of_a_geotiff_is_fetched(tmp_path):
    values = np.random.default_rng(0).random((2000, 2000), "f4")
    files.tiff(tmp_path / "a.tif", values, files.from_origin(0, 20, 0.01, 0.01), tiled=True)
    with serving(tmp_path) as (address, sent):
        layer = rastersar.load(f"v={address}/a.tif?key=secret,units=K", bounds=(10, 9, 11, 10))["v"]
    np.testing.assert_array_equal(layer, values[1000:1100, 1000:1100])
    assert sum(sent) < values.nbytes / 5
    assert "secret" not in str(layer.attrs)


@pytest.mark.parametrize("head", [True, False])
def test_a_sidecar_on_the_server_is_read(tmp_path, head):
    """In a process of its own: GDAL holds the interpreter's lock while it asks for sidecars."""
    files.tiff(tmp_path / "a.tif", np.array([[1, 2], [3, 4]], "f4"))
    band = '<PAMRasterBand band="1"><NoDataValue>4</NoDataValue></PAMRasterBand>'
    (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    with serving(tmp_path, head=head) as (address, _):
        code = f"import rastersar; print(float(rastersar.load('v={address}/a.tif').v.sum()))"
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert float(done.stdout) == 6


@pytest.mark.parametrize(("name", "ranges"), [("a.nc", True), ("a.tif", True), ("a.tif", False)])
def test_any_file_is_read_from_any_server(tmp_path, name, ranges):
    files.netcdf(tmp_path / "a.nc")
    files.tiff(tmp_path / "a.tif")
    with serving(tmp_path, ranges) as (address, _):
        files.assert_reads_as(f"{address}/{name}")


@pytest.mark.parametrize(
    ("name", "cause"), [("gone.tif", "404"), ("private.tif", "403"), ("slow.tif", "its server")]
)
def test_a_server_s_refusal_is_passed_on(tmp_path, monkeypatch, name, cause):
    monkeypatch.setattr(remote, "PATIENCE", 1)
    with serving(tmp_path) as (address, _), pytest.raises(RasterSARError, match=f"{name}.*{cause}"):
        rastersar.load(f"{address}/{name}")


def test_a_datum_grid_that_cannot_be_fetched_makes_no_zero(tmp_path):
    """PROJ is told to fetch Britain's grid from a server that has none."""
    corner = files.from_origin(400_000, 300_000, 1000, 1000)
    files.tiff(tmp_path / "grid.tif", transform=corner, crs="EPSG:27700")
    road = shapely.LineString([(401_000, 296_500), (411_000, 296_500)])
    geopandas.GeoSeries([road], crs=27700).to_file(tmp_path / "road.gpkg")
    layers = ["grid.tif", "road.gpkg,measure=length"]
    code = f"import rastersar; print(float(rastersar.load({layers}).road.sum()))"
    with serving(tmp_path) as (address, _):
        env = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": address}
        env |= {"PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path)}
        done = subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | env, capture_output=True
        )
    assert float(done.stdout) == pytest.approx(10, abs=0.02)
    assert b"could not download a datum grid" in done.stderr


def test_a_report_s_command_holds_no_secret():
    line = command_line(["fit", "v=https://me:word@example.org/a.tif?key=secret,band=1"])
    assert line == "rastersar fit v=https://example.org/a.tif,band=1"
