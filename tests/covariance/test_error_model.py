"""The error model on a grid, against dense linear algebra and known fields."""

import numpy as np
import pytest
from scipy import ndimage

from rastersar.covariance.lattice import ABSENT, Neighbourhood, Ordering, neighbours_of
from rastersar.covariance.variogram import fit_variogram
from rastersar.covariance.vecchia import ErrorModel, kriging_systems
from rastersar.fitters.gapfill.covariance import _holes

LAGS = np.fft.fftfreq(64, 1 / 64)
TABLE = np.exp(-np.hypot(LAGS[:, None], 2 * LAGS + LAGS[:, None]) / 6)
KNOWN = np.random.default_rng(0).random((22, 25)) > 0.2


def dense(places, table=TABLE):
    rows, columns = np.divmod(places, KNOWN.shape[1])
    return table[rows[:, None] - rows, columns[:, None] - columns]


def distance_from_white(most_noise, noisy):
    noise, table = (
        np.linspace(0.01, most_noise, KNOWN.sum()),
        np.exp(-np.hypot(LAGS[:, None], LAGS) / 6),
    )
    rows = Ordering.of(KNOWN, noisy).errors(table, noise).whiten(np.eye(len(noise)))
    white = rows @ (dense(np.flatnonzero(KNOWN), table) + np.diag(noise)) @ rows.T
    np.testing.assert_allclose(np.diag(white), 1, atol=1e-4)
    return np.abs(np.linalg.eigvalsh(white) - 1)


def test_whitening_makes_a_field_with_gaps_independent():
    assert distance_from_white(0.5, False).mean() < 0.05


def test_under_much_noise_more_neighbours_leave_less_of_the_broad_pattern():
    assert distance_from_white(20, True).max() < 0.7 * distance_from_white(20, False).max()


def test_each_row_is_the_textbook_s_kriging_from_its_neighbours():
    rng, rank = np.random.default_rng(1), np.where(KNOWN, 0, ABSENT).astype(np.int8)
    noise, values = rng.random(KNOWN.shape), rng.normal(size=KNOWN.size)
    near = neighbours_of(rank, np.flatnonzero(KNOWN), Neighbourhood(2, 1, 8, 8))
    errors = ErrorModel.on_grid(near, TABLE, noise)
    left, solved = (
        errors.leave_one_out(values),
        kriging_systems(near, TABLE, noise, values[near])[1],
    )
    for row in (0, 17, 200, len(near) - 1):  # The corners have fewer neighbours.
        places = np.array(list(dict.fromkeys(near[row])))
        covariance = dense(places) + np.diag(noise.flat[places])
        precision = np.linalg.inv(covariance)[0]
        assert left[row] == pytest.approx(precision @ values[places] / precision[0])
        assert errors.weights[row, 0] == pytest.approx(precision[0] ** 0.5)
        expected = np.linalg.solve(covariance[1:, 1:], values[places[1:]])
        np.testing.assert_allclose(solved[row, 1 : len(places)], expected, atol=1e-9)


def test_the_gradient_of_the_loss_across_holes_is_that_of_finite_differences():
    rng = np.random.default_rng(2)
    fields = np.where(KNOWN, rng.normal(size=(2, *KNOWN.shape)), np.nan)
    holes = _holes(fields, np.full(KNOWN.shape, 0.1), KNOWN, np.array([1.0, 2.0]), 8, rng)
    step, slopes = np.exp(-(LAGS[:, None] ** 2 + LAGS**2) / 5), np.array([0.3])
    above, below = (holes.run(TABLE + size * step, slopes)[0] for size in (1e-6, -1e-6))
    assert np.vdot(holes.run(TABLE, slopes)[1], step) == pytest.approx((above - below) / 2e-6, 1e-5)


def test_variogram_finds_a_known_covariance():
    rng = np.random.default_rng(0)
    smooth = ndimage.gaussian_filter(rng.normal(size=(300, 300)), 3, mode="wrap")
    field = smooth / smooth.std() + 0.3 * rng.normal(size=smooth.shape)
    field[rng.random(field.shape) < 0.3] = np.nan
    table = fit_variogram([field], [np.ones(field.shape)]).covariances((20, 1))[:, 0]
    lags = np.array([1, 2, 4, 8, 16])
    np.testing.assert_allclose(table[0] - table[lags], 1.09 - np.exp(-(lags**2) / 36), rtol=0.15)
