"""All that a model offers works with footprints, and agrees with plain convolution."""

import json
import pickle

import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib.figure import Figure
from scipy import ndimage, signal

import rastersar
from benchmarks import planted
from rastersar import RasterSARError, limits
from rastersar.model.model_json import to_json
from rastersar.terms import changes

KERNEL = 6 * planted.KINDS["chimney"](4, np.radians(60))  # Towards the east-north-east.


def scene(shape=(60, 70), seed=0, kernel=KERNEL):
    """Scattered sources with a plume, a local covariate, and a smooth background."""
    rng = np.random.default_rng(seed)
    stack = rastersar.simulate({}, shape=shape, coefficients=[0, 2], sigma=0.2, seed=seed)
    sources = rng.exponential(5, shape) * (rng.random(shape) < 0.02)
    background = ndimage.gaussian_filter(rng.normal(size=shape), 3)
    stack["response"] += signal.fftconvolve(sources, kernel, "same") + 4 * background
    stack["x1"][:] = sources
    return stack.rename(x1="stacks", x2="soil")


def auto(stack, **options):
    return rastersar.fit(stack, "response", **{"form": "auto", "bootstrap": 0} | options)


def total_of(model, name="stacks"):
    return rastersar.effects(model).loc[name, "total"]


@pytest.fixture(scope="module")
def stack():
    return scene()


@pytest.fixture(scope="module")
def model(stack):
    return auto(stack, bootstrap=10)


def test_footprint_effects_and_coefficients_tell_one_story(model):
    found, effects = rastersar.footprint(model, "stacks"), rastersar.effects(model).loc["stacks"]
    assert found.attrs["verdict"] == "spreads"
    assert found.attrs["bearing_low"] < found.attrs["bearing"] < found.attrs["bearing_high"]
    assert found.attrs["bearing"] == pytest.approx(60, abs=3)
    assert found["effect"].sel(east=3, north=2) > 10 * abs(found["effect"].sel(east=-3, north=-2))
    assert effects.total == pytest.approx(6, rel=0.15)
    assert float(found["effect"].sum()) == pytest.approx(effects.total)
    assert float(found["effect"].sel(east=0, north=0)) == pytest.approx(effects.direct)
    ends = [float(found[f"within{end}"][-1]) for end in ("", "_low", "_high")]
    assert ends == pytest.approx([effects.total, effects.total_low, effects.total_high])
    row = model.coefficients.loc["stacks", ["estimate", "local", "spreading"]]
    np.testing.assert_allclose(row, effects[["total", "direct", "indirect"]])


def test_local_covariate_has_no_spillover_but_an_interval_for_one(model):
    found, effects = rastersar.footprint(model, "soil"), rastersar.effects(model).loc["soil"]
    assert found.attrs["verdict"] == "local"
    assert np.isnan([found.attrs["bearing"], found.attrs["half_distance"]]).all()
    assert (effects.direct, effects.indirect) == (pytest.approx(2, abs=0.02), 0)
    assert effects.total_high > effects.direct_high


def test_summary_leads_with_how_much_how_far_and_which_way(model):
    first = " ".join(model.summary().split("\n\n")[1].split())
    assert "stacks spreads towards the north-east" in first
    assert "Half of the spillover stays within" in first
    assert "soil acts locally" in first


def test_predicted_map_is_the_convolution_with_the_footprints(model, stack):
    inner = stack.copy(deep=True)  # With nothing near an edge, nothing is carried on but the mean.
    inner["stacks"][:] = 0
    inner["stacks"][30, 20] = 10
    predicted = rastersar.predict(model, inner, "predicted")
    effect = rastersar.footprint(model, "stacks")["effect"].values
    expected = signal.fftconvolve(inner["stacks"], effect, "same") + model.intercept
    expected += total_of(model, "soil") * inner["soil"].values
    np.testing.assert_allclose(predicted, expected, atol=0.03)
    errors = stack["response"] - rastersar.predict(model, stack, "predicted")
    r2 = 1 - float((errors**2).mean() / stack["response"].var())
    assert model.diagnostics["predicted_r2"] == pytest.approx(r2)
    residuals = rastersar.predict(model, stack, "residuals")
    assert float(residuals.std() / stack["response"].std()) == pytest.approx(model.rmse, rel=0.01)


