import numpy as np
import pytest

import rastersar
from rastersar import RasterSARError
from tests import dense, files


@pytest.fixture
def model(eastward):
    return rastersar.fit(eastward, "response", bootstrap=40)


@pytest.fixture
def small(eastward):
    stack = eastward.isel(x=slice(25, 45), y=slice(22, 38)).copy(deep=True)
    stack["x2"][2:5, 3:6] = np.nan
    return stack


def test_equals_the_difference_of_two_dense_solves(model, small):
    cells, solves = small["x2"].notnull().values, []
    for stack in (small, small.assign(x1=small["x1"] * 1.5)):
        matrix, source = dense.parts(model, stack, cells)
        solves.append(np.linalg.solve(np.eye(cells.size) - matrix, np.nan_to_num(source)))
    expected = np.where(cells, (solves[1] - solves[0]).reshape(cells.shape), np.nan)
    for change in ({"factor": 1.5}, {"raster": small["x1"] * 1.5}):
        result = rastersar.scenario(model, small, "x1", **change)
        np.testing.assert_allclose(result["change"], expected, atol=1e-9)
    assert "not a proven cause" in result.attrs["comment"]


def test_point_source_spreads_to_the_cells_that_follow_it(model, small):
    assert set(model.stencil.to_dict()) == {(1, 0), (1, -1)}
    new = small["x1"].copy()
    new[10, 12] += 1
    change = rastersar.scenario(model, small, "x1", raster=new)["change"].values
    # Cells follow their east and south-east, so the plume runs west and north-west.
    np.testing.assert_allclose(change[[10, 10, 9], [12, 11, 11]], [2, 0.8, 0.8], atol=0.06)
    np.testing.assert_allclose(change[:, 13:], 0, atol=1e-12)
    np.testing.assert_allclose(change[11:], 0, atol=1e-12)


def test_interval_of_a_rise_everywhere_is_that_of_the_total_effect():
    stack = rastersar.simulate(rastersar.Stencil.rook(0.6), shape=(50, 50))
    model = rastersar.fit(stack, "response", bootstrap=40)
    result = rastersar.scenario(model, stack, "x1", raster=stack["x1"] + 1)
    for ending in ("", "_low", "_high"):
        total = rastersar.effects(model).loc["x1", f"total{ending}"]
        np.testing.assert_allclose(result[f"change{ending}"], total, rtol=1e-6)


def test_factor_applies_inside_a_region_and_before_the_transform(eastward, tmp_path):
    layers = files.layers_of(eastward.assign(x1=np.exp(eastward["x1"])), tmp_path)
    stack = rastersar.load([layers[0], f"{layers[1]},transform=log", layers[2]])
    model = rastersar.fit(stack, "response", bootstrap=2)
    region = files.geojson(tmp_path / "north-east.geojson", 0, 0, 1, 1)
    step = rastersar.scenario(model, stack, "x1", factor=3, inside=region)["covariate_change"]
    np.testing.assert_allclose(step, np.log(3) * ((stack.y > 0) & (stack.x > 0)))
    doubled = files.layers_of(2 * np.exp(eastward[["x1"]].rename(x1="new")), tmp_path)[0]
    step = rastersar.scenario(model, stack, "x1", raster=doubled)["covariate_change"]
    np.testing.assert_allclose(step, np.log(2))


def test_new_values_may_be_the_result_of_a_model(model, small):
    new = rastersar.predict(model, small)
    step = rastersar.scenario(model, small, "x1", raster=new)["covariate_change"]
    np.testing.assert_allclose(step, new - small["x1"])


def test_unclear_scenarios_are_refused(model, small, tmp_path):
    far = files.geojson(tmp_path / "far.geojson", 50, 50, 51, 51)
    for name, change, message in (
        ("response", {"factor": 2}, "Change one of x1, x2"),
        ("x1", {}, "either a raster"),
        ("x1", {"factor": np.inf}, "finite"),
        ("x1", {"factor": 2, "inside": far}, "covers no cell"),
        ("x1", {"raster": small["x1"][1:]}, "another grid"),
    ):
        with pytest.raises(RasterSARError, match=message):
            rastersar.scenario(model, small, name, **change)
