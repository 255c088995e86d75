"""One stencil for several dates."""

import libpysal
import numpy as np
import pytest
import rasterio
import spreg
import xarray as xr
from distributed import Client
from pyproj import CRS

import rastersar
from benchmarks import dates as experiments
from rastersar import RasterSARError, RasterSARWarning, limits
from rastersar.core.tiles import Tiles
from rastersar.fitters.likelihood.moments import Layout, block_moments
from rastersar.fitters.panels import fixed_effects, within

pytestmark = pytest.mark.usefixtures("blank_figures")

WEIGHTS = {(1, 0): 0.4, (1, -1): 0.2, (0, 1): 0.1}


@pytest.fixture(scope="module")
def stack():
    return experiments.panel(WEIGHTS, 0)


@pytest.fixture(scope="module")
def model(stack):
    return rastersar.fit(stack, "response", radius=2, bootstrap=20)


def test_rook_with_cell_effects_matches_spreg():
    stack = experiments.panel(rastersar.Stencil.rook(0.6).to_dict(), 1, size=14, dates=5)
    model = rastersar.fit(stack, "response", weights="rook", fixed="cells")
    w = libpysal.weights.lat2W(14, 14)
    w.transform = "r"
    oracle = spreg.Panel_FE_Lag(*(stack[n].values.reshape(-1, 1) for n in ("response", "x1")), w)
    slope, c = oracle.betas.ravel()
    assert (model.c, model.coefficients.estimate.x1) == pytest.approx((c, slope), abs=1e-4)


@pytest.mark.study
def test_effects_that_go_with_the_covariate_bias_neither_c_nor_its_slope():
    stacks = [experiments.panel(WEIGHTS, seed, size=60) for seed in range(40)]
    fits = [rastersar.fit(stack, "response", radius=2) for stack in stacks]
    assert np.mean([abs(fit.c - 0.7) for fit in fits]) < 0.02
    covered = [fit.c_interval[0] <= 0.7 <= fit.c_interval[1] for fit in fits]
    covered += [fit.coefficients.low.x1 <= 1 <= fit.coefficients.high.x1 for fit in fits]
    assert np.mean(covered) >= 0.9
    assert np.mean([fit.sigma for fit in fits]) == pytest.approx(1, abs=0.02)
    pooled = rastersar.fit(stacks[0], "response", radius=2, bootstrap=0, fixed="none")
    assert pooled.coefficients.estimate.x1 > 1.5


@pytest.mark.parametrize("form", ["error", "durbin", "general", "auto"])
def test_every_form_tells_a_local_effect_in_a_panel(form):
    stack = experiments.panel(WEIGHTS, 2, size=50)
    stack["z"] = stack["x1"].dims, np.random.default_rng(0).normal(size=stack["x1"].shape)
    stack["response"] += 2 * stack["z"]
    model = rastersar.fit(stack, "response", form=form, radius=2, bootstrap=0)
    found = rastersar.effects(model).loc["z"]
    assert (found.direct, found.indirect) == pytest.approx((2, 0), abs=0.15)


def test_absorbed_covariates_are_named(stack):
    fixed = stack["x1"].isel(time=0, drop=True)
    season = stack["x1"].mean(["y", "x"]).broadcast_like(stack["x1"])
    more = stack.assign(height=fixed, season=season)
    with pytest.warns(RasterSARWarning, match="absorb height and season"):
        assert rastersar.fit(more, "response", bootstrap=0).covariates == ("x1",)
    assert rastersar.fit(more, "response", bootstrap=0, fixed="dates").covariates == (
        "x1",
        "height",
    )


def test_order_of_dates_and_rows_does_not_matter(stack, model):
    turned = stack.isel(time=[3, 0, 5, 1, 4, 2], y=slice(None, None, -1))
    again = rastersar.fit(turned, "response", radius=2, bootstrap=20)
    np.testing.assert_allclose(again.offsets.weight, model.offsets.weight, atol=1e-7)


