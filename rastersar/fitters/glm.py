"""A generalised linear model of independent cells, by iteratively reweighted least squares.

It is what a fit through a link comes down to if nothing spreads or clusters, and is otherwise that
fit's rival (McCullagh and Nelder 1989). Vectors are (cells,).
"""

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.families import BINARY, COUNT, Family, pearson_scale

_STEPS = 60
_HALVINGS = 30
_CLUSTERED = 3.0  # Standard errors.
_MOST_DISPERSED = 1e6
_SETTLED = 1e-9  # A step in the coefficients of standardised columns.


def fit_glm(family: Family, observed: Floats, columns: Floats, offset: Floats) -> Floats:
    """The intercept, and the coefficient of each of the (columns, cells)."""
    design = np.vstack([np.ones(len(observed)), columns])
    penalty = np.r_[0, np.full(len(columns), 1e-9)]  # Keeps them finite where they separate.

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        mean = family.mean(offset + coefficients @ design)
        return float(family.deviance(observed, mean).sum() + penalty @ coefficients**2), mean

    coefficients = np.r_[_first_intercept(family, observed, offset), np.zeros(len(columns))]
    lowest, mean = loss(coefficients)
    for _ in range(_STEPS):
        information = design * family.variance(mean) @ design.T + np.diag(penalty)
        step = np.linalg.lstsq(information, design @ (observed - mean) - penalty * coefficients)[0]
        for _ in range(_HALVINGS):
            if np.abs(step).max() < _SETTLED:
                return np.asarray(coefficients)
            value, trial = loss(coefficients + step)
            if value <= lowest * (1 + 1e-12):
                coefficients, lowest, mean = coefficients + step, value, trial
                break
            step /= 2
    return np.asarray(coefficients)


def calibrating_intercept(family: Family, observed: Floats, offset: Floats) -> float:
    """The one with which the means sum to the observations."""
    return float(fit_glm(family, observed, np.empty((0, len(observed))), offset)[0])


def _first_intercept(family: Family, observed: Floats, offset: Floats) -> float:
    if family is COUNT:
        return float(np.log(observed.sum() / family.mean(offset).sum()))
    middle = np.median(offset) if family is BINARY else offset.mean()
    return float(family.link(observed.mean()) - middle)


def separates(family: Family, observed: Floats, covariate: Floats) -> bool:
    """Would an infinite coefficient fit best (Albert and Anderson 1984)?"""
    some, none = covariate[observed > 0], covariate[observed == 0]
    if not (len(some) and len(none) and np.ptp(covariate)):
        return False
    if family is COUNT:
        return not np.ptp(some) and some[0] in (covariate.min(), covariate.max())
    return bool(some.min() >= none.max() or some.max() <= none.min())


def overdispersion(family: Family, observed: Floats, mean: Floats) -> float:
    """The k in a count's variance m + k m^2, at which the Pearson residuals have a variance of 1.

    That is the moment estimate of Breslow (1984). Other families have none.
    """
    squares, k, usual = (observed - mean) ** 2, 0.0, float(observed.mean())
    for _ in range(_STEPS * (family is COUNT)):  # Newton's, up to the root of a convex function.
        inverse = pearson_scale(family, mean, usual, k) ** -2
        if (excess := np.mean(squares * inverse) - 1) < 1e-3:
            break
        slope = float(np.mean(squares * (mean * inverse) ** 2))
        k = min(k + float(excess) / max(slope, 1e-100), _MOST_DISPERSED)
    return k


def is_clustered(residuals: Floats) -> bool:
    """Are these (rows, columns), which are 0 without data, alike in neighbouring blocks?

    It is the test of Moran (1950) on blocks of 1, 2, 4, ... cells, each with its own variance.
    """
    while min(residuals.shape) > 1:
        pairs = residuals[1:] * residuals[:-1], residuals[:, 1:] * residuals[:, :-1]
        if sum(map(np.sum, pairs)) > _CLUSTERED * np.sqrt(sum(np.sum(p**2) for p in pairs)):
            return True
        for axis, side in enumerate(residuals.shape):
            residuals = np.add.reduceat(residuals, np.arange(0, side, 2), axis)
    return False
