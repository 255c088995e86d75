"""Plumes and their sources, each against an independent calculation."""

import numpy as np
import pytest
from scipy import stats

from rastersar.terms.ground import Ground, window_of
from rastersar.terms.kernels import Kernels
from rastersar.terms.plumes import plume_kernels
from rastersar.terms.sources import extrapolated, persistence_of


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


def test_terrain_goes_on_beyond_an_edge_and_a_point_source_does_not():
    slope, point = np.tile(np.arange(40.0), (40, 1)), np.zeros((40, 40))
    point[20, -1] = 39
    for values, expected in ((slope, 39), (point, 0)):
        wide = np.pad(values, 5, constant_values=np.nan)
        carried = extrapolated(wide, values.mean(), persistence_of([values]))
        assert carried[25, 45] == pytest.approx(expected, abs=2)


def test_some_draws_of_an_earlier_release_end_upwind_and_keep_their_total_and_near_field():
    eastward = np.array([[2.0, 1, 4, 0, 0, 0]])
    kernels = Kernels(np.full((8, 21), 0.1), np.full((8, 1), 3.0), eastward, 30)
    window = kernels.window(Ground())
    plain, drawn = kernels.values(window), kernels.values_that_end(window)
    row = window.radius
    assert (plain[:, row, row - 6] > 0).all()
    assert (drawn[:, row, row - 6] == 0).mean() == 0.25
    assert (drawn[:, row, row + 6] > 0).all()
    np.testing.assert_allclose(drawn.sum(axis=(1, 2)), 21 * 0.1 + 3)
    np.testing.assert_array_equal(drawn[:, ~window.far], plain[:, ~window.far])
