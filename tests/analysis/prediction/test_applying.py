"""A model on other layers: units, extrapolation, logarithms, and what the report says."""

import html

import geopandas
import numpy as np
import pytest
import xarray as xr

import rastersar
from benchmarks.reference import ROOT
from rastersar import RasterSARWarning
from rastersar.bundle import bundled
from rastersar.studies.example import BOUNDS, example_layers
from tests import files

pytestmark = pytest.mark.usefixtures("blank_figures")


def in_units(stack, **units):
    return stack.assign({name: stack[name].assign_attrs(units=u) for name, u in units.items()})


def report_of(folder):
    return " ".join(html.unescape((folder / "report.html").read_text("utf-8")).split())


@pytest.mark.parametrize(
    ("fitted", "given", "factor", "addend"),
    [
        ("degC", "K", 1, 273.15),
        ("K", "°C", 1, -273.15),
        ("C", "degrees_F", 1.8, 32),
        ("m", "km", 1e-3, 0),
        ("µg/m³", "kg m-3", 1e-9, 0),
        ("ug/m3", "kg m**-3", 1e-9, 0),
    ],
)
def test_stated_units_are_converted_and_that_is_said(eastward, fitted, given, factor, addend):
    model = rastersar.fit(in_units(eastward, x1=fitted), "response", bootstrap=0)
    other = in_units(eastward.assign(x1=eastward["x1"] * factor + addend), x1=given)
    with pytest.warns(RasterSARWarning, match="so it was converted"):
        found = rastersar.predict(model, other, "predicted")
    np.testing.assert_allclose(found, rastersar.predict(model, eastward, "predicted"), atol=1e-7)


def test_other_spelling_passes_in_silence_and_another_quantity_does_not(eastward, recwarn):
    model = rastersar.fit(in_units(eastward, x1="m s-1"), "response", bootstrap=0)
    rastersar.predict(model, in_units(eastward, x1="m/s"))
    assert not [w for w in recwarn if w.category is RasterSARWarning]
    for units in ("kg", "s/m", "nonsense"):
        with pytest.warns(RasterSARWarning, match="no conversion between them is known"):
            rastersar.predict(model, in_units(eastward, x1=units))


def test_units_key_converts_a_packed_file_before_its_logarithm(eastward, tmp_path, run):
    stack = eastward.assign(x1=np.exp(eastward["x1"] / 4))
    layers = files.layers_of(stack, tmp_path)
    fitted = rastersar.load([layers[0], f"{layers[1]},units=km,transform=log", layers[2]])
    model = rastersar.fit(fitted, "response", bootstrap=0)
    rastersar.export(model, fitted, tmp_path / "fit")
    packing = {"dtype": "int32", "scale_factor": 1e-4, "add_offset": 1e3, "_FillValue": -(2**31)}
    metres = (1000 * stack[["x1"]]).rio.write_crs(stack.rio.crs)
    metres["x1"].encoding |= packing
    metres.to_netcdf(tmp_path / "m.nc")
    done = run(
        "predict", tmp_path / "fit", f"{tmp_path}/m.nc,units=m", layers[2], "--out", tmp_path / "p"
    )
    assert "x1 is in m, and the model was fitted on km" in done.err
    expected = rastersar.predict(model, fitted, "predicted")
    np.testing.assert_allclose(
        rastersar.load(tmp_path / "p/predicted.tif")["predicted"], expected, atol=1e-4
    )


def test_kelvin_without_a_tag_is_caught_hatched_and_in_the_report(eastward, tmp_path, run):
    layers = files.layers_of(eastward, tmp_path)
    rastersar.export(rastersar.fit(eastward, "response", bootstrap=0), eastward, tmp_path / "fit")
    [kelvin] = files.layers_of((eastward[["x1"]] + 273.15).rename(x1="hot"), tmp_path)
    done = run("predict", tmp_path / "fit", f"x1={kelvin}", layers[2], "--out", tmp_path / "p")
    said = [line.removeprefix("Warning: ") for line in done.err.splitlines() if "Warning" in line]
    assert any("x1 lies outside" in w and "100%" in w and "K given for degC" in w for w in said)
    assert all(warning in report_of(tmp_path / "p") for warning in said)
    assert (rastersar.load(tmp_path / "p/extrapolation.tif")["extrapolation"] == 1).all()
    assert (
        geopandas.read_file(tmp_path / "p/extrapolation.gpkg", layer="extrapolation").area.sum()
        == 60 * 70 * 1e6
    )


