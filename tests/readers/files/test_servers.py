"""Servers that are busy, want a login or keep sidecars. Each is a mock that the test starts."""

import base64
import itertools
import logging
import time
import zipfile

import geopandas
import numpy as np
import pytest
from affine import Affine

import rastersar
from rastersar import RasterSARError
from rastersar.core.urls import without_secrets
from rastersar.readers.files import web
from tests import files
from tests.files import FIELD
from tests.server import serving

SECRET = "SECRET123"
SCALED = "<PAMDataset><PAMRasterBand band='1'><Scale>100</Scale></PAMRasterBand></PAMDataset>"


@pytest.fixture(autouse=True)
def _local_and_quick(monkeypatch, tmp_path):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(web, "FIRST_PAUSE", 0.01)
    files.tiff(tmp_path / "a.tif")
    files.netcdf(tmp_path / "a.nc")


@pytest.mark.parametrize("query", ["", "?sig=1"])
@pytest.mark.parametrize("ranges", [True, False])
def test_a_sidecar_counts_as_it_does_on_disk(tmp_path, ranges, query):
    (tmp_path / "a.tif.aux.xml").write_text(SCALED)
    with serving(tmp_path, ranges) as (address, _):
        files.assert_reads_as(f"{address}/a.tif{query}", 100 * FIELD)


def test_a_sidecar_that_is_not_served_is_an_error(tmp_path):
    busy = serving(tmp_path, before=lambda h: "aux.xml" in h.path and h.reply(503))
    with busy as (address, _), pytest.raises(RasterSARError, match=r"a\.tif\.aux\.xml.*503"):
        rastersar.load(f"{address}/a.tif")


def test_statistics_and_pages_for_any_name_are_no_reason_to_download(tmp_path):
    values = np.random.default_rng(0).random((1500, 1500), "f4")
    files.tiff(tmp_path / "a.tif", values, files.from_origin(0, 15, 0.01, 0.01), tiled=True)
    statistics = "<Metadata><MDI key='STATISTICS_MEAN'>0.5</MDI></Metadata>"
    (tmp_path / "a.tif.aux.xml").write_text(SCALED.replace("<Scale>100</Scale>", statistics))

    def page(handler):
        return not (tmp_path / handler.path[1:]).exists() and handler.reply(200, b"<html>Sorry")

    with serving(tmp_path, before=page) as (address, sent):
        files.read(f"{address}/a.tif", bounds=(1, 1, 2, 2))
    assert sum(sent) < values.nbytes / 5


def test_formats_of_several_files(tmp_path):
    files.tiff(tmp_path / "b.bil", FIELD.astype("f4"), driver="EHdr")
    places = geopandas.points_from_xy([11, 12], [48, 47])
    plants = geopandas.GeoDataFrame({"kt": [1, 2]}, geometry=places, crs=4326)
    plants.to_crs(3035).to_file(tmp_path / "plants.shp")
    with serving(tmp_path) as (address, _):
        files.assert_reads_as(f"{address}/b.bil")
        assert files.read(f"{address}/plants.shp,field=kt", like=tmp_path / "a.tif").sum() == 3


@pytest.mark.parametrize("name", ["a.tif", "a.nc"])
@pytest.mark.parametrize("way", ["address", "netrc", "setting"])
def test_one_login_serves_every_format(tmp_path, monkeypatch, name, way):
    right = "Basic " + base64.b64encode(b"me:w@rd").decode()
    if way == "netrc":
        (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password w@rd\n")
        monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    elif way == "setting":
        monkeypatch.setenv("GDAL_HTTP_USERPWD", "me:w@rd")

    def guard(handler):
        return handler.headers.get("Authorization") != right and handler.reply(401)

    with serving(tmp_path, before=guard) as (address, _):
        login = "//me:w%40rd@" if way == "address" else "//"
        files.assert_reads_as(f"{address.replace('//', login)}/{name}")
        with pytest.raises(RasterSARError, match="401") as refusal:
            rastersar.load(f"{address.replace('//', f'//me:{SECRET}@')}/{name}")
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "failing"), [("a.nc", 0), ("a.nc", 1), *(("a.tif", n) for n in (0, 7, 8, 10))]
)
def test_a_busy_server_is_asked_again(tmp_path, name, failing):
    requests, refused = itertools.count(), []

    def busy(handler):
        if next(requests) == failing:
            refused.append(handler.path)
            return handler.reply(503)

    with serving(tmp_path, before=busy) as (address, _):
        files.assert_reads_as(f"{address}/{name}")
    assert refused


