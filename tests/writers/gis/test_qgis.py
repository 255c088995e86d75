"""Real QGIS opens what we write."""

from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from pyproj import CRS
from rasterio.transform import from_origin

import rastersar
from benchmarks.attribution import squares
from benchmarks.experiments import two_regimes
from tests import files

pytestmark = pytest.mark.slow

PLACES = {
    "EPSG:4326": from_origin(-105, 27, 0.1, 0.1),
    "+proj=laea +lat_0=52 +lon_0=3 +ellps=GRS80": from_origin(-3e5, 3e5, 1e4, 1e4),
}


@pytest.fixture(scope="module")
def qgis(in_qgis):
    def probe(folder):
        facts = in_qgis("qgis_probe.py", folder, folder / "render.png")
        return facts, matplotlib.image.imread(folder / "render.png")

    return probe


@pytest.fixture(scope="module", params=PLACES)
def opened(request, qgis, tmp_path_factory):
    folder, crs = tmp_path_factory.mktemp("qgis"), request.param

    def units(file):
        file.units = ["ppb"]

    layers = files.layers_of(two_regimes(60, 0), folder, crs=crs, transform=PLACES[crs], edit=units)
    stack = rastersar.load(layers).rename(x1="température & <wind>")
    model = rastersar.fit(stack, "response", bootstrap=10)
    extras = {}
    if crs != "EPSG:4326":
        extras = {
            "local": rastersar.local(stack, "response"),
            "scenario": rastersar.scenario(model, stack, "x2", factor=2),
        }
    out = rastersar.export(model, stack, folder / "out", **extras).rename(folder / "moved é")
    return CRS(crs), out, *qgis(out)


def assert_sound(layer, crs):
    assert layer["valid"], layer
    assert CRS(layer["crs"]).equals(crs, ignore_axis_order=True), layer
    if layer["source"].endswith(".tif"):
        assert layer["renderer"] == "singlebandpseudocolor", layer
    elif layer["source"].endswith("=arrows"):
        assert layer["symbols"] == [["ArrowLine", "#ffffff"]]
    elif layer["source"].endswith("=stencil"):
        assert (layer["renderer"], layer["labelled"]) == ("graduatedSymbol", True)
    elif layer["source"].endswith("=study_area"):
        assert layer["hollow"]
    else:
        assert layer["renderer"] == "categorizedSymbol"


def test_moved_project_has_every_layer_valid_styled_and_in_the_right_crs(opened):
    crs, out, facts, _ = opened
    layers = [layer for group in facts["groups"].values() for layer in group]
    assert CRS(facts["crs"]).equals(crs, ignore_axis_order=True)
    assert set(facts["groups"]) >= {"Stencil", "Results", "Inputs"}
    sources = {Path(layer["source"].split("|")[0]) for layer in layers}
    assert sources == {*out.rglob("*.tif"), *out.glob("*.gpkg")}
    for layer in layers:
        assert_sound(layer, crs)


def test_render_is_a_coloured_map(opened):
    pixels = opened[3][..., :3].reshape(-1, 3)
    assert (np.ptp(pixels, axis=1) > 0.05).mean() > 0.4
    assert len(np.unique(pixels, axis=0)) > 50


def test_files_opened_alone_are_styled_on_shared_scales(opened):
    crs, _, facts, _ = opened
    alone = facts["alone"]
    for layer in alone.values():
        assert_sound(layer, crs)
    observed = facts["groups"]["Inputs"][0]
    assert observed["limits"] == alone["fitted.tif"]["limits"] == alone["filled.tif"]["limits"]
    assert sum(alone["residuals.tif"]["limits"]) == pytest.approx(0)
    assert alone["fitted.tif"]["label"].endswith(" ppb")


def test_an_attribution_opens_with_its_zones_origins_and_table(qgis, run, tmp_path):
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(40, 40), intercept=9)
    model = rastersar.fit(stack, "response", radius=1, bootstrap=5).save(tmp_path)
    squares(stack, 1, 2).assign(name=["a & <b>", "007"]).to_file(zones := tmp_path / "z.gpkg")
    words = [model, *files.layers_of(stack, tmp_path), "--covariate", "x1", "--baseline", -3]
    assert run("attribute", *words, "--receptors", zones, "--out", tmp_path / "out").status == 0
    groups = qgis(tmp_path / "out")[0]["groups"]
    assert all(layer["valid"] for layers in groups.values() for layer in layers)
    receptors, table = groups["Sources and receptors"]
    assert (receptors["labelled"], receptors["hollow"]) == (True, True)
    assert table["source"].endswith("matrix.csv")
    assert [layer["name"].partition(" in ")[2] for layer in groups["Origins"]] == ["a & <b>", "007"]
    assert {layer["renderer"] for layer in groups["Attribution"]} == {"singlebandpseudocolor"}


def test_each_layer_has_an_abstract_and_the_layout_prints_the_answer(opened):
    _, out, facts, _ = opened
    assert all(layer["abstract"] for layers in facts["groups"].values() for layer in layers)
    kinds = {name.removeprefix("QgsLayoutItem") for name in facts["layout"]["items"]}
    assert kinds == {"Page", "Map", "Legend", "ScaleBar", "Label"}
    assert "température & <wind>" in facts["layout"]["texts"]["findings"]
    pixels = matplotlib.image.imread(out / "render-layout.png")[..., :3]
    assert (np.ptp(pixels, axis=2) > 0.05).mean() > 0.1
