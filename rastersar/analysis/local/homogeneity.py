"""A bootstrap test of whether one stencil holds everywhere.

If it does, the likelihood's score for the weights is the same in every part of the area, apart
from noise. The statistic is the spread of the score over compact parts. Its null distribution
comes from parts of the same size that are made of blocks drawn from anywhere (Lahiri 2003).
"""

import numpy as np

from rastersar.core.arrays import Floats, Ints
from rastersar.core.options import FitOptions
from rastersar.core.stencil import contiguity
from rastersar.fitters.likelihood.estimator import Optimum
from rastersar.fitters.likelihood.moments import Layout, Moments
from rastersar.fitters.likelihood.profile import LOCAL, filters, on_window, smoothed

_MAX_HALVINGS = 4
_BLOCKS_A_PART = 12


def one_stencil_test(moments: Moments, whole: Optimum, options: FitOptions) -> float:
    """The p-value, given the fit to the `whole` area."""
    weights = whole.spatial.weights
    offsets = np.flatnonzero((weights > 0) | (contiguity("queen", options.radius) > 0))
    fold = _fold(moments.layout, whole, offsets)
    blocks, covariates = fold.T @ moments.blocks @ fold, fold.shape[1] - len(offsets) - 2
    halvings = int(np.clip(np.log2(len(blocks) / _BLOCKS_A_PART), 1, _MAX_HALVINGS))
    parts = _halved(moments.places, np.arange(len(blocks)), halvings)
    order, starts = np.concatenate(parts), np.cumsum([0, *map(len, parts[:-1])])

    rng = np.random.default_rng(options.seed)
    samples = [order, *rng.integers(len(blocks), size=(options.bootstrap, len(blocks)))]
    deviations = np.array(
        [
            _deviations(np.add.reduceat(blocks[sample], starts), weights[offsets], covariates)
            for sample in samples
        ]
    )
    pooled = deviations.reshape(-1, len(offsets))
    precision = np.linalg.pinv(pooled.T @ pooled, hermitian=True)
    statistics = np.einsum("spi,ij,spj->s", deviations, precision, deviations)
    return float(np.mean(statistics >= statistics[0]))


def _fold(layout: Layout, whole: Optimum, offsets: Ints) -> Floats:
    """From the columns of any form to those of a lag model: 1, covariates, a response, its lags.

    The response is (I - M)(y - X g), and the covariates are the terms of the fit.
    """
    spatial, lead = whole.spatial, np.eye(layout.columns, layout.lead).T
    plain, lagged = filters(layout, spatial)
    factors = np.r_[1, -whole.likelihood.solve(spatial).local][: layout.layers]
    columns = [
        np.kron(np.eye(layout.layers)[layer], lagged if kind == LOCAL else plain)
        for layer, role in enumerate(spatial.terms.roles if layout.wide else (), 1)
        for kind in role
    ]
    units = np.eye(layout.offsets)[offsets]
    lags = [smoothed(layout, spatial, on_window(layout, row)) for row in units]
    columns += [np.kron(factors, window) for window in (plain, *lags)]
    return np.vstack([lead, np.pad(columns, ((0, 0), (layout.lead, 0)))]).T


def _halved(places: Ints, members: Ints, times: int) -> list[Ints]:
    """Cut the blocks in two across their longer side, again and again."""
    if not times or len(members) < 2:
        return [members]
    along = int(np.ptp(places[members], axis=0).argmax())
    members = members[np.lexsort((places[members, 1 - along], places[members, along]))]
    halves = np.array_split(members, 2)
    return [part for half in halves for part in _halved(places, half, times - 1)]


def _deviations(totals: Floats, weights: Floats, covariates: int) -> Floats:
    """Of each part's score from the mean, scaled by the root of its cells.

    Each part has its own coefficients and error variance, so only the stencil is on trial.
    """
    lead, cells = covariates + 1, totals[:, 0, 0]
    design = totals[:, :lead, :lead] + 1e-10 * cells[:, None, None] * np.eye(lead)
    slopes = np.linalg.solve(design, totals[:, :lead, lead:])
    v = np.concatenate([[1.0], -weights])
    pull = (totals[:, lead:, lead:] - totals[:, lead:, :lead] @ slopes) @ v
    scores = pull[:, 1:] / np.maximum(pull @ v, 1e-13 * cells)[:, None]
    return np.asarray((scores - cells @ scores / cells.sum()) * np.sqrt(cells)[:, None])
