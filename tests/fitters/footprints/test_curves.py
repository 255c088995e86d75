"""Curves against planted truths, for each kind of response, and in all that a model is used for."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, stats
from scipy.special import expit

import rastersar
from benchmarks import bent
from benchmarks.attribution import squares
from benchmarks.curves import curve_scores
from rastersar import RasterSARError, RasterSARWarning, limits

pytestmark = pytest.mark.filterwarnings("ignore::rastersar.RasterSARWarning")
VALUES = np.array([0.5, 1.5, 3.0, 3.8])


def plateau(x):
    return np.minimum(x, 2)


def layers(side=60, seed=0):
    """x1 is even between 0 and 4, and the response is noise with a standard deviation of 1."""
    stack, rng = rastersar.simulate({}, shape=(side, side)), np.random.default_rng(seed)
    stack["x1"][:] = rng.uniform(0, 4, (side, side))
    stack["response"][:] = rng.normal(size=(side, side))
    return stack


def spread(values):
    return 3 * ndimage.gaussian_filter(np.asarray(values), 2.5, mode="constant", cval=1.5)


def assert_is_the_plateau(model, tolerance):
    curve = rastersar.curve(model, "x1")
    assert curve.attrs["verdict"] == "curved"
    steps = np.diff(curve["effect"].interp(value=VALUES))
    np.testing.assert_allclose(steps, np.diff(plateau(VALUES)), atol=tolerance)


@pytest.fixture(scope="module")
def spreading():
    stack = layers()
    stack["response"][:] = 5 + 0.02 * stack["response"] + spread(plateau(stack["x1"]))
    stack["x1"].attrs["units"] = "m"
    return rastersar.fit(stack, "response", form="auto", bootstrap=0), stack


@pytest.mark.parametrize("kind", bent.KINDS, ids=" ".join)
def test_a_planted_curve_is_found_and_does_not_pass_for_a_spillover(kind):
    scores = curve_scores(bent.case(*kind, 0))
    assert (scores["curved"], scores["spreads"]) == (kind[0] != "straight", kind[1] != "local")
    assert scores["error"] < (0.06 if kind[1] == "local" else 0.3)


def test_a_straight_effect_is_as_if_no_curve_were_tried():
    stack = bent.case("straight", "chimney", 1).stack()
    free, held = (
        rastersar.fit(stack, "response", form="auto", bootstrap=0, curves=curves)
        for curves in ("auto", False)
    )
    assert free.coefficients.equals(held.coefficients)
    assert rastersar.curve(free, "source").attrs["probability"] < 0.5
    assert np.isnan(rastersar.curve(held, "source").attrs["probability"])


def test_each_covariate_gets_its_own_shape_and_only_those_named_may_bend():
    stack = layers().assign(x2=layers(seed=1)["x1"], x3=layers(seed=2)["x1"])
    stack["response"] = 0.2 * stack["response"] + plateau(stack.x1) + stack.x2 - (stack.x3 - 2) ** 2
    model = rastersar.fit(stack, "response", form="auto", bootstrap=0)
    assert_is_the_plateau(model, 0.1)
    assert rastersar.curve(model, "x2").attrs["verdict"] != "curved"
    hump = rastersar.curve(model, "x3")["effect"]
    assert hump.idxmax() == pytest.approx(2, abs=0.2)
    assert ", and falls above. x3 acts locally" in " ".join(model.summary().split())
    named = rastersar.fit(stack, "response", form="auto", bootstrap=0, curves=["x3"])
    assert [rastersar.curve(named, x).attrs["verdict"] for x in ("x1", "x3")] == [
        "straight",
        "curved",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "tolerance"), [("count", 0.12), ("binary", 0.4)])
def test_events_bend_on_the_scale_of_their_link(family, tolerance):
    """Single events say little, so it takes the median of three maps."""
    steps = []
    for seed in range(3):
        stack, rng = layers(80, seed), np.random.default_rng(1 + seed)
        effect = plateau(stack["x1"].values)
        events = (
            rng.poisson(np.exp(effect)) if family == "count" else rng.binomial(1, expit(effect - 1))
        )
        stack["response"][:] = events
        model = rastersar.fit(stack, "response", family=family, bootstrap=0)
        steps.append(np.diff(rastersar.curve(model, "x1")["effect"].interp(value=VALUES)))
    np.testing.assert_allclose(np.median(steps, axis=0), np.diff(plateau(VALUES)), atol=tolerance)
    assert rastersar.predict(model, stack, "predicted").mean() == pytest.approx(events.mean(), 0.02)
    assert len(rastersar.plot_curve(model, "x1").collections[-1].get_offsets()) == 40


def test_stations_bend():
    stack = layers()
    kept = np.random.default_rng(1).random((60, 60)) < 0.06
    stack["response"] = (0.1 * stack["response"] + plateau(stack["x1"])).where(kept)
    model = rastersar.fit(stack, "response", form="auto")
    assert model.covariance
    assert_is_the_plateau(model, 0.12)
    assert abs(rastersar.predict(model, stack, "filled") - plateau(stack["x1"])).mean() < 0.05


def test_a_curve_acts_on_each_date_before_the_fixed_effects_are_taken_out():
    dates = np.datetime64("2020-01-01", "ns") + np.arange(5) * np.timedelta64(1, "D")
    stack = xr.concat([layers(40, seed) for seed in range(5)], "time").assign_coords(time=dates)
    effects = stack["x1"].mean("time") * 3 + xr.DataArray(np.arange(5.0) ** 2, dims="time")
    truth = plateau(stack["x1"]) + effects
    stack["response"] = 0.1 * stack["response"] + truth
    model = rastersar.fit(stack, "response", form="auto", bootstrap=0)
    assert_is_the_plateau(model, 0.05)
    assert abs(rastersar.predict(model, stack, "predicted") - truth).mean() < 0.06
    for name in ("x1", None):
        result = rastersar.attribute(model, stack, name)
        assert result["matrix"][0, 0] == pytest.approx(plateau(stack["x1"].values).mean(), abs=0.06)


@pytest.mark.slow
def test_a_large_grid_bends_the_same_in_memory_and_in_tiles(monkeypatch):
    stack = layers(280)
    stack["response"] = 0.5 * stack["response"] + plateau(stack["x1"])
    model = rastersar.fit(stack, "response", form="auto", bootstrap=0, radius=1)
    assert_is_the_plateau(model, 0.05)
    whole = rastersar.scenario(model, stack, "x1", add=1)["change"]
    monkeypatch.setattr(limits, "MAX_CELLS_IN_MEMORY", 10_000)
    tiled = stack.chunk(y=64)
    np.testing.assert_allclose(
        rastersar.scenario(model, tiled, "x1", add=1)["change"], whole, atol=1e-6
    )
    parts = rastersar.attribute(model, tiled)["contribution"]
    np.testing.assert_allclose(parts.sum("source"), stack["response"], atol=1e-6)


def test_the_summary_says_where_it_levels_off_and_the_total_is_the_mean_slope(spreading):
    model, _ = spreading
    before, _, after = " ".join(model.summary().split()).partition(" m, and is flat above.")
    assert after
    assert float(before.rpartition("rises up to ")[2]) == pytest.approx(2, abs=0.4)
    assert rastersar.effects(model).loc["x1", "total"] == pytest.approx(3 / 2, abs=0.2)


def test_a_scenario_follows_the_curve_and_says_when_it_leaves_the_range(spreading):
    model, stack = spreading
    with pytest.warns(RasterSARWarning, match="its curve is only carried on straight"):
        result = rastersar.scenario(model, stack, "x1", raster=stack["x1"] + 1)
    truth = spread(plateau(stack["x1"] + 1)) - spread(plateau(stack["x1"]))
    assert abs(result["change"] - truth).mean() < 0.1 * truth.mean()
    assert np.mean((result["change_low"] <= truth) & (truth <= result["change_high"])) > 0.9
    above = stack["x1"].where(stack["x1"] < 3, 3)  # All on the plateau.
    assert abs(rastersar.scenario(model, stack, "x1", raster=above)["change"]).max() < 0.06


def test_an_attribution_follows_the_curve_forwards_and_backwards(spreading):
    model, stack = spreading
    zones = squares(stack, 2, 2)
    result = rastersar.attribute(model, stack, "x1", baseline=1, sources=zones, receptors=zones)
    corner = np.pad(plateau(stack["x1"].values[:30, :30]) - 1, (0, 30))
    truth = (spread(corner) - spread(0 * corner))[:30, :30].mean()
    assert result["matrix"][0, 0] == pytest.approx(truth, rel=0.1)
    assert result["matrix_low"][0, 0] <= truth <= result["matrix_high"][0, 0]
    assert result["origin"][0, :30, :30].sum() == pytest.approx(result["matrix"][0, 0].item(), 1e-4)
    assert result["total"][0] == pytest.approx(result["contribution"][:30, :30].mean().item(), 1e-3)


def test_a_saved_model_keeps_its_curve(spreading, tmp_path):
    model, stack = spreading
    model.save(tmp_path / "model.json")
    again = rastersar.load_model(tmp_path / "model.json")
    assert again.summary() == model.summary()
    xr.testing.assert_allclose(rastersar.curve(again, "x1"), rastersar.curve(model, "x1"))
    xr.testing.assert_allclose(*(rastersar.predict(m, stack, "predicted") for m in (again, model)))


def test_another_form_has_the_line_of_its_total_effect():
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(60, 60), coefficients=[2])
    curve = rastersar.curve(rastersar.fit(stack, "response", radius=1, bootstrap=20), "x1")
    assert (curve.attrs["verdict"], curve.attrs["reference"]) == ("straight", stack["x1"].median())
    assert np.diff(curve["effect"].interp(value=[0, 1])) == pytest.approx(2 / (1 - 0.5), abs=0.15)
    assert (curve["effect_low"] <= curve["effect"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curves": ["x9"]}, "names 'x9', which is no covariate"),
        ({"curves": 3}, "a list of covariates' names"),
        ({"curves": ["few"]}, "only 4 different values"),
        ({"curves": ["x1"], "form": "lag"}, "Only the auto form has curves"),
    ],
)
def test_curves_that_cannot_be_fitted_are_refused(options, message):
    stack = layers(30).assign(few=np.floor(layers(30, 1)["x1"]))
    with pytest.raises(RasterSARError, match=message):
        rastersar.fit(stack, "response", **{"form": "auto"} | options)


def test_the_amazon_levels_off_and_cameroon_has_a_hump(real_set):
    def effect(name, response, values):
        model = rastersar.fit(real_set(name), response, ["elevation"], form="auto", bootstrap=0)
        curve = rastersar.curve(model, "elevation")
        assert curve.attrs["verdict"] == "curved"
        return curve["effect"].interp(value=values).values

    river, low, high = effect("amazon-landsat", "ndvi_dn", [71, 105, 150])
    assert abs(high - low) < 0.05 * (low - river)
    coast, hills, mountains = effect("cameroon-evi", "evi", [5, 200, 2000])
    assert coast < hills > mountains


def test_a_fine_ripple_without_any_broad_bend_passes_the_first_look():
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(60, 60), coefficients=[0], local=[1])
    ranks = stats.rankdata(stack["x1"]).reshape(60, 60) / 3600
    stack["response"] += 0.5 * np.sin(40 * ranks)
    model = rastersar.fit(stack, "response", form="auto", bootstrap=0)
    assert rastersar.curve(model, "x1").attrs["verdict"] == "curved"
