import base64
import json
import re
import zipfile
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from rio_cogeo.cogeo import cog_validate

import rastersar
from rastersar.writers.gis.rasters import sheets_of, write_rasters
from tests import files

KINDS = ("fitted", "residuals", "predicted", "filled", "filled_se")
PLACE = {"crs": "EPSG:32614", "transform": rasterio.transform.from_origin(4e5, 26e5, 500, 500)}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    stack = rastersar.simulate({(1, 0): 0.4, (1, -1): 0.3}, shape=(41, 50)).astype("float32")
    stack["response"][5:8, 5:9] = stack["x1"][30:, 45:] = np.nan

    def units(file):
        file.units = ["µg/m³"]

    stack = rastersar.load(files.layers_of(stack, folder, edit=units, **PLACE))
    model = rastersar.fit(stack, "response", bootstrap=20)
    return model, stack, rastersar.export(model, stack, folder / "out")


@pytest.mark.parametrize("kind", KINDS)
def test_raster_reopens_on_the_grid_of_the_input(exported, kind):
    model, stack, out = exported
    with rasterio.open(out / f"{kind}.tif") as file:
        values, tags = file.read(1), file.tags(1)
        assert (file.crs, file.transform, file.units) == (*PLACE.values(), ("µg/m³",))
        assert np.isnan(file.nodata)
        assert file.descriptions[0].endswith("(µg/m³)")
        assert file.tags()["rastersar_model"] == "likelihood/estimated"
    np.testing.assert_array_equal(values, rastersar.predict(model, stack, kind).astype("float32"))
    assert float(tags["STATISTICS_MAXIMUM"]) == np.nanmax(values)
    assert float(tags["STATISTICS_STDDEV"]) == pytest.approx(np.nanstd(values), rel=1e-5)


def test_rasters_are_valid_cogs_small_or_large(exported, tmp_path):
    write_rasters(
        sheets_of(rastersar.simulate({}, shape=(700, 1100)).chunk(y=200)), tmp_path, None, {}
    )
    paths = [*exported[2].rglob("*.tif"), *tmp_path.glob("*.tif")]
    assert [cog_validate(path, strict=True, quiet=True) for path in paths] == [(True, [], [])] * 11


def test_results_reopen_with_their_crs_in_xarray_gdal_and_rastersar(exported):
    _, stack, out = exported
    with xr.open_dataset(out / "results.nc") as results:
        assert list(results) == ["response", "x1", *KINDS]
        assert (results.rio.crs, results.rio.transform()) == tuple(PLACE.values())
        assert results["fitted"].attrs["units"] == "µg/m³"
    with rasterio.open(f"netcdf:{out / 'results.nc'}:response") as file:
        assert (file.crs, file.transform) == tuple(PLACE.values())
        np.testing.assert_array_equal(file.read(1), stack["response"])
    xr.testing.assert_equal(rastersar.load(out / "results.nc"), stack)


def test_stencil_files_lie_around_the_centre_cell(exported):
    model, stack, out = exported
    weight = model.stencil.to_dict()[1, -1]
    x, y = float(stack.x[25]), float(stack.y[20])
    with rasterio.open(out / "stencil.tif") as file:
        assert next(file.sample([(x + 500, y - 500)]))[0] == weight
    cells, arrows, area = (
        geopandas.read_file(out / "stencil.gpkg", layer=name)
        for name in ("stencil", "arrows", "study_area")
    )
    [cell] = cells.query("east == 1 and north == -1").itertuples()
    assert (len(cells), cells.crs, cell.weight, cell.selected) == (48, PLACE["crs"], weight, 1)
    assert cell.geometry.centroid.coords[0] == pytest.approx((x + 500, y - 500))
    assert (cell.bearing, cell.distance_km) == pytest.approx((135, 0.707), rel=0.005)
    tail, head = np.array(arrows.query("east == 1 and north == -1").geometry.item().coords) - (x, y)
    assert tail[0] > head[0] > 0 > head[1] > tail[1]
    assert tuple(area.total_bounds) == stack.rio.bounds()
    table = pd.read_csv(out / "stencil.csv")
    pd.testing.assert_frame_equal(table[model.offsets.columns], model.offsets)


def test_report_is_self_contained(exported):
    page = (exported[2] / "report.html").read_text("utf-8")
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 3
    assert all(
        base64.b64decode(s.removeprefix("data:image/png;base64,"))[1:4] == b"PNG" for s in sources
    )
    headings = set(re.findall("<h2>(.*)</h2>", page))
    assert headings >= {"Stencil", "Coefficients", "Effects", "Diagnostics", "Maps", "Inputs"}
    assert f"rastersar {rastersar.__version__}" in page


def test_users_text_stays_text_in_every_output(eastward, tmp_path):
    names = ["<script>NO₂ & $\\x$", '=1+1/"温度"', "fitted"]
    stack = eastward.rename(dict(zip(eastward, names, strict=True)))
    stack[names[0]].attrs["units"] = "$ per <m> \x02 $_"
    model = rastersar.fit(stack, names[0], bootstrap=0)
    comparison = rastersar.compare(stack, names[0], bootstrap=0, radius=1)
    out = rastersar.export(model, stack, tmp_path / "año, 2020", comparison=comparison)

    page = (out / "report.html").read_text("utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;NO₂ &amp; $\\x$" in page
    project = ElementTree.fromstring(zipfile.ZipFile(out / "project.qgz").read("project.qgs"))
    assert names[1] in [element.text for element in project.iter("layername")]
    assert all((out / e.text.split("|")[0]).exists() for e in project.iter("datasource"))
    assert "$ per <m>" in ElementTree.parse(out / "fitted.qml").find(".//item").get("label")
    assert "'" + names[1] in pd.read_csv(out / "comparison.csv").columns
    assert list(json.loads((out / "model.json").read_bytes())["coefficients"]) == names[1:]
    xr.testing.assert_equal(rastersar.load(out / "results.nc"), stack)


def test_layers_that_were_read_from_the_folder_are_not_replaced(exported):
    model, _, out = exported
    with xr.open_dataset(out / "results.nc") as opened:
        for stack in (opened, rastersar.load(out / "results.nc")):
            with pytest.raises(rastersar.RasterSARError, match=r"results.nc is an input"):
                rastersar.export(model, stack, out, overwrite=True)


def test_no_file_shows_a_direction_that_is_not_established(tmp_path):
    stack = rastersar.simulate({(1, 0): 0.7}, shape=(60, 60), coefficients=[0], local=[2])
    stack["response"][5:9, 5:9] = np.nan
    model = rastersar.fit(stack, "response", form="error", radius=1, bootstrap=0)
    assert max(model.stencil.to_dict().values()) > 0.6
    out = rastersar.export(model, stack, tmp_path / "out")
    for layer in ("arrows", "stencil"):
        table = geopandas.read_file(out / "stencil.gpkg", layer=layer)
        assert (table.weight @ table.east, table.weight.sum()) == pytest.approx((0, model.c))
    with rasterio.open(out / "stencil.tif") as file:
        np.testing.assert_array_equal(file.read(1), file.read(1)[::-1, ::-1])
    drawn = rastersar.plot_stencil(model).collections[0].get_array()
    assert drawn[1, 0] == drawn[1, 2] > 0.3
    project = ElementTree.fromstring(zipfile.ZipFile(out / "project.qgz").read("project.qgs"))
    shown = [
        e.get("source")
        for e in project.iter("layer-tree-layer")
        if e.get("checked") == "Qt::Checked"
    ]
    assert [source for source in shown if source.endswith(".tif")] == ["./filled.tif"]
