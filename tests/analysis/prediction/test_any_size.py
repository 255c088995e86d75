"""Maps that are made block by block equal those that are made at once."""

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import sparse
from scipy.sparse import linalg

import rastersar
from benchmarks.experiments import STENCILS, patches
from rastersar import Stencil, limits
from rastersar.algebra import tiled
from rastersar.core import blocks
from rastersar.core.stencil import kernel_of

SHAPE = 140, 200
KINDS = "fitted", "residuals", "predicted", "filled", "filled_se"


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "SIDE", 64)


@pytest.fixture(scope="module")
def stack():
    """A coast, clouds, and c = 0.99."""
    weights = {offset: 1.1 * weight for offset, weight in STENCILS[5].items()}
    stack = rastersar.simulate(weights, shape=SHAPE).where(~patches(SHAPE, 0.15, 25, 0))
    return stack.assign(response=stack["response"].where(~patches(SHAPE, 0.1, 4, 1)))


def maps(model, stack):
    found = {kind: rastersar.predict(model, stack, kind).values for kind in KINDS}
    return found | {
        k: v.values for k, v in rastersar.scenario(model, stack, "x1", factor=2).items()
    }


@pytest.mark.parametrize("form", ["lag", pytest.param("general", marks=pytest.mark.study)])
def test_every_map_of_a_large_grid_equals_the_one_in_memory(stack, form, small_blocks, monkeypatch):
    model = rastersar.fit(stack, "response", form=form, radius=2, bootstrap=3)
    whole = maps(model, stack)
    monkeypatch.setattr(limits, "MAX_CELLS_IN_MEMORY", 1000)
    for kind, values in maps(model, stack.chunk(y=50)).items():
        np.testing.assert_allclose(
            values, whole[kind], atol=1e-4 * float(stack["response"].std()), err_msg=kind
        )


@pytest.mark.slow
def test_the_fill_in_blocks_equals_the_fill_at_once(stack, monkeypatch):
    model = rastersar.fit(stack, "response", radius=2, bootstrap=0)
    whole = [rastersar.predict(model, stack, kind) for kind in KINDS[3:]]
    monkeypatch.setattr(blocks, "SIDE", 128)
    np.testing.assert_allclose(
        [rastersar.predict(model, stack, k) for k in KINDS[3:]], whole, atol=1e-6
    )


@pytest.mark.slow
def test_on_a_cluster(stack, small_blocks, monkeypatch):
    model = rastersar.fit(stack, "response", radius=2, bootstrap=2)
    whole = maps(model, stack)
    monkeypatch.setattr(limits, "MAX_CELLS_IN_MEMORY", 1000)
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster):
        for kind, values in maps(model, stack.chunk(y=80)).items():
            np.testing.assert_allclose(values, whole[kind], atol=1e-3, err_msg=kind)


@pytest.mark.parametrize(
    "weights", [{(1, 0): 0.6, (0, -1): 0.3999}, Stencil.rook(0.9999).to_dict()]
)
def test_influence_that_outreaches_the_halo_is_still_solved(weights, small_blocks, monkeypatch):
    monkeypatch.setattr(tiled, "_WIDEST_HALO", 24)
    stencil, cells = Stencil(weights), ~patches((150, 170), 0.1, 8, 0)
    source = blocks.DiskPlane(cells.shape)
    source[:] = np.where(cells, np.random.default_rng(0).normal(size=cells.shape), np.nan)
    system = sparse.csc_array(sparse.eye_array(cells.sum()) - stencil.to_sparse(cells))
    expected = linalg.spsolve(system, source[:][cells])
    found = tiled.spread_by_blocks(kernel_of(stencil), source, 2e-5 * expected.std())[:]
    np.testing.assert_allclose(found[cells], expected, atol=1e-4 * expected.std())


def test_a_fit_through_gaps_on_a_large_grid(monkeypatch):
    stack = rastersar.simulate(STENCILS[5], shape=(200, 200))
    stack["response"] = stack["response"].where(np.random.default_rng(0).random((200, 200)) > 0.2)
    monkeypatch.setattr(limits, "MAX_CELLS_IN_MEMORY", 1000)
    monkeypatch.setattr("rastersar.fitters.problem._SAMPLE_CELLS", 10_000)
    model = rastersar.fit(stack.chunk(y=64), "response", bootstrap=8)
    assert model.diagnostics["gaps_filled"] == stack["response"].isnull().sum()
    assert model.stencil.to_dict() == pytest.approx(STENCILS[5], abs=0.02)
