"""Local effects and spillovers are told apart, and each form has all that the lag form has."""

import numpy as np
import pytest

import rastersar
from benchmarks import forms
from benchmarks.reference import SETS
from rastersar import RasterSARError
from rastersar.bundle import bundled
from rastersar.model.model_json import to_json
from tests import dense

WIDE = ["error", "durbin", "general", "auto"]


@pytest.fixture(scope="module")
def general():
    options = {"coefficients": (1, 0), "local": (0.5, 2), "error_weights": (0.3, -0.2)}
    stack = rastersar.simulate(forms.WEIGHTS, shape=(90, 100), intercept=2, **options)
    stack["x2"] += 10
    return stack, rastersar.fit(stack, "response", form="general", radius=2, bootstrap=20)


def test_general_recovers_its_truth(general):
    model = general[1]
    assert model.stencil.to_dict() == pytest.approx(forms.WEIGHTS, abs=0.05)
    assert model.error_weights == pytest.approx((0.3, -0.2), abs=0.07)
    table = model.coefficients
    np.testing.assert_allclose(table[["spreading", "local"]], [[1, 0.5], [0, 2]], atol=0.1)
    np.testing.assert_allclose(table["estimate"], table["spreading"] + table["local"])


def test_predictions_and_scenarios_of_general_match_dense_algebra(general):
    stack, model = general[0].isel(x=slice(18), y=slice(16)), general[1]
    cells, eye = np.ones((16, 18), bool), np.eye(16 * 18)
    y, *x = stack.to_dataarray().values.reshape(3, -1)
    a = eye - dense.weights_matrix(model.stencil.to_dict(), cells)
    g, b = (model.coefficients[key].to_numpy() for key in ("local", "spreading"))
    predicted = model.intercept + g @ x + np.linalg.solve(a, b @ x)
    np.testing.assert_allclose(
        rastersar.predict(model, stack, "predicted").values.ravel(), predicted
    )
    pairs = ({(1, 0): 0.5, (-1, 0): 0.5}, {(0, 1): 0.5, (0, -1): 0.5})
    m = sum(
        w * dense.weights_matrix(p, cells) for w, p in zip(model.error_weights, pairs, strict=True)
    )
    residuals = rastersar.predict(model, stack, "residuals").values.ravel()
    np.testing.assert_allclose(residuals, (eye - m) @ a @ (y - predicted), atol=1e-9)
    change = rastersar.scenario(model, stack, "x1", factor=3)["change"].values.ravel()
    np.testing.assert_allclose(
        change, 2 * (g[0] * x[0] + np.linalg.solve(a, b[0] * x[0])), atol=1e-8
    )


def test_effects_of_general_match_a_dense_inverse(general):
    model, side = general[1], 36
    shifts = {step: np.roll(np.eye(side), step, axis=1) for step in range(-2, 3)}
    w = sum(w * np.kron(shifts[-n], shifts[e]) for (e, n), w in model.stencil.to_dict().items())
    inverse, effects = np.linalg.inv(np.eye(side**2) - w), rastersar.effects(model)
    for name, row in model.coefficients.iterrows():
        impacts = row["local"] * np.eye(side**2) + row["spreading"] * inverse
        expected = impacts.diagonal().mean(), impacts.sum(axis=1).mean()
        assert tuple(effects.loc[name, ["direct", "total"]]) == pytest.approx(expected, rel=1e-5)


def test_predicted_has_the_mean_of_the_response_and_the_stated_skill(general):
    stack, model = general
    errors = stack["response"] - rastersar.predict(model, stack, "predicted")
    assert float(errors.mean()) == pytest.approx(0, abs=1e-8)
    r2 = 1 - float((errors**2).mean() / stack["response"].var())
    assert model.diagnostics["predicted_r2"] == pytest.approx(r2)
    y, *x = stack.to_dataarray().values.reshape(3, -1)
    squares = np.linalg.lstsq(np.column_stack([np.ones(y.size), *x]), y)[1][0]
    assert model.diagnostics["ols_r2"] == pytest.approx(1 - squares / y.size / y.var())


