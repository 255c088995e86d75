"""Reasons to doubt a fit, each in plain words with what to do.

There is one warning for each cause. A symptom of a graver cause joins that cause's warning,
without a cure of its own, since that would lead away from the real one.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rastersar import limits
from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.stencil import kernel_of, vector_of
from rastersar.core.tables import listed
from rastersar.fitters.likelihood.mirror_test import AGREEMENT_NEEDED, gap_needed, mirror_gap
from rastersar.model.direction import NO_DIRECTION, as_shown, describes_only_errors, is_lopsided
from rastersar.model.fitted import blows
from rastersar.model.misfit import any_spread_through_stencil, cap_statement, is_rejected, rejection
from rastersar.model.result import Model

_WARNING_LEVEL = 1e-4  # Of the lag form's test. A sound fit should hardly ever warn.
_WEAK_FIRST_STEP = 0.05
_COLLINEAR = 30  # A variance inflation factor: the other covariates explain 97% of this one.
_FEW_DRAWS = 20  # An effective sample size. Below it, even a median is off by 0.3 of a deviation.
UPSAMPLED = "which manufactures spatial dependence."
_DEPENDENT = 0.2  # Moran's I.
_BY_THE_FORM = "it rests on how the covariates spread, which the lag form gets wrong here"
_PLAINLY_WORSE = -0.002  # An R2. Covariates without any effect may leave it a hair under 0.


@dataclass(frozen=True)
class _Sign:
    symptom: str
    cure: str


def fit_warnings(
    model: Model, correlation: Floats, upsampled: bool, of_inputs: Iterable[str]
) -> list[str]:
    """The gravest first. `correlation` is between the layers that do not blow with a wind."""
    resampled, dependence = _upsampling(model, upsampled), _dependence_left(model)
    form = [_at_cap(model), _poor_map(model)]
    if rejected := rejection(model) * _is_plainly_rejected(model):
        if symptoms := [sign.symptom for sign in (*form, dependence) if sign]:
            rejected = " ".join([rejected, "The misfit has other signs too.", *symptoms])
        form, dependence = [], None
    warnings = [
        rejected,
        *of_inputs,
        _one_warning(form),
        _one_warning([resampled, dependence]),
        _one_warning([_weak_instruments(model)]),
        _one_warning([_poor_mixing(model)]),
        *_of_collinearity(model, correlation[1:, 1:]),
        *(text for text, is_minor in stencil_doubts(model) if not is_minor),
    ]
    return list(filter(None, warnings))


def _is_plainly_rejected(model: Model) -> bool:
    """Every rejection leads the summary. But programs act on warnings, which must be rarer."""
    return model.diagnostics.get("lag_test_p", 1) < _WARNING_LEVEL


def _one_warning(signs: Iterable[_Sign | None]) -> str:
    """Of signs of which each may cause those after it. The first that shows gives the cure."""
    found = list(filter(None, signs))
    return " ".join([*(sign.symptom for sign in found), *(sign.cure for sign in found[:1])])


def _at_cap(model: Model) -> _Sign | None:
    if not (statement := cap_statement(model)):
        return None
    cure = "Add covariates that explain the broad pattern, or use a coarser --resolution."
    if model.method == "two-step":
        cure = "Try --method likelihood, which does not overstate c."
    return _Sign(f"{statement}, so total and indirect effects mean nothing.", cure)


def _poor_mixing(model: Model) -> _Sign | None:
    if (size := model.diagnostics.get("effective_sample_size", np.inf)) >= _FEW_DRAWS:
        return None
    return _Sign(
        f"The draws of the footprints are worth only {size:.0f} independent ones, so their "
        "intervals are rough and may be too narrow.",
        "Fit with another --seed to see how much they move, or leave out one of two covariates "
        "that are much alike.",
    )


def _weak_instruments(model: Model) -> _Sign | None:
    if not is_weakly_instrumented(model):
        return None
    strength = max(model.diagnostics["first_step_strength"], 0)
    return _Sign(
        "The covariates are weak instruments: their neighbouring values explain only "
        f"{strength:.1%} of what a cell's own leave open, so the stencil is blurred.",
        "Use --method likelihood, or covariates that vary more from cell to cell.",
    )


def is_weakly_instrumented(model: Model) -> bool:
    return model.diagnostics.get("first_step_strength", 1) < _WEAK_FIRST_STEP


def _poor_map(model: Model) -> _Sign | None:
    symptom = poor_map(model.diagnostics)
    return _Sign(symptom, cure_for_map(model)) if symptom else None


def poor_map(skill: Mapping[str, float], elsewhere: bool = False) -> str:
    """That the predicted map is worse than the flat mean, or nothing if it is not."""
    if (r2 := skill.get("predicted_r2", 0)) > _PLAINLY_WORSE:
        return ""
    ratio = (1 - r2) ** 0.5
    return (
        "The predicted map is further from the observations than their flat mean: its error "
        f"{'here' if elsewhere else 'in the area of the fit'} is "
        f"{ratio:.{3 + (ratio < 1.005)}g} times as large. Do not use it; where the response is "
        "observed, use the fitted or the filled map."
    )


def cure_for_map(model: Model) -> str:
    if model.form == "auto":
        return "Add covariates that explain the broad pattern."
    return "Try --form auto, or add covariates that explain the broad pattern."


def stencil_doubts(model: Model) -> Iterator[tuple[str, bool]]:
    """Each, and if it is a mere note: no answer rests on it, or the rejected form causes it."""
    of_errors = describes_only_errors(model)
    if is_lopsided(model) and not only_axes(model) and (cause := against_direction(model)):
        yield direction_remark(model, cause), of_errors or cause == _BY_THE_FORM
    for text in _of_the_shape(model):
        yield text, of_errors or _is_plainly_rejected(model)


def _of_the_shape(model: Model) -> Iterator[str]:
    if _unsettled(model):
        yield (
            "The stencil's shape is not settled: many bootstrap replicates put much weight on "
            "offsets that this fit left out. Read the selection frequencies beside the weights, "
            "or use a larger area or a covariate that varies from cell to cell."
        )
    share, radius = outer_share(model), model.stencil.radius
    if radius > 1 and share > 0.1 and share * model.c > 0.06:
        cure = f"--radius {radius + 1}" if radius < limits.MAX_RADIUS else "a coarser --resolution"
        yield (
            f"{share:.0%} of the weight lies on the outer ring of the window, so "
            f"neighbours further away may matter too. Try {cure}."
        )


def outer_share(model: Model) -> float:
    """The share of c that lies on the outermost ring of the window."""
    return float(1 - kernel_of(model.stencil)[1:-1, 1:-1].sum() / model.c) if model.c else 0.0


def _of_collinearity(model: Model, correlation: Floats) -> Iterator[str]:
    inflation = np.diag(np.linalg.inv(correlation))
    if inflation.max(initial=0) < _COLLINEAR:
        return
    # Those that stand in for the worst one may each be less well explained.
    involved = inflation > max(inflation.max() / 10, 3)
    covariates = [name for name in model.covariates if not blows(model, name)]
    names = [
        name
        for name, close in zip(covariates, involved | (inflation >= _COLLINEAR), strict=True)
        if close
    ]
    yield (
        f"The covariates {listed(names)} are nearly collinear: the others explain "
        f"{1 - 1 / inflation.max():.1%} of {covariates[inflation.argmax()]}. Their separate "
        "effects are poorly determined, and may take opposite signs. Leave one of them out."
    )


def _dependence_left(model: Model) -> _Sign | None:
    left = model.diagnostics.get("morans_i", 0)
    if abs(left) <= max(_DEPENDENT, 3 / model.n_cells**0.5):
        return None
    cure = "Try --form auto, or a coarser --resolution."
    if model.form in ("general", "auto"):
        cure = "Try a coarser --resolution, or transform=log for a skewed response."
    return _Sign(
        f"Dependence is left in the residuals (Moran's I is {left:.2f}, where 0 is none).", cure
    )


def _upsampling(model: Model, upsampled: bool) -> _Sign | None:
    if refined := model.layers[model.response].attrs.get(metadata.REFINED):
        return _Sign(
            f"The response was upsampled from cells of {refined}, {UPSAMPLED}",
            "Fit on its own grid or a coarser one: check --resolution and --like.",
        )
    if upsampled:
        return _Sign(
            f"The response looks upsampled or interpolated from coarser cells, {UPSAMPLED}",
            "Use a --resolution at least as coarse as the original's.",
        )
    return None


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
    return not model.covariates or (model.form != "lag" and not any_spread_through_stencil(model))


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
    if model.method == "likelihood" and is_rejected(model):
        return _BY_THE_FORM
    return None
