"""Reasons to doubt an attribution, short enough to stand beside every share."""

from collections.abc import Iterator

from rastersar.analysis.diagnostics.model_warnings import UPSAMPLED
from rastersar.model.curves import curve_of
from rastersar.model.direction import is_either_way
from rastersar.model.fitted import bends, seen_range
from rastersar.model.misfit import misfit, spreads_through_stencil
from rastersar.model.profiles import profile_of
from rastersar.model.result import Model
from rastersar.terms.footprint import UNDECIDED

_POOR = 0.2  # An R2 of the predicted map.
_FAR = 0.1  # Of the covariate's range.


def doubts(model: Model, covariate: str, baseline: float, r2: float | None) -> Iterator[str]:
    """`baseline` is as the model takes the covariate. `r2` is that of the predicted map here."""
    total = model.estimates.effects[covariate]["total"]
    if bends(model, covariate):
        total = curve_of(model, covariate).mean_above(baseline)
    if cause := misfit(model, covariate):
        yield cause
    elif profile_of(model, covariate).verdict == UNDECIDED:
        yield "undecided whether it spreads"
    if any(UPSAMPLED in warning for warning in model.warnings):
        yield "the response is from coarser cells"
    poor = _POOR if model.family == "normal" else 0  # Single events are mostly chance.
    if r2 is not None and r2 < poor:
        yield f"poor fit (R2 {r2:.2f})"
    if total.excludes_zero is False:
        yield "no clear effect in total"
    if spreads_through_stencil(model, covariate) and is_either_way(model):
        yield "direction not established"
    low, high = seen_range(model, covariate)
    if max(low - baseline, baseline - high) > _FAR * (high - low):
        yield "the fit saw nothing near the baseline"