@pytest.mark.parametrize("covariates", ["white", "smooth"])
@pytest.mark.parametrize("truth", forms.TRUTHS)
@pytest.mark.parametrize("runs", [1, pytest.param(4, marks=pytest.mark.study)])
def test_auto_finds_the_role_of_each_covariate(truth, covariates, runs):
    assert forms.roles(truth, covariates, runs, bootstrap=0)["role found"] == 1


@pytest.mark.study
def test_intervals_of_auto_cover_and_give_a_local_covariate_no_spillover():
    figures = forms.roles("general", "white", 12, side=70, bootstrap=60)
    assert min(figures["direct"], figures["total"]) >= 0.8
    assert figures["false spillover"] == 0


@pytest.mark.parametrize("covariates", ["white", "smooth"])
def test_lag_form_tests_itself(covariates):
    assert forms.lag_warnings("error", covariates, 20) >= 0.95
    assert forms.lag_warnings("lag", covariates, 20) <= 0.05


@pytest.mark.parametrize("options", [{"weights": "rook"}, {"method": "two-step"}])
def test_other_lag_fits_are_tested_too(options):
    model = rastersar.fit(forms.draw("error", "white", 60, 0), "response", bootstrap=2, **options)
    assert "not to be trusted" in model.warnings[0]
    assert "--form auto" in model.warnings[0]


def test_air_cools_with_height_and_height_does_not_spill_over(real_set):
    model = rastersar.fit(real_set("temperature"), "temperature", form="auto", bootstrap=0)
    direct, indirect = 1000 * rastersar.effects(model).loc["elevation", ["direct", "indirect"]]
    assert -7 < direct < -4.5
    assert abs(indirect) < abs(direct) / 3
    assert "spillover of elevation" in " ".join(model.notes)


@pytest.mark.parametrize("bounds", [(-111, 35, -102, 42), (-120, 30, -105, 45)])
def test_blur_between_smooth_layers_is_no_spillover(bounds):
    stack = rastersar.load([bundled("temperature.nc"), bundled("elevation.tif")], bounds=bounds)
    model = rastersar.fit(stack, "temperature", form="auto", bootstrap=0)
    direct, indirect = 1000 * rastersar.effects(model).loc["elevation", ["direct", "indirect"]]
    assert direct == pytest.approx(-6.5, rel=0.2)  # The standard atmosphere, with the near field.
    assert indirect == 0
    assert "--form general keeps it" in " ".join(model.notes)


@pytest.mark.parametrize(("towards", "step"), [("east", 1), ("west", -1)])
def test_plume_of_a_sharp_source_keeps_its_size_and_direction_without_dependence(towards, step):
    stack = rastersar.simulate({}, shape=(80, 80), coefficients=(2,))
    source = stack["x1"].values
    stack["response"] += np.roll(source, step, axis=1) + 0.5 * np.roll(source, 2 * step, axis=1)
    model = rastersar.fit(stack, "response", form="auto", bootstrap=0)
    effects = rastersar.effects(model).loc["x1", ["direct", "indirect"]]
    np.testing.assert_allclose(effects, [2, 1.5], atol=0.1)
    words = " ".join(model.summary().split())
    assert f"moves towards the {towards}." in words
    assert "only the spillover's shape" in words


@pytest.mark.parametrize("name", SETS)
def test_predicted_map_of_auto_is_never_far_worse_than_the_mean(real_set, name):
    stack = real_set(name)
    model = rastersar.fit(stack, response := next(iter(stack)), form="auto", bootstrap=0)
    errors = stack[response] - rastersar.predict(model, stack, "predicted")
    ratio = float((errors**2).mean() ** 0.5 / stack[response].where(errors.notnull()).std())
    assert ratio <= 1.15
    assert ratio < 1.002 or any("predicted" in warning for warning in model.warnings)


def test_even_trend_near_the_cap_does_not_run_wild():
    for seed in range(3):
        stack = forms.smooth_field(seed, 80)
        stack["x1"][:] = np.linspace(-1, 1, 80)[:, None]
        stack["response"] += 3 * stack["x1"]
        model = rastersar.fit(stack, "response", form="auto", bootstrap=0)
        assert rastersar.effects(model).loc["x1", "total"] == pytest.approx(3, abs=0.6)


