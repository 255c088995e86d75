import numpy as np
import pytest

import rastersar
from benchmarks import experiments


def with_gaps(stack, share):
    hidden = np.random.default_rng(1).random(stack["response"].shape) < share
    return stack.assign(response=stack["response"].where(~hidden))


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.1, 0.3])
@pytest.mark.parametrize("runs", [1, pytest.param(2, marks=pytest.mark.study)])
def test_recovers_the_stencil_and_covers_the_hidden_values(share, runs):
    figures = experiments.gaps(share, runs)
    assert figures["largest error of c"] <= 0.02
    assert figures["true offsets found"] == 1
    assert 0.9 <= figures["fill coverage"] <= 0.99


def test_scarce_windows_switch_it_on_and_it_says_so(eastward):
    model = rastersar.fit(with_gaps(eastward, 0.1), "response", bootstrap=0)
    assert "filled by stochastic EM" in model.summary()
    with pytest.raises(rastersar.RasterSARError, match="too many holes"):
        rastersar.fit(with_gaps(eastward, 0.1), "response", gaps="skip")


def test_an_ocean_is_not_a_gap(eastward):
    stack = eastward.where(eastward.x < 10_000)
    model = rastersar.fit(stack, "response", gaps="fill", bootstrap=0)
    assert "gaps_filled" not in model.diagnostics
    assert rastersar.predict(model, stack, "filled").count() == stack["response"].count()


def test_standard_errors_include_the_spread_between_draws():
    # Without dependence, a slope's error is sigma over the root of the observed cells. Treating
    # the filled cells as data would give 0.71 of that.
    stack = with_gaps(rastersar.simulate({}, shape=(80, 80), coefficients=[1] * 6), 0.5)
    model = rastersar.fit(stack, "response", radius=1)
    assert model.coefficients["se"].mean() == pytest.approx(model.n_cells**-0.5, rel=0.15)


@pytest.mark.study
def test_fill_beats_interpolation_under_clouds_on_real_no2(reference):
    rmse = experiments.clouds(reference.load("mexico-no2"), 20)
    assert rmse.pop("rastersar") <= 0.9 * min(rmse.values())
