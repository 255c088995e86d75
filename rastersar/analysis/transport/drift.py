"""The kernel of the integro-difference equation (Wikle and Cressie 1999), and its drift.

A cell's anomaly is regressed on the (side, side) window around it one step earlier, by non-negative
least squares. The data enter as `products`: the (2 + side**2, 2 + side**2) cross-products of 1, the
cell, and that window. The drift is minus the kernel's centroid.
"""

from dataclasses import dataclass

import numpy as np

from rastersar import limits
from rastersar.algebra.active_set import solve_path
from rastersar.analysis.transport.bias_correction import (
    BiasCorrection,
    anomaly_spectrum,
    bias_correction,
)
from rastersar.analysis.transport.steps import StepMoments, Steps, farthest_match, step_moments
from rastersar.core.arrays import Floats, trim
from rastersar.fitters.cross_products import partial_out
from rastersar.runtime.progress import shown_by, track

BLOCKS_ACROSS = 3  # In a moving window.
HEAVY_RING = 0.1  # Of all weight.
_TRIAL_CELLS = 400_000
_AGREEMENT = 2.6  # Chance passes it in about one window of twenty, in a short series.
_FIRM_AGREEMENT = 3.2
_NEARLY = 1.25
_ROOM = 1.0  # Cells between a drift and the radius.
_LEAST_DRIFT = 0.02  # Cells a step.


def rows_needed(radius: int) -> int:
    return 2 * (2 * radius + 1) ** 2


def step_kernel(products: Floats) -> Floats:
    """Least squares without negative weights, as the window lies on a map.

    Chance puts a little weight on half of all offsets, which would pull the drift towards zero. So
    those that BIC rejects are dropped.
    """
    covariance = partial_out(products / (products[1, 1] / products[0, 0] or 1), 1)[0]
    gram, linear = np.ascontiguousarray(covariance[1:, 1:]), covariance[0, 1:]
    zeros = np.zeros(len(linear))
    # The solver holds the sum under 1, which a pattern that grows may exceed.
    weights = 2 * solve_path(gram, linear / 2, zeros, np.zeros(1), 0, zeros)[0]
    penalty = np.log(products[0, 0]) / products[0, 0]
    while (kept := np.flatnonzero(weights)).size:
        inverse = np.linalg.pinv(gram[np.ix_(kept, kept)], hermitian=True)
        weights[kept] = solution = inverse @ linear[kept]
        gains = solution * np.abs(solution) / np.diag(inverse)
        if gains.min() > penalty * max(covariance[0, 0] - solution @ linear[kept], 0):
            break
        weights[kept[gains.argmin()]] = 0
    side = round(len(weights) ** 0.5)
    return np.asarray(weights.reshape(side, side))


def bias_correction_for(steps: Steps, products: Floats) -> BiasCorrection:
    return bias_correction(products, anomaly_spectrum(steps), len(steps.starts) + 1, step_kernel)


def drift_of(kernel: Floats) -> Floats:
    """East and north, in cells a step. A cell takes after its upwind neighbours."""
    steps = np.arange(len(kernel)) - len(kernel) // 2
    moment = np.array([-kernel.sum(axis=0) @ steps, kernel.sum(axis=1) @ steps])
    return np.asarray(moment / (kernel.sum() or 1) + 0.0)


def outer_share(kernel: Floats) -> float:
    return float(1 - kernel[1:-1, 1:-1].sum() / kernel.sum()) if kernel.any() else 0.0