def test_the_pause_is_as_long_as_the_server_asks(tmp_path, monkeypatch):
    pauses, waits = [], [3600, 7]
    monkeypatch.setattr(time, "sleep", pauses.append)
    busy = serving(tmp_path, before=lambda h: waits and h.reply(429, Retry_After=waits.pop(0)))
    with busy as (address, _):
        with pytest.raises(RasterSARError, match="429, for the next 3600 s"):
            rastersar.load(f"{address}/a.nc")
        files.assert_reads_as(f"{address}/a.nc")
    assert pauses == [7]


def test_a_download_that_breaks_off_starts_again(tmp_path):
    content, breaks = (tmp_path / "a.nc").read_bytes(), [1]

    def flaky(handler):
        whole = "Range" not in handler.headers and breaks and breaks.pop()
        return whole and handler.reply(200, content[:900], Content_Length=len(content))

    with serving(tmp_path, before=flaky) as (address, _):
        files.assert_reads_as(f"{address}/a.nc")
    assert not breaks


def test_a_file_that_was_replaced_is_read_anew(tmp_path):
    with serving(tmp_path) as (address, _):
        for values in (FIELD, FIELD + 1, np.tile(FIELD, (20, 20))):
            files.tiff(tmp_path / "a.tif", values, files.from_origin(0, 50, 0.1, 0.1))
            np.testing.assert_array_equal(files.read(f"{address}/a.tif"), values)


@pytest.mark.parametrize(
    "layer",
    [
        f"https://host/a.tif?box=9,49&token={SECRET},band=1",
        f"https://host/a.tif?of=a,b=c&sig={SECRET},band=1",
        f"https://host/a.tif?a=1,api_key={SECRET},band=1",
        f"https://me:{SECRET},x=1@host/a.tif,band=1",
    ],
)
def test_a_secret_ends_where_the_keys_begin(layer):
    assert without_secrets(layer) == "https://host/a.tif,band=1"


def test_no_message_has_the_secret(tmp_path, run, caplog):
    caplog.set_level(logging.INFO)
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        for name in ("a.tif", "a.nc"):
            archive.write(tmp_path / name, name)
    files.tiff(tmp_path / "turned.tif", transform=Affine(0.1, 0.05, 10, 0.05, -0.1, 50))
    (tmp_path / "a.csv").write_text("site,across,up,v\nA,6.1,41.1,12\n")
    with serving(tmp_path) as (address, _):
        names = "two.zip", "turned.tif", "a.tif", "a.csv", "gone.nc"
        layers = [f"{address}/{name}?box=1,2&sig={SECRET}" for name in names]
        layers += [f"v={layers[0]},member=", f"v=ftp://me:{SECRET}@127.0.0.1/a.tif?sig={SECRET}"]
        for layer in layers:
            done = run("inspect", layer)
            assert "127.0.0.1" in done.out + done.err
            assert SECRET not in done.out + done.err + caplog.text


@pytest.mark.usefixtures("blank_figures")
def test_no_result_has_the_secret(tmp_path, run, eastward):
    files.layers_of(eastward, tmp_path)
    files.zone_of(eastward, np.ones(eastward["x1"].shape, bool)).to_file(tmp_path / "area.gpkg")
    with serving(tmp_path) as (address, _):
        login = address.replace("//", f"//me:{SECRET}@")
        y, x, area = (
            f"{login}/{n}?box=1,2&t={SECRET}" for n in ("response.tif", "x1.tif", "area.gpkg")
        )
        out = tmp_path / "out"
        for command, *words in (
            ("fit", y, x, "--bootstrap", 0, "--radius", 1, f"--like={y}", "--region", area),
            ("scenario", out / "fit", y, x, "--change", "x1", "--raster", x, "--inside", area),
            ("attribute", out / "fit", y, x, "--covariate", "x1", "--sources", area),
        ):
            done = run(command, *words, "--out", out / command)
            assert done.status == 0, done.err
            assert SECRET not in done.out + done.err
    for path in (path for path in out.rglob("*") if path.is_file()):
        content = path.read_bytes()
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                content = b"".join(map(archive.read, archive.namelist()))
        assert SECRET.encode() not in content, path


def test_a_window_that_is_refused_names_no_secret(tmp_path, capfd):
    values = np.random.default_rng(0).random((600, 600), "f4")
    files.tiff(tmp_path / "a.tif", values, files.from_origin(0, 15, 0.01, 0.01), tiled=True)

    def expired(handler):
        return not handler.headers.get("Range", "bytes=0").startswith("bytes=0") and handler.reply(
            403
        )

    with serving(tmp_path, before=expired) as (address, _):
        login = address.replace("//", f"//me:{SECRET}@")
        with pytest.raises(RasterSARError, match="its server") as refusal:
            rastersar.load(f"{login}/a.tif?sig={SECRET}")
    assert SECRET not in str(refusal.value) + "".join(capfd.readouterr())
