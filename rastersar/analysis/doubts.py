"""Reasons to doubt a fit, each in plain words with what to do."""

from collections.abc import Iterator

import numpy as np

from rastersar import limits
from rastersar.core import metadata
from rastersar.core.stencil import kernel_of, vector_of
from rastersar.fitters.likelihood import gap_needed
from rastersar.model.result import Model
from rastersar.model.summary import NO_DIRECTION

_NEAR_CAP = 0.999
_WEAK_FIRST_STEP = 0.05


def doubts(model: Model, upsampled: bool) -> Iterator[str]:
    if at_cap(model):
        yield (
            f"c is at its cap of {limits.MAX_C}, so total and indirect effects and the predicted "
            "map mean nothing. "
            + (
                "Try --method likelihood, which does not overstate c."
                if model.method == "two-step"
                else "Add covariates that explain the broad pattern, or use a coarser --resolution."
            )
        )
    if (strength := model.diagnostics.get("first_step_strength", 1)) < _WEAK_FIRST_STEP:
        yield (
            f"The covariates are weak instruments: their neighbouring values explain only "
            f"{max(strength, 0):.1%} of what a cell's own leave open, so the stencil is blurred. "
            "Use --method likelihood, or covariates that vary more from cell to cell."
        )
    if _lopsided(model) and (cause := _mirror_fits(model)):
        yield (
            f"{NO_DIRECTION}: the stencil's mirror image (east for west, north for south) "
            f"{cause}. Read the stencil as axes, not directions, or add a covariate with a strong, "
            "local effect."
        )
    if _unsettled(model):
        yield (
            "The stencil's shape is not settled: many bootstrap replicates put much weight on "
            "offsets that this fit left out. Read the selection frequencies beside the weights, "
            "or use a larger area or a covariate that varies from cell to cell."
        )
    kernel, radius = kernel_of(model.stencil), model.stencil.radius
    outer = model.c - kernel[1:-1, 1:-1].sum()
    if radius > 1 and outer > max(0.1 * model.c, 0.06):
        cure = f"--radius {radius + 1}" if radius < limits.MAX_RADIUS else "a coarser --resolution"
        yield (
            f"{outer / model.c:.0%} of the weight lies on the outer ring of the window, so "
            f"neighbours further away may matter too. Try {cure}."
        )
    if refined := model.layers[model.response].attrs.get(metadata.REFINED):
        yield (
            f"The response was upsampled from cells of {refined}, which manufactures spatial "
            "dependence. Fit on its own grid or a coarser one: check --resolution and --like."
        )
    elif upsampled:
        yield (
            "The response looks upsampled or interpolated from coarser cells, which manufactures "
            "spatial dependence. Use a --resolution at least as coarse as the original's."
        )


def at_cap(model: Model) -> bool:
    """`two-step` reports a mean, which lies below the cap even if most replicates reach it."""
    draws = model.estimates.draws[:, : len(vector_of(model.stencil))].sum(axis=1)
    mostly = model.method == "two-step" and 2 * np.sum(draws > _NEAR_CAP) > len(draws)
    return bool(model.c > _NEAR_CAP or mostly)


def _lopsided(model: Model) -> bool:
    """Does the stencil claim a direction? A symmetric one is its own mirror image."""
    weights = vector_of(model.stencil)
    return bool(np.abs(weights - weights[::-1]).sum() / 2 > max(0.25 * model.c, 0.15))


def _unsettled(model: Model) -> bool:
    """Smooth covariates may leave quite different stencils with nearly the same likelihood."""
    weights, draws = vector_of(model.stencil), model.estimates.draws
    left_out = draws[:, : len(weights)][:, weights == 0]
    return len(draws) >= 20 and bool((left_out.mean(axis=0) > 0.05).any())


def _mirror_fits(model: Model) -> str | None:
    """In what way it fits about as well, if it does."""
    gaps = (model.diagnostics.get(key, np.inf) for key in ("mirror_gap", "mirror_gap_covariates"))
    if (gap := max(min(gaps), 0)) < gap_needed(len(model.covariates)):
        return f"fits about as well, with a gap of {gap:.1f} in log-likelihood"
    # The gap overstates the evidence if a few parts of the area dominate it. Blocks show that.
    weights, draws = vector_of(model.stencil), model.estimates.draws
    turned = draws[:, : len(weights)] @ (weights - weights[::-1]) < 0
    if len(draws) >= 20 and turned.mean() > 0.1:
        return f"is nearer to {turned.mean():.0%} of the bootstrap's replicates"
    return None
