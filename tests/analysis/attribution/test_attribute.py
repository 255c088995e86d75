"""Attribution against direct convolution, dense solves, scenarios and planted truths."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import signal

import rastersar
from benchmarks import attribution as benchmark
from benchmarks import dates, footprints, planted
from benchmarks.attribution import squares
from rastersar import RasterSARError, RasterSARWarning, limits
from rastersar.core import blocks
from tests import dense, files

ENDS = "", "_low", "_high"


def masks(shape, down, across):
    ones = np.ones((shape[0] // down, shape[1] // across))
    return [np.kron(own.reshape(down, across), ones) > 0 for own in np.eye(down * across)]


@pytest.fixture(scope="module")
def plume():
    stack = planted.case("chimney", 0).stack()
    stack["response"] += 10
    return rastersar.fit(stack, "response", form="auto", bootstrap=0), stack


@pytest.fixture(scope="module")
def lagged():
    """With a hole, at which the weights are rescaled."""
    weights = {(1, 0): 0.5, (0, 1): 0.2, (-1, -1): 0.15}
    stack = rastersar.simulate(weights, shape=(36, 40), coefficients=(2, -1), intercept=9)
    model = rastersar.fit(stack, "response", radius=1, bootstrap=12)
    stack["x2"][5:9, 17:25] = np.nan
    return model, stack


# Few receptors are worked backwards from them, and many forwards from the sources.
@pytest.mark.parametrize("receptors", [(2, 2), (8, 5)])
def test_matrix_and_origins_equal_a_direct_convolution(plume, receptors):
    model, stack = plume
    zones = {"sources": squares(stack, 2, 2)[:3], "receptors": squares(stack, *receptors)}
    result = rastersar.attribute(model, stack, "source", **zones)
    kernel, x = rastersar.footprint(model, "source")["effect"].values, stack["source"].values
    fields = [signal.fftconvolve(x * mask, kernel, "same") for mask in masks(x.shape, 2, 2)]
    taking = masks(x.shape, *receptors)
    expected = [[field[mask].mean() for mask in taking] for field in fields]
    assert list(result["source"].values[3:]) == ["rest of the area", "beyond the area"]
    np.testing.assert_allclose(result["matrix"][:4], expected, atol=1e-9)
    by_source = [result["origin"].values[:, mask].sum(axis=1) for mask in masks(x.shape, 2, 2)]
    np.testing.assert_allclose(by_source, expected, atol=1e-9)
    means = [result["contribution"].values[mask].mean() for mask in taking]
    np.testing.assert_allclose(result["matrix"].sum("source"), means, atol=1e-9)
    np.testing.assert_allclose(result["total"], means, atol=1e-9)
    np.testing.assert_allclose(result["share"], result["contribution"] / stack["response"])


@pytest.mark.parametrize("receptors", [(2, 2), (6, 4)])
def test_matrix_of_a_stencil_equals_a_dense_solve(lagged, receptors):
    model, stack = lagged
    zones = {"sources": squares(stack, 2, 2), "receptors": squares(stack, *receptors)}
    result = rastersar.attribute(model, stack, "x1", baseline=-3, **zones)
    known = stack["x2"].notnull().values
    inverse = np.linalg.inv(np.eye(known.size) - dense.parts(model, stack, known)[0])
    excess = model.coefficients.estimate.x1 * (stack["x1"].values + 3) * known
    means = np.array([(m & known).ravel() / (m & known).sum() for m in masks((36, 40), *receptors)])
    origins = (means @ inverse).reshape(-1, 36, 40) * excess
    np.testing.assert_allclose(result["origin"], np.where(known, origins, np.nan), atol=1e-8)
    expected = [origins[:, mask].sum(axis=1) for mask in masks((36, 40), 2, 2)]
    np.testing.assert_allclose(result["matrix"][:4], expected, atol=1e-8)
    assert not result["matrix"][4:].any()


@pytest.mark.parametrize(("fitted", "name"), [("plume", "source"), ("lagged", "x1")])
def test_it_is_the_scenario_that_removes_the_source_with_its_interval(request, fitted, name):
    model, stack = request.getfixturevalue(fitted)
    cell = {"y": 20, "x": 12}
    town = shapely.Point(float(stack.x[12]), float(stack.y[20]))
    towns = geopandas.GeoDataFrame({"name": ["town"]}, geometry=[town], crs=stack.rio.crs)
    quarter = squares(stack, 2, 2)[:1]
    result = rastersar.attribute(model, stack, name, sources=quarter, receptors=towns)
    gone, part = (
        rastersar.scenario(model, stack, name, factor=0, inside=i) for i in (None, quarter)
    )
    for ours, theirs in zip(ENDS, ("", "_high", "_low"), strict=True):
        whole, own = (-scenario[f"change{theirs}"] for scenario in (gone, part))
        np.testing.assert_allclose(result[f"contribution{ours}"], whole, atol=1e-4)
        assert result[f"total{ours}"].item() == pytest.approx(whole[cell].item(), abs=1e-4)
        assert result[f"matrix{ours}"][0].item() == pytest.approx(own[cell].item(), abs=1e-4)


def test_sources_beyond_the_area_are_read_from_their_file(plume, tmp_path):
    model, stack = plume
    west, south, _, _ = stack.rio.bounds()
    inner = rastersar.load(files.layers_of(stack, tmp_path), bounds=(west / 4, south / 4, 0, 0))
    result = rastersar.attribute(model, inner, "source").sel(receptor="all")
    kernel = rastersar.footprint(model, "source")["effect"].values
    outside = stack["source"].values.copy()
    outside[40:50, 30:40] = 0
    expected = signal.fftconvolve(outside, kernel, "same")[40:50, 30:40].mean()
    assert inner["source"].shape == (10, 10)
    assert result["matrix"].sel(source="beyond the area") == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("fitted", "name"), [("plume", "source"), ("lagged", "x1")])
def test_in_tiles_it_gives_what_it_gives_in_memory(request, monkeypatch, fitted, name):
    model, stack = request.getfixturevalue(fitted)
    if name == "x1":
        stack = rastersar.simulate(model.stencil, shape=(40, 130), coefficients=(2, -1))
    stack = stack.where(stack.y < stack.y[2])
    zones = {"sources": squares(stack, 2, 2), "receptors": squares(stack, 1, 3)}
    monkeypatch.setattr(blocks, "SIDE", 48)
    whole = rastersar.attribute(model, stack, name, baseline=-1, **zones)
    monkeypatch.setattr(limits, "MAX_CELLS_IN_MEMORY", 1000)
    tiled = rastersar.attribute(model, stack.chunk(y=16), name, baseline=-1, **zones)
    assert tiled["origin"].chunks
    assert not whole["origin"].chunks
    xr.testing.assert_allclose(tiled.compute(), whole, atol=2e-3)
    means = [whole["contribution"].where(mask).mean() for mask in thirds(stack)]
    np.testing.assert_allclose(tiled["matrix"].sum("source"), means, atol=1e-5)


def test_far_from_the_edges_a_stencil_still_gives_its_scenario():
    stack = rastersar.simulate({(1, 0): 0.3, (0, 1): 0.2}, shape=(120, 120))
    model, middle = rastersar.fit(stack, "response", radius=1, bootstrap=5), squares(stack, 15, 15)
    source, receptor = middle[113:114], middle[112:113]
    result = rastersar.attribute(model, stack, "x1", sources=source, receptors=receptor)
    change = rastersar.scenario(model, stack, "x1", factor=0, inside=source)["change"]
    assert result["matrix"][0].item() == pytest.approx(-change[56:64, 56:64].mean().item())
    assert result["matrix_low"][0] < result["matrix"][0] < result["matrix_high"][0]


def thirds(stack):
    return [
        np.floor(3 * (np.arange(stack.sizes["x"]) + 0.5) / stack.sizes["x"]) == i for i in range(3)
    ]


@pytest.mark.parametrize("transform", ["log", "log1p"])
def test_with_a_logged_response_each_part_is_what_removing_it_takes(transform):
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(40, 40), coefficients=[0.2], sigma=0.05)
    stack["x1"] += 4
    observed = np.exp(stack["response"] + 2) - (transform == "log1p")
    stack = rastersar.load({"no2": (observed, f"transform={transform}"), "x1": stack["x1"]})
    model, halves = rastersar.fit(stack, "no2", radius=1, bootstrap=10), squares(stack, 1, 2)
    result = rastersar.attribute(model, stack, "x1", sources=halves).sel(receptor="all")
    taken = []
    for inside in (halves[:1], halves[1:], None):
        change = rastersar.scenario(model, stack, "x1", factor=0, inside=inside)["change"]
        taken.append(np.exp(stack["no2"].values) - np.exp((stack["no2"] + change).values))
    np.testing.assert_allclose(result["matrix"][:2], np.mean(taken[:2], axis=(1, 2)), rtol=1e-6)
    np.testing.assert_allclose(result["contribution"], taken[2], rtol=1e-6)
    np.testing.assert_allclose(result["share"], taken[2] / observed.values, rtol=1e-6)
    assert [result["total"], result["origin"].sum()] == pytest.approx([taken[2].mean()] * 2)
    assert "do not add up" in result.attrs["notes"]


@pytest.mark.parametrize("holes", [False, True])
def test_a_panel_keeps_its_dates_in_the_maps_and_averages_them_in_the_matrix(holes):
    stack = dates.panel({(1, 0): 0.5}, 0, size=20, dates=4)
    model, zones = rastersar.fit(stack, "response", radius=1, bootstrap=5), squares(stack, 2, 2)
    stack["x1"][1, :4] = np.nan if holes else stack["x1"][1, :4]
    result = rastersar.attribute(model, stack, "x1", baseline=-2, sources=zones, receptors=zones)
    gone = rastersar.scenario(model, stack, "x1", raster=0 * stack["x1"] - 2)["change"]
    np.testing.assert_allclose(result["contribution"], -gone, atol=1e-8)
    means = [np.nanmean(-gone.values[:, mask]) for mask in masks((20, 20), 2, 2)]
    np.testing.assert_allclose(result["matrix"].sum("source"), means, atol=1e-8)
    np.testing.assert_allclose(result["origin"].sum(("y", "x")), means, atol=1e-8)


def test_a_local_effect_without_a_bootstrap_stays_in_its_zone_and_has_no_interval(lagged):
    stack = lagged[1]
    model = rastersar.fit(stack, "response", form="error", radius=1, bootstrap=0)
    zones = squares(stack, 1, 2)
    result = rastersar.attribute(model, stack, "x1", baseline=-3, sources=zones, receptors=zones)
    assert (result["matrix"][:2] != 0).values.tolist() == [[True, False], [False, True]]
    assert result["matrix_low"].isnull().all()
    assert result["contribution_high"].isnull().all()


def test_a_share_needs_a_response_with_a_true_zero(plume):
    model, stack = plume
    anomaly = stack.assign(response=stack["response"] - stack["response"].mean())
    result = rastersar.attribute(model, anomaly, "source")
    assert result["share"].isnull().all()
    assert result["response_mean"].isnull().all()
    heat = rastersar.simulate({}, shape=(30, 30), intercept=290)
    heat["response"].attrs["units"] = "K"
    result = rastersar.attribute(rastersar.fit(heat, "response", radius=1, bootstrap=0), heat, "x1")
    assert result["share"].isnull().all()
    assert "no shares" in result.attrs["notes"]


def test_without_observations_a_share_is_of_the_predicted_map(plume):
    model, stack = plume
    result = rastersar.attribute(model, stack[["source"]], "source")
    predicted = rastersar.predict(model, stack, "predicted")
    np.testing.assert_allclose(result["share"], result["contribution"] / predicted)


def test_a_poor_fit_and_a_share_beyond_the_whole_are_doubted(plume):
    model, stack = plume
    assert rastersar.attribute(model, stack, "source").attrs["doubts"] == ""
    flipped = stack.assign(response=stack["response"].copy(data=stack["response"].values[::-1]))
    with pytest.warns(RasterSARWarning, match="in doubt: poor fit"):
        assert "poor fit" in rastersar.attribute(model, flipped, "source")["share"].attrs["doubts"]
    thirty = stack.assign(source=stack["source"] + 30 / rastersar.effects(model).total.source)
    assert "may pass 100%" in rastersar.attribute(model, thirty, "source").attrs["doubts"]


def test_unclear_requests_are_refused(lagged):
    model, stack = lagged
    for options, message in (
        ({"covariate": "response"}, "Choose one of x1, x2"),
        ({"baseline": np.nan}, "finite"),
        ({"sources": shapely.Point(0, 0)}, "GeoDataFrame"),
        ({"receptors": "missing.gpkg"}, "no such file"),
    ):
        with pytest.raises(RasterSARError, match=message):
            rastersar.attribute(model, stack, **{"covariate": "x1"} | options)
    logged = rastersar.load(
        {"no2": stack["response"], "x1": (np.exp(stack["x1"]), "transform=log")}
    )
    model = rastersar.fit(logged, "no2", radius=1, bootstrap=0)
    with pytest.raises(RasterSARError, match="Give --baseline a value above 0"):
        rastersar.attribute(model, logged, "x1")
    at_1 = rastersar.attribute(model, logged, "x1", baseline=1)["contribution"]
    gone = rastersar.scenario(model, logged, "x1", raster=0 * stack["x1"] + 1)
    np.testing.assert_allclose(at_1, -gone["change"], atol=1e-8)


@pytest.mark.study
def test_planted_matrices_are_found_and_covered():
    runs = [planted.case(kind, seed) for kind in planted.SPREADING for seed in range(4)]
    rows = pd.DataFrame(map(benchmark.quarters, runs))
    assert rows.error.median() <= 0.2
    assert rows.covered.mean() >= 0.85


@pytest.mark.study
def test_lusatias_five_stations_get_what_the_simulation_gave_them(reference):
    truth = float(files.read(reference.FOLDER / "sources/lusatia/no2_plants.tif").mean())
    alone = benchmark.whole(footprints.SOURCES["Lusatia on five stations"][0])
    for found in (alone, benchmark.five_stations()):
        assert found.total == pytest.approx(truth, rel=0.3)
        assert found.total_low < truth < found.total_high