def compact_kernel(products: Floats) -> Floats:
    """Of the smallest radius that fits nearly as well as the widest, and leaves the drift room.

    A few steps in a small area show chance likenesses between distant cells, and a little weight
    far out has a long lever on the drift.
    """
    covariance, widest = partial_out(products, 1)[0], step_kernel(products)
    least = covariance[0, 0] - widest.ravel() @ covariance[0, 1:]
    slots = np.arange(widest.size).reshape(widest.shape)
    for margin in range(len(widest) // 2 - 1, 0, -1):
        inner = trim(slots, margin).ravel()
        kept = np.r_[0, 1, 2 + inner]
        kernel = step_kernel(products[np.ix_(kept, kept)])
        left = covariance[0, 0] - kernel.ravel() @ covariance[0, 1 + inner]
        room = len(kernel) // 2 - np.abs(drift_of(kernel)).max()
        if left <= _NEARLY * least and room >= _ROOM:
            return np.pad(kernel, margin)
    return widest


def choose_radius(steps: Steps) -> int:
    """The smallest whose outer ring is light, as far as the limit and the grid allow."""
    trial, side = steps.thinned(_TRIAL_CELLS), max(steps.cells.shape)
    most = int(np.clip(min(steps.cells.shape) // 4, 1, limits.MAX_RADIUS))
    spectrum = anomaly_spectrum(trial)
    with shown_by(None):
        for radius in range(min(max(farthest_match(trial) + 1, 2), most), most):
            products = step_moments(trial, radius, side).products[0, 0]
            if products[0, 0] < rows_needed(radius):
                return max(radius - 1, 1)
            corrected = bias_correction(products, spectrum, len(steps.starts) + 1, step_kernel)
            if outer_share(step_kernel(corrected(products))) <= HEAVY_RING:
                return radius
    return most


def agreement(asymmetry: Floats) -> float:
    """How far the rows point one way, in standard errors.

    Without a drift, time may as well run backwards, so each row may as well have the other sign.
    This holds however smooth the field is.
    """
    lengths = np.linalg.norm(asymmetry, axis=1)
    unit = asymmetry[lengths > 0] / lengths[lengths > 0, None]
    cosines = (unit @ unit.T)[np.triu_indices(len(unit), 1)]
    return float(cosines.sum() / (np.linalg.norm(cosines) or 1))


def _established(kernel: Floats, asymmetry: Floats, needed: float) -> bool:
    tilt = (kernel - kernel[::-1, ::-1]).ravel()[: asymmetry.shape[1]]
    moves = np.hypot(*drift_of(kernel)) >= _LEAST_DRIFT
    return bool(moves and tilt @ asymmetry.sum(axis=0) > 0 and agreement(asymmetry) >= needed)


@dataclass(frozen=True, eq=False)
class Drift:
    kernel: Floats
    established: bool
    explained: float  # R2, of the anomalies.
    draws: Floats  # Rows of east, north and the sum of the weights.
    windows: Floats  # (2, rows, columns) of blocks. NaN where no drift is established.
    tested: int  # Windows with enough data.


def fit_drift(moments: StepMoments, steps: Steps, group: int, bootstrap: int, seed: int) -> Drift:
    """The bootstrap draws squares of `group` blocks a side, each with all of its dates."""
    total = moments.products.sum(axis=(0, 1))
    corrected = bias_correction_for(steps, total)
    kernel, covariance = step_kernel(corrected(total)), partial_out(corrected(total), 1)[0]
    # Quarters of the area count as further steps, so that a short series can speak too.
    quarters = _grouped(moments.asymmetry, *(-(-size // 2) for size in moments.asymmetry.shape[:2]))
    asymmetry = quarters.reshape(-1, quarters.shape[-1])
    if moments.asymmetry.shape[2] >= 8:
        asymmetry = quarters.sum(axis=0)
    return Drift(
        kernel,
        _established(kernel, asymmetry, _FIRM_AGREEMENT),
        float(kernel.ravel() @ covariance[0, 1:] / covariance[0, 0]),
        _replicates(_grouped(moments.products, group, group), corrected, bootstrap, seed),
        *_windows(moments, steps.wraps),
    )


def _grouped(blocks: Floats, down: int, across: int) -> Floats:
    corners = range(0, len(blocks), down), range(0, blocks.shape[1], across)
    return np.array(
        [
            blocks[i : i + down, j : j + across].sum(axis=(0, 1))
            for i in corners[0]
            for j in corners[1]
        ]
    )


def _replicates(blocks: Floats, corrected: BiasCorrection, count: int, seed: int) -> Floats:
    blocks, rng = blocks[blocks[:, 0, 0] > 0], np.random.default_rng(seed)
    draws = np.empty((count if len(blocks) >= 4 else 0, 3))
    for draw in track(draws, "Bootstrap", len(draws)):
        times = rng.multinomial(len(blocks), np.full(len(blocks), 1 / len(blocks)))
        kernel = step_kernel(corrected(np.tensordot(times.astype(float), blocks, 1)))
        draw[:] = *drift_of(kernel), kernel.sum()
    return draws


def _windows(moments: StepMoments, wraps: bool) -> tuple[Floats, int]:
    rows, columns, size, _ = moments.products.shape
    drifts, tested = np.full((2, rows, columns), np.nan), 0
    for i in track(range(rows), "Moving windows", rows):
        band = slice(max(i - 1, 0), i + 2)
        products = moments.products[band].sum(axis=0)
        asymmetry = moments.asymmetry[band].sum(axis=0)
        for j in range(columns):
            near = list({k % columns for k in (j - 1, j, j + 1) if wraps or 0 <= k < columns})
            if products[near, 0, 0].sum() < 2 * size or not moments.products[i, j, 0, 0]:
                continue
            tested, own = tested + 1, asymmetry[near].sum(axis=0)
            if agreement(own) >= _AGREEMENT:
                kernel = compact_kernel(products[near].sum(axis=0))
                if _established(kernel, own, _AGREEMENT):
                    drifts[:, i, j] = drift_of(kernel)
    return drifts, tested
