import csv

import geopandas
import numpy as np
import pytest
import rasterio

import rastersar
from benchmarks.attribution import squares
from rastersar import limits
from tests import files

pytestmark = pytest.mark.usefixtures("blank_figures")

NAMES = ["007", "=1+1", "<b>$x_$</b>", 'Zürich, "Nord"']


@pytest.fixture
def inputs(tmp_path):
    """The source explains little, so the fit is a poor one."""
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(30, 30), coefficients=[0.3], intercept=20)
    stack["x1"] += 2
    rastersar.fit(stack, "response", radius=1, bootstrap=10).save(tmp_path / "model.json")
    squares(stack, 2, 2).assign(label=NAMES).to_file(tmp_path / "zones.gpkg")
    return files.layers_of(stack, tmp_path), f"{tmp_path}/zones.gpkg,field=label"


def test_the_command_writes_what_the_function_gives_with_names_and_doubts(run, inputs, tmp_path):
    (layers, zones), out = inputs, tmp_path / "out"
    words = ["attribute", tmp_path / "model.json", *layers, "--covariate", "x1", "--out", out]
    done = run(*words, "--sources", zones, "--receptors", zones)
    assert done.status == 0, done.err
    model, stack = rastersar.load_model(tmp_path), rastersar.load(layers)
    result = rastersar.attribute(model, stack, "x1", sources=zones, receptors=zones)
    for name in ("contribution", "contribution_low", "contribution_high", "share", "origin"):
        with rasterio.open(out / f"{name}.tif") as file:
            np.testing.assert_allclose(file.read().squeeze(), result[name], 1e-6, 1e-9)
            assert "poor fit" in file.tags()["doubts"]
            assert name != "origin" or list(file.descriptions) == NAMES
    with (out / "matrix.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC))
    assert [row["source"] for row in rows[:4]] == ["007", "'=1+1", *NAMES[2:]]
    highs = [row["contribution_high"] for row in rows]
    np.testing.assert_allclose(highs, result["matrix_high"].T.values.ravel())
    assert all("poor fit" in row["doubts"] for row in rows)
    receptors = geopandas.read_file(out / "zones.gpkg", layer="receptor_areas")
    assert list(receptors["name"]) == NAMES
    assert receptors.label.str.contains("in doubt").all()
    page = (out / "report.html").read_text("utf-8")
    assert "<b>$x" not in page
    assert "In &lt;b&gt;$x_$&lt;/b&gt;, x1 adds" in page
    answers = " ".join(done.out.split()).partition("What each receptor gets")[0]
    assert answers.count("That is") == answers.count("In doubt: poor fit") == 4
    assert "exists already" in run(*words).err


def test_an_export_takes_an_attribution_even_without_intervals_or_shares(tmp_path):
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(30, 30))
    stack["response"].attrs["units"] = "degC"
    model = rastersar.fit(stack, "response", radius=1, bootstrap=0)
    result = rastersar.attribute(model, stack, "x1", baseline=-1)
    page = (
        rastersar.export(model, stack, tmp_path, attribution=result) / "report.html"
    ).read_text()
    assert f"x1 above -1 adds {result['total'].item():.3g} degC to the mean" in page
    assert "there are no shares" in page


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize("coast", [False, True])
def test_origins_that_are_made_on_demand_keep_their_zeros_and_their_gaps(
    coast, tmp_path, monkeypatch
):
    stack = rastersar.simulate({(1, 0): 0.3}, shape=(20, 600))
    stack["x1"][:3, :40] = np.nan if coast else 1
    model = rastersar.fit(stack, "response", radius=1, bootstrap=0)
    expected = rastersar.attribute(model, stack, "x1", receptors=squares(stack, 1, 6))["origin"]
    monkeypatch.setattr(limits, "MAX_CELLS_IN_MEMORY", 20_000)
    result = rastersar.attribute(model, stack, "x1", receptors=squares(stack, 1, 6))
    assert result["origin"].chunks
    rastersar.export(model, stack, tmp_path, attribution=result)
    with rasterio.open(tmp_path / "origin.tif") as file:
        np.testing.assert_allclose(found := file.read(), expected, 1e-6, 1e-30)
        assert np.isnan(file.nodata)
    assert (found[0, :, 256:] == 0).all()  # Whole tiles, which were never written.
    assert np.isnan(found[:, :3, :40]).all() == coast
