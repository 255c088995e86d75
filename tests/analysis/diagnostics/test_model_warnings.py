from itertools import product

import numpy as np
import pytest
from scipy import ndimage

import rastersar
from benchmarks.experiments import STENCILS
from rastersar import Stencil, simulate
from tests import files

EAST = {(1, 0): 0.4, (1, -1): 0.3}
QUEEN = Stencil.queen(0.9)


def warnings_of(stack, **options):
    return " ".join(rastersar.fit(stack, "response", **{"bootstrap": 0} | options).warnings)


@pytest.mark.parametrize(
    ("stencil", "covariates"),
    [*product([{}, EAST, STENCILS[5], Stencil.rook(0.5)], ["white", "smooth"]), (QUEEN, "white")],
)
def test_sound_fit_gives_no_warning(stencil, covariates):
    stacks = (simulate(stencil, covariates=covariates, seed=seed) for seed in range(5))
    assert [warnings_of(stack, bootstrap=100) for stack in stacks] == [""] * 5


def test_stencil_that_smooth_covariates_leave_open():
    for seed in range(4):
        model = rastersar.fit(simulate(QUEEN, covariates="smooth", seed=seed), "response")
        wrong = not set(model.stencil.to_dict()) >= set(QUEEN.to_dict())
        assert ("shape is not settled" in " ".join(model.warnings)) == wrong


def test_c_at_its_cap():
    stack = simulate(Stencil.rook(0.5))
    stack["response"] += (stack.x / 1000) ** 2 / 10
    with pytest.warns(rastersar.RasterSARWarning, match="c is at its cap.*mean nothing"):
        rastersar.fit(stack, "response", bootstrap=0)


def test_weak_instruments():
    options = {"method": "two-step", "bootstrap": 5}
    assert "weak instruments" in warnings_of(simulate(EAST, coefficients=[0.05]), **options)
    assert "weak instruments" not in warnings_of(simulate(EAST), **options)


@pytest.mark.parametrize("side", [60, 300])
def test_direction_is_not_established_without_a_covariate_that_matters(side):
    stacks = (simulate(EAST, shape=(side, side), coefficients=[0], seed=seed) for seed in range(4))
    assert all("direction is not established" in warnings_of(stack) for stack in stacks)


def test_direction_is_not_established_if_a_few_loud_blocks_disagree_on_it():
    west = {(-east, -north): weight for (east, north), weight in EAST.items()}
    stack = simulate({}, shape=(100, 100))
    for left, stencil, gain in ((20, EAST, 100), (60, west, 85)):
        patch = simulate(stencil, shape=(20, 20), seed=left)
        for name in stack:
            stack[name][40:60, left : left + 20] = gain * patch[name].values
    assert "of the bootstrap's replicates" in warnings_of(stack, radius=1, bootstrap=100)


def test_weight_on_the_outer_ring():
    stack = simulate({(1, 0): 0.4, (0, 3): 0.3})
    assert "Try --radius 4" in warnings_of(stack)
    assert warnings_of(stack, radius=4) == ""


@pytest.mark.parametrize("factor", [2, 2.5, 4])
@pytest.mark.parametrize("order", [0, 1, 3])
def test_response_that_was_upsampled_before_it_came_to_us(order, factor):
    coarse = simulate(EAST, shape=(40, 40))["response"].values
    fine = ndimage.zoom(coarse, factor, order=order, grid_mode=True, mode="nearest")
    stack = simulate({}, shape=fine.shape)
    stack["response"][:] = fine.astype(np.float32)
    assert "looks upsampled" in warnings_of(stack)


def test_response_that_we_refined(eastward, tmp_path):
    stack = rastersar.load(files.layers_of(eastward, tmp_path), resolution=800)
    assert "upsampled from cells of 1000 metre" in warnings_of(stack)


def test_nearly_collinear_covariates_are_named():
    stack = simulate(EAST, coefficients=(1, 1, 1))
    stack["x3"] = stack["x1"] + 0.05 * stack["x3"]
    assert "covariates x1 and x3 are nearly collinear" in warnings_of(stack)


def test_dependence_left_in_the_residuals():
    stack = simulate(Stencil.rook(0.2), error_weights=(0.49, 0.49), coefficients=[5])
    assert "Dependence is left in the residuals" in warnings_of(stack, weights="rook")
    assert warnings_of(stack, form="auto") == ""


@pytest.mark.parametrize("form", ["lag", "durbin", "auto"])
def test_local_covariate_never_establishes_a_direction(form):
    for seed in range(4):
        stack = simulate(EAST, shape=(70, 70), coefficients=[0], local=[2], seed=seed)
        model = rastersar.fit(stack, "response", form=form, radius=2, bootstrap=0)
        assert not model.diagnostics["direction_established"]
