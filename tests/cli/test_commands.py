import json
import shlex

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import rastersar
from benchmarks.experiments import two_regimes
from rastersar.bundle import bundled
from tests import files

pytestmark = pytest.mark.usefixtures("blank_figures")


def raster(path):
    with rasterio.open(path) as file:
        return file.read(1)


def test_example_is_haze_and_equals_the_command_that_it_prints(run, tmp_path):
    done = run("example", "--out", tmp_path / "out")
    assert done.status == 0
    assert "haze" in done.out
    assert "no2" not in done.out.lower()
    first = (tmp_path / "out/model.json").read_bytes()
    command = next(line for line in done.out.splitlines() if line.startswith("rastersar fit"))
    again = run(*shlex.split(command)[1:], "--overwrite", "--jobs", "1", "-q")
    assert (tmp_path / "out/model.json").read_bytes() == first
    assert "population   sum from 0.05 degree" in again.out
    assert again.err == ""


def test_simulated_files_give_back_their_truth(run, tmp_path):
    flags = "--stencil", "-1,0=0.5 0,1=0.3", "--size", "80x90", "--coefficients", "1,-2"
    done = run("simulate", *flags, "--out", tmp_path)
    assert run(*shlex.split(done.out.splitlines()[-1])[1:]).status == 0
    truth, model = (
        json.loads((tmp_path / "truth.json").read_text()),
        rastersar.load_model(tmp_path / "fit"),
    )
    assert (truth["data"], raster(tmp_path / "response.tif").shape) == ("simulated", (80, 90))
    weights = {(entry["east"], entry["north"]): entry["weight"] for entry in truth["stencil"]}
    assert weights == {(-1, 0): 0.5, (0, 1): 0.3}
    assert model.stencil.to_dict() == pytest.approx(weights, abs=0.02)
    assert dict(model.coefficients["estimate"]) == pytest.approx(truth["coefficients"], abs=0.05)


def test_predict_applies_the_models_cell_size_resampling_and_transform(run, tmp_path):
    layers = {
        "haze": bundled("haze.tif"),
        "people": f"{bundled('population.tif')},resampling=sum,transform=log1p",
        "height": bundled("elevation.tif"),
    }
    mexico = rastersar.load(layers, bounds=(-105, 21, -99, 27), resolution=0.2)
    model = rastersar.fit(mexico, "haze", radius=1, bootstrap=0)
    rastersar.export(model, mexico, tmp_path / "fit")
    plain = f"people={bundled('population.tif')}", f"height={bundled('elevation.tif')}"
    words = "predict", tmp_path / "fit/model.json", *plain, "--bounds", -120, 40, -114, 45
    assert run(*words, "--out", tmp_path / "west").status == 0
    west = rastersar.load(layers, bounds=(-120, 40, -114, 45), resolution=0.2)
    expected = rastersar.predict(model, west, "predicted")
    np.testing.assert_allclose(raster(tmp_path / "west/predicted.tif"), expected)
    assert not (tmp_path / "west/fitted.tif").exists()

    done = run("predict", tmp_path / "fit", plain[0], "--out", tmp_path / "other")
    assert (done.status, "height=FILE" in done.err) == (2, True)


def test_aligned_stack_stands_for_its_layers(run, tmp_path):
    layers = [f"温度/2={bundled('temperature.nc')}", f"{bundled('population.tif')},resampling=sum"]
    assert (
        run("align", *layers, "--out", tmp_path / "stack.nc", "--bounds", -105, 21, -99, 27).status
        == 0
    )
    stack = rastersar.load(tmp_path / "stack.nc")
    xr.testing.assert_equal(stack, rastersar.load(layers, bounds=(-105, 21, -99, 27)))
    coarser = rastersar.load(tmp_path / "stack.nc", resolution=1)
    assert float(coarser["population"].sum()) == pytest.approx(float(stack["population"].sum()))


def test_inspect_tells_what_it_assumes_and_what_is_left_to_choose(run, tmp_path):
    values = np.where(files.FIELD > 200, -9999, files.FIELD)[::-1]
    axes = {"time": np.arange(2.0), "lat": files.LAT[::-1], "lon": files.LON}
    path = files.netcdf(tmp_path / "a.nc", np.array([values, values]), axes, units="K")
    assert "time=mean" in run("inspect", path).out
    shown = " ".join(run("inspect", f"{path},time=#1").out.split())
    kept = files.FIELD[files.FIELD <= 200]
    for fact in (
        "field (time, lat, lon) in K",
        "EPSG:4326",
        "0.5 degree",
        "10 46 16 50",
        f"{kept.min():g} to {kept.max():g}",
        f"{1 - kept.size / 96:.1%} of cells",
        "turned north-up",
        "-9999 is a common fill value",
    ):
        assert fact in shown


def test_compare_prints_writes_and_reports_its_table(run, eastward, tmp_path):
    done = run(
        "compare", *files.layers_of(eastward, tmp_path), "--bootstrap", 2, "--out", tmp_path / "out"
    )
    table = pd.read_csv(tmp_path / "out/comparison.csv", index_col="model")
    assert {"c", "x1", "x2", "rmse", "holdout_rmse"} <= set(table.columns)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert len(table) == 7
    assert all(
        f"{error:.4f}" in done.out and f"{error:.4f}" in page for error in table["holdout_rmse"]
    )


@pytest.mark.slow
def test_local_then_scenario_from_its_saved_results(run, tmp_path):
    first, second = tmp_path / "local", tmp_path / "scenario"
    done = run(
        "local", *files.layers_of(two_regimes(80, 0), tmp_path), "--bootstrap", 99, "--out", first
    )
    assert "One stencil does not suffice" in done.out
    assert "One stencil does not suffice" in (first / "report.html").read_text("utf-8")
    assert np.nanmedian(raster(first / "local_c.tif")) == pytest.approx(0.7, abs=0.05)
    arrows = geopandas.read_file(first / "local.gpkg", layer="arrows")
    assert arrows.cx[:-20_000, :]["follows"].mode().item() == "east"
    assert arrows.cx[20_000:, :]["follows"].mode().item() == "north"

    region = files.geojson(tmp_path / "town.geojson", 0, 0, 0.1, 0.1)
    change = "--change", "x1", "--factor", 2, "--inside", region
    done = run("scenario", first / "model.json", first / "results.nc", *change, "--out", second)
    assert "not a proven cause" in " ".join(done.out.split())
    assert "not a proven cause" in (second / "report.html").read_text("utf-8")
    model, stack = rastersar.load_model(first), rastersar.load(first / "results.nc")
    expected = rastersar.scenario(model, stack, "x1", factor=2, inside=region)
    np.testing.assert_allclose(raster(second / "scenario.tif"), expected["change"])
    np.testing.assert_allclose(raster(second / "scenario_high.tif"), expected["change_high"])


def test_fit_on_the_five_mexico_layers(run, reference, tmp_path):
    done = run("fit", *reference.mexico_layers(), "--bounds", *reference.MEXICO, "--out", tmp_path)
    assert done.status == 0
    assert raster(tmp_path / "fitted.tif").shape == (60, 60)
    assert next(iter(rastersar.load_model(tmp_path).stencil.to_dict())) == (1, 0)
