"""Behind a link, the plain regression on the footprints' contributions has a say in their sizes.

The footprints rest on contrasts between nearby cells. The plain regression, which takes the cells
as independent, rests on the broad pattern that a predicted map must match. If the model is right,
both estimate the same. Real effects are seldom straight on the scale of the link, and then they
differ. So they are pooled by their variances, as in the mixed estimation of Theil and Goldberger
(1961), and the interval holds both the footprint's own size and the pooled one.
"""

from dataclasses import replace

import numpy as np

from rastersar.core.arrays import Floats, Mask
from rastersar.core.families import LEAST_VARIANCE
from rastersar.fitters.footprints.kernel import Footprint
from rastersar.fitters.footprints.reweighting import Link
from rastersar.fitters.glm import fit_glm, is_clustered, separates

_BLOCKS = 4  # Along each side, for the jackknife.


def with_plain_fit(
    link: Link, footprints: list[Footprint], parts: list[Floats]
) -> tuple[list[Footprint], list[Floats]]:
    """The footprints and their (rows, columns) contributions, each times a factor.

    If the cells are independent, the plain regression is exact, and has the last word.
    """
    known, family, (factors, narrowings) = link.known, link.family, np.ones((2, len(parts)))
    observed, values = link.observed[known], np.array([part[known] for part in parts])
    free = np.array([np.ptp(own) > 0 and not separates(family, observed, own) for own in values])
    if not free.any():
        return footprints, parts
    sizes, offset = values[free].std(axis=1), link.offset[known] + values[~free].sum(axis=0)
    columns = (values[free] - values[free].mean(axis=1, keepdims=True)) / sizes[:, None]
    coefficients = fit_glm(family, observed, columns, offset)
    mean = family.mean(offset + coefficients[0] + coefficients[1:] @ columns)
    residuals = np.zeros(known.shape)
    residuals[known] = (observed - mean) / np.sqrt(family.variance(mean) + 1e-9)
    steps = coefficients[1:] - sizes
    if clustered := is_clustered(residuals):
        spreads = [own.kernels.totals[1:].std() / (abs(own.total) or 1e-100) for own in footprints]
        ours = np.diag((np.array(spreads)[free] * sizes) ** 2)
        plain = _jackknife(known, columns, observed - mean, family.variance(mean))
        gain = ours @ np.linalg.inv(ours + plain)
        # Where the two differ by more than chance, the pooled variance grows by that ratio.
        discord = np.maximum(steps**2 / np.diag(ours + plain), 1)
        narrowings[free] = np.sqrt(discord * np.diag(gain @ plain) / np.diag(ours))
        steps = gain @ steps
    factors[free] += steps / sizes
    every = 2 if clustered else 1
    moved = [_pooled(*own, every) for own in zip(footprints, factors, narrowings, strict=True)]
    return moved, [part * factor for part, factor in zip(parts, factors, strict=True)]


def _jackknife(known: Mask, columns: Floats, residuals: Floats, variances: Floats) -> Floats:
    """The covariance of the slopes, from one Newton step without each block in turn.

    One step understates what a single huge count does, so the quasi-likelihood's own is added.
    """
    rows, across = (
        (np.cumsum(known.sum(axis=axis)) - 1) * _BLOCKS // len(residuals) for axis in (1, 0)
    )
    blocks = np.add.outer(rows * _BLOCKS, across)[known]
    design, informations, scores = np.vstack([np.ones(len(residuals)), columns]), [], []
    for block in np.unique(blocks):
        own = blocks == block
        informations.append(design[:, own] * variances[own] @ design[:, own].T)
        scores.append(design[:, own] @ residuals[own])
    whole = np.sum(informations, axis=0) + 1e-9 * np.eye(len(design))
    steps = np.linalg.solve(whole - informations, np.array(scores)[..., None])[:, 1:, 0]
    dispersion = np.mean(residuals**2 / (variances + LEAST_VARIANCE * variances.mean()))
    return np.asarray(steps.T @ steps + dispersion * np.linalg.inv(whole)[1:, 1:])


def _pooled(footprint: Footprint, factor: float, narrowing: float, every: int) -> Footprint:
    """The estimate times the `factor`. One draw in `every` moves with it, at a new distance."""
    kernels = footprint.kernels
    near, amplitudes = kernels.near.copy(), kernels.amplitudes.copy()
    for own in (near, amplitudes):
        own[::every] = factor * own[0] + narrowing * (own[::every] - own[0])
    moved = replace(kernels, near=near, amplitudes=amplitudes)
    return replace(footprint, kernels=moved).finished(0, 1)
