import numpy as np
import pytest

import rastersar
from benchmarks import experiments


def test_two_regimes_are_shown_and_one_stencil_is_rejected():
    result = rastersar.local(experiments.two_regimes(120, 0), "response")
    west, east = (result.sel(x=side).median() for side in (slice(None, -2e4), slice(2e4, None)))
    assert [west["east"], west["north"], west["c"]] == pytest.approx([0.7, 0, 0.7], abs=0.05)
    assert [east["east"], east["north"], east["c"]] == pytest.approx([0, 0.7, 0.7], abs=0.05)
    assert result.attrs["p_value"] < 0.01


@pytest.mark.study
def test_uniform_grids_are_seldom_rejected():
    assert experiments.false_rejections(experiments.STENCILS[5], 100, 50) <= 0.12


@pytest.mark.slow
@pytest.mark.parametrize("runs", [5, pytest.param(20, marks=pytest.mark.study)])
def test_other_coefficients_and_noise_under_one_stencil_are_not_rejected(runs):
    p_values = []
    for seed in range(runs):
        stack = rastersar.simulate({(1, 0): 0.6}, shape=(60, 60), seed=seed)
        stack["response"][:30] *= 3  # Rows are independent under this stencil.
        p_values.append(rastersar.local(stack, "response", bootstrap=99).attrs["p_value"])
    assert np.mean(np.array(p_values) <= 0.05) <= 0.2


def test_windows_lie_on_the_area_and_leave_the_sea_empty(eastward):
    result = rastersar.local(eastward.where(eastward.x < 15_000), "response", window=25, radius=1)
    assert result.rio.bounds() == eastward.rio.bounds()
    assert result["c"].notnull().all("y").values.tolist() == [True] * 10 + [False] * 4


@pytest.mark.parametrize(("window", "message"), [(4, "of 15 or more"), (500, "no room to move")])
def test_unusable_window_is_refused(eastward, window, message):
    with pytest.raises(rastersar.RasterSARError, match=message):
        rastersar.local(eastward, "response", window=window)
