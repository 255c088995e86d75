"""The sampler against weighted draws from the prior, and against chains whose worth is known."""

import numpy as np
import pytest
from scipy import signal

from benchmarks import calibration
from rastersar.core.intervals import effective_sample_size
from rastersar.covariance.vecchia import ErrorModel
from rastersar.fitters.footprints.posterior import KernelColumns, Posterior, Regression
from rastersar.fitters.footprints.priors import Prior


def test_joint_draws_of_two_covariates_agree_with_weighted_draws_from_the_prior():
    """Each has a centre, 20 outer cells and three shapes. Few data keep the weights even."""
    rng, prior, shapes = np.random.default_rng(0), Prior(0.3, 0.4), np.array([0.2, 0.3, 0.5])
    columns = 0.5 * (rng.normal(size=(6, 49)) + rng.normal(size=(6, 1)))
    columns[:, [1, 25]] /= 4
    columns[:, 0] = columns[:, [22, 23, 47]].sum(axis=1)
    white = ErrorModel(np.arange(6)[:, None], np.ones((6, 1)))
    kernels = [
        KernelColumns(at, at + np.arange(1, 21), at + np.arange(21, 24), prior, np.log(shapes))
        for at in (1, 25)
    ]
    posterior = Posterior(Regression(white, [columns]), kernels, {})
    drawn = posterior.draws(8000, rng).coefficients[:, 1:]

    truths = []
    for conditional in posterior.conditionals:
        near, amplitudes = calibration.sizes_from(
            prior, 400_000, rng, np.exp(conditional.kernel.signs[0])
        )
        chosen = rng.choice(3, amplitudes.shape, p=shapes)
        truths += [near, np.column_stack([(amplitudes * (chosen == k)).sum(1) for k in range(3)])]
    truths = np.hstack(truths)
    weights = np.exp(-np.square(truths @ columns[:, 1:].T - columns[:, 0]).sum(axis=1) / 2)

    def figures(rows):
        first, second = rows[:, 21:24].sum(axis=1), rows[:, 45:].sum(axis=1)
        outer = rows[:, 1:21].sum(axis=1)
        return np.column_stack([first, second, first * second, first == 0, outer, outer == 0])

    expected = np.average(figures(truths), 0, weights)
    np.testing.assert_allclose(figures(drawn).mean(axis=0), expected, atol=0.025)


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_effective_sample_size_is_that_of_an_autoregression(memory):
    chain = signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=20_000))
    expected = len(chain) * (1 - memory) / (1 + memory)
    assert effective_sample_size(chain) == pytest.approx(expected, rel=0.2)


def test_a_chain_that_changes_its_mode_once_is_worth_next_to_nothing():
    assert effective_sample_size(np.random.default_rng(0).normal(np.repeat([0, 5], 200))) < 10
