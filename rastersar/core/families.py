"""The kinds of response, as the families of a generalised linear model (McCullagh and Nelder 1989).

Each has its canonical link, so the slope of its mean along the linear predictor is its variance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, xlogy

from rastersar.core.arrays import Floats

LEAST_VARIANCE = 0.02  # Of the usual one.
_LARGEST_EXPONENT = 700  # That float64 holds.
_STEEPEST = 30.0  # A linear predictor beyond which a probability would round to 1.


@dataclass(frozen=True)
class Family:
    """`mean` is the inverse of the `link`. `deviance` takes the observed and the mean, by cell.

    `taken` is what a mean loses if an amount is taken from its linear predictor. `ratio` is what
    the exponential of an effect multiplies, if anything.
    """

    name: str
    link: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]
    deviance: Callable[[Floats, Floats], Floats]
    taken: Callable[[Floats, Floats], Floats]
    ratio: str = ""


def _same(values: Floats) -> Floats:
    return values


def _ones(mean: Floats) -> Floats:
    return np.asarray(0 * mean + 1)


def _squared_error(observed: Floats, mean: Floats) -> Floats:
    return np.asarray((observed - mean) ** 2)


def _expected_count(predictor: Floats) -> Floats:
    return np.asarray(np.exp(np.minimum(predictor, 2 * _STEEPEST)))


def _poisson_deviance(observed: Floats, mean: Floats) -> Floats:
    return np.asarray(2 * (xlogy(observed, observed / np.maximum(mean, 1e-100)) - observed + mean))


def _probability(predictor: Floats) -> Floats:
    return np.asarray(expit(np.clip(predictor, -_STEEPEST, _STEEPEST)))


def _bernoulli_variance(mean: Floats) -> Floats:
    return np.asarray(mean * (1 - mean))


def _bernoulli_deviance(observed: Floats, mean: Floats) -> Floats:
    return np.asarray(-2 * (xlogy(observed, mean) + xlogy(1 - observed, 1 - mean)))


def _amount_taken(amount: Floats, mean: Floats) -> Floats:
    return np.asarray(amount + 0 * mean)


def _count_taken(amount: Floats, mean: Floats) -> Floats:
    return np.asarray(-mean * np.expm1(np.minimum(-np.asarray(amount, float), _LARGEST_EXPONENT)))


def _probability_taken(amount: Floats, mean: Floats) -> Floats:
    lost = _count_taken(amount, mean)
    return np.asarray(lost * (1 - mean) / (1 - lost))


NORMAL = Family("normal", _same, _same, _ones, _squared_error, _amount_taken)
COUNT = Family("count", np.log, _expected_count, _same, _poisson_deviance, _count_taken, "rate")
BINARY = Family(
    "binary",
    logit,
    _probability,
    _bernoulli_variance,
    _bernoulli_deviance,
    _probability_taken,
    "odds",
)
FAMILY_NAMED = {family.name: family for family in (NORMAL, COUNT, BINARY)}


def pearson_scale(family: Family, mean: Floats, usual: float, overdispersion: float) -> Floats:
    """The standard deviation of an observation, where the mean of all is `usual`.

    A count's variance is m + `overdispersion` m^2. The floor keeps an event that was all but ruled
    out from swamping the other residuals.
    """
    floor = LEAST_VARIANCE * min(float(family.variance(np.array(usual))), 1)
    return np.asarray(np.sqrt(family.variance(mean) + overdispersion * mean**2 + floor))
