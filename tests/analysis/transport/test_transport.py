"""The drift between dates, against known movements and the real wind."""

import geopandas
import numpy as np
import pytest
import rasterio
import xarray as xr
from scipy import ndimage

import rastersar
from benchmarks import dates as experiments
from rastersar import RasterSARError, RasterSARWarning


def mean_drift(found):
    return found.attrs["mean_drift_east"], found.attrs["mean_drift_north"]


def quick(stack, **options):
    return rastersar.transport(stack, "tracer", bootstrap=0, **options)


@pytest.mark.parametrize("truth", [(1.5, -0.5), (0.3, 0.2), (-4, 2.5)])
def test_drift_comes_back_however_rows_and_dates_are_stored(truth):
    stack = experiments.drifting(*truth, seed=0, size=80)
    found = quick(stack)
    assert np.hypot(*np.subtract(mean_drift(found), truth)) < 0.1
    turned = quick(stack.isel(dict.fromkeys(("time", "y", "x"), slice(None, None, -1))))
    assert mean_drift(turned) == pytest.approx(mean_drift(found))
    np.testing.assert_allclose(turned["drift_east"], found["drift_east"], atol=1e-9)


def test_bearing_speed_and_their_intervals():
    found = rastersar.transport(experiments.drifting(2, 0, seed=1), "tracer").attrs
    assert found["bearing_low"] - 1 < 90 < found["bearing_high"] + 1
    assert found["speed"] == pytest.approx(2000 / 86400, rel=0.05)
    assert found["forecast_ratio"] < 1
    assert found["retained"] == pytest.approx(0.9, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("smooth", [pytest.param(0, marks=pytest.mark.study), 3])
def test_no_drift_is_seldom_claimed(smooth):
    stacks = (experiments.drifting(0, 0, seed, 40, 12, smooth) for seed in range(30))
    runs = [quick(stack).attrs for stack in stacks]
    assert np.mean([run["established"] for run in runs]) <= 0.1
    assert np.mean([run["windows_established"] / run["windows"] for run in runs]) <= 0.1
    assert all(np.isnan(run["bearing"]) for run in runs if not run["established"])


def test_two_halves_that_move_apart_get_their_own_arrows():
    halves = [experiments.drifting(east, 0, seed=2, size=90)["tracer"] for east in (-1, 1)]
    found = quick(halves[0].where(halves[0].y > 0, halves[1]).to_dataset())["drift_east"]
    assert float(found[:30].median()) == pytest.approx(-1, abs=0.2)
    assert float(found[-30:].median()) == pytest.approx(1, abs=0.2)


def test_cells_that_never_change_get_no_arrow():
    stack = experiments.drifting(1, 1, seed=3)
    stack["tracer"][:, :30, :30] = 0
    found = quick(stack)["drift_east"]
    assert found[:30, :30].isnull().all()
    assert found[35:50, 35:50].notnull().mean() > 0.8


def test_uneven_steps_are_left_out_and_named():
    stack = experiments.drifting(1, 0, seed=4, dates=24).drop_isel(time=[5, 6, 15])
    with pytest.warns(RasterSARWarning, match="uneven.*2020-01-05, 2020-01-15"):
        found = quick(stack)
    assert found.attrs["steps"] == 18
    assert mean_drift(found) == pytest.approx((1, 0), abs=0.1)


def test_a_drift_beyond_the_limit_advises_a_coarser_grid():
    with pytest.warns(RasterSARWarning, match="14 cells a step.*--resolution"):
        found = quick(experiments.drifting(14, 0, seed=5, size=100, dates=10))
    assert np.isnan(found.attrs["speed"])
    assert found["drift_east"].isnull().all()


def test_a_global_grid_joins_at_its_seam_and_its_degrees_shrink():
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(20, 180)), 1, mode="wrap")
    coords = {"y": 79 - 2.0 * np.arange(20), "x": -179 + 2.0 * np.arange(180)}
    planes = np.array([np.roll(field, 2 * step, axis=1) for step in range(30)])
    found = quick(experiments.dated(xr.Dataset(coords=coords), tracer=planes).rio.write_crs(4326))
    np.testing.assert_allclose(found["drift_east"][10, [0, -1]], 2, atol=0.1)
    metres = 4 * 111_400 * np.cos(np.radians(coords["y"])).mean()
    assert found.attrs["speed"] == pytest.approx(metres / 86400, rel=0.03)
    assert np.corrcoef(found["forecast"][:, 0], np.roll(field, 60, 1)[:, 0])[0, 1] > 0.95


