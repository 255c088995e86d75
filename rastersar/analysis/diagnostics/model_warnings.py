"""Reasons to doubt a fit, each in plain words with what to do."""

from collections.abc import Iterator, Mapping

import numpy as np

from rastersar import limits
from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.stencil import kernel_of, vector_of
from rastersar.core.tables import listed
from rastersar.fitters.likelihood.mirror_test import AGREEMENT_NEEDED, gap_needed, mirror_gap
from rastersar.model.direction import NO_DIRECTION, as_shown, describes_only_errors, is_lopsided
from rastersar.model.result import Model

_NEAR_CAP = 0.999
_WEAK_FIRST_STEP = 0.05
_COLLINEAR = 30  # A variance inflation factor: the other covariates explain 97% of this one.
_DEPENDENT = 0.2  # Moran's I.
_PLAINLY_WORSE = -0.002  # An R2. Covariates without any effect may leave it a hair under 0.


def fit_warnings(model: Model, correlation: Floats, upsampled: bool) -> Iterator[str]:
    """The gravest first. `correlation` is between the layers."""
    yield from _of_the_form(model)
    if not describes_only_errors(model):  # No answer then rests on it.
        yield from stencil_warnings(model)
    yield from _of_collinearity(model, correlation[1:, 1:])
    yield from _of_the_response(model, upsampled)


def _of_the_form(model: Model) -> Iterator[str]:
    cure = "--form auto" + " with --method likelihood" * (model.method == "two-step")
    if model.diagnostics.get("lag_rejected"):
        p_value = model.diagnostics["lag_test_p"]
        yield (
            "The data reject the lag form, which makes every covariate spread as the errors do "
            f"(p {f'= {p_value:.1g}' if p_value > 1e-12 else '< 1e-12'}). Its spillovers, which "
            "are the indirect and total effects, the scenarios and the predicted map, are not to "
            f"be trusted. Use {cure}, which tells a local effect from a spillover."
        )
    if at_cap(model) and spreads(model):
        yield (
            f"c is at its cap of {limits.MAX_C}, so total and indirect effects and the predicted "
            "map mean nothing. "
            + (
                "Try --method likelihood, which does not overstate c."
                if model.method == "two-step"
                else "Add covariates that explain the broad pattern, or use a coarser --resolution."
            )
        )
    if warning := poor_map(model, model.diagnostics):
        yield warning
    if is_weakly_instrumented(model):
        strength = model.diagnostics["first_step_strength"]
        yield (
            f"The covariates are weak instruments: their neighbouring values explain only "
            f"{max(strength, 0):.1%} of what a cell's own leave open, so the stencil is blurred. "
            "Use --method likelihood, or covariates that vary more from cell to cell."
        )


def is_weakly_instrumented(model: Model) -> bool:
    return model.diagnostics.get("first_step_strength", 1) < _WEAK_FIRST_STEP


def poor_map(model: Model, skill: Mapping[str, float], elsewhere: bool = False) -> str | None:
    if (r2 := skill.get("predicted_r2", 0)) > _PLAINLY_WORSE:
        return None
    cure = "Add covariates that explain the broad pattern."
    if elsewhere:
        cure = "The model does not carry over: fit one on this area."
    elif model.form != "auto":
        cure = "Try --form auto, or add covariates that explain the broad pattern."
    return (
        "The predicted map is further from the observations than their flat mean: its error "
        f"{'here' if elsewhere else 'in the area of the fit'} is {(1 - r2) ** 0.5:.3g} times as "
        "large. Do not use it; where the response is observed, use the fitted or the filled map. "
        + cure
    )


def stencil_warnings(model: Model) -> Iterator[str]:
    if is_lopsided(model) and not only_axes(model) and (cause := against_direction(model)):
        yield direction_remark(model, cause)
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


