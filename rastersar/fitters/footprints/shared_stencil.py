"""Does a covariate spread through the errors' own stencil, as in the paper's model?

The stencil that fits best, if it does, gives one more shape: (I - W)^-1, with the prior weight of
all plumes together. It pays for what else that model claims: that the errors have one size all over
the map, that they have this very stencil, and that they show each of its weights. If the posterior
clearly chooses it, the covariate is left to the stencil's likelihood.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import ndimage

from rastersar.algebra.mean import predicted
from rastersar.algebra.spectral import impulse_response
from rastersar.core.arrays import Floats, Ints, trim
from rastersar.core.options import FitOptions
from rastersar.core.stencil import to_kernel
from rastersar.core.tiles import Tiles
from rastersar.covariance.variogram import fit_variogram
from rastersar.fitters.footprints.estimator import KernelFit
from rastersar.fitters.footprints.pieces import Sample
from rastersar.fitters.footprints.verdict import SPREADING_FAR_SHARE
from rastersar.fitters.likelihood.estimator import cells_needed, search
from rastersar.fitters.likelihood.moments import Layout, block_moments
from rastersar.fitters.likelihood.profile import SpatialParameters, Terms
from rastersar.fitters.problem import Estimate, Problem, pose

_DRAWS = 60
_WITHIN_REACH = 0.8  # Of the stencil's spillover.
_CHOSEN_SHARE = 0.6  # Of a draw's plumes, for the stencil to count as chosen.
_CHOSEN_PROBABILITY = 0.85  # Of the draws. The stencil's intervals take its shape for granted.
_PARTS = 4  # Along each side, for the test of equal errors.
_RIM = 7  # The side of a square that must have data. At edges, unknown sources add to the errors.
_TRIAL_CELLS = 200_000  # Over several dates.
PROHIBITIVE_PENALTY = 15.0  # In log-likelihood. Beyond it, no stencil is tried.


def heteroskedasticity_penalty(sample: Sample, residuals: Floats) -> float:
    """Half of the statistic of Levene (1960) between parts of the map, less their number."""
    pieces = zip(sample.pieces, sample.spans, strict=True)
    fine = [(piece, residuals[span]) for piece, span in pieces if piece.step == 1]
    planes = [piece.ordering.plane(values) for piece, values in fine]
    variogram, sizes, parts = fit_variogram(planes, [np.ones(p.shape) for p in planes]), [], []
    for piece, values in fine:
        cells, shape = piece.ordering, piece.response.shape
        innovations = cells.errors(variogram.covariances(shape), 0 * values).whiten(values[:, None])
        gaps = ndimage.uniform_filter(1.0 * cells.known, _RIM, mode="constant") < 0.7
        used = ~gaps[cells.known] & (cells.spacings == 1)
        patch = sum(other.place < piece.place for other in sample.pieces)
        sizes.append(np.abs(innovations[used, 0]).astype(float))
        down, across = (np.argwhere(cells.known)[used] * _PARTS // shape).T
        parts.append((patch * _PARTS + down) * _PARTS + across)
    size, part = np.concatenate(sizes), np.concatenate(parts)
    if len(size) < 2:
        return 0.0
    counts, sums = np.bincount(part), np.bincount(part, size - size.mean())
    statistic = np.sum(sums**2 / np.maximum(counts, 1)) / (size.var() or 1.0)
    return max(float(statistic / 2 - np.count_nonzero(counts)), 0.0)


def shared_stencil_penalty(problem: Problem, trial: Estimate, options: FitOptions) -> float:
    """What it costs to have bent the `trial`'s stencil towards the covariates.

    That is Occam's factor for each weight, as far as they sharpened it, and the log-likelihood that
    the errors would gain by a stencil of their own, beyond what chance would give.
    """
    if options.weights != "estimated":
        return 0.0
    equation, means, planes = problem.scaling.equation(trial.parameters), [], []
    for layers in problem.samples(_TRIAL_CELLS):
        means.append(predicted(equation, layers[1:], 1e-6))
        planes.append(layers[0] - means[-1])
    signal, noise = (np.nansum(np.diff(part) ** 2) for part in (means, planes))
    occam = float(np.count_nonzero(trial.parameters.weights) * np.log1p(signal / (noise or 1)) / 2)
    errors = pose(Tiles([np.array(planes)], problem.tiles.jobs), ["The error"])
    moments = block_moments(errors, Layout.of("auto", options.radius, 0))
    if moments.cells < cells_needed(moments.layout):
        return occam
    best = search(moments, options)
    weights = trial.parameters.weights
    spatial = SpatialParameters.at(Terms((), True), weights, equation.error_weights)
    shared = best.likelihood.evaluated(spatial)
    gain = moments.cells * problem.share * (shared.loss - best.spatial.loss)
    return occam + max(float(gain) - 2 * np.count_nonzero(best.spatial.point), 0.0)


def following_stencil(
    fit: KernelFit,
    totals: Mapping[int, float],
    trial: Estimate,
    penalty: float,
    rng: np.random.Generator,
) -> list[int]:
    """Which of some covariates do. `trial` is a fit in which they do, and `totals` are so far."""
    weights, cells = trial.parameters.weights, trial.cells
    if not (totals and weights.any()):
        return []
    window = fit.covariates[0].window
    kernel = impulse_response(to_kernel(weights), 2 * window.radius)
    kernel[2 * window.radius, 2 * window.radius] -= 1  # The centre has a coefficient of its own.
    kernel = trim(kernel, window.radius) / kernel.sum()
    if kernel.sum() < _WITHIN_REACH:  # It reaches further than any footprint may.
        return []
    # The errors alone would not show so small a weight. It then is a parameter of this shape.
    faint = (weights > 0) & (weights**2 * cells < np.log(cells))
    penalty += faint.sum() * np.log(cells) / 2 * weights[faint].sum() / weights.sum()

    def follows(k: int, column: Ints) -> bool:
        kernels = list(fit.posterior.kernels)
        plumes, logs = (
            np.r_[kernels[k].plumes, column],
            np.r_[kernels[k].log_shape_priors, -penalty],
        )
        kernels[k] = replace(kernels[k], plumes=plumes, log_shape_priors=logs)
        amplitudes = fit.posterior.with_kernels(kernels).draws(_DRAWS, rng).coefficients[:, plumes]
        chosen = np.abs(amplitudes[:, -1]) > _CHOSEN_SHARE * np.abs(amplitudes).sum(axis=1)
        if chosen.mean() < _CHOSEN_PROBABILITY:
            return False
        # One that the errors do not show, and that stops at the next cells, is a blur or a shift.
        further = abs(amplitudes[chosen, -1].mean()) * kernel[window.cells > 1.5].sum()
        return bool((weights[~faint] > 0).any() or further > SPREADING_FAR_SHARE * abs(totals[k]))

    columns = (fit.covariates[k].design.of_kernels(kernel[None]) for k in totals)
    places = fit.posterior.regression.add(*columns)
    return [k for k, column in zip(totals, places, strict=True) if follows(k, column)]