def test_extrapolation_marks_exactly_the_cells_beyond_the_fit(eastward):
    model = rastersar.fit(eastward, "response", bootstrap=2)
    assert not rastersar.predict(model, eastward, "extrapolation").any()
    beyond = eastward["x2"] + 2 > eastward["x2"].max()
    with pytest.warns(RasterSARWarning, match=f"x2 lies outside.* {float(beyond.mean()):.0%} of"):
        found = rastersar.scenario(model, eastward, "x2", add=2)
    np.testing.assert_array_equal(found["extrapolation"], beyond)
    np.testing.assert_allclose(found["covariate_change"], 2)


def test_model_of_format_1_goes_by_its_means_and_deviations():
    model, stack = (
        rastersar.load_model(ROOT / "tests/saved/v1"),
        rastersar.load(ROOT / "tests/saved/v1/stack.nc"),
    )
    with pytest.warns(RasterSARWarning, match="x1 lies outside.*standard deviations.*100%"):
        rastersar.predict(model, stack.assign(x1=stack["x1"] + 273.15), "predicted")


def test_logged_response_comes_in_its_own_units_and_in_per_cent(tmp_path):
    stack = rastersar.simulate(
        {(1, 0): 0.5}, shape=(60, 60), coefficients=(0, 0), local=(0.2, 0.5), sigma=0.05
    )
    y, x1, x2 = files.layers_of(stack.assign(np.exp(stack[["response", "x2"]])), tmp_path)
    stack = rastersar.load([f"{y},units=ppb,transform=log", x1, f"{x2},transform=log"])
    model = rastersar.fit(stack, "response", form="error", radius=1, bootstrap=10)
    expected = 100 * (np.exp(0.2) - 1), 100 * (1.01**0.5 - 1)
    assert tuple(rastersar.effects(model)["total_percent"]) == pytest.approx(expected, rel=0.02)
    assert "a rise of 10% goes with 4.8" in " ".join(model.summary().split())
    doubled = rastersar.scenario(model, stack, "x2", factor=2)
    np.testing.assert_allclose(doubled["change_percent"], 100 * (2**0.5 - 1), rtol=0.02)
    out = rastersar.export(model, stack, tmp_path / "out", scenario=doubled)
    with xr.open_dataset(out / "results.nc") as results:
        median = results["predicted_median"]
        np.testing.assert_allclose(median, np.exp(results["predicted"]))
        assert (median.attrs["units"], "median" in median.attrs["long_name"]) == ("ppb", True)
    assert "in per cent" in report_of(out)


def test_report_of_another_area_is_about_that_area(run, tmp_path):
    assert (
        run(
            "fit",
            *example_layers(),
            "--bounds",
            *BOUNDS,
            "--bootstrap",
            0,
            "--out",
            tmp_path / "fit",
        ).status
        == 0
    )
    model, nevada = rastersar.load_model(tmp_path / "fit"), (-120, 40, -114, 45)
    done = run(
        "predict", tmp_path / "fit", *example_layers(), "--bounds", *nevada, "--out", tmp_path / "p"
    )
    observed = rastersar.load(bundled("haze.tif"), bounds=nevada)["haze"].values
    errors = rastersar.load(tmp_path / "p/predicted.tif")["predicted"].values - observed
    ratio, page = np.sqrt(np.nanmean(errors**2)) / observed.std(), report_of(tmp_path / "p")
    assert f"its error here is {ratio:.3g} times as large" in done.err
    assert f"its error here is {ratio:.3g} times as large" in page
    assert page.index("fitted on 105°W to 99°W, 21°N to 27°N") < page.index("<h2>")
    assert f"{model.rmse:.4f}" not in page


def test_rainfall_that_the_lag_form_gets_wrong_is_warned_of(real_set):
    stack = real_set("haduk")
    model = rastersar.fit(stack, "rainfall", bootstrap=0)
    assert any("predicted map is further from the observations" in w for w in model.warnings)
    with pytest.warns(RasterSARWarning, match="negative in"):
        rastersar.predict(model, stack, "predicted")


@pytest.mark.parametrize("fitted", ["mol mol-1", "ppb"])
def test_a_ratio_by_mass_is_no_ratio_by_volume(eastward, fitted):
    model = rastersar.fit(in_units(eastward, x1=fitted), "response", bootstrap=0)
    with pytest.raises(rastersar.RasterSARError, match="molar mass"):
        rastersar.predict(model, in_units(eastward, x1="kg kg**-1"))


def test_a_difference_of_temperatures_is_not_shifted(eastward):
    model = rastersar.fit(in_units(eastward, x1="degC"), "response", bootstrap=0)
    anomaly = in_units(eastward, x1="K")
    with pytest.warns(RasterSARWarning, match="If it is an anomaly"):
        rastersar.predict(model, anomaly)
    anomaly["x1"].attrs["units_metadata"] = "temperature: difference"
    np.testing.assert_allclose(*(rastersar.predict(model, own) for own in (anomaly, eastward)))
