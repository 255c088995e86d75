"""Draw the estimate's local effects weakly towards least squares, as the likelihood does.

Errors with a broad pattern of their own hide a covariate that changes evenly, such as latitude. Of
the slopes that they leave open, the estimate takes one that makes a better predicted map, by mixed
estimation (Theil and Goldberger 1961). A slope that the differences between cells do determine
hardly moves.
"""

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.fitters.footprints.error_model import ErrorModel
from rastersar.fitters.footprints.estimator import CovariateState
from rastersar.fitters.likelihood.shrinkage import INDEPENDENT_CELLS


def shrinkage(covariates: list[CovariateState], errors: ErrorModel, residuals: Floats) -> Floats:
    """What to add to the centre cell of each covariate's kernel, given what the kernels leave."""
    own = np.column_stack([covariate.fields.own for covariate in covariates])
    white = errors.whiten(np.column_stack([np.ones(len(own)), own]))
    white = white[:, 1:] - np.outer(
        white[:, 0], white[:, 0] @ white[:, 1:] / np.sum(white[:, 0] ** 2)
    )
    white /= np.sqrt([covariate.temperature for covariate in covariates])
    # The patches of a large grid are no sample of it, and its coarse piece is.
    steps = errors.sample.steps
    own, residuals = (a[steps == steps.max()] for a in (own, residuals))
    own -= own.mean(axis=0)
    weight = INDEPENDENT_CELLS / len(own) / max(residuals.var(), 1e-12)
    precision = white.T @ white + weight * own.T @ own
    return np.asarray(np.linalg.lstsq(precision, weight * own.T @ residuals)[0])