def test_maps_have_the_fixed_effects(stack, model):
    residuals = rastersar.predict(model, stack, "residuals")
    assert residuals.dims == ("time", "y", "x")
    assert float(residuals.std()) == pytest.approx((5 / 6) ** 0.5, abs=0.05)
    errors = stack["response"] - rastersar.predict(model, stack, "predicted")
    assert np.abs(errors.mean(["y", "x"])).max() < 0.1
    assert float(np.abs(errors.mean("time")).max()) < 0.1


def test_fill_draws_on_the_other_dates():
    whole = experiments.panel(WEIGHTS, 3, dates=10)
    gappy = whole.copy(deep=True)
    gappy["response"][4, 10:25, 10:25] = np.nan
    model = rastersar.fit(gappy, "response", radius=2, bootstrap=0)
    filled, se = (rastersar.predict(model, gappy, kind) for kind in ("filled", "filled_se"))
    errors, se = ((part.values)[4, 10:25, 10:25] for part in (filled - whole["response"], se))
    # Who knows the cell effects is left with the date's own errors, spread by the stencil.
    waves = np.exp(2j * np.pi * np.arange(64) / 64)
    gain = 1 - sum(w * np.outer(waves**east, waves**north) for (east, north), w in WEIGHTS.items())
    assert errors.std() < 1.1 * np.mean(np.abs(gain) ** -2) ** 0.5
    assert np.mean(np.abs(errors) < 1.96 * se) > 0.85


def test_scenario_and_comparison_work_on_dates(stack, model):
    change = rastersar.scenario(model, stack, "x1", add=1)["change"]
    assert change.dims == ("time", "y", "x")
    inland = change[:, 20:, :10]  # Far from the corner that has no neighbours.
    np.testing.assert_allclose(inland, rastersar.effects(model).total.x1, rtol=1e-6)
    errors = rastersar.compare(stack, "response", radius=2, bootstrap=0)["holdout_rmse"]
    assert errors.idxmin() == "likelihood/estimated"


def test_a_series_beyond_the_limit_for_memory_gives_the_same(stack, model, monkeypatch):
    predicted = rastersar.predict(model, stack, "predicted")
    monkeypatch.setattr(limits, "MAX_CELLS_IN_MEMORY", 2000)
    lazy = stack.chunk(time=1)
    again = rastersar.fit(lazy, "response", radius=2, bootstrap=20)
    assert again.c_interval == pytest.approx(model.c_interval)
    np.testing.assert_allclose(rastersar.predict(again, lazy, "predicted"), predicted, atol=1e-5)


def test_export_has_a_band_a_date_and_opens_again(stack, model, tmp_path, run):
    out = rastersar.export(model, stack, tmp_path / "out")
    with rasterio.open(out / "predicted.tif") as file:
        assert file.descriptions == tuple(f"2020-01-0{day}" for day in range(1, 7))
        predicted = file.read()
    assert run("predict", out, out / "results.nc", "--out", tmp_path / "again").status == 0
    with xr.open_dataset(tmp_path / "again/results.nc") as again:
        np.testing.assert_allclose(again["predicted"], predicted, atol=1e-6)
        np.testing.assert_array_equal(again.time, stack.time)


def test_another_area_gets_cell_effects_from_its_own_observations(stack, model):
    moved = stack.assign_coords(x=stack.x + 1000 * float(stack.x[1] - stack.x[0]))
    with pytest.warns(RasterSARWarning, match="taken from its observations"):
        there = rastersar.predict(model, moved, "predicted").values
    here = rastersar.predict(model, stack, "predicted").values
    np.testing.assert_allclose(there, here, atol=0.01 * here.std())


def test_what_a_panel_cannot_do_is_said(stack, model):
    with pytest.raises(RasterSARError, match=r"two-step .* one date"):
        rastersar.fit(stack, "response", method="two-step")
    with pytest.raises(RasterSARError, match="response has no dates"):
        rastersar.fit(stack.assign(response=stack["response"].mean("time")), "response")
    with pytest.raises(RasterSARError, match="--fixed dates"):
        rastersar.predict(model, stack[["x1"]].assign_coords(x=stack.x + 1e6), "predicted")


