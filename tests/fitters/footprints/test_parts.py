"""The estimator's parts, each against an independent calculation."""

from itertools import product

import numpy as np
import pytest
from scipy import ndimage, stats

from rastersar.fitters.footprints.convolution import extrapolated, persistence_of
from rastersar.fitters.footprints.kernel import Kernels
from rastersar.fitters.footprints.plumes import Ground, plume_kernels, window_of
from rastersar.fitters.footprints.sampler import SLOTS, MarginalLikelihood, sample
from rastersar.fitters.footprints.variogram import fit_variogram
from rastersar.fitters.footprints.vecchia import Ordering, innovations


@pytest.mark.parametrize(("power", "east", "north"), [(2, 0, 0), (1.5, 5, -3), (12, -4, 2)])
def test_plume_is_a_puff_averaged_over_gamma_ages(power, east, north):
    length, window = 2.0, window_of(Ground(), 50)
    [found] = plume_kernels(np.array([[length, power, east, north, 0, 0]]), window, 50)
    ages = stats.gamma(power, scale=1 / power).ppf((np.arange(3000) + 0.5) / 3000)[:, None, None]
    south, across = np.mgrid[-50:51, -50:51]
    squares = (across - east * ages) ** 2 + (south + north * ages) ** 2
    puffs = np.mean(np.exp(-squares / (4 * length**2 * ages)) / ages, axis=0)
    # The peak is too sharp for its centre to stand for the source's own cell.
    south, across = np.mgrid[-0.45:0.5:0.1, -0.45:0.5:0.1]
    squares = (across - east * ages) ** 2 + (south + north * ages) ** 2
    puffs[50, 50] = np.mean(np.exp(-squares / (4 * length**2 * ages)) / ages)
    assert np.abs(found - puffs / puffs.sum()).sum() < 0.01


def test_round_plume_is_round_on_the_ground_where_cells_are_not_square():
    window = window_of(Ground((0.5, 0.0), (0.0, -2.0)), 90)
    [found] = plume_kernels(np.array([[4.0, 2, 0, 0, 0, 0]]), window, 90)
    assert found[90, 90 + 16] == pytest.approx(found[90 + 4, 90], rel=1e-4)


def test_whitening_makes_a_field_with_gaps_independent():
    known = np.random.default_rng(0).random((22, 25)) > 0.2
    ordering, noise = Ordering.of(known), np.linspace(0.01, 0.5, known.sum())
    table = np.exp(-np.hypot(*np.ogrid[:22, -24:25]) / 6)
    places = np.argwhere(known)
    covariance = np.exp(-np.linalg.norm(places[:, None] - places, axis=-1) / 6) + np.diag(noise)
    rows, weights = np.empty(covariance.shape), ordering.kriging_weights(table, noise)
    innovations(np.eye(len(places), dtype="f4"), ordering.neighbours, weights, rows)
    white = rows @ covariance @ rows.T
    np.testing.assert_allclose(np.diag(white), 1, atol=1e-4)
    assert np.abs(np.linalg.eigvalsh(white) - 1).mean() < 0.05


def test_variogram_finds_a_known_covariance():
    rng = np.random.default_rng(0)
    smooth = ndimage.gaussian_filter(rng.normal(size=(300, 300)), 3, mode="wrap")
    field = smooth / smooth.std() + 0.3 * rng.normal(size=smooth.shape)
    field[rng.random(field.shape) < 0.3] = np.nan
    table = fit_variogram([field], [np.ones(field.shape)]).covariances(20, 1)[:, 0]
    lags = np.array([1, 2, 4, 8, 16])
    np.testing.assert_allclose(table[0] - table[lags], 1.09 - np.exp(-(lags**2) / 36), rtol=0.15)


def test_sampler_agrees_with_weighted_draws_from_the_prior():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(6, 3)) + rng.normal(size=(6, 1))
    gram, scores = columns.T @ columns, columns.T @ columns @ [0.6, 0.3, 0]
    shapes, scales, counts = (
        np.array([0.2, 0.3, 0.5]),
        np.array([1, 0.5, 0.3]),
        [0.4, 0.1, 0.08, 0.06],
    )
    weights, totals = [], []
    for slots in product(range(-1, 3), repeat=SLOTS):
        amplitudes = np.zeros((4000, 4))
        for slot, shape in enumerate(slots):
            amplitudes[:, shape] += scales[slot] * np.abs(rng.normal(size=4000))
        amplitudes, used = amplitudes[:, :3], [shape for shape in slots if shape >= 0]
        logs = amplitudes @ scores - np.sum(amplitudes @ gram * amplitudes, axis=1) / 2
        weights.append(counts[len(used)] * shapes[used].prod() * np.exp(logs))
        totals.append(amplitudes.sum(axis=1))
    parts = np.zeros(1), gram[None], scores[None], np.log(shapes), np.log(counts), scales, 1.0
    random = rng.random((20_000, SLOTS, 3)), rng.normal(size=(20_000, SLOTS, SLOTS))
    drawn = sample(MarginalLikelihood(*parts), 1.0, *random)[2].sum(axis=1)
    assert drawn.mean() == pytest.approx(np.average(totals, weights=weights), abs=0.02)
    assert np.mean(drawn == 0) == pytest.approx(weights[0].sum() / np.sum(weights), abs=0.01)


def test_terrain_goes_on_beyond_an_edge_and_a_point_source_does_not():
    slope, point = np.tile(np.arange(40.0), (40, 1)), np.zeros((40, 40))
    point[20, -1] = 39
    for values, expected in ((slope, 39), (point, 0)):
        wide = np.pad(values, 5, constant_values=np.nan)
        carried = extrapolated(wide, values.mean(), persistence_of([values]))
        assert carried[25, 45] == pytest.approx(expected, abs=2)


def test_some_draws_end_upwind_and_keep_their_total_and_near_field():
    eastward = np.array([[2.0, 1, 4, 0, 0, 0]])
    kernels = Kernels(np.full((8, 21), 0.1), np.full((8, 1), 3.0), eastward, 30)
    window = kernels.window(Ground())
    plain, drawn = kernels.values(window), kernels.drawn_values(window)
    row = window.radius
    assert (plain[:, row, row - 6] > 0).all()
    assert (drawn[:, row, row - 6] == 0).mean() == 0.25
    assert (drawn[:, row, row + 6] > 0).all()
    np.testing.assert_allclose(drawn.sum(axis=(1, 2)), 21 * 0.1 + 3)
    np.testing.assert_array_equal(drawn[:, ~window.far], plain[:, ~window.far])
