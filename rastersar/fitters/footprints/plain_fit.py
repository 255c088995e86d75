"""Behind a link, the plain regression on the footprints' contributions has a say in their sizes.

The footprints rest on contrasts between nearby cells. The plain regression, which takes the cells
as independent, rests on the broad pattern that a predicted map must match. If the model is right,
both estimate the same. Real effects are seldom straight on the scale of the link, and then they
differ. So they are pooled by their variances, as in the mixed estimation of Theil and Goldberger
(1961), and the interval holds both the footprint's own size and the pooled one.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from rastersar.core.arrays import Floats, Mask
from rastersar.core.families import LEAST_VARIANCE
from rastersar.fitters.footprints.kernel import Footprint
from rastersar.fitters.footprints.reweighting import Link
from rastersar.fitters.glm import fit_glm, is_clustered, separates

_BLOCKS = 4  # Along each side, for the jackknife.


def with_plain_fit(
    link: Link, footprints: list[Footprint], parts: list[Floats], attenuation: float
) -> tuple[list[Footprint], list[Floats]]:
    """The footprints and their (rows, columns) contributions, each times a factor.

    They come as effects at a given value of the errors' field. Times the `attenuation` they are
    effects on the mean over it, as the plain regression's are. If the cells are independent, that
    regression is exact for an effect that stays in its cell, and has the last word on those.
    """
    known, family = link.known, link.family
    observed, values = link.observed[known], attenuation * np.array([part[known] for part in parts])
    free = np.array([np.ptp(own) > 0 and not separates(family, observed, own) for own in values])
    columns, steps, mean = _plain(link, values, free)
    residuals = np.zeros(known.shape)
    residuals[known] = (observed - mean) / np.sqrt(family.variance(mean) + 1e-9)

    (factors, widths), sizes = np.ones((2, len(parts))), values.std(axis=1)
    if clustered := is_clustered(residuals):
        ours = np.diag((np.array(list(map(_relative_error, footprints))) * sizes)[free] ** 2)
        plain = _jackknife(known, columns, observed - mean, family.variance(mean))
        steps, widths[free] = _pool(steps, ours, plain)
    else:
        free &= [not footprint.reaches_other_cells for footprint in footprints]
        steps = _plain(link, values, free)[1]
    factors[free] += steps / sizes[free]
    widths = np.maximum(widths, factors.clip(0, 1))  # No surer than before, for its size.
    changes = attenuation * np.column_stack([factors, widths])
    every = 2 if clustered else 1
    moved = [_moved(own, f, w, every) for own, (f, w) in zip(footprints, changes, strict=True)]
    return moved, [part * factor for part, factor in zip(parts, changes[:, 0], strict=True)]


def _plain(link: Link, values: Floats, free: Mask) -> tuple[Floats, Floats, Floats]:
    """On the `free` ones of these (parts, cells), standardised, with the others as they are.

    Returns those columns, what the fit adds to the coefficient of each, and its means.
    """
    sizes, offset = values[free].std(axis=1), link.offset[link.known] + values[~free].sum(axis=0)
    columns = (values[free] - values[free].mean(axis=1, keepdims=True)) / sizes[:, None]
    fit = fit_glm(link.family, link.observed[link.known], columns, offset)
    return columns, fit[1:] - sizes, link.family.mean(offset + fit[0] + fit[1:] @ columns)


def _relative_error(footprint: Footprint) -> float:
    """Of its total, by the middle 80% of the draws: a few have a broad plume that goes unseen."""
    low, high = np.quantile(footprint.kernels.totals[1:], [0.1, 0.9])
    return float((high - low) / (2 * ndtri(0.9)) / (abs(footprint.total) or 1e-100))


def _pool(differences: Floats, ours: Floats, plain: Floats) -> tuple[Floats, Floats]:
    """How far our estimates move, and their new standard errors over the old.

    Where the two differ by more than chance, the pooled variance grows by that ratio.
    """
    gain = ours @ np.linalg.inv(ours + plain)
    discord = np.maximum(differences**2 / np.diag(ours + plain), 1)
    return gain @ differences, np.sqrt(discord * np.diag(gain @ plain) / np.diag(ours))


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


def _moved(footprint: Footprint, factor: float, width: float, every: int) -> Footprint:
    """The estimate times `factor`. One draw in `every` follows, at `width` times its distance."""
    kernels = footprint.kernels
    near, amplitudes = kernels.near.copy(), kernels.amplitudes.copy()
    for own in (near, amplitudes):
        own[::every] = factor * own[0] + width * (own[::every] - own[0])
    moved = replace(kernels, near=near, amplitudes=amplitudes)
    return replace(footprint, kernels=moved).finished(0, 1)
