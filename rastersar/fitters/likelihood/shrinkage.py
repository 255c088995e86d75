"""A weak anchor for local effects that neighbours say nothing about.

A covariate that changes evenly, such as latitude, all but vanishes under I - W when c is near 1.
The likelihood of complete windows then leaves its g wide open, and a wild g ruins the predicted
map. So plain least squares counts too, as if the area held four independent cells. A g that the
likelihood does determine hardly moves.
"""

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.fitters.likelihood.profile import LOCAL, Spot, Surface, filters

INDEPENDENT_CELLS = 4


def anchor_shift(surface: Surface, spot: Spot, rng: np.random.Generator | None = None) -> Floats:
    """What to add to the coefficients of `surface.solve`'s terms, in their order.

    With `rng`, the anchor is drawn with its own uncertainty, as a replicate needs.
    """
    layout, covariance = surface.layout, surface.data.covariance
    terms = [(j, kind) for j, role in enumerate(spot.terms.roles) for kind in role]
    held = [t for t, (j, _) in enumerate(terms) if spot.terms.roles[j] == LOCAL]
    if not held:
        return np.zeros(len(terms))
    size, covariates = layout.side**2, [terms[t][0] for t in held]
    plain = covariance[size // 2 :: size, size // 2 :: size]
    inverse = np.linalg.pinv(plain[1:, 1:], hermitian=True)
    slopes = inverse @ plain[1:, 0]
    left = max(plain[0, 0] - plain[0, 1:] @ slopes, 1e-12)
    doubt = inverse[np.ix_(covariates, covariates)] * left / INDEPENDENT_CELLS
    target = slopes[covariates]
    if rng is not None:
        target = rng.multivariate_normal(target, doubt, check_valid="ignore")

    found, windows = surface.solve(spot), filters(layout, spot)
    columns = np.zeros((len(terms), layout.layers, size))
    for t, (j, kind) in enumerate(terms):
        columns[t, 1 + j] = windows[kind == LOCAL]
    flat = columns.reshape(len(terms), -1)
    precision = flat @ covariance @ flat.T * surface.data.cells / found.variance
    prior, pull = np.linalg.pinv(doubt, hermitian=True), np.zeros(len(terms))
    precision[np.ix_(held, held)] += prior
    pull[held] = prior @ (target - found.local[covariates])
    return np.asarray(np.linalg.lstsq(precision, pull, rcond=1e-13)[0])
