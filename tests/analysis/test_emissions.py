"""Fits with a wind, and the emissions that they give. The truth is from particles."""

from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

import rastersar
from benchmarks import particles, wind
from benchmarks.wind import fitted
from rastersar import RasterSARError, RasterSARWarning
from rastersar.fitters.wind import estimator

pytestmark = pytest.mark.filterwarnings("ignore::rastersar.RasterSARWarning")

# The third is off, the fourth emits three times its listing, and the last is not listed.
PLANTS = pd.DataFrame(
    {
        "name": ["Ash", "Birch", "Cedar", "Dale", "hidden"],
        "place": [14.2 + 15.7j, 40.6 + 13.1j, 43.3 + 41.9j, 15.5 + 42.4j, 28.5 + 28.5j],
        "listed": [8.0, 5, 6, 3, 0],
        "true": [8.0, 5, 0, 9, 6],
    }
)
ON, TRUE = [0, 1, 3], PLANTS["true"].to_numpy()


@pytest.fixture(scope="module")
def scene():
    return particles.scene(0, 5, 56, plants=PLANTS)


@pytest.fixture(scope="module")
def day(scene):
    return replace(scene, images=scene.images[:1], winds=scene.winds[:1])


@pytest.fixture(scope="module")
def fit(scene):
    return (stack := scene.stack()), *fitted(stack, bootstrap=20)


def covers(table, rows=ON):
    return ((table["rate_low"][rows] < TRUE[rows]) & (TRUE[rows] < table["rate_high"][rows])).all()


def test_rates_lifetime_and_the_unlisted_plant(scene, fit):
    _, model, table = fit
    assert list(table["name"]) == ["Ash", "Birch", "Cedar", "Dale", "unlisted 1"]
    assert list(table["unlisted"]) == [False] * 4 + [True]
    assert covers(table, [*ON, 4])
    np.testing.assert_allclose(table["rate"][ON], TRUE[ON], rtol=0.2)
    assert table["factor_high"][2] < 0.1 < 2 < table["factor_low"][3]
    assert table.attrs["lifetime_low"] < scene.lifetime < table.attrs["lifetime_high"]
    hidden = particles.CORNER + particles.CELL * np.array([28.5, -28.5])
    assert np.hypot(*(table.geometry[4].coords[0] - hidden)) < particles.CELL
    assert (table.attrs["units"], table.attrs["doubts"], model.warnings) == ("mol s-1", "", ())
    assert model.covariates == ("plants",)
    assert "plants blows with the wind" in model.summary()


def test_a_day_s_footprint_points_downwind(day):
    found = rastersar.footprint(fitted(day.stack(), bootstrap=0)[0], "plants").attrs
    mean = day.stack()[["u", "v"]].mean()
    downwind = np.degrees(np.arctan2(float(mean["u"]), float(mean["v"])))
    assert abs((found["bearing"] - downwind + 180) % 360 - 180) < 30
    assert found["bearing_low"] < found["bearing"] < found["bearing_high"]


def test_units_and_the_ratio(fit):
    stack, model, table = fit
    in_kg = rastersar.emissions(model, stack, "plants", molar_mass=46, ratio=1.32)
    np.testing.assert_allclose(in_kg["rate"], table["rate"] * 0.046 * 1.32)
    assert in_kg.attrs["units"] == "kg s-1"
    with pytest.raises(RasterSARError, match="ratio must be a number above 0"):
        rastersar.emissions(model, stack, "plants", ratio=0)


def test_other_units_of_the_layers_give_the_same_rates(day):
    stack = day.stack()
    other = stack.assign(
        no2=(stack["no2"] * 6.02214076e13).assign_attrs(units="molec/cm2"),
        **{part: (stack[part] * 3.6).assign_attrs(units="km/h") for part in "uv"},
    )
    np.testing.assert_allclose(
        fitted(other)[1]["rate"][ON], fitted(stack)[1]["rate"][ON], rtol=0.05
    )


