"""The dispersion, against errors whose dependence is known."""

import numpy as np
import pytest

from rastersar.covariance.vecchia import ErrorModel
from rastersar.fitters.footprints.errors import dispersion
from rastersar.fitters.footprints.pieces import sample_of
from rastersar.fitters.problem import Scaling
from rastersar.terms.sources import Source

SIDE = 200
RAMP = np.add.outer(np.linspace(-1, 1, SIDE), np.zeros(SIDE))
NOISE = np.random.default_rng(0).normal(size=(SIDE, SIDE))


def of_independent_errors(residuals, column=RAMP, given=RAMP.T):
    sample = sample_of(residuals, [Source(RAMP)], Scaling(np.zeros(2), np.ones(2)))
    errors = ErrorModel(np.arange(SIDE**2)[:, None], np.ones((SIDE**2, 1)))
    columns = (plane.reshape(-1, 1) for plane in (column, given))
    return dispersion(sample, errors, residuals.ravel(), *columns)


def test_errors_that_are_as_the_model_says_need_none():
    assert of_independent_errors(NOISE) == pytest.approx(1, abs=0.1)


def test_errors_that_repeat_in_squares_of_four_count_for_less():
    """Bartlett's window over 8 cells gives the next cell 7/8, along each axis."""
    repeated = np.kron(NOISE[::2, ::2], np.ones((2, 2)))
    assert of_independent_errors(repeated) == pytest.approx((1 + 7 / 8) ** 2, rel=0.15)


def test_large_errors_where_another_column_takes_them_up_do_not_count():
    spot, residuals = np.zeros((SIDE, SIDE)), NOISE.copy()
    spot[3, 3], residuals[3, 3] = 100, 30
    assert of_independent_errors(residuals, RAMP + spot) > 50
    assert of_independent_errors(residuals, RAMP + spot, spot) == pytest.approx(1, abs=0.1)
