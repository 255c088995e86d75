"""A response that is known only at stations."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import rastersar
from benchmarks import responses
from rastersar import RasterSARError, RasterSARWarning
from tests import files

pytestmark = pytest.mark.filterwarnings("ignore::rastersar.RasterSARWarning")


@pytest.fixture(scope="module")
def whole():
    """x1 has a total of 10 through a Gaussian of 2.5 cells, under a smooth field."""
    stack, rng = rastersar.simulate({}, shape=(50, 50)), np.random.default_rng(0)
    stack["x1"][:] = rng.normal(size=(50, 50))
    effect = 10 * ndimage.gaussian_filter(stack["x1"].values, 2.5, mode="constant")
    field = 8 * ndimage.gaussian_filter(rng.normal(size=effect.shape), 4)
    stack["response"][:] = 20 + effect + field + 0.1 * rng.normal(size=effect.shape)
    return stack


@pytest.fixture(scope="module")
def fitted(whole):
    stack = responses.as_stations(whole, 150, np.random.default_rng(0))
    return rastersar.fit(stack, "response"), stack


def table_of(whole, count, path, more=()):
    rows = whole["response"].to_dataframe().reset_index().sample(count, random_state=0)
    rows = pd.concat(
        [
            rows[["x", "y", "response"]],
            pd.DataFrame(more, columns=["x", "y", "response"], dtype=float),
        ]
    )
    rows.to_csv(path / "stations.csv", index=False)
    response = f"no2={path}/stations.csv,field=response,measure=mean,crs={whole.rio.crs}"
    return [response, *files.layers_of(whole[["x1"]], path)]


def test_points_in_a_cell_are_averaged_on_the_covariates_grid(whole, tmp_path):
    x, y = float(whole.x[3]), float(whole.y[7])
    stack = rastersar.load(
        table_of(whole, 0, tmp_path, [(x, y, 1), (x + 90, y, 4), (x + 1000, y, 0)])
    )
    assert stack["no2"].shape == (50, 50)
    assert stack["no2"][7, 3:5].values.tolist() == [2.5, 0]
    assert stack["no2"].count() == 2


def test_stations_off_the_grid_are_counted_or_refused(whole, tmp_path):
    with pytest.warns(RasterSARWarning, match=r"2 of the 22 stations .* outside the grid"):
        rastersar.load(table_of(whole, 20, tmp_path, [(9e5, 0, 1), (0, 26_000, 1)]))
    with pytest.raises(RasterSARError, match=r"All 2 stations .* outside the grid.*CRS"):
        rastersar.load(table_of(whole, 0, tmp_path, [(9e5, 0, 1), (0, 9e5, 1)]))


def test_a_mean_needs_a_field_and_a_sum_gets_a_hint(whole, tmp_path):
    response, x1 = table_of(whole, 30, tmp_path)
    with pytest.raises(RasterSARError, match="Name one, as in field="):
        rastersar.load([response.replace("field=response,", ""), x1])
    with pytest.warns(RasterSARWarning, match="give it measure=mean"):
        rastersar.fit(
            rastersar.load([response.replace("measure=mean,", ""), x1]), "no2", bootstrap=0
        )


def test_too_few_stations_and_a_stencil_s_options_are_refused(whole, fitted, tmp_path):
    with pytest.raises(RasterSARError, match=r"too few stations: 9 .* 14 are needed"):
        rastersar.fit(rastersar.load(table_of(whole, 9, tmp_path)), "no2")
    model, stack = fitted
    for options in ({"form": "lag"}, {"method": "two-step"}, {"weights": "queen"}):
        with pytest.raises(RasterSARError, match=f"[Ss]tations.*Leave out --{next(iter(options))}"):
            rastersar.fit(stack, "response", **options)
    with pytest.raises(RasterSARError, match="stations"):
        rastersar.local(stack, "response", form="auto")
    with pytest.raises(RasterSARError, match="no stencil"):
        rastersar.plot_stencil(model)


def test_the_footprint_is_found_from_stations(fitted):
    model, _ = fitted
    total = rastersar.effects(model).loc["x1"]
    assert (model.form, model.n_cells, model.c) == ("auto", 150, 0)
    assert rastersar.footprint(model, "x1").attrs["verdict"] == "spreads"
    assert total["total_low"] < 10 < total["total_high"] < 25
    assert "Stencil" not in model.summary()


def test_the_map_beats_buffers_and_kriging_and_knows_its_error(whole):
    scores = responses.station_scores(whole, 150, 0)
    assert scores["over buffer"] < 0.6
    assert scores["over kriging"] < 0.8
    assert 0.9 < scores["covered"] < 0.99


def test_a_scattered_raster_is_taken_as_stations_in_the_auto_form(fitted):
    model, stack = fitted
    bare = stack.assign(response=stack["x1"].copy(data=stack["response"].values))
    same = rastersar.fit(bare, "response", form="auto")
    assert same.coefficients.equals(model.coefficients)


def test_a_source_between_the_stations_is_seen_by_its_plume(whole):
    stack, source = whole.copy(deep=True), np.zeros((50, 50))
    source[[12, 35], [15, 30]] = 1
    stack["x1"][:] = source
    noise = 0.05 * np.random.default_rng(0).normal(size=source.shape)
    stack["response"][:] = np.where(
        source, np.nan, 100 * ndimage.gaussian_filter(source, 4) + noise
    )
    model = rastersar.fit(responses.as_stations(stack, 150, np.random.default_rng(0)), "response")
    assert rastersar.footprint(model, "x1").attrs["verdict"] == "spreads"
    assert model.coefficients.loc["x1", "estimate"] == pytest.approx(100, rel=0.2)


@pytest.mark.study
def test_a_narrow_plume_that_few_stations_see_is_seldom_called_local():
    scores = responses.plume_at_stations(300, range(12))
    assert scores["local"] <= 0.25
    assert scores["covered"] >= 0.8


def test_scenarios_and_shares_cover_the_whole_area(fitted, tmp_path):
    model, stack = fitted
    again = rastersar.load_model(model.save(tmp_path))
    filled = rastersar.predict(again, stack, "filled")
    assert filled.equals(rastersar.predict(model, stack, "filled"))
    change = rastersar.scenario(again, stack, "x1", add=1)["change"]
    np.testing.assert_allclose(change, model.coefficients.loc["x1", "estimate"], rtol=1e-4)
    shares = rastersar.attribute(again, stack, "x1")
    np.testing.assert_allclose(shares["share"] * filled, shares["contribution"], atol=1e-9)
    assert shares["share"].notnull().all()


@pytest.mark.parametrize("family", ["count", "binary"])
def test_stations_may_hold_counts_or_yes_or_no(whole, family):
    stack, rng = whole.copy(deep=True), np.random.default_rng(0)
    rates = np.exp(stack["x1"].values)
    stack["response"][:] = (
        rng.poisson(rates) if family == "count" else rng.random(rates.shape) < rates / (1 + rates)
    )
    stack = responses.as_stations(stack, 200, rng)
    model = rastersar.fit(stack, "response", family=family)
    assert model.coefficients.loc["x1", "low"] < 1 < model.coefficients.loc["x1", "high"]
    between = rastersar.predict(model, stack, "filled").values[stack["response"].isnull()]
    assert (between > 0).all()
    assert family == "count" or (between < 1).all()


def test_without_covariates_the_map_is_ordinary_kriging(whole, fitted):
    stack = fitted[1][["response"]]
    filled = rastersar.predict(rastersar.fit(stack, "response"), stack, "filled").values
    at, truth = stack["response"].notnull().values, whole["response"].values
    theirs = responses.ordinary_kriging(np.argwhere(at), truth[at], np.argwhere(~at))
    assert np.std(filled[~at] - truth[~at]) < 1.05 * np.std(theirs - truth[~at])


@pytest.mark.slow
def test_compare_holds_out_stations_and_the_results_have_them_as_points(whole, run, tmp_path):
    out = tmp_path / "out"
    done = run("compare", *table_of(whole, 150, tmp_path), "--out", out)
    assert "held-out stations" in " ".join(done.out.split()), done.err
    table = pd.read_csv(out / "comparison.csv", index_col="model")
    errors = table["holdout_rmse"]
    assert errors.idxmin() == "likelihood/estimated/auto"
    assert max(errors["buffers"], errors["kriging"]) < errors["ols"]
    assert 0.88 < table["holdout_coverage"].iloc[0] < 1
    points = geopandas.read_file(out / "stations.gpkg", layer="stations")
    given = pd.read_csv(tmp_path / "stations.csv").sort_values(["y", "x"], ascending=[False, True])
    np.testing.assert_allclose(
        np.column_stack([points.geometry.x, points.geometry.y, points.observed]), given
    )
    assert not list(out.glob("stencil*"))
    done = run("predict", out, *files.layers_of(whole[["x1"]], tmp_path), "--out", tmp_path / "new")
    assert done.status == 0, done.err


@pytest.mark.study
@pytest.mark.usefixtures("reference")
@pytest.mark.parametrize("name", ["Bradford", "Mexico"])
def test_real_fields_are_mapped_from_stations(name):
    whole, count = responses.station_set(name)
    scores = pd.DataFrame(
        [responses.station_scores(whole, count, seed) for seed in range(100, 103)]
    )
    assert scores["over buffer"].max() < 0.8
    assert scores["over kriging"].max() < 1
    assert 0.9 < scores["covered"].mean() < 0.98


def traps(whole, values):
    """At the cells of `whole` in turn, but for the last, which is beside the first."""
    rows, columns = np.divmod(np.r_[np.arange(len(values) - 1) * 31 % 2500, 0], 50)
    places = geopandas.points_from_xy(
        whole.x[columns] + np.arange(len(values)) / 100, whole.y[rows]
    )
    table = geopandas.GeoDataFrame({"n": values}, geometry=places, crs=whole.rio.crs)
    return rastersar.load({"n": (table, "field=n,measure=mean"), "x1": whole["x1"]})


def test_counts_at_two_stations_in_a_cell_are_both_taken(whole):
    counts = [3, *np.random.default_rng(0).poisson(5, 59), 4]
    with pytest.warns(RasterSARWarning, match="share a cell"):
        model = rastersar.fit(traps(whole, counts), "n", family="count", bootstrap=0)
    assert model.family == "count"
    with pytest.raises(RasterSARError, match="fractional") as refusal:
        rastersar.fit(traps(whole, np.add(counts, 0.25)), "n", family="count")
    assert "resampling" not in str(refusal.value)
    with pytest.raises(RasterSARError, match=r"share a cell.*finer --resolution"):
        rastersar.fit(traps(whole, [0, 1] * 30), "n", family="binary")


def test_too_many_stations_on_too_many_cells_are_refused_before_the_fit(whole, monkeypatch):
    monkeypatch.setattr("rastersar.limits.MAX_STATIONS", 50)
    monkeypatch.setattr("rastersar.limits.MAX_CELLS_BETWEEN_STATIONS", 2000)
    with pytest.raises(RasterSARError, match=r"stations in 60 cells, and none in 2,440.*coarser"):
        rastersar.fit(traps(whole, np.arange(61.0)), "n", form="auto")