def test_no_image_shows_the_speed_of_the_wind(day):
    """That is why it is in the intervals, and not fitted."""
    given, faster = (fitted(own.stack()) for own in (day, day.with_winds(lambda w: 1.5 * w)))
    r2 = [model.diagnostics["predicted_r2"] for model, _ in (given, faster)]
    assert r2[0] == pytest.approx(r2[1], abs=0.01)
    assert faster[1].attrs["total"] / given[1].attrs["total"] == pytest.approx(1.5, rel=0.1)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("turned by 60 degrees", "turned from the wind"),
        ("reversed", "against the plumes"),
        ("v flipped", "mirror image"),
    ],
)
def test_a_wrong_wind_is_corrected_and_named(scene, fit, name, words):
    model, table = fitted(scene.with_winds(wind.WRONG[name]).stack(), bootstrap=0)
    assert words in model.warnings[0]
    assert words in table.attrs["doubts"]
    np.testing.assert_allclose(table["rate"][ON], TRUE[ON], rtol=0.25)
    assert table.attrs["total_high"] > 1.5 * fit[2].attrs["total_high"]


def test_the_wind_of_other_dates_is_named(scene):
    model, _ = fitted(scene.with_winds(lambda w: np.roll(w, 2, 0)).stack(), bootstrap=0)
    assert "The wind does not explain" in model.warnings[0]


def test_sources_that_ignore_the_wind_get_a_footprint_and_stay_in(scene):
    blobs = 300 * ndimage.gaussian_filter(scene.stack()["plants"].values, 2.5)
    images = blobs + np.random.default_rng(0).normal(0, 8, scene.images.shape)
    model, table = fitted(replace(scene, images=images).stack(), bootstrap=0)
    assert "The wind does not explain how plants spreads" in model.warnings[0]
    assert rastersar.effects(model).loc["plants", "total"] == pytest.approx(300, rel=0.2)
    assert table["rate"].isna().all()


def test_elevation_does_not_blow_and_a_raster_of_sources_does(day):
    stack, rng = day.stack(), np.random.default_rng(0)
    height = 500 + 900 * ndimage.gaussian_filter(rng.normal(size=stack["no2"].shape), 1.5)
    stack["no2"] += 0.05 * height
    stack["height"] = stack["no2"].copy(data=height).assign_attrs(units="m")
    stack["plants"] = stack["no2"].copy(data=stack["plants"].values).assign_attrs(units="1")
    model = rastersar.fit(
        stack[["no2", "height", "plants", "u", "v"]], "no2", form="auto", wind=("u", "v")
    )
    assert model.covariates == ("height", "plants")
    assert "The wind does not carry height" in " ".join(model.notes)
    assert rastersar.effects(model).loc["height", "total"] == pytest.approx(0.05, rel=0.3)
    table = rastersar.emissions(model, stack, "plants")
    assert (table["name"][0], table["listed"][0]) == ("plants", 22)
    here = rastersar.predict(model, stack, "predicted")
    r2 = 1 - ((stack["no2"] - here) ** 2).mean() / stack["no2"].var()
    assert model.diagnostics["predicted_r2"] == pytest.approx(float(r2), abs=1e-3)


def test_places_without_amounts(scene):
    stack = rastersar.load({**scene.layers(), "plants": (scene.points(), "measure=count")})
    assert covers(fitted(stack, bootstrap=0)[1])


def test_an_exact_list_has_no_factors(day):
    table = fitted(day.stack(), strengths=False)[1]
    np.testing.assert_allclose(table[["factor", "factor_low", "factor_high"]][:4], 1, rtol=1e-6)


def test_dates_beyond_the_pilot_count_alike(fit, monkeypatch):
    monkeypatch.setattr(estimator, "_PILOT_DATES", (2, 2))
    table, whole = fitted(fit[0], bootstrap=0)[1], fit[2]
    np.testing.assert_allclose(table["rate"][ON], whole["rate"][ON], rtol=0.08)
    widths = [own.attrs["total_high"] - own.attrs["total_low"] for own in (table, whole)]
    assert widths[0] == pytest.approx(widths[1], rel=0.3)


def test_neighbours_are_unsure_apart_and_sure_together():
    plants = PLANTS.assign(place=[20.3 + 20.2j, 20.6 + 20.4j, *PLANTS["place"][2:]])
    table = fitted(particles.scene(0, 3, 56, plants=plants).stack(), bootstrap=0)[1]
    [pair] = table.attrs["groups"]
    assert pair["names"] == ["Ash", "Birch"]
    assert pair["rate_low"] < 13 < pair["rate_high"]
    apart = (table["factor_high"] - table["factor_low"])[:2].min()
    assert pair["factor_high"] - pair["factor_low"] < apart / 2


