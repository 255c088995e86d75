"""What each covariate does, in plain words: whether it spreads, how far and which way."""

import numpy as np

from rastersar.core.stencil import compass
from rastersar.fitters.footprints.kernel import LOCAL, SPREADS, Footprint
from rastersar.fitters.footprints.plumes import Ground
from rastersar.model.direction import is_directed
from rastersar.model.effect_sizes import Increment
from rastersar.model.estimates import Value
from rastersar.model.fitted import FittedModel
from rastersar.model.profiles import Profile, profile_of, stencil_drifts, stencil_reach

_PROBABLE = 0.8
_CONTRAST = (
    " In its own cell it acts the other way, so what counts may be its contrast with the cells "
    "around."
)


def role_sentences(model: FittedModel) -> list[str]:
    """One for each covariate."""
    return [
        _by_footprint(model, name, own)
        if (own := model.footprints.get(name))
        else _role(model, name)
        for name in model.covariates
    ]


def _by_footprint(model: FittedModel, name: str, footprint: Footprint) -> str:
    direct, indirect, total = model.estimates.effects[name].values()
    step, profile = Increment.of(model, name), profile_of(model, name)
    if footprint.verdict == LOCAL:
        if not direct.excludes_zero:
            return f"{name} has no clear effect: {step.words} goes with {step.change(total, True)}."
        near = " and those next to it" * footprint.reaches_other_cells
        change = step.change(direct, True)
        return f"{name} acts locally: {step.words} goes with {change} in its own cell{near}."
    amount = (
        f"{step.words} in one cell goes with {step.change(total, True)}, summed over all the cells "
        "that it reaches"
    )
    if model.family != "normal":  # Ratios cannot be summed over cells.
        amount = f"{step.words} in all cells around goes with {step.change(total, True)}"
    if footprint.verdict == SPREADS:
        half = profile.half_distance
        opposed = bool(direct.excludes_zero) and direct.estimate * indirect.estimate < 0
        return (
            f"{name} spreads{_towards(profile)}: {amount}. Half of the spillover stays within "
            f"{_km(half.estimate)} ({_km(half.low, '')} to {_km(half.high, '')}), and 90% within "
            f"{_km(profile.holding(0.9))}.{_CONTRAST * opposed}"
        )
    if footprint.noisy:
        return (
            f"Whether {name} spreads is undecided: {amount}. But the layer is so noisy from cell "
            "to cell that a local effect would look as wide. A cleaner layer, or a coarser "
            "--resolution, would settle it."
        )
    return (
        f"Whether {name} spreads is undecided, with a probability of {footprint.probability:.0%}: "
        f"{amount}. A larger area with more sources, or covariates for the broad pattern of "
        f"{model.response}, would settle it."
    )


def _towards(profile: Profile) -> str:
    if (bearing := profile.bearing) is None:
        return ", in no established direction"
    angle = np.radians(bearing.estimate)
    middle, low, high = (
        round(value or 0) % 360 for value in (bearing.estimate, bearing.low, bearing.high)
    )
    return (
        f" towards the {compass(np.sin(angle), np.cos(angle))}, {middle} degrees ({low} to {high})"
    )


def _role(model: FittedModel, name: str) -> str:
    direct, indirect, total = model.estimates.effects[name].values()
    step = Increment.of(model, name)
    own = f"{step.words} goes with {step.change(direct)} in its own cell"
    if not indirect.estimate and model.form == "error":
        return f"{name} acts locally, as the error form assumes: {own}{_caveat(direct)}."
    if not indirect.estimate:
        return f"{name} acts locally: {own}{_caveat(direct)}."
    agree = _agreement(model, name)
    if agree is not None and agree < _PROBABLE:
        if not direct.excludes_zero:
            return f"{name} has no clear effect, in its own cell or beyond it."
        return (
            f"{name} acts locally as far as the data tell: {own}. Its spillover is not "
            f"established, since only {agree:.0%} of the replicates find it."
        )
    verb = "spreads"
    if agree is not None and not indirect.excludes_zero:
        verb = f"probably spreads ({agree:.0%} of the replicates agree)"
    if model.form == "lag":
        rejected = model.diagnostics.get("lag_rejected")
        verb += ", as the lag form assumes" + (" but the data reject" if rejected else "")
    elif agree is None:
        verb += " (untested, without a bootstrap)"
    return (
        f"{name} {verb}: {own}, and with {step.change(total)} if it {step.verb} everywhere. "
        f"{reach_sentence(model)}{_mere_blur(model, name)}"
    )


def _mere_blur(model: FittedModel, name: str) -> str:
    ground = Ground.of(model.grid)
    near = stencil_reach(model)[0] <= 1.01 * np.hypot(*np.add(ground.column, ground.row))
    blurred = near and model.form != "lag" and model.estimates.local[name]
    return " A blur or a small shift between the layers would look the same." * bool(blurred)


def _agreement(model: FittedModel, name: str) -> float | None:
    """The share of replicates in which b has the sign of the estimate."""
    if not len(replicates := model.estimates.replicates):
        return None
    spreading = replicates.spreading[:, model.covariates.index(name)]
    return float(np.mean(spreading * model.estimates.effects[name]["indirect"].estimate > 0))


def _caveat(value: Value) -> str:
    return ", though the interval includes zero" if value.excludes_zero is False else ""


def reach_sentence(model: FittedModel) -> str:
    half, most = stencil_reach(model)
    far = f"Half of the spillover stays within {_km(half)}, and 90% within {_km(most)}"
    if model.weights != "estimated":
        return f"{far}, alike in all directions by assumption."
    if not is_directed(model):
        return f"{far}; no direction is established."
    if (drifts := stencil_drifts(model)) is None:
        return f"{far}, with little net direction."
    return f"{far}; it moves towards the {compass(*drifts[0])}."


def _km(distance: float | None, unit: str = " km") -> str:
    return f"{float(f'{distance or 0:.2g}'):,g}{unit}"