def test_too_few_dates_are_refused():
    stack = experiments.drifting(1, 0, seed=0, size=30, dates=3)
    with pytest.raises(RasterSARError, match="needs 3"):
        quick(stack)
    with pytest.raises(RasterSARError, match="time=all"):
        quick(stack.isel(time=0))


@pytest.mark.study
@pytest.mark.parametrize("name", experiments.WINDS)
def test_real_drift_follows_the_wind_and_beats_persistence(name, request):
    if name != "vorticity":
        request.getfixturevalue("reference")
    figures = experiments.against_wind(name)
    assert figures["forecast_ratio"] < 1
    assert name == "radar-fmi" or figures["angle"] < 15


def test_command_writes_what_the_function_returns(run, tmp_path):
    stack = experiments.drifting(0, -2, seed=6)
    stack.to_netcdf(tmp_path / "a.nc")
    done = run("transport", f"{tmp_path}/a.nc,time=all", "--out", tmp_path / "out")
    assert "come from the north and move towards the south" in " ".join(done.out.split())
    found = rastersar.transport(stack, "tracer")
    with xr.open_dataset(tmp_path / "out/transport.nc") as stored:
        np.testing.assert_allclose(stored["weights"], found["weights"])
        assert stored.attrs["speed"] == pytest.approx(found.attrs["speed"])
    with rasterio.open(tmp_path / "out/forecast.tif") as file:
        np.testing.assert_allclose(file.read(1), found["forecast"])
    arrows = geopandas.read_file(tmp_path / "out/drift.gpkg", layer="arrows")
    assert arrows.bearing.median() == pytest.approx(180, abs=5)
    assert all(line.coords[0][1] > line.coords[1][1] for line in arrows.geometry)


def test_a_drift_over_the_pole_has_a_speed_but_no_bearing(tmp_path, run):
    stack = experiments.drifting(1, 0, seed=0, size=40, dates=12).rio.write_crs(3413)
    cells = 25e3 * (np.arange(40) - 19.5)
    stack.assign_coords(x=cells, y=cells[::-1]).to_netcdf(tmp_path / "ice.nc")
    done = run("transport", f"{tmp_path}/ice.nc,time=all", "--out", tmp_path / "out")
    assert "no single bearing" in done.err
    with xr.open_dataset(tmp_path / "out/transport.nc") as result:
        assert np.isnan(result.attrs["bearing"])
        assert result.attrs["speed"] == pytest.approx(25e3 / 86400, rel=0.12)
        numbers = [*result.variables.values(), *map(np.asarray, result.attrs.values())]
        assert not [own for own in numbers if own.dtype == np.int64]


def test_a_radius_or_a_window_too_large_for_the_grid():
    stack = experiments.drifting(1, 0, seed=0, size=40, dates=6)
    with pytest.warns(RasterSARWarning, match="radius of 7 is large"):
        quick(stack, radius=7)
    with pytest.raises(RasterSARError, match="smaller --window"):
        quick(stack, window=30_000)


def test_a_write_that_fails_is_explained(tmp_path, run, monkeypatch):
    experiments.drifting(1, 0, seed=0, size=30, dates=6).to_netcdf(tmp_path / "a.nc")

    def full_disk(*_, **__):
        raise RuntimeError("NetCDF: HDF error")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", full_disk)
    done = run("transport", f"{tmp_path}/a.nc,time=all", "--out", tmp_path / "out")
    assert done.status == 2
    assert "could not be written" in done.err
