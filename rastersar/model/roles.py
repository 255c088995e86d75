"""What each covariate does, in words: whether it spreads, how much, how far and which way.

The terminal, the report, the figures and QGIS all quote `role_of`. Its words follow from the
verdict and from the intervals in the tables, and from nothing else.
"""

from dataclasses import dataclass

import numpy as np

from rastersar.core.stencil import compass
from rastersar.model.curves import curve_of
from rastersar.model.direction import is_directed
from rastersar.model.effect_sizes import Increment, is_multiplied, length
from rastersar.model.estimates import Value
from rastersar.model.fitted import FittedModel, bends
from rastersar.model.misfit import is_rejected, misfit
from rastersar.model.profiles import Profile, profile_of
from rastersar.model.winds import lifetime_words
from rastersar.terms.footprint import LOCAL, SPREADS
from rastersar.terms.ground import Ground

_CONTRAST = (
    " In its own cell it acts the other way, so what counts may be its contrast with the cells "
    "around."
)


@dataclass(frozen=True)
class Role:
    headline: str  # Short enough for the title of a figure or a layer.
    sentence: str


def role_sentences(model: FittedModel) -> list[str]:
    """One for each covariate."""
    return [role_of(model, name).sentence for name in model.covariates]


def role_of(model: FittedModel, covariate: str) -> Role:
    profile = profile_of(model, covariate)
    if cause := misfit(model, covariate):
        return _void(profile, cause)
    if profile.footprint and (advection := profile.footprint.advection):
        sentence = f"{covariate} blows with the wind: {_summed(profile, profile.effects['total'])}."
        return Role(
            f"{covariate} blows with the wind", f"{sentence} {lifetime_words(model, advection)}."
        )
    role = {SPREADS: _spreading, LOCAL: _local}.get(profile.verdict, _undecided)(profile)
    if shape := curve_of(model, covariate).sentence:
        return Role(f"{role.headline}, along a curve", f"{shape} {role.sentence}")
    return role


def _goes_with(profile: Profile, effect: Value, where: str = "") -> str:
    step = Increment.of(profile.model, profile.covariate)
    average = "on average over the cells, " * bends(profile.model, profile.covariate)
    return f"{average}{step.words}{where} goes with {step.change(effect)}"


def _summed(profile: Profile, effect: Value, distance: float | None = None) -> str:
    """An effect that is summed within `distance` km, or by default over all cells."""
    cells = "all the cells that it reaches"
    if distance is not None:
        cells = f"the cells within {length(distance)}"
    if is_multiplied(profile.model):  # Ratios cannot be summed over cells.
        where = "all cells around" if distance is None else cells
        return _goes_with(profile, effect, f" in {where}")
    return f"{_goes_with(profile, effect, ' in one cell')}, summed over {cells}"


def _void(profile: Profile, cause: str) -> Role:
    name, direct = profile.covariate, profile.effects["direct"]
    headline = f"{name}: undecided, since {cause}"
    if is_rejected(profile.model):
        return Role(headline, f"What {name} does is undecided, since {cause}.")
    known = f"{_goes_with(profile, direct)} in its own cell"
    sentence = f"How far {name} reaches is undecided, since {cause}. What is known: {known}."
    return Role(headline, sentence)


def _has_no_clear_effect(profile: Profile) -> bool:
    """Does every interval that the tables give for it include 0? A hump's all may."""
    values = [*profile.effects.values(), profile.model.estimates.slopes[profile.covariate]]
    values += [profile.own_cell, profile.nearby] if profile.model.form == "auto" else []
    clear = [value.excludes_zero for value in values]
    return not any(clear) and False in clear and not bends(profile.model, profile.covariate)


def _local(profile: Profile) -> Role:
    name, (direct, _, total) = profile.covariate, profile.effects.values()
    if _has_no_clear_effect(profile):
        headline = f"{name} has no clear effect"
        return Role(headline, f"{headline}: {_goes_with(profile, total)}.")
    headline, footprint = f"{name} acts locally", profile.footprint
    assumed = ", as the error form assumes" * (profile.model.form == "error")
    is_blurred = bool(footprint and footprint.reaches_other_cells)
    cells = "its own cell" + " and those next to it" * is_blurred
    known = f"{_goes_with(profile, direct)} in {cells}"
    if direct.excludes_zero is False and total.excludes_zero:
        known = _summed(profile, total)
    elif direct.excludes_zero is False and footprint:  # Only a part of it is clear.
        known = f"{_goes_with(profile, profile.own_cell)} in its own cell"
        if profile.nearby.excludes_zero:
            known = _summed(profile, profile.nearby, profile.nearby_distance)
        known += f". In all it is {_size(profile, total)}"
    elif direct.excludes_zero and not total.excludes_zero:
        known += f". A wider effect is not ruled out, so in all it is {_size(profile, total)}"
    return Role(headline, f"{headline}{assumed}: {known}.")


def _size(profile: Profile, effect: Value) -> str:
    return Increment.of(profile.model, profile.covariate).change(effect)


