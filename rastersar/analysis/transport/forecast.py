"""The next step of a series, from the stencil between steps."""

from dataclasses import replace

import numpy as np

from rastersar.algebra.inpainting import inpainted
from rastersar.algebra.lag import correlate
from rastersar.analysis.transport.drift import (
    bias_correction_for,
    choose_radius,
    rows_needed,
    step_kernel,
)
from rastersar.analysis.transport.steps import Steps, step_moments
from rastersar.core.arrays import Floats, trim

_HELD_OUT = 0.3  # Of the steps: the last ones.


def forecast(steps: Steps, kernel: Floats, date: int) -> Floats:
    """One step after `date`. The mean of the area is taken to stay as it is."""
    radius, rest = len(kernel) // 2, steps.values(date) - steps.cells
    if np.isnan(rest).all():
        return rest
    level = np.nanmean(rest)
    moved = correlate(steps.padded(inpainted(rest - level), radius), kernel)
    return np.asarray(steps.cells + level + trim(moved, radius))


def forecast_ratio(steps: Steps, radius: int | None) -> float:
    """The RMSE of the last steps over that of persistence. The fit knows nothing of them."""
    cut = len(steps.starts) - max(round(_HELD_OUT * len(steps.starts)), 1)
    early = Steps.of(steps.raster, steps.starts[:cut], steps.wraps)
    radius = radius or choose_radius(early)
    products = step_moments(early.thinned(5e6), radius, max(early.cells.shape)).products[0, 0]
    if products[0, 0] < rows_needed(radius):
        return np.nan
    kernel, squares = step_kernel(bias_correction_for(early, products)(products)), np.zeros(2)
    for start in replace(steps, starts=steps.starts[cut:]).thinned(5e6).starts:
        errors = [forecast(early, kernel, start), steps.values(start)] - steps.values(start + 1)
        squares += np.square(errors[:, ~np.isnan(errors).any(axis=0)]).sum(axis=1)
    return float(np.sqrt(squares[0] / squares[1])) if squares[1] else np.nan
