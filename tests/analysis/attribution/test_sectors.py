"""All covariates at once, on sums whose parts are known."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy import ndimage

import rastersar
from benchmarks.attribution import squares
from rastersar import RasterSARError
from tests import files

pytestmark = pytest.mark.filterwarnings("ignore::rastersar.RasterSARWarning")


def sectors(alike=0.0, noise=0.05):
    """The stack, and what each source adds. `alike` is how far the farms follow the roads."""
    stack, rng = (
        rastersar.simulate({}, shape=(50, 50), coefficients=[1, 1]),
        np.random.default_rng(0),
    )
    stack = stack.rename(x1="roads", x2="farms")
    roads, farms = rng.gamma(1, 1, (2, 50, 50))
    stack["roads"][:], stack["farms"][:] = roads, alike * roads + (1 - alike) * farms
    parts = [3 * ndimage.gaussian_filter(roads, 1.5), 2 * stack["farms"].values]
    parts.append(4 + noise * rng.normal(size=roads.shape))
    stack["response"][:] = sum(parts)
    return stack, np.array(parts)


@pytest.fixture(scope="module")
def fitted():
    stack, parts = sectors()
    return rastersar.fit(stack, "response", form="auto"), stack, parts


def test_the_parts_are_found_and_add_up_in_each_cell_and_receptor(fitted):
    model, stack, parts = fitted
    result = rastersar.attribute(model, stack, receptors=squares(stack, 2, 1))
    assert list(result["source"].values) == ["roads", "farms", "background"]
    truth = parts.reshape(3, 2, -1).mean(axis=2)
    np.testing.assert_allclose(result["matrix"], truth, rtol=0.05)
    assert ((result["matrix_low"] <= truth) & (truth <= result["matrix_high"])).all()
    np.testing.assert_allclose(result["contribution"].sum("source"), stack["response"])
    np.testing.assert_allclose(result["share"].sum("source"), 1)
    np.testing.assert_allclose(result["matrix"].sum("source"), result["response_mean"])
    assert (result["share_low"] <= result["share_high"]).all()
    assert result.attrs["findings"] == ""


def test_a_row_is_that_of_its_covariate_alone_with_its_own_baseline(fitted):
    model, stack, _ = fitted
    together = rastersar.attribute(model, stack, baseline={"roads": 0.5})
    for name, baseline in (("roads", 0.5), ("farms", 0)):
        alone, row = (
            rastersar.attribute(model, stack, name, baseline=baseline),
            together.sel(source=name),
        )
        for end in ("", "_low", "_high"):
            np.testing.assert_allclose(row["matrix" + end], alone["total" + end], rtol=1e-3)
            np.testing.assert_allclose(
                row["contribution" + end], alone["contribution" + end], atol=1e-3
            )


def test_twins_cannot_be_told_apart_but_their_sum_is_known():
    stack, _ = sectors(alike=0.995, noise=0.5)
    stack["response"] += 2 * stack["roads"] - 3 * ndimage.gaussian_filter(
        stack["roads"].values, 1.5
    )
    result = rastersar.attribute(rastersar.fit(stack, "response", form="error", radius=1), stack)
    assert "can hardly tell roads and farms apart" in result.attrs["findings"]
    widths = (result["matrix_high"] - result["matrix_low"]).values[:, 0]
    assert widths[2] < 0.05 * widths[:2].min()  # Only joint draws give that.


def test_a_share_hangs_on_a_sector_in_the_same_places():
    stack, _ = sectors(alike=0.5)
    model = rastersar.fit(stack, "response", form="auto")
    result = rastersar.attribute(model, stack)
    assert "The share of roads hangs on farms being in the model" in result.attrs["findings"]
    assert "hangs on farms" in result["source_doubts"].sel(source="roads").item()
    elsewhere = rastersar.attribute(model, stack.drop_vars("response"))
    assert "checked only on the fit's layers" in elsewhere.attrs["findings"]


def test_counts_add_up_to_the_expected_count():
    stack, _ = sectors()
    stack["roads"][:], stack["farms"][:] = (
        np.minimum(stack[name], 3) for name in ("roads", "farms")
    )
    logs = np.array([0.5 * stack["roads"], 0.25 * stack["farms"]])
    stack["response"][:] = np.random.default_rng(1).poisson(5 * np.exp(logs.sum(axis=0)))
    model = rastersar.fit(stack, "response", family="count", bootstrap=0)
    result = rastersar.attribute(model, stack)
    expected = rastersar.predict(model, stack, "predicted")
    np.testing.assert_allclose(result["contribution"].sum("source"), expected)
    truth = (logs / logs.sum(axis=0) * 5 * np.expm1(logs.sum(axis=0))).mean(axis=(1, 2))
    np.testing.assert_allclose(result["matrix"][:, 0], [*truth, 5], rtol=0.1)
    assert "hangs on" not in result.attrs["doubts"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": {"ships": 1}}, "ships, which is no covariate"),
        ({"baseline": {"roads": "low"}}, "finite number"),
        ({"sources": "towns.gpkg"}, "Name it with --covariate"),
    ],
)
def test_bad_requests(fitted, options, message):
    with pytest.raises(RasterSARError, match=message):
        rastersar.attribute(*fitted[:2], **options)


def test_the_command_writes_one_table_and_a_map_of_each(fitted, run, tmp_path):
    model, stack, parts = fitted
    model.save(tmp_path / "model.json")
    layers = files.layers_of(stack, tmp_path)
    squares(stack, 1, 2).to_file(tmp_path / "halves.gpkg")
    words = "attribute", tmp_path / "model.json", *layers, "--out", tmp_path / "out"
    assert "NAME=NUMBER" in run(*words, "--baseline", "farms:1").err
    done = run(*words, "--baseline", "farms=1", "--receptors", tmp_path / "halves.gpkg")
    assert "from background" in " ".join(done.out.split())
    table = pd.read_csv(tmp_path / "out/matrix.csv").groupby("source").contribution.mean()
    truth = parts.mean(axis=(1, 2)) + np.array([0, -2, 2])
    np.testing.assert_allclose(table[["roads", "farms", "background"]], truth, atol=0.15)
    with rasterio.open(tmp_path / "out/contribution_farms.tif") as file:
        np.testing.assert_allclose(file.read(1), parts[1] - 2, atol=0.1)
    zones = geopandas.read_file(tmp_path / "out/zones.gpkg", layer="receptor_areas")
    np.testing.assert_allclose(zones.filter(like="share_").sum(axis=1), 1)