@pytest.mark.parametrize(
    "setting", [{"missing": 0.5}, {"missing": 0.5, "clouds": True, "dates": 12}, {"shocks": 10}]
)
def test_gaps_and_large_date_effects_bias_nothing(setting):
    model = rastersar.fit(experiments.gappy_panel(0, **setting), "response", radius=1, bootstrap=0)
    assert model.c == pytest.approx(0.6, abs=0.02)
    assert model.coefficients.estimate.x1 == pytest.approx(1, abs=0.03)
    assert not model.diagnostics.get("lag_rejected")


def test_large_date_effects_leave_a_footprint_as_it_is():
    stack = experiments.gappy_panel(0, shocks=10, size=40, dates=8)
    effects = rastersar.effects(rastersar.fit(stack, "response", form="auto", radius=1))
    assert effects.total_low.x1 < 2.5 < effects.total_high.x1 < effects.total_low.x1 + 0.6


@pytest.mark.parametrize("fixed", ["both", "cells", "dates"])
@pytest.mark.parametrize("few_dates", [0, 100])
def test_swept_products_are_those_of_least_squares_with_dummies(fixed, few_dates, monkeypatch):
    monkeypatch.setattr(within, "_FEW_DATES", few_dates)
    monkeypatch.setattr(within, "_SUMS_AT_ONCE", 1)  # In several bands.
    stack = experiments.gappy_panel(1, missing=0.1, shocks=5, size=12, dates=5)
    y, x = stack.response.values, stack.x1.values
    problem = fixed_effects.within(Tiles([y, x]), ["y", "x"], fixed).problem
    ours = block_moments(problem, Layout(1, 1)).partial_covariance().covariance
    windows = np.lib.stride_tricks.sliding_window_view(y, (3, 3), (1, 2)).reshape(5, 100, 9)
    dates, cells = np.nonzero(~np.isnan(windows).any(axis=2))
    design = [x[:, 1:-1, 1:-1].reshape(5, 100, 1)[dates, cells]]
    design += [np.eye(5)[dates]] * (fixed != "cells") + [np.eye(100)[cells]] * (fixed != "dates")
    design, windows = np.hstack(design), windows[dates, cells] / np.nanstd(y)
    errors = windows - design @ np.linalg.lstsq(design, windows)[0]
    free = len(errors) - len(set(cells)) * (fixed != "dates")
    np.testing.assert_allclose(ours, errors.T @ errors / free, atol=1e-8)


def test_a_grid_too_fine_for_dates_is_refused_at_once(stack):
    with pytest.raises(RasterSARError, match="coarser --resolution"):
        rastersar.load(stack, resolution=2)
    with pytest.raises(RasterSARError, match="Several dates"):
        rastersar.fit(rastersar.load(stack, resolution=10), "response")


def test_maps_of_a_large_panel_compute_on_a_cluster(model, stack, monkeypatch):
    expected = rastersar.predict(model, stack)
    monkeypatch.setattr(limits, "MAX_CELLS_IN_MEMORY", 2000)
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None):
        np.testing.assert_allclose(rastersar.predict(model, stack).compute(), expected)


def test_dated_geotiffs_keep_their_crs_and_their_calendar(stack, tmp_path):
    crs = CRS("+proj=eqearth +lon_0=10")
    days = xr.date_range("2020-02-27", periods=6, calendar="360_day", use_cftime=True)
    stack = stack.assign_coords(time=days).rio.write_crs(crs)
    model = rastersar.fit(stack, "response", radius=1, bootstrap=0)
    rastersar.export(model, stack, tmp_path / "out")
    [fitted] = rastersar.load(f"{tmp_path}/out/fitted.tif,time=all").values()
    assert crs.equals(fitted.rio.crs)
    assert list(fitted.time.values) == list(days)
    assert not list(tmp_path.rglob("*.plain*"))