def _of_collinearity(model: Model, correlation: Floats) -> Iterator[str]:
    inflation = np.diag(np.linalg.inv(correlation))
    if inflation.max(initial=0) < _COLLINEAR:
        return
    # Those that stand in for the worst one may each be less well explained.
    involved = inflation > max(inflation.max() / 10, 3)
    names = [
        name
        for name, close in zip(model.covariates, involved | (inflation >= _COLLINEAR), strict=True)
        if close
    ]
    yield (
        f"The covariates {listed(names)} are nearly collinear: the others explain "
        f"{1 - 1 / inflation.max():.1%} of {model.covariates[inflation.argmax()]}. Their separate "
        "effects are poorly determined, and may take opposite signs. Leave one of them out."
    )


def _of_the_response(model: Model, upsampled: bool) -> Iterator[str]:
    left = model.diagnostics.get("morans_i", 0)
    if abs(left) > max(_DEPENDENT, 3 / model.n_cells**0.5):
        cure = "Try --form auto, or a coarser --resolution."
        if model.form in ("general", "auto"):
            cure = "Try a coarser --resolution, or transform=log for a skewed response."
        yield (
            f"Dependence is left in the residuals (Moran's I is {left:.2f}, where 0 is none), so "
            f"the model misses some of the field's structure. {cure}"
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


def spreads(model: Model) -> bool:
    """Does any covariate, through the stencil?"""
    effects = model.estimates.effects
    return any(effects[n]["indirect"].estimate for n in effects if n not in model.footprints)


def at_cap(model: Model) -> bool:
    """`two-step` reports a mean, which lies below the cap even if most replicates reach it."""
    draws = model.estimates.replicates.c
    mostly = model.method == "two-step" and 2 * np.sum(draws > _NEAR_CAP) > len(draws)
    return bool(model.c > _NEAR_CAP or mostly)


def _unsettled(model: Model) -> bool:
    """Smooth covariates may leave quite different stencils with nearly the same likelihood."""
    weights, draws = vector_of(model.stencil), model.estimates.replicates.weights
    if len(draws) < 20:
        return False
    mean = draws.mean(axis=0)
    if model.form != "lag":
        weights, mean = as_shown(model), as_shown(model, mean)
    return bool((mean[weights == 0] > 0.05).any())


def only_axes(model: Model) -> bool:
    """Without b there is no evidence of direction, and so nothing to be warned of."""
    return not model.covariates or (model.form != "lag" and not spreads(model))


def direction_remark(model: Model, cause: str) -> str:
    if describes_only_errors(model):
        return (
            "The stencil describes only the errors. Those cannot tell east from west, so it is "
            "shown as axes."
        )
    return (
        f"{NO_DIRECTION}: {cause}. The stencil is therefore shown as axes. To tell east from "
        "west, it takes a covariate that spreads and that varies from cell to cell."
    )


def against_direction(model: Model) -> str | None:
    """Why the stencil cannot be told from its mirror image, if it cannot."""
    figures = model.diagnostics
    mirror = "the stencil's mirror image (east for west, north for south)"
    if only_axes(model):
        return f"no covariate spreads, so {mirror} fits alike"
    if (gap := mirror_gap(figures)) < gap_needed(len(model.covariates) - len(model.footprints)):
        return f"{mirror} fits about as well, with a gap of {gap:.1f} in log-likelihood"
    # The gap overstates the evidence if a few parts of the area dominate it. Blocks show that.
    weights, draws = vector_of(model.stencil), model.estimates.replicates.weights
    turned = draws @ (weights - weights[::-1]) < 0
    if len(draws) >= 20 and turned.mean() > 0.1:
        return f"{mirror} is nearer to {turned.mean():.0%} of the bootstrap's replicates"
    if figures.get("mirror_agreement", np.inf) < AGREEMENT_NEEDED:
        return f"parts of the area disagree on whether {mirror} fits better"
    if model.method == "likelihood" and figures.get("lag_rejected"):
        return "it rests on how the covariates spread, which the lag form gets wrong here"
    return None
