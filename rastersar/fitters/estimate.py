"""Choose the fitter that the options and the data call for."""

from dataclasses import replace

from rastersar import limits
from rastersar.core.options import FitOptions
from rastersar.fitters.contiguity import fit_contiguity
from rastersar.fitters.gaps import fit_with_gaps
from rastersar.fitters.likelihood import cells_needed, fit_moments, require_windows
from rastersar.fitters.moments import block_moments, block_side
from rastersar.fitters.problem import Estimate, Problem
from rastersar.fitters.two_step import fit_two_step
from rastersar.runtime.parallel import serial_blas


def estimate(problem: Problem, options: FitOptions) -> Estimate:
    with serial_blas():
        if options.method == "two-step":
            return fit_two_step(problem, options)
        if options.weights != "estimated":
            return fit_contiguity(problem, options)
        return _fit_free_stencil(problem, options)


def _fit_free_stencil(problem: Problem, options: FitOptions) -> Estimate:
    moments = block_moments(problem, options.radius, block_side(problem, options.radius))
    needed = cells_needed(options.radius, problem.covariates)
    scarce = moments.cells < max(moments.reachable / 2, needed) <= moments.reachable
    wanted = options.gaps == "fill" and moments.cells < moments.reachable
    if wanted or (options.gaps == "auto" and scarce and problem.tiles.fits_in_memory):
        return fit_with_gaps(problem, options)
    require_windows(problem, moments, options.radius)
    result = fit_moments(moments, problem.covariates, options)
    if scarce and options.gaps == "auto":
        warning = (
            f"Gaps in the response leave only {moments.cells:,} of {moments.reachable:,} windows "
            f"complete, and grids over {limits.MAX_CELLS_IN_MEMORY:,} cells cannot be filled "
            "while fitting. Use a smaller --radius or smaller --bounds."
        )
        return replace(result, warnings=(warning,))
    return result
