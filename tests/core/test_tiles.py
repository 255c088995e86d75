import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import rastersar
from benchmarks.experiments import patches
from rastersar import limits
from tests import files

pytestmark = pytest.mark.usefixtures("blank_figures")

METHODS = [{}, {"method": "two-step"}, {"weights": "queen"}]


@pytest.fixture
def coastal(eastward):
    return eastward.where(~patches((60, 70), 0.1, 8, 0))


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as started:
        yield started


def numbers(stack, **options):
    model = rastersar.fit(stack, "response", bootstrap=4, **options)
    fitted = np.nan_to_num(rastersar.predict(model, stack).values)
    parts = model.offsets, model.coefficients, [model.rmse, *model.diagnostics.values()], fitted
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.slow
@pytest.mark.parametrize("options", METHODS)
def test_tiled_in_memory_and_cluster_fits_agree(coastal, cluster, tmp_path, options):
    layers = files.layers_of(coastal, tmp_path)
    expected = numbers(rastersar.load(layers), **options)
    tiled = rastersar.load(layers, chunks=13)
    np.testing.assert_allclose(numbers(tiled, **options), expected, rtol=1e-9, atol=1e-9)
    with Client(cluster) as client:
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        np.testing.assert_allclose(numbers(tiled, **options), expected, rtol=1e-9, atol=1e-9)
        after = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert all(after[worker] > before[worker] for worker in before)


def test_scheduler_flag_runs_the_command_on_the_cluster(coastal, cluster, tmp_path, run):
    layers = files.layers_of(coastal, tmp_path)
    done = run("fit", *layers, "--out", tmp_path / "out", "--scheduler", cluster.scheduler_address)
    assert done.status == 0
    expected = rastersar.fit(coastal, "response")
    assert rastersar.load_model(tmp_path / "out").c == pytest.approx(expected.c, abs=1e-9)
    written = rastersar.load(tmp_path / "out/fitted.tif")["fitted"]
    np.testing.assert_allclose(written, rastersar.predict(expected, coastal), atol=1e-9)


def test_chunks_thinner_than_the_stencil_change_nothing(coastal):
    np.testing.assert_allclose(numbers(coastal.chunk(y=2, x=40)), numbers(coastal), atol=1e-9)


def test_fitted_values_of_a_lazy_stack_wait_until_asked_for(coastal):
    model = rastersar.fit(coastal, "response", bootstrap=0)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        residuals = rastersar.predict(model, coastal.chunk(y=20), "residuals")
    xr.testing.assert_allclose(residuals.compute(), rastersar.predict(model, coastal, "residuals"))


def test_past_the_limit_solved_rasters_are_left_out_with_a_note(
    coastal, tmp_path, run, monkeypatch
):
    monkeypatch.setattr(limits, "MAX_CELLS_IN_MEMORY", 1000)
    done = run("fit", *files.layers_of(coastal, tmp_path), "--out", tmp_path / "out")
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert done.status == 0
    assert "tile by tile" in done.err
    assert written >= {"fitted.tif", "predicted.tif", "filled_se.tif", "results.nc", "report.html"}
