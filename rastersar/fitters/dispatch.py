"""Choose the stencil's fitter, by the options and the data."""

from dataclasses import replace

import numpy as np

from rastersar import limits
from rastersar.core.options import FitOptions
from rastersar.core.stencil import offsets, radius_of
from rastersar.errors import RasterSARError, TooFewWindowsError
from rastersar.fitters.likelihood.contiguity import can_be_exact, fit_contiguity
from rastersar.fitters.likelihood.estimator import cells_needed, fit_moments, require_windows
from rastersar.fitters.likelihood.moments import Layout, block_moments
from rastersar.fitters.likelihood.stochastic_em import fit_with_gaps
from rastersar.fitters.likelihood.warm_up import await_kernels
from rastersar.fitters.problem import Estimate, Problem
from rastersar.fitters.two_step.estimator import fit_two_step
from rastersar.runtime.parallel import serial_blas

# Below this share of complete windows, gaps are filled. Wider forms lose more windows to the same
# gaps, and each round of filling costs them more.
_SCARCE = {False: 0.5, True: 0.2}
_PLENTY = 5000


def estimate(problem: Problem, options: FitOptions) -> Estimate:
    await_kernels()
    with serial_blas():
        if options.method == "two-step" and problem.tiles.dates:
            raise RasterSARError(
                "two-step is the paper's estimator, for one date. Use --method likelihood, or "
                "pick a date or their mean with time=."
            )
        if options.method == "two-step":
            return fit_two_step(problem, options)
        if options.weights == "estimated":
            return _fit_free_stencil(problem, options)
        small = can_be_exact(problem)
        if options.form == "lag" or (small and options.form in ("error", "durbin")):
            return fit_contiguity(problem, options, exact=small)
        return _fit_assumed_stencil(problem, options)


def estimate_within_reach(problem: Problem, options: FitOptions) -> Estimate:
    """As `estimate`, with a smaller radius where too few cells have a complete window."""
    for radius in range(options.radius, 0, -1):
        try:
            fit = _widened(estimate(problem, replace(options, radius=radius)), options.radius)
        except TooFewWindowsError:
            if radius == 1:
                raise
        else:
            break
    note = f"The area has too few whole windows, so the stencil has a radius of only {radius}."
    return replace(fit, notes=(*fit.notes, *[note] * (radius < options.radius)))


def _fit_free_stencil(problem: Problem, options: FitOptions) -> Estimate:
    layout = Layout.of(options.form, options.radius, problem.covariates)
    moments = block_moments(problem, layout)
    enough = max(moments.reachable * _SCARCE[layout.wide], cells_needed(layout))
    # With cell effects, a complete window tells nothing unless its cell has another.
    kept = moments.cells * min(moments.share / problem.share, 1)
    scarce = kept < enough <= moments.reachable
    wanted = options.gaps == "fill" and moments.cells < moments.reachable
    small = problem.tiles.dates * np.prod(problem.tiles.shape) <= limits.MAX_CELLS_IN_MEMORY
    # Many dates leave enough windows, even if they are a small share.
    scarce &= not problem.tiles.dates or kept < _PLENTY
    if wanted or (options.gaps == "auto" and scarce and small):
        return fit_with_gaps(problem, layout, options)
    require_windows(problem, moments)
    result = fit_moments(problem, moments, options)
    if scarce and options.gaps == "auto":
        warning = (
            f"Gaps in the response leave only {moments.cells:,} of {moments.reachable:,} windows "
            f"complete, and a series of over {limits.MAX_CELLS_IN_MEMORY:,} cells cannot be filled "
            "while fitting. Use a smaller --radius or smaller --bounds."
        )
        return replace(result, warnings=(warning,))
    return result


def _fit_assumed_stencil(problem: Problem, options: FitOptions) -> Estimate:
    """On windows of radius 1, which are all that queen and rook need."""
    moments = block_moments(problem, Layout.of(options.form, 1, problem.covariates))
    require_windows(problem, moments)
    return _widened(fit_moments(problem, moments, options), options.radius)


def _widened(fit: Estimate, radius: int) -> Estimate:
    """With no weight on the further offsets of this `radius`."""
    rings = np.abs(offsets(radius)).max(axis=1)
    widen = np.eye(len(rings))[rings <= radius_of(fit.parameters.weights)]
    both = fit.parameters, fit.replicates
    point, replicates = (replace(own, weights=own.weights @ widen) for own in both)
    return replace(fit, parameters=point, replicates=replicates)
