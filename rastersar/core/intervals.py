"""95% intervals from draws, which run along the first axis."""

from collections.abc import Iterable

import numpy as np

from rastersar.core.arrays import Floats

LIMITS = {"": "", "_low": ", lower 95% limit", "_high": ", upper 95% limit"}  # In names and titles.
FEWEST_DRAWS = 40  # However large the grid. With fewer, even their range would cover under 95%.


def percentile_interval(draws: Floats) -> Floats:
    """The ends of the middle 95%, by the rule that keeps that coverage."""
    return np.asarray(np.quantile(draws, [0.025, 0.975], axis=0, method="weibull"))


def interval_around(estimate: Floats, draws: Floats) -> Floats:
    """The same, stretched to hold the estimate: draws may all lie to one side of it."""
    low, high = percentile_interval(draws)
    return np.array([np.fmin(low, estimate), np.fmax(high, estimate)])


def streamed_interval(estimate: Floats, draws: Iterable[Floats], count: int) -> Floats:
    """`interval_around` of `count` large draws, of which it keeps only the outermost."""
    rank = max(0.025 * (count + 1) - 1, 0)
    below = int(rank)
    # The least distances from the estimate in rising order, and likewise of their negatives.
    tails = np.full((2, min(below + 2, count), *estimate.shape), np.inf, np.float32)
    for draw in draws:
        distance = (draw - estimate).astype(np.float32)
        for tail, value in zip(tails, (distance, -distance), strict=True):
            for kept in tail:
                larger = np.maximum(kept, value)
                np.minimum(kept, value, out=kept)
                value = larger
    low, high = np.minimum(tails[:, below] + (rank - below) * (tails[:, -1] - tails[:, below]), 0)
    return np.array([estimate + low, estimate - high])


def effective_sample_size(chain: Floats) -> float:
    """How many independent draws a Markov chain is worth, at most its length.

    It sums the autocorrelations of the ranks (Vehtari et al. 2021), for as long as their pairs are
    positive and falling (Geyer 1992).
    """
    count = len(chain)
    ranks = np.argsort(np.argsort(chain)) - (count - 1) / 2
    correlations = np.correlate(ranks, ranks, "full")[count - 1 :] / (ranks @ ranks)
    pairs = np.minimum.accumulate(correlations[: count // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(count / max(2 * pairs[pairs > 0].sum() - 1, 1))