def _undecided(profile: Profile) -> Role:
    model, name, footprint = profile.model, profile.covariate, profile.footprint
    direct, indirect, total = profile.effects.values()
    headline, opening = f"{name} may spread (undecided)", f"Whether {name} spreads is undecided"
    if is_unclear := _has_no_clear_effect(profile):
        headline = f"{name} has no clear effect"
        opening = f"{headline}, and whether it spreads is undecided"
    if not footprint:
        known = f"{_goes_with(profile, direct)} in its own cell"
        if total.excludes_zero:
            known += f", and with {_size(profile, total)} if it {_verb(profile)} everywhere"
        open_part = f"The interval of its spillover includes 0: it is {_size(profile, indirect)}."
        return Role(headline, f"{opening}. What is known: {known}. {open_part}")
    known = _summed(profile, profile.nearby, profile.nearby_distance)
    if direct.excludes_zero and not profile.nearby.excludes_zero:
        known += f". In its own cell alone it is {_size(profile, direct)}"
    if is_unclear:
        return Role(headline, f"{opening}: {known}. In all it is {_size(profile, total)}.")
    cure = (
        "A larger area with more sources, or covariates for the broad pattern of "
        f"{model.response}, would settle it."
    )
    if footprint.noisy:
        cure = (
            "The layer is so noisy from cell to cell that a local effect would look as wide. A "
            "cleaner layer, or a coarser --resolution, would settle it."
        )
    else:
        opening += f", with a probability of {footprint.probability:.0%}"
    blur = " Its indirect effect is clear, but may be only a blur between the layers."
    return Role(
        headline,
        f"{opening}. What is known: {known}. What is open is how much lies further out: in all "
        f"it is {_size(profile, total)}.{blur * bool(indirect.excludes_zero)} {cure}",
    )


def _verb(profile: Profile) -> str:
    return Increment.of(profile.model, profile.covariate).verb


def _spreading(profile: Profile) -> Role:
    name, bearing = profile.covariate, profile.bearing
    headline = f"{name} spreads"
    if bearing:
        headline += f" towards {round(bearing.estimate) % 360}\N{DEGREE SIGN}"
    rest = _by_footprint(profile) if profile.footprint else _through_stencil(profile)
    return Role(headline, f"{name} spreads{rest}")


def _by_footprint(profile: Profile) -> str:
    direct, indirect, total = profile.effects.values()
    text = f"{_towards(profile)}: {_summed(profile, total)}. "
    text += f"{_reach(profile, profile.half_distance)}."
    if profile.footprint and not indirect.excludes_zero:
        text += (
            f" The probability that it spreads is {profile.footprint.probability:.0%}, but the "
            "interval of its spillover includes 0."
        )
    opposed = bool(direct.excludes_zero) and direct.estimate * indirect.estimate < 0
    return text + _CONTRAST * opposed


def _towards(profile: Profile) -> str:
    if (bearing := profile.bearing) is None:
        return ", in no established direction"
    middle, low, high = (round(v or 0) % 360 for v in (bearing.estimate, bearing.low, bearing.high))
    return f" towards the {_side(bearing)}, {middle} degrees ({low} to {high})"


def _side(bearing: Value) -> str:
    angle = np.radians(bearing.estimate)
    return compass(np.sin(angle), np.cos(angle))


def _through_stencil(profile: Profile) -> str:
    model, (direct, indirect, total) = profile.model, profile.effects.values()
    basis = " (untested, without a bootstrap)" * (indirect.excludes_zero is None)
    if model.form == "lag":
        basis = ", as the lag form assumes"
    way = ", with little net direction"
    if model.weights != "estimated":
        way = ", alike in all directions by assumption"
    elif not is_directed(model):
        way = "; no direction is established"
    elif profile.bearing:
        way = f"; it moves towards the {_side(profile.bearing)}"
    ground, half = Ground.of(model.grid), profile.holding(0.5)
    next_cells = half <= 1.01 * np.hypot(*np.add(ground.column, ground.row))
    blurred = next_cells and model.form != "lag" and model.estimates.local[profile.covariate]
    return (
        f"{basis}: {_goes_with(profile, direct)} in its own cell, and with "
        f"{_size(profile, total)} if it {_verb(profile)} everywhere. "
        f"{_reach(profile, Value(half))}{way}."
        + " A blur or a small shift between the layers would look the same."
        * bool(blurred)
    )


def _reach(profile: Profile, half: Value) -> str:
    most, beyond = profile.holding(0.9), "lies further out than the area can show"
    if half.estimate > profile.horizon:
        return f"Most of the spillover {beyond}"
    ends = ""
    if half.low is not None and half.high is not None:
        low, high = (length(end, half.estimate).split()[0] for end in (half.low, half.high))
        ends = f" ({low} to {high})"
    rest = f"90% within {length(most)}" if most <= profile.horizon else f"over a tenth {beyond}"
    return f"Half of the spillover stays within {length(half.estimate)}{ends}, and {rest}"
