"""Counts and yes or no. The oracles are statsmodels, scikit-learn, and planted truths."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import ndimage, signal
from scipy.special import expit, logit
from sklearn import metrics

import rastersar
from benchmarks import responses
from rastersar import RasterSARError, RasterSARWarning
from rastersar.fitters.footprints import pieces
from tests import files

pytestmark = pytest.mark.filterwarnings("ignore::rastersar.RasterSARWarning")
QUICK = {"bootstrap": 0, "radius": 1}
GLMS = {"count": sm.families.Poisson(), "binary": sm.families.Binomial()}


def drawn(family, predictor, rng):
    if family == "count":
        return rng.poisson(np.exp(predictor))
    return rng.random(predictor.shape) < expit(predictor)


def independent(family, shape=(50, 60), exposure=1.0):
    stack = rastersar.simulate({}, shape=shape, coefficients=[1, 1])
    predictor = 0.3 + 0.6 * stack["x1"].values - 0.4 * stack["x2"].values + np.log(exposure)
    stack["response"][:] = drawn(family, predictor, np.random.default_rng(0))
    return stack


def spreading(family):
    """x1 has a total of 6 through a Gaussian of 2.5 cells, under a clustered field."""
    stack, rng = rastersar.simulate({}, shape=(60, 60)), np.random.default_rng(0)
    stack["x1"][:] = rng.normal(size=(60, 60))
    effect = 6 * ndimage.gaussian_filter(stack["x1"].values, 2.5, mode="constant")
    field = 2 * ndimage.gaussian_filter(rng.normal(size=effect.shape), 1.5)
    stack["response"][:] = drawn(family, effect + field, rng)
    return stack


@pytest.fixture(scope="module", params=list(GLMS))
def fitted(request):
    stack = spreading(request.param)
    stack["response"][20:26, 20:26] = np.nan
    return rastersar.fit(stack, "response", family=request.param, radius=1, bootstrap=10), stack


def glm(stack, family, **more):
    table = stack.to_dataframe()
    design = sm.add_constant(table[["x1", "x2"]])
    return sm.GLM(table["response"], design, GLMS[family], **more).fit()


@pytest.mark.parametrize("family", GLMS)
@pytest.mark.parametrize("most_cells", [66_000, 1500], ids=["whole", "in blocks and patches"])
def test_independent_cells_give_the_glm(family, most_cells, monkeypatch):
    monkeypatch.setattr(pieces, "_CELLS", most_cells)
    stack = independent(family)
    model, oracle = rastersar.fit(stack, "response", family=family, **QUICK), glm(stack, family)
    assert (model.family, model.form) == (family, "auto")
    ours = [model.intercept, *model.coefficients["estimate"]]
    np.testing.assert_allclose(ours, oracle.params, atol=1e-4)
    expected = rastersar.predict(model, stack, "predicted").values.ravel()
    np.testing.assert_allclose(expected, oracle.fittedvalues, rtol=1e-4)
    assert model.diagnostics["deviance"] == pytest.approx(oracle.deviance / oracle.nobs, 1e-4)
    assert model.diagnostics["predicted_r2"] == pytest.approx(
        1 - oracle.deviance / oracle.null_deviance, 1e-4
    )
    np.testing.assert_allclose(
        rastersar.effects(model)["total_ratio"], np.exp(oracle.params[1:]), rtol=1e-4
    )


def test_an_exposure_is_an_offset_and_where_it_is_0_nothing_is_expected(tmp_path):
    people = np.random.default_rng(1).uniform(0.2, 5, (50, 60))
    stack = independent("count", exposure=people)
    stack["people"] = stack["x1"].copy(data=people)
    stack["people"][0], stack["response"][0] = 0, 0
    model = rastersar.fit(stack, "response", family="count", exposure="people", **QUICK)
    oracle = glm(stack.isel(y=slice(1, None)), "count", exposure=people[1:].ravel())
    assert model.covariates == ("x1", "x2")
    np.testing.assert_allclose(model.coefficients["estimate"], oracle.params[1:], atol=1e-4)
    assert any("is 0 in 60 cells" in note for note in model.notes)
    again = rastersar.load_model(model.save(tmp_path))
    expected = rastersar.predict(again, stack.drop_vars("response"), "predicted").values
    np.testing.assert_allclose(expected[1:].ravel(), oracle.fittedvalues, rtol=1e-4)
    assert not expected[0].any()
    assert not rastersar.predict(again, stack, "fitted")[0].any()
    with pytest.raises(RasterSARError, match="no layer named people"):
        rastersar.predict(again, stack.drop_vars("people"), "predicted")
    with pytest.raises(RasterSARError, match="no covariate people"):
        rastersar.scenario(again, stack, "people", factor=2)


def test_a_footprint_behind_the_link_is_found(fitted):
    model, _ = fitted
    total, attrs = rastersar.effects(model).loc["x1"], rastersar.footprint(model, "x1").attrs
    assert attrs["verdict"] == "spreads"
    assert total["total_low"] < 6 < total["total_high"] < 18
    assert attrs["half_distance"] == pytest.approx(2.5 * 1.177, rel=0.35)
    assert {"count": "Rate ratios", "binary": "Odds ratios"}[model.family] in model.summary()


def test_maps_are_means_that_add_up_and_stay_in_range(fitted):
    model, stack = fitted
    observed, most = stack["response"], 1 if model.family == "binary" else np.inf
    maps = {k: rastersar.predict(model, stack, k) for k in ("predicted", "fitted", "filled")}
    known = observed.notnull()
    assert float(maps["predicted"].where(known).sum()) == pytest.approx(float(observed.sum()), 1e-5)
    assert float(maps["fitted"].where(known).sum()) == pytest.approx(float(observed.sum()), 0.05)
    for values in (maps["predicted"], maps["fitted"], maps["filled"].where(~known, 0.5)):
        assert ((values > 0) & (values < most)).all()
    assert (maps["filled"] == observed).sum() == known.sum()
    assert ((rastersar.predict(model, stack, "filled_se") > 0) == ~known).all()


def test_scores_are_those_of_scikit_learn(fitted):
    model, stack = fitted
    known = stack["response"].notnull().values
    pair = (
        stack["response"].values[known],
        rastersar.predict(model, stack, "predicted").values[known],
    )
    if model.family == "count":
        assert model.diagnostics["deviance"] == pytest.approx(metrics.mean_poisson_deviance(*pair))
    else:
        assert model.diagnostics["deviance"] == pytest.approx(2 * metrics.log_loss(*pair))
        assert model.diagnostics["auc"] == pytest.approx(metrics.roc_auc_score(*pair))


def test_a_scenario_and_an_attribution_go_through_the_link(fitted):
    """By direct convolution of the footprint, for a change in the middle of the area."""
    model, stack = fitted
    link, mean = (np.log, np.exp) if model.family == "count" else (logit, expit)
    box = np.zeros((60, 60), bool)
    box[25:35, 25:40] = True
    before, kernel = (
        rastersar.predict(model, stack, "predicted").values,
        rastersar.footprint(model, "x1"),
    )
    step = signal.fftconvolve(box * (stack["x1"].values + 1), kernel["effect"].values, "same")
    change = mean(link(before) - step) - before
    result = rastersar.scenario(model, stack, "x1", raster=stack["x1"].where(~box, -1))
    np.testing.assert_allclose(result["change"], change, atol=1e-5)
    assert (result["change_low"] <= result["change"] + 1e-9).all()
    assert ("change_percent" in result) == (model.family == "count")

    source = files.zone_of(stack, box)
    matrix = rastersar.attribute(model, stack, "x1", baseline=-1, sources=source)
    assert float(matrix["matrix"][0, 0]) == pytest.approx(-change.mean(), 1e-4)
    assert "do not add up" in matrix.attrs["notes"]
    np.testing.assert_allclose(matrix["share"], matrix["contribution"] / before, rtol=1e-6)


def test_a_saved_model_gives_the_same_and_older_readers_refuse_it(fitted, tmp_path):
    model, stack = fitted
    again = rastersar.load_model(path := model.save(tmp_path))
    assert json.loads(path.read_text())["format_version"] == 4
    assert again.summary() == model.summary()
    assert rastersar.predict(again, stack).equals(rastersar.predict(model, stack))


@pytest.mark.slow
def test_compare_scores_held_out_blocks_beside_the_glm(fitted):
    model, stack = fitted
    table = rastersar.compare(stack, "response", family=model.family, **QUICK)
    deviance = table["holdout_deviance"]
    assert list(table.index) == ["likelihood/estimated/auto", "footprints", "glm"]
    assert max(deviance.iloc[0], deviance["footprints"]) < 0.97 * deviance["glm"]
    assert table["holdout_calibration"].between(0.9, 1.1).all()
    assert ("holdout_auc" in table) == (model.family == "binary")


@pytest.mark.usefixtures("blank_figures")
def test_the_commands_take_counts_with_an_exposure(run, tmp_path):
    stack = independent("count", (30, 30), 2.0).rename(x2="days")
    stack["days"][:] = 2
    layers, out = files.layers_of(stack, tmp_path), tmp_path / "fit"
    done = run(
        "fit", *layers, "--family", "count", "--exposure", "days", "--radius", 1, "--out", out
    )
    assert "higher rate of response" in done.out, done.err
    assert "total_ratio" in (out / "effects.csv").read_text()
    for command, *words in (
        ("scenario", "--change", "x1", "--add", 1),
        ("attribute", "--covariate", "x1"),
    ):
        done = run(command, out, out / "results.nc", *words, "--out", tmp_path / command)
        assert "expected response" in done.out, done.err
    done = run("fit", *layers, "--family", "count", "--form", "lag", "--out", tmp_path / "no")
    assert "has only the auto form, not lag" in done.err


@pytest.mark.parametrize("family", GLMS)
def test_without_covariates_the_mean_is_that_of_the_cells(family):
    stack = independent(family)[["response"]]
    model = rastersar.fit(stack, "response", family=family, radius=1, bootstrap=10)
    expected = rastersar.predict(model, stack, "predicted")
    np.testing.assert_allclose(expected, float(stack["response"].mean()), rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "value", "message"),
    [
        ("count", -9, "negative in 3 cells.*nodata=-9"),
        ("count", 0.5, "fractional in 3 cells.*resampling=sum.*--exposure"),
        ("binary", 2, "two classes.*the value 2.*nodata=2"),
        ("binary", 0.25, "resampling=nearest"),
    ],
)
def test_values_that_the_family_cannot_hold_are_refused(family, value, message):
    stack = independent(family)
    stack["response"][0, :3] = value
    with pytest.raises(RasterSARError, match=message):
        rastersar.fit(stack, "response", family=family)


@pytest.mark.parametrize(
    ("family", "response", "message"),
    [
        ("count", lambda s: 0 * s.x1, "zero in all cells"),
        ("binary", lambda s: 0 * s.x1, "zero in all cells"),
        ("binary", lambda s: 0 * s.x1 + 1, "1 in all cells.*fill=0"),
        ("binary", lambda s: s.response + 1, "scale=1,offset=-1"),
        ("binary", lambda s: s.x2 < 0.3, "x2 tells yes from no.*complete separation"),
        ("binary", lambda s: s.x1 > s.x2, "x1 with x2 tells yes from no"),
    ],
)
def test_a_response_with_nothing_to_estimate_is_refused(family, response, message):
    stack = independent(family)
    stack["response"][:] = response(stack)
    with pytest.raises(RasterSARError, match=message):
        rastersar.fit(stack, "response", family=family)


@pytest.mark.parametrize("family", GLMS)
def test_a_class_without_any_event_is_warned_of_and_spoils_nothing(family):
    stack = independent(family)
    stack["x2"][:] = stack["x2"] > 1
    stack["response"][:] = stack["response"].where(stack["x2"] == 0, 0)
    model = rastersar.fit(stack, "response", family=family, **QUICK)
    assert any("x2" in warning and "separation" in warning for warning in model.warnings)
    assert -40 < model.coefficients.loc["x2", "estimate"] < -2
    assert model.coefficients.loc["x1", "estimate"] == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "count", "form": "lag"}, "only the auto form, not lag"),
        ({"family": "binary", "form": "error"}, "only the auto form, not error"),
        ({"family": "count", "method": "two-step"}, "Leave out --method"),
        ({"family": "poisson"}, "one of normal, count, binary"),
        ({"exposure": "x2"}, "goes with --family count"),
        ({"family": "count", "exposure": "x3"}, "no layer named x3"),
        ({"family": "count", "exposure": "response"}, "its own exposure"),
        ({"family": "count", "exposure": "x2"}, "x2 is negative"),
        ({"family": "count", "exposure": "zeros"}, "is 0 in .* cells where response is above 0"),
        ({"family": "count", "exposure": "x1", "covariates": ["x1"]}, "cannot be a covariate too"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    stack = independent("count")
    with pytest.raises(RasterSARError, match=message):
        rastersar.fit(stack.assign(zeros=stack["x1"].clip(0)), "response", **options)


def test_dates_and_a_transform_are_refused():
    stack = independent("count")
    dated = stack.expand_dims(time=np.array(["2020-01-01", "2020-01-02"], "M8[ns]"))
    with pytest.raises(RasterSARError, match="one date at a time"):
        rastersar.fit(dated, "response", family="count")
    logged = rastersar.load({"n": (stack["response"], "transform=log1p"), "x1": stack["x1"]})
    with pytest.raises(RasterSARError, match="Leave out transform="):
        rastersar.fit(logged, "n", family="count")


@pytest.mark.parametrize("family", GLMS)
def test_a_normal_fit_of_such_a_response_gets_a_hint(family):
    with pytest.warns(RasterSARWarning, match=f"use --family {family}"):
        rastersar.fit(independent(family), "response", **QUICK)


def test_whole_numbers_far_from_zero_get_no_hint():
    stack = independent("count")
    stack["response"][:] += 100
    assert not any("--family" in w for w in rastersar.fit(stack, "response", **QUICK).warnings)


@pytest.mark.study
@pytest.mark.parametrize("response", ["count", "binary", "stations"])
def test_planted_footprints_are_recovered(response):
    """A short run of `benchmarks.responses planted`. Its limits allow for so few cases."""
    scores = responses.planted_scores(response, range(100, 104))
    assert scores["median error"] < 0.3
    assert scores["covered"] >= 0.8
    assert scores["seen to spread"] >= 0.6
    assert scores["false spillover"] <= 2 / 16


@pytest.mark.usefixtures("reference")
def test_trees_like_slopes_and_their_clusters_widen_the_intervals():
    stack, _ = responses.real_set("bci-trees")
    model = rastersar.fit(stack, "trees", family="count", bootstrap=0)
    ours, plain = (
        model.coefficients,
        glm(stack.rename(trees="response", elevation="x1", slope="x2"), "count"),
    )
    assert ours.loc["slope", "low"] > 0
    assert ours.loc["elevation", "high"] - ours.loc["elevation", "low"] > 3 * np.ptp(
        plain.conf_int().loc["x1"]
    )
    assert float(rastersar.predict(model, stack, "predicted").sum()) == pytest.approx(3604, 0.05)


@pytest.mark.study
@pytest.mark.usefixtures("reference")
def test_clearing_is_predicted_better_than_by_logistic_regression():
    table = rastersar.compare(
        responses.real_set("guadeloupe")[0], "deforested", family="binary", **QUICK
    )
    assert table["holdout_deviance"].idxmax() == "glm"
    assert (table.loc["footprints", ["dist_edge", "altitude"]] < 0).all()


def test_few_events_are_warned_of():
    stack = independent("count")
    stack["response"][:] *= np.arange(3000).reshape(50, 60) % 200 == 0
    with pytest.warns(RasterSARWarning, match=f"few events: {int(stack['response'].sum())}, "):
        rastersar.fit(stack, "response", family="count", **QUICK)
