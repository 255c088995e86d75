"""Draw the estimate's local effects weakly towards least squares, as the likelihood does.

Errors with a broad pattern of their own hide a covariate that changes evenly, such as latitude. Of
the slopes that they leave open, the estimate takes one that makes a better predicted map, by mixed
estimation (Theil and Goldberger 1961). A slope that the differences between cells do determine
hardly moves.
"""

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.fitters.footprints.estimator import INTERCEPT, KernelFit
from rastersar.fitters.likelihood.shrinkage import INDEPENDENT_CELLS
from rastersar.terms.kernels import Kernels


def shrinkage(fit: KernelFit, estimates: list[Kernels]) -> Floats:
    """What to add to the centre cell of each covariate's estimate."""
    residuals = fit.sample.response.copy()
    for design, estimate in zip((c.design for c in fit.covariates), estimates, strict=True):
        residuals -= design.of_kernels(estimate.values(estimate.window(design.ground)))[:, 0]
    own = np.column_stack([covariate.design.own for covariate in fit.covariates])
    columns = [INTERCEPT, *(kernel.centre for kernel in fit.posterior.kernels)]
    gram = fit.posterior.regression.gram[np.ix_(columns, columns)]
    information = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:]) / gram[0, 0]
    # The patches of a large grid are no sample of it, and its coarse piece is.
    steps = fit.sample.steps
    own, residuals = (a[steps == steps.max()] for a in (own, residuals))
    own -= own.mean(axis=0)
    weight = INDEPENDENT_CELLS / len(own) / max(residuals.var(), 1e-12)
    precision = information + weight * own.T @ own
    return np.asarray(np.linalg.lstsq(precision, weight * own.T @ residuals)[0])
