"""Real QGIS loads the plugin from its zip, in a folder with spaces and accents."""

import shutil

import geopandas
import numpy as np
import pytest
import shapely

import rastersar
from benchmarks.dates import drifting
from rastersar.bundle import bundled
from rastersar.cli.main import main
from tests import files

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin") / "données d'été"
    folder.mkdir()
    stack = rastersar.simulate({(1, 0): 0.6}, shape=(50, 50))
    files.layers_of(stack.assign(days=0 * stack["x1"] + 7), folder)
    points = shapely.points(np.random.default_rng(0).uniform(-0.2, 0.2, (300, 2)))
    geopandas.GeoSeries(points, crs=4326).to_file(folder / "plants.gpkg")
    stations = geopandas.GeoDataFrame({"no2": shapely.get_x(points)}, geometry=points, crs=4326)
    stations.to_file(folder / "stations.gpkg")
    files.tiff(folder / "grid.gpkg", files.FIELD.astype("f4"), driver="GPKG")
    files.geojson(folder / "area.json", -0.1, -0.1, 0.1, 0.1)
    drifting(1, 0, seed=0, size=40, dates=12).to_netcdf(folder / "dates.nc")
    for name in "no2.tif", "plants.csv", "wind.nc":
        shutil.copy(bundled(f"matimba_{name}"), folder / name)
    assert main(["qgis-plugin", "--out", str(folder / "plugin.zip")]) == 0
    return folder


@pytest.fixture(scope="module")
def facts(in_qgis, folder):
    return in_qgis("plugin_probe.py", folder)


@pytest.mark.parametrize(
    ("tool", "raster"),
    [
        ("fit", "filled"),
        ("predict", "predicted"),
        ("scenario", "scenario"),
        ("attribute", "contribution"),
        ("sectors", "contribution_background"),
        ("local", "local_effect_x1"),
        ("transport", "forecast"),
    ],
)
def test_each_tool_loads_styled_results_and_links_its_report(facts, folder, tool, raster):
    assert facts[tool].get("REPORT") == str(folder / tool / "report.html"), facts[tool]
    assert facts[tool]["styles"][f"{raster}.tif"] == "singlebandpseudocolor"
    assert all(facts[tool]["styles"].values())


def test_the_form_the_extent_progress_and_warnings_come_through(facts, folder):
    model = rastersar.load_model(folder / "fit")
    assert (model.form, model.grid.shape, model.covariates) == ("auto", (30, 40), ("x1", "plants"))
    assert model.c == pytest.approx(0.6, abs=0.1)
    assert facts["fit"]["styles"]["stencil.gpkg|layername=stencil"] == "graduatedSymbol"
    last = facts["fit"]["said"][-4:]  # The report's address and QGIS's own line come after them.
    assert "x1" in last[0]
    assert "plants" in last[1]
    assert "Bootstrap" in facts["fit"]["steps"]
    assert "x1 lies outside what the fit saw" in "".join(facts["scenario"]["warnings"])


def test_a_fit_loads_the_footprint_that_its_project_opens_on(facts):
    assert facts["fit"]["styles"]["footprint_x1.tif"] == "singlebandpseudocolor"
    assert any(title.startswith("Footprint: x1 spreads") for title in facts["fit"]["titles"])


def test_an_attribution_takes_a_scratch_layer_and_keeps_its_names_and_doubts(facts):
    assert sorted(set(facts["receptors"])) == ["007", "008"]
    assert facts["attribute"]["styles"]["zones.gpkg|layername=receptor_points"] == "singleSymbol"
    assert any(title.startswith("Share (in doubt") for title in facts["attribute"]["titles"])
    assert any(line.startswith("In 007, x1 above -50 adds") for line in facts["attribute"]["said"])


def test_points_are_stations_with_a_field_and_otherwise_counts(facts, folder):
    assert facts["stations"]["styles"]["stations.gpkg|layername=stations"] == "graduatedSymbol"
    counts = rastersar.load_model(folder / "counts")
    assert (counts.family, counts.covariates) == ("count", ("x1",))
    assert counts.intercept == pytest.approx(np.log(300 / 2500 / 7), abs=0.1)


def test_a_fit_with_a_wind_gives_a_styled_layer_of_emissions(facts, folder):
    assert facts["emissions"].get("styles", {}).get("emissions.gpkg|layername=emissions")
    model, stack = (
        rastersar.load_model(folder / "windy"),
        rastersar.load(folder / "windy/results.nc"),
    )
    with pytest.warns(rastersar.RasterSARWarning, match="lifetime"):
        moles = rastersar.emissions(model, stack, "NOx")["rate"]
    table = geopandas.read_file(folder / "rates/emissions.gpkg", layer="emissions")
    assert table["name"].tolist() == ["Medupi", "Matimba"]
    np.testing.assert_allclose(table["rate"], moles * 0.046 * 1.32)


@pytest.mark.parametrize("choice", ["points", "raster", "zones"])
def test_a_form_takes_each_kind_of_layer_without_a_complaint(facts, choice):
    assert facts["forms"][choice] == {"kept": True, "complaints": []}


def test_cancelling_leaves_no_process_and_no_folder(facts, folder):
    assert "REPORT" not in facts["cancelled"]
    assert facts["processes"] == 0
    assert not [*folder.glob(".rastersar-*"), *folder.glob("never")]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("scratch", "sketch is not a file"),
        ("missing", "not found"),
        ("refused", "log needs them above 0"),
    ],
)
def test_problems_get_a_clear_message(facts, case, message):
    assert message in facts[case]["error"]


@pytest.mark.parametrize(
    ("case", "text"),
    [
        ("own columns", "a.csv,crs=EPSG:4326,measure=count"),
        ("other columns", "from the columns a and b"),
        ("unusual columns", "lon=SITE X,lat=up"),
        ("wkt", "not two columns of numbers"),
        ("one type", "only one type"),
        ("nodata", "x1.tif,nodata=-5.0:-1.0"),
        ("geopackage", "grid.gpkg,var=grid"),
    ],
)
def test_a_layer_s_own_settings_are_passed_on_or_refused(facts, case, text):
    assert text in facts["sources"][case]


def test_sources_reach_rastersar_as_qgis_shows_them(facts):
    assert facts["shown"] == {
        "plain": [300, "EPSG:4326", "where=year:2021", True],
        "crs": [300, "EPSG:4230", "where=year:2021", False],
        "edit": [299, "EPSG:4326", "where=year:2021", False],
        "filter": [10, "EPSG:4326", "where=year:2021", False],
    }