def test_scenario_is_the_difference_of_predictions(model, stack):
    found = rastersar.scenario(model, stack, "stacks", factor=3)
    before, after = (
        rastersar.predict(model, stack.assign(stacks=factor * stack["stacks"]), "predicted")
        for factor in (1, 3)
    )
    np.testing.assert_allclose(found["change"], after - before, atol=1e-6)
    truth = signal.fftconvolve(2 * stack["stacks"], KERNEL, "same")
    assert np.corrcoef(truth.ravel(), found["change"].values.ravel())[0, 1] > 0.98
    everywhere, effects = (
        rastersar.scenario(model, stack, "stacks", add=1),
        rastersar.effects(model),
    )
    for end in ("", "_low", "_high"):
        np.testing.assert_allclose(everywhere[f"change{end}"], effects[f"total{end}"].stacks, 1e-3)


def test_scenario_inside_a_region_changes_nothing_beyond_it(model, stack):
    found = rastersar.scenario(model, stack, "stacks", add=1, inside=shapely.box(-4e4, 0, 0, 4e4))
    effect = rastersar.footprint(model, "stacks")["effect"].values
    expected = signal.fftconvolve(found["covariate_change"], effect, "same")
    np.testing.assert_allclose(found["change"], expected, atol=1e-8)


def test_model_reloads_the_same(model, stack, tmp_path):
    (tmp_path / "model.json").write_text(to_json(model))
    again = rastersar.load_model(tmp_path)
    assert again.summary() == model.summary()
    xr.testing.assert_allclose(*(rastersar.footprint(m, "stacks") for m in (model, again)))
    xr.testing.assert_identical(*(rastersar.predict(m, stack) for m in (model, again)))
    assert pickle.loads(pickle.dumps(model)).summary() == model.summary()


@pytest.mark.parametrize(
    "damage",
    [{"verdict": "far"}, {"kernels": 7}, {"near": "AAAA"}, {"reach": 10**9}, {"persistence": [1]}],
)
def test_damaged_footprint_is_refused(model, tmp_path, damage):
    record = json.loads(to_json(model))
    record["footprints"]["stacks"] |= damage
    (tmp_path / "model.json").write_text(json.dumps(record))
    with pytest.raises(RasterSARError, match="is damaged"):
        rastersar.load_model(tmp_path)


def test_units_tiles_and_threads_change_nothing(model, stack):
    scaled = stack.assign(response=2.0**-40 * stack["response"], stacks=2.0**20 * stack["stacks"])
    other = auto(scaled.chunk(y=13), jobs=1)
    assert total_of(other) * 2.0**60 == pytest.approx(total_of(model), rel=1e-4)


@pytest.mark.parametrize("form", ["lag", "general"])
def test_footprint_of_an_older_form_is_its_inverse(form):
    stack = rastersar.simulate({(1, 0): 0.6}, shape=(60, 60), coefficients=[2])
    model = rastersar.fit(stack, "response", form=form, radius=1, bootstrap=20)
    found = rastersar.footprint(model, "x1")
    west = found["effect"].sel(north=0, east=[0, -1, -2, -3])
    np.testing.assert_allclose(west, 2 * 0.6 ** np.arange(4), atol=0.08)
    assert (found.attrs["verdict"], round(found.attrs["bearing"])) == ("spreads", 270)
    assert float(found["within_high"][-1]) == pytest.approx(rastersar.effects(model).total_high.x1)


def test_unknown_covariate_is_named(model):
    for function in (rastersar.footprint, rastersar.plot_footprint):
        with pytest.raises(RasterSARError, match=r"no covariate wind.*stacks, soil"):
            function(model, "wind")


def test_figure_shows_km_and_the_band(model):
    ax = rastersar.plot_footprint(model, "stacks", Figure().add_subplot())
    assert ax.get_title().startswith("stacks spreads towards")
    assert "km east" in ax.get_xlabel()
    assert "95% band" in ax.figure.axes[1].get_legend_handles_labels()[1]