def test_a_plant_that_is_off_shows_without_a_wind(day):
    stack = day.stack()[["no2", "plants"]]
    model, table = fitted(stack, wind=None)
    assert table["factor_low"][2] < 0.1 < 1 < table["factor_low"][3]
    assert np.average(table["factor"], weights=table["listed"]) == pytest.approx(1)
    assert table["rate"].isna().all()
    shares = rastersar.attribute(model, stack, "plants", sources=day.points())
    assert shares["matrix_low"].sel(source="Cedar") < 0.05 * shares["total"]
    assert shares["matrix"].sum() == pytest.approx(shares["total"].item())


def test_a_long_list_tells_its_strong_sources_apart(day, monkeypatch):
    monkeypatch.setattr("rastersar.analysis.fitting.lists.MOST_SOURCES", 2)
    for options in {}, {"wind": None, "covariates": ["plants"]}:
        table = fitted(day.stack(), **options)[1][:4]
        assert table["factor_low"][2] < 0.1
        assert table["factor"][1] == table["factor"][3]
        assert np.average(table["factor"], weights=table["listed"]) == pytest.approx(1)


def test_a_wind_that_is_one_number_for_each_date(scene):
    stack = scene.stack()
    means = {part: stack[part].mean(["y", "x"], keep_attrs=True) for part in "uv"}
    model, table = fitted(stack.assign(means), bootstrap=0)
    numbers = fitted(
        stack[["no2", "plants"]], wind=[own.values for own in means.values()], bootstrap=0
    )
    np.testing.assert_allclose(numbers[1]["rate"], table["rate"])
    assert rastersar.predict(model, stack.assign(means), "predicted").shape == stack["no2"].shape
    with pytest.raises(RasterSARError, match="The wind has 5 numbers, and the stack has 2 dates"):
        rastersar.predict(numbers[0], stack[["no2", "plants"]].isel(time=[0, 1]))


def test_a_scenario_follows_the_wind_of_another_date(scene, fit):
    stack, model, _ = fit
    steady = xr.zeros_like(stack["plants"]).assign_attrs(units="m s-1")
    other = stack[["plants"]].assign(u=steady.copy(data=steady.values - 4), v=steady)
    change = rastersar.scenario(model, other, "plants", factor=0)
    air = np.full((particles.HOURS + 1, 56, 56), -4 + 0j)
    places = PLANTS["place"].to_numpy()[:4]
    true = particles.plumes(np.random.default_rng(0), air, places, TRUE[:4], scene.lifetime)
    assert np.corrcoef(-change["change"].values.ravel(), true.ravel())[0, 1] > 0.85
    assert -change["change_high"].sum() < true.sum() < -change["change_low"].sum()
    with pytest.warns(RasterSARWarning, match="the figures are those of the fit"):
        rastersar.emissions(model, other, "plants")


@pytest.mark.slow
def test_attribution_goes_by_what_each_plant_emits(scene, fit):
    stack, model, _ = fit
    stack, plants = stack.isel(time=[0, 1]), scene.points()
    near = geopandas.GeoDataFrame({"name": ["near Ash"]}, geometry=plants.buffer(40_000)[:1])
    # With one receptor the adjoint serves, and with one for each plant the forward pass.
    one, many = (
        rastersar.attribute(model, stack, "plants", sources=plants[:1], receptors=own)
        for own in (near, pd.concat([near, *[plants] * 2]).assign(name=["near Ash", *"abcdefgh"]))
    )
    np.testing.assert_allclose(one["matrix"][:, 0], many["matrix"][:, 0], rtol=1e-3, atol=1e-6)
    assert one["origin"].sum() == pytest.approx(one["total"].item(), rel=1e-3)
    whole = rastersar.attribute(model, stack, "plants", sources=plants)
    assert whole["total"] == pytest.approx(whole["contribution"].mean().item(), rel=1e-3)
    assert whole["matrix"].sel(source="Cedar") < 0.02 * whole["total"]
    sectors = rastersar.attribute(model, stack)
    assert sectors["matrix"].sel(source="plants") == pytest.approx(whole["total"].item(), rel=1e-3)


def test_a_part_of_the_area_keeps_its_plants_factors(fit):
    stack, model, table = fit
    part = stack.isel(y=slice(25, None), x=slice(5, None))
    assert list(rastersar.emissions(model, part, "plants")["factor"][:2]) == list(
        table["factor"][2:4]
    )


