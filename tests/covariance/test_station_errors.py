"""Against dense linear algebra, and a covariance that is known."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from rastersar.covariance.station_kriging import krige
from rastersar.covariance.stations import Covariance, Network, fit_covariance

TRUE = Covariance(nugget=0.2, rough=1.0, smooth=0.5, rough_range=8.0, smooth_range=3.0)


def dense(one, other):
    r = cdist(one, other)
    return np.exp(-r / 8) + 0.5 * (1 + r / 3 + r**2 / 27) * np.exp(-r / 3) + 0.2 * (r == 0)


def field(count):
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 100, (count, 2))
    return places, 5 + np.linalg.cholesky(dense(places, places)) @ rng.normal(size=count)


def by_the_book(stations, values, target):
    inverse, towards = np.linalg.inv(dense(stations, stations)), dense(stations, target[None])[:, 0]
    mean, short = inverse.sum(0) @ values / inverse.sum(), 1 - inverse.sum(0) @ towards
    variance = 1.7 - towards @ inverse @ towards + short**2 / inverse.sum()
    return mean + towards @ inverse @ (values - mean), variance


@pytest.mark.parametrize(("count", "tolerance"), [(60, 1e-6), (900, 0.1)])
def test_kriging_is_the_textbook_s_and_leaves_a_station_out_of_its_own_prediction(count, tolerance):
    """Of many stations it takes the nearest 400, and their mean. The standard error is about 1."""
    places, values = field(count)
    targets = np.vstack([places, [[50.0, 50.0], [0.0, 99.0]]])
    means, variances = krige(TRUE, places, values[:, None], targets)
    for index in (0, 1, count, count + 1):
        others = np.arange(count) != index
        expected = by_the_book(places[others], values[others], targets[index])
        np.testing.assert_allclose((means[index, 0], variances[index]), expected, atol=tolerance)


def test_the_innovations_are_independent():
    network = Network(field(200)[0])
    whitening = network.errors(TRUE, np.ones(200)).whiten(np.eye(200))
    white = whitening @ dense(network.places, network.places) @ whitening.T
    np.testing.assert_allclose(white, np.eye(200), atol=0.05)


def test_the_fitted_variogram_is_near_the_true_one():
    places, values = field(900)
    own, lags = fit_covariance(Network(places), values, 0 * values), np.array([2.0, 5, 10])
    true = 1.7 - dense(np.zeros((1, 1)), lags[:, None])[0]
    np.testing.assert_allclose(own.sill - own.at(lags), true, rtol=0.25)
