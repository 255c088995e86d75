"""The adaptive lasso of Zou (2006), for a table of shape (rows, 1 + slopes + 1).

Its first estimates are ridge, with the penalty by generalised cross-validation (Golub et al. 1979).
Lambda is chosen by 10-fold cross-validation.
"""

from dataclasses import dataclass

import numpy as np

from rastersar.algebra.active_set import solve_path
from rastersar.core.arrays import Floats

FOLDS = 10
_LAMBDAS = 100
_RIDGE_PENALTIES = np.logspace(-6, 3, 37)


@dataclass(frozen=True)
class LassoFit:
    beta: Floats  # The intercept, then the slopes.
    error: float  # Mean squared error in cross-validation.


def adaptive_lasso(table: Floats, first_weight: int, gamma: float) -> LassoFit:
    """Regress the last column of `table` on the others. The first column is all ones.

    The penalty of slope j is lambda / |ridge estimate of j| ** gamma. The slopes from
    `first_weight` on are constrained as stencil weights, in every fold too. Folds are runs of
    rows, so the rows must be in random order.
    """
    folds = [part.T @ part for part in np.array_split(table, FOLDS)]
    total = np.sum(folds, axis=0)
    gram, linear, variance, _ = _centred(total)
    strength = np.abs(ridge(gram, linear, variance, len(table))) ** gamma
    penalty = 1 / np.maximum(strength, 1e-150)
    pull = np.concatenate([np.abs(linear[:first_weight]), linear[first_weight:]])
    # glmnet's range: stop earlier where the columns outnumber the rows.
    floor = 1e-4 if len(table) > len(linear) else 1e-2
    lambdas = max(float((pull * strength).max()), 0.0) * np.logspace(0, np.log10(floor), _LAMBDAS)

    errors = np.zeros(_LAMBDAS)
    for fold, held_out in zip(folds, np.array_split(table, FOLDS), strict=True):
        path = _path(total - fold, penalty, lambdas, first_weight)
        residuals = held_out[:, -1:] - held_out[:, :-1] @ path.T
        errors += np.einsum("ij,ij->j", residuals, residuals)
    best = int(errors.argmin())
    beta = _path(total, penalty, lambdas[: best + 1], first_weight)[-1]
    return LassoFit(beta, float(errors[best]) / len(table))


def ridge(gram: Floats, linear: Floats, variance: float, rows: int) -> Floats:
    """Ridge slopes on standardised columns, with the penalty by generalised cross-validation."""
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    values = np.maximum(values, 0)
    turned = vectors.T @ (linear / scale)
    damped = 1 / (values + _RIDGE_PENALTIES[:, None])
    unexplained = variance - (2 * damped - values * damped**2) @ turned**2
    spare = rows - 1 - damped @ values
    # An interpolating fit has no spare degree of freedom, and its score is 0 / 0.
    score = np.where(spare >= 1, unexplained / np.maximum(spare, 1) ** 2, np.inf)
    return np.asarray(vectors @ (damped[score.argmin()] * turned) / scale)


def _path(moments: Floats, penalty: Floats, lambdas: Floats, first_weight: int) -> Floats:
    gram, linear, _, mean = _centred(moments)
    slopes = solve_path(gram, linear, penalty, lambdas, first_weight, np.zeros(len(linear)))
    return np.column_stack([mean[-1] - slopes @ mean[:-1], slopes])


def _centred(moments: Floats) -> tuple[Floats, Floats, float, Floats]:
    """Covariances of the columns, with the response and of the response, and all means."""
    mean = moments[0, 1:] / moments[0, 0]
    covariance = moments[1:, 1:] / moments[0, 0]
    covariance -= np.outer(mean, mean)
    constant = np.flatnonzero(np.diag(covariance) <= 1e-12 * np.maximum(mean**2, 1))
    covariance[constant] = covariance[:, constant] = 0
    return covariance[:-1, :-1].copy(), covariance[-1, :-1].copy(), covariance[-1, -1], mean