@pytest.mark.parametrize("weights", ["estimated", "queen", "rook"])
@pytest.mark.parametrize("form", WIDE)
def test_each_form_and_weights_find_a_local_effect_and_reload(form, weights, tmp_path):
    truth = rastersar.Stencil.queen(0.7) if weights == "queen" else rastersar.Stencil.rook(0.7)
    stack = rastersar.simulate(truth, shape=(50, 50), coefficients=[0], local=[2])
    model = rastersar.fit(stack, "response", form=form, weights=weights, radius=2, bootstrap=10)
    assert (model.form, model.stencil.radius) == (form, 2)
    assert rastersar.effects(model).loc["x1", "direct"] == pytest.approx(2, abs=0.1)
    (tmp_path / "model.json").write_text(to_json(model))
    again = rastersar.load_model(tmp_path)
    assert again.summary() == model.summary()
    assert rastersar.predict(again, stack).identical(rastersar.predict(model, stack))


@pytest.mark.parametrize("form", ["durbin", "auto"])
def test_tiles_and_threads_change_nothing(general, form):
    stack = general[0].isel(x=slice(50), y=slice(50))
    options = {"form": form, "radius": 1, "bootstrap": 12}
    one = rastersar.fit(stack, "response", jobs=1, **options)
    other = rastersar.fit(lazy := stack.chunk(y=9), "response", jobs=3, **options)
    np.testing.assert_allclose(one.estimates.draws, other.estimates.draws, atol=1e-6)
    np.testing.assert_allclose(rastersar.predict(one, stack), rastersar.predict(one, lazy))


def test_scattered_gaps_are_filled_while_fitting_any_form(general):
    stack = general[0].isel(x=slice(70), y=slice(70))
    hidden = np.random.default_rng(0).random((70, 70)) < 0.15
    gappy = stack.assign(response=stack["response"].where(~hidden))
    model = rastersar.fit(gappy, "response", form="auto", radius=1, bootstrap=0)
    assert model.diagnostics["gaps_filled"] == hidden.sum()
    assert model.c == pytest.approx(0.8, abs=0.04)
    assert model.error_weights == pytest.approx((0.3, -0.2), abs=0.1)
    np.testing.assert_allclose(model.coefficients["local"], [0.5, 2], atol=0.15)


def test_local_has_forms_and_shows_only_established_directions():
    lopsided = {(1, 0): 0.5, (0, -1): 0.3}
    for b, g, share in (([1], [0], (0.9, 1)), ([0], [2], (0, 0))):
        stack = rastersar.simulate(lopsided, shape=(80, 80), coefficients=b, local=g)
        found = rastersar.local(stack, "response", form="auto", radius=1, window=50, bootstrap=49)
        assert share[0] <= float(found["established"].mean()) <= share[1]
        assert float(found["east"].median()) == pytest.approx(0.5 * b[0], abs=0.05)
        assert float(found["c"].median()) == pytest.approx(0.8, abs=0.05)
        assert found.attrs["p_value"] > 0.02


def test_fit_without_a_covariate_gives_axes_and_no_direction(tmp_path):
    stack = rastersar.simulate({(1, 0): 0.7}, shape=(80, 80), coefficients=[0])[["response"]]
    model = rastersar.fit(stack, "response", form="auto", bootstrap=10)
    assert (model.c, model.covariates) == (pytest.approx(0.7, abs=0.05), ())
    assert "direction is not established" in model.summary()
    assert rastersar.effects(model).empty
    out = rastersar.export(model, stack, tmp_path / "out")
    assert "along the east-west axis" in (out / "report.html").read_text("utf-8")
    assert rastersar.load_model(out).summary() == model.summary()


def test_two_step_and_too_many_columns_are_refused(eastward):
    with pytest.raises(RasterSARError, match=r"two-step.*only its lag form"):
        rastersar.fit(eastward, "response", method="two-step", form="auto")
    many = rastersar.simulate({}, shape=(30, 30), coefficients=[1] * 4)
    with pytest.raises(RasterSARError, match=r"columns.*smaller --radius"):
        rastersar.fit(many, "response", form="general", radius=10)
