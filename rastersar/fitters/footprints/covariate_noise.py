"""Noise in a covariate makes a local effect look like a spillover. This says by how much."""

import numpy as np

from rastersar.core.arrays import trim
from rastersar.fitters.footprints.design import Design
from rastersar.terms.ground import NEAR, window_of

_MEDIAN_SQUARE = 0.455  # Of a standard normal variate.
_SOME_PATTERN = 0.03  # Of the covariate's variance.
_NEGLIGIBLE = 1e-3  # Of the covariate's variance. A smooth field has that much curvature.
_NOISE_MARGIN = 1.5  # Plumes are never negative, and so are wider than the filter that they mimic.


def far_share_by_noise(design: Design) -> float:
    """How much of a local effect would seem to lie beyond the near field, for noise in a covariate.

    If white noise was added to what really acts, the best predictor is the covariate's Wiener
    filter: a mean of each cell and of its prediction from the cells around it. The noise is
    measured by the median of second differences (Immerkaer 1996), so that sharp sources among quiet
    cells do not pass for it.
    """
    between = design.sample.network is not None  # The covariate is known between stations too.
    pieces = zip(design.sample.pieces, design.planes, strict=True)
    planes = ((p.ordering.known | between, trim(x, p.margin)) for p, x in pieces if p.step == 1)
    fine = [np.where(known, values, np.nan) for known, values in planes]
    squares = np.concatenate([np.diff(np.diff(x, 2, 0), 2, 1).ravel() ** 2 for x in fine])
    if np.isnan(squares).all():
        return 0.0
    noise = np.nanmedian(squares) / 36 / _MEDIAN_SQUARE
    window = window_of(design.ground, design.sample.reach)
    widths = np.geomspace(1, max(window.radius / 3, 2), 6)[:, None, None]
    bells = np.exp(-((window.cells / widths) ** 2) / 2) * (window.cells > 0)
    bells /= bells.sum(axis=(1, 2), keepdims=True)
    around = np.vstack([window.with_near(np.eye(len(NEAR))[1:]), bells])
    used = design.sample.steps == 1
    columns = np.c_[design.near()[:, 1:], design.of_kernels(bells), np.ones(len(used))][used]
    own, gram = design.own[used], columns.T @ columns + (noise + 1e-6) * np.eye(columns.shape[1])
    slopes = np.linalg.solve(gram, columns.T @ own)
    unexplained = np.mean((own - columns @ slopes) ** 2)
    share = noise / (max(unexplained, noise) + _NEGLIGIBLE)
    kernel = share * np.tensordot(slopes[:-1], around, 1)
    passed = max(1 - share + kernel.sum(), 0.5)
    # Where the cells around predict next to nothing, there is no pattern for the noise to hide.
    explained = max(1 - unexplained / (own.var() or 1) - len(slopes) / len(own), 0)
    patterned = explained / (explained + _SOME_PATTERN)
    return float(_NOISE_MARGIN * patterned * np.abs(kernel[window.far]).sum() / passed)