def test_the_commands(run, scene, tmp_path, blank_figures):
    scene.layers().isel(time=[0, 1, 2]).to_netcdf(tmp_path / "days.nc")
    scene.points().to_crs(4326).to_file(tmp_path / "plants.gpkg")
    layers = [f"{name}={tmp_path}/days.nc,var={name},time=all" for name in ("no2", "u", "v")]
    layers.append(f"{tmp_path}/plants.gpkg,field=listed")
    out, options = tmp_path / "fit", ("--form", "auto", "--wind", "u,v", "--bootstrap", 0)
    assert run("fit", *layers, *options, "--out", out).status == 0
    words = "--covariate", "plants", "--molar-mass", 46, "--out", tmp_path / "rates"
    done = run("emissions", out, out / "results.nc", *words)
    assert "Less than their share of the list: Cedar." in done.out
    stack = rastersar.load(layers)
    direct = rastersar.emissions(fitted(stack, bootstrap=0)[0], stack, "plants", molar_mass=46)
    for table in (
        pd.read_csv(tmp_path / "rates/emissions.csv"),
        geopandas.read_file(tmp_path / "rates/emissions.gpkg", layer="emissions"),
    ):
        assert list(table["name"]) == list(direct["name"])
        np.testing.assert_allclose(table["rate"], direct["rate"], rtol=1e-5)
    assert table.crs == stack.rio.crs  # The project takes all its layers to be in that.
    assert {"emissions.png", "project.qgz", "report.html"} < {
        p.name for p in (tmp_path / "rates").iterdir()
    }
    again = rastersar.predict(
        rastersar.load_model(out), rastersar.load(out / "results.nc"), "predicted"
    )
    np.testing.assert_allclose(again, xr.load_dataset(out / "results.nc")["predicted"], atol=1e-2)


def without(stack, name, where):
    return stack.assign({name: stack[name].where(~where)})


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda s: s.assign(u=s["u"].drop_attrs()), {}, "The wind u has no units"),
        (lambda s: s.assign(u=s["u"].assign_attrs(units="degree")), {}, "which is no speed"),
        (lambda s: without(s, "v", s["x"] > 350_000), {}, "The wind covers only"),
        (lambda s: without(s, "v", s["time"] == s["time"][1]), {}, "missing on 2022-01-02"),
        (lambda s: s[["no2", "plants"]], {"wind": (0.1, 0)}, "The wind is a calm"),
        (lambda s: s[["no2", "plants"]], {"wind": (300, 0)}, "which no plume's does"),
        (lambda s: s.assign(no2=s["no2"].mean("time")), {}, "no2 has no dates"),
        (lambda s: s.drop_vars("plants"), {}, "no sources for the wind"),
        (lambda s: s, {"wind": ("u", "w")}, "no layer named w"),
        (lambda s: s, {"wind": "uv"}, "two different layers"),
        (lambda s: s, {"form": "lag"}, "needs the auto form"),
        (lambda s: s, {"family": "count"}, "does not go with the count family"),
        (lambda s: s, {"covariates": ["plants", "u"]}, "u is the wind"),
    ],
)
def test_bad_input(fit, change, options, words):
    with pytest.raises(RasterSARError, match=words):
        fitted(change(fit[0]), **options)


def test_a_response_that_is_no_column_has_factors_alone(day):
    stack = day.stack()
    stack["no2"].attrs["units"], stack["u"].attrs["long_name"] = "ppb", "10 metre U wind component"
    model, table = fitted(stack)
    assert "ppb, which is no column" in table.attrs["doubts"]
    assert table["rate"].isna().all()
    assert table["factor_low"][3] > 1
    assert "that at 10 m" in model.warnings[0]
    with pytest.raises(RasterSARError, match="no column"):
        rastersar.emissions(model, stack, "plants", molar_mass=46)


def test_matimba():
    model, table = fitted(wind.bundled_set("matimba"))
    assert model.diagnostics["predicted_r2"] > 0.8
    assert not table["unlisted"].any()
    assert table.attrs["groups"][0]["names"] == ["Medupi", "Matimba"]


@pytest.mark.slow
def test_lusatia():
    model, table = fitted(wind.bundled_set("lusatia"))
    assert model.diagnostics["predicted_r2"] > 0.7
    assert table.attrs["lifetime_low"] < 4 < table.attrs["lifetime_high"]
    listed = table["listed"].sum() / wind.KT_A_YEAR
    assert table.attrs["total_low"] < listed < table.attrs["total_high"]


def test_malta(reference):
    table = fitted(wind.malta().isel(time=slice(40)), bootstrap=0)[1].set_index("name")
    assert set(table["rate"].nlargest(4).index) == {"Valletta", "Catania", "Augusta", "Priolo"}
    assert table.attrs["lifetime"] < 8 or "lifetime is unknown" in table.attrs["doubts"]
