"""The sampler of sources' amounts, on likelihoods whose truth is known."""

import numpy as np

from rastersar.fitters.factors import drawn_amounts, prior_factors


def test_intervals_cover_amounts_from_the_prior():
    rng, covered = np.random.default_rng(0), []
    for _ in range(10):
        listed = rng.lognormal(0, 0.5, 30)
        true = 7 * listed * prior_factors(np.array([0.35]), 30, rng)[0]
        given = np.eye(30) / 4, true + rng.normal(0, 2, 30), listed, np.zeros(30, int)
        low, high = np.quantile(drawn_amounts(*given, 400, rng)[0], [0.05, 0.95], axis=0)
        covered.append((low < true) & (true < high))
    assert 0.85 < np.mean(covered) < 0.95


def test_two_that_look_alike_are_unsure_apart_and_sure_together():
    precision = np.ones((2, 2)) * 100 + 1e-4 * np.eye(2)
    given = precision, np.array([5.0, 5.0]), np.ones(2), np.zeros(2, int)
    draws = drawn_amounts(*given, 400, np.random.default_rng(0))[0]
    assert draws[:, 0].std() > 1.5
    assert 0.08 < draws.sum(axis=1).std() < 0.12
