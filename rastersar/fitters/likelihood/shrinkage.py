"""A weak normal prior for local effects that neighbours say nothing about.

A covariate that changes evenly, such as latitude, all but vanishes under I - W when c is near 1.
The likelihood of complete windows then leaves its g wide open, and a wild g ruins the predicted
map. So plain least squares counts too, as if the area held four independent cells: the mixed
estimation of Theil and Goldberger (1961). A g that the likelihood does determine hardly moves.
"""

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.fitters.likelihood.profile import (
    LOCAL,
    ProfileLikelihood,
    SpatialParameters,
    filters,
)

INDEPENDENT_CELLS = 4


def shrinkage(
    likelihood: ProfileLikelihood,
    spatial: SpatialParameters,
    rng: np.random.Generator | None = None,
) -> Floats:
    """(terms,): what to add to the coefficients of `likelihood.solve`'s terms, in their order.

    With `rng`, the prior's mean is drawn with its own uncertainty, as a replicate needs.
    """
    layout, covariance = likelihood.layout, likelihood.data.covariance
    terms = [(j, kind) for j, role in enumerate(spatial.terms.roles) for kind in role]
    held = [t for t, (j, _) in enumerate(terms) if spatial.terms.roles[j] == LOCAL]
    if not held:
        return np.zeros(len(terms))
    size, covariates = layout.side**2, [terms[t][0] for t in held]
    plain = covariance[size // 2 :: size, size // 2 :: size]
    inverse = np.linalg.pinv(plain[1:, 1:], hermitian=True)
    slopes = inverse @ plain[1:, 0]
    residual_variance = max(plain[0, 0] - plain[0, 1:] @ slopes, 1e-12)
    of_covariates = inverse[np.ix_(covariates, covariates)]
    prior_covariance = of_covariates * residual_variance / INDEPENDENT_CELLS
    prior_mean = slopes[covariates]
    if rng is not None:
        prior_mean = rng.multivariate_normal(prior_mean, prior_covariance, check_valid="ignore")

    solution, windows = likelihood.solve(spatial), filters(layout, spatial)
    columns = np.zeros((len(terms), layout.layers, size))
    for t, (j, kind) in enumerate(terms):
        columns[t, 1 + j] = windows[kind == LOCAL]
    flat = columns.reshape(len(terms), -1)
    precision = flat @ covariance @ flat.T * likelihood.data.cells / solution.variance
    prior_precision, score = np.linalg.pinv(prior_covariance, hermitian=True), np.zeros(len(terms))
    precision[np.ix_(held, held)] += prior_precision
    score[held] = prior_precision @ (prior_mean - solution.local[covariates])
    return np.asarray(np.linalg.lstsq(precision, score, rcond=1e-13)[0])