def test_distances_and_bearings_are_those_on_the_ground(stack, model):
    """At 60 degrees north, a cell of 0.01 degree is half as wide as it is tall."""
    north = stack.assign_coords(x=0.01 * np.arange(70), y=60.3 - 0.01 * np.arange(60))
    found = rastersar.footprint(auto(north.rio.write_crs(4326)), "stacks")
    bearing = np.degrees(np.arctan2(np.sin(np.pi / 3) / 2, np.cos(np.pi / 3)))
    assert found.attrs["bearing"] == pytest.approx(bearing, abs=4)
    assert float(found["east_km"].sel(east=1, north=0)) == pytest.approx(0.558, abs=0.002)
    # In the Arctic's polar stereographic grid, at 45 degrees east, the grid's north is true east.
    turned = stack.assign_coords(x=stack.x + 2e6).rio.write_crs(3413)
    assert rastersar.footprint(auto(turned), "stacks").attrs["bearing"] == pytest.approx(150, abs=4)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A strong source lies just west of the bounds."""
    folder, whole = tmp_path_factory.mktemp("beyond"), scene((70, 90))
    one = np.zeros((70, 90))
    one[40, 18] = 300
    whole["stacks"] += one
    whole["response"] += signal.fftconvolve(one, KERNEL, "same")
    for name in whole:
        whole[name].rio.to_raster(folder / f"{name}.tif")
    return [folder / f"{name}.tif" for name in whole], (-25_000, -25_000, 35_000, 25_000)


def test_sources_beyond_the_bounds_count_and_are_remembered(files, tmp_path):
    stack = rastersar.load(files[0], bounds=files[1])
    model = auto(stack)
    assert model.diagnostics["predicted_r2"] > 0.9
    assert "carried on" not in " ".join(model.notes)
    out = rastersar.export(model, stack, tmp_path / "out")
    again = rastersar.predict(
        rastersar.load_model(out), rastersar.load(out / "results.nc"), "predicted"
    )
    np.testing.assert_allclose(again, rastersar.predict(model, stack, "predicted"), atol=1e-3)
    assert {"footprint.png", "effects.csv", "coefficients.csv"} <= {f.name for f in out.iterdir()}
    page = (out / "report.html").read_text("utf-8")
    assert page.index("stacks spreads towards") < page.index("<h2>Footprints")


def test_file_is_not_read_for_a_layer_that_was_changed(files):
    stack = rastersar.load(files[0], bounds=files[1])
    stack["stacks"].values *= 1000
    model = auto(stack)
    assert model.diagnostics["predicted_r2"] < 0.8
    assert "stacks has no values there" in " ".join(model.notes)


def test_gaps_and_a_coast_are_fitted_and_filled(stack):
    hidden = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(60, 70)), 3) > 0.06
    land = stack.x + stack.y > -30_000
    gappy = stack.assign(response=stack["response"].where(~hidden), soil=stack["soil"].where(land))
    model = auto(gappy)
    assert model.n_cells == (land & gappy["response"].notnull()).sum()
    assert total_of(model) == pytest.approx(6, rel=0.2)
    errors = (rastersar.predict(model, gappy, "filled") - stack["response"]).where(hidden)
    assert float(errors.std()) < 0.5


@pytest.mark.parametrize("shape", [(12, 14), (11, 90)])
def test_small_area_gets_a_smaller_stencil_and_keeps_its_cells(shape):
    model = auto(scene(shape, 3))
    assert model.n_cells == shape[0] * shape[1]
    assert total_of(model, "soil") == pytest.approx(2, abs=0.15)


def test_panel_with_cell_effects_finds_the_plume(stack):
    dates = np.datetime64("2020-01-01") + np.arange(4).astype("m8[D]")
    panel = xr.concat([scene((40, 40), seed) for seed in range(4)], "time").assign_coords(
        time=dates
    )
    panel["response"] += 5 * stack["soil"].values[:40, :40]
    model = auto(panel)
    assert total_of(model) == pytest.approx(6, rel=0.2)
    errors = panel["response"] - rastersar.predict(model, panel, "predicted")
    assert float(errors.std()) < 0.5
    change = rastersar.scenario(model, panel, "stacks", add=1)["change"]
    np.testing.assert_allclose(change, total_of(model), rtol=1e-6)


def test_dates_that_repeat_one_background_give_no_false_certainty(stack):
    noise = np.random.default_rng(0).normal(size=(12, 60, 70))
    dates = np.datetime64("2020-01-01") + np.arange(12).astype("m8[D]")
    series = stack["response"].expand_dims(time=dates) + noise
    found = rastersar.effects(auto(stack.assign(response=series), fixed="dates")).loc["stacks"]
    assert found.total == pytest.approx(6, rel=0.3)
    assert found.total_high - found.total_low > 2


def test_class_can_spread_into_a_logged_response(stack):
    town = stack["stacks"].values > 0
    logs = 0.1 * (signal.fftconvolve(town, 5 * KERNEL, "same") + stack["soil"])
    cover = stack["soil"].copy(data=1.0 + town)
    layers = {"response": (np.exp(logs), "transform=log"), "cover": (cover, "kind=classes")}
    model = auto(loaded := rastersar.load(layers))
    [term] = model.covariates
    assert rastersar.footprint(model, term).attrs["bearing"] == pytest.approx(60, abs=5)
    gone = rastersar.scenario(model, loaded, "cover", raster=cover.copy(data=np.ones(town.shape)))
    assert float(gone["change"].sum()) == pytest.approx(-float(logs.sum()), rel=0.2)


@pytest.mark.slow
def test_local_and_assumed_weights_work_on_what_footprints_leave(stack):
    assert total_of(auto(stack, weights="rook")) == pytest.approx(6, rel=0.15)
    found = rastersar.local(stack, "response", form="auto", radius=1, bootstrap=0)
    assert not found["established"].any()  # The plume is no property of the errors.


@pytest.mark.slow
def test_large_grid_goes_by_coarse_cells_patches_and_blocks(monkeypatch):
    stack = scene((110, 1600))[["response", "stacks"]]
    stack["response"] -= 2 * scene((110, 1600))["soil"]
    model = auto(stack)
    assert total_of(model) == pytest.approx(6, rel=0.1)
    assert rastersar.footprint(model, "stacks").attrs["bearing"] == pytest.approx(60, abs=3)
    expected = rastersar.predict(model, stack, "predicted")
    monkeypatch.setattr(limits, "MAX_CELLS_IN_MEMORY", 50_000)
    lazy = stack.chunk(y=32)
    assert total_of(auto(lazy)) == pytest.approx(total_of(model), rel=1e-3)
    np.testing.assert_allclose(rastersar.predict(model, lazy, "predicted"), expected, atol=1e-6)
    monkeypatch.setattr(changes, "_DRAWN_VALUES", 1)
    found = rastersar.scenario(model, lazy, "stacks", factor=2)
    assert (found["change_low"] <= found["change"]).all()
    assert float(found["change"].mean()) == pytest.approx(
        6 * float(stack["stacks"].mean()), rel=0.1
    )


def test_stencil_is_not_bent_to_fit_a_plume_that_the_errors_do_not_share():
    for seed in range(4):
        stack = rastersar.simulate(
            rastersar.Stencil.rook(0.5), shape=(40, 40), coefficients=[0], sigma=0.3, seed=seed
        )
        sources = scene((40, 40), seed)["stacks"].values
        stack = stack[["response"]].assign(stacks=stack["x1"].copy(data=sources))
        stack["response"] += signal.fftconvolve(sources, KERNEL, "same")
        found = rastersar.footprint(auto(stack, radius=2), "stacks")
        assert found.attrs["bearing"] == pytest.approx(60, abs=8)


def test_covariate_without_any_pattern_is_not_taken_for_noise():
    stack = scene((70, 70))[["response", "soil"]]
    stack["response"] += signal.fftconvolve(stack["soil"], 2 * KERNEL, "same")
    assert rastersar.footprint(auto(stack), "soil").attrs["verdict"] == "spreads"


def test_half_distance_is_that_of_the_planted_kernel(model):
    found = rastersar.footprint(model, "stacks")
    others = KERNEL * (planted.DISTANCE > 0) / KERNEL[planted.DISTANCE > 0].sum()
    # Distances come in rings, and a fiftieth of the effect can move the half to the next one.
    within = {
        end: others[found.attrs[f"half_distance{end}"] + 0.01 >= planted.DISTANCE].sum()
        for end in ("", "_low", "_high")
    }
    assert within[""] == pytest.approx(0.5, abs=0.05)
    assert within["_low"] <= 0.5 <= within["_high"]
