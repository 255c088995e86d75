"""What a model says of its wind and its plumes, in words."""

from collections.abc import Iterator

import numpy as np

from rastersar.core.tables import listed
from rastersar.model.estimates import Value
from rastersar.model.fitted import FittedModel, blows
from rastersar.terms.ground import Ground
from rastersar.terms.wind import paths as at
from rastersar.terms.wind.advection import Advection
from rastersar.terms.wind.air import KM_AN_HOUR

_TURNED, _SCATTERED = 20.0, 30.0  # Degrees. A reanalysis at the plumes' height does better.
_UNKNOWN = 4.0  # The ratio of an interval's ends.


def advection_of(model: FittedModel) -> Advection | None:
    """That of any covariate: they share the lifetime, the width and the wind's correction."""
    return next((own.advection for own in model.footprints.values() if own.advection), None)


def lifetime_of(own: Advection) -> Value:
    """In hours."""
    return Value.of(own.lifetimes)


def turn_of(own: Advection) -> Value:
    """Of the plumes from the wind, in degrees clockwise."""
    turns = -np.degrees(own.common[:, at.TURN])
    return Value.of(turns - 360 * round(turns[0] / 360))


def lifetime_doubt(model: FittedModel, own: Advection) -> str:
    """Why the lifetime is unknown, if it is."""
    ground, hours = Ground.of(model.grid), lifetime_of(own)
    cells = hours.estimate * KM_AN_HOUR * model.diagnostics["wind_speed"] / ground.unit
    if cells > np.sqrt(np.prod(model.grid.shape)) / 2:
        return "the plumes leave the area before they fade"
    if cells < 1:
        return "the plumes hardly leave their sources' cells"
    if (hours.high or 0) > _UNKNOWN * (hours.low or 0):
        return "the images and this wind leave it wide open"
    return ""


def lifetime_words(model: FittedModel, own: Advection) -> str:
    hours = lifetime_of(own)
    if doubt := lifetime_doubt(model, own):
        return f"The lifetime is unknown, since {doubt}"
    return (
        f"The lifetime is {hours.estimate:.2g} h (95% interval {hours.low:.2g} to {hours.high:.2g})"
    )


def wind_doubts(model: FittedModel) -> Iterator[str]:
    if not (own := advection_of(model)):
        return
    turn, scatter = turn_of(own).estimate, model.diagnostics["wind_scatter"]
    wider = "Its speed may be wrong too, which no image shows, so the rates have wide intervals."
    if scatter > _SCATTERED:
        yield (
            "The wind does not explain the plumes: from date to date they stray from it by "
            f"{scatter:.0f} degrees. The fit followed the plumes. {wider} Check that the wind is "
            "of the images' dates and hours, and of the plumes' height."
        )
    elif own.flipped:
        yield (
            "The wind is a mirror image of the plumes' own, and the fit has corrected that. One of "
            f"its two layers has the wrong sign, or they are swapped. {wider} Give the part "
            "towards the east first, and then that towards the north."
        )
    elif abs(turn) > 180 - _TURNED:
        yield (
            "The wind blows against the plumes, and the fit has reversed it. It may say where the "
            f"air comes from. {wider} Give where it goes: add scale=-1 to both layers."
        )
    elif abs(turn) > _TURNED:
        yield (
            f"The plumes are turned from the wind by {abs(turn):.0f} degrees "
            f"{'anti' * (turn < 0)}clockwise, and the fit has corrected that. {wider} Give the "
            "wind at the plumes' height and at the hour of the images."
        )


def wind_notes(model: FittedModel) -> Iterator[str]:
    if not (own := advection_of(model)):
        return
    turn, error = turn_of(own), np.expm1(1.96 * own.speeds[1:].std())
    yield (
        f"The plumes lie at {round(turn.estimate)}\N{DEGREE SIGN} clockwise of the wind (95% "
        f"interval {round(turn.low or 0)} to {round(turn.high or 0)}). Rates go as its speed, and "
        f"the lifetime as the inverse. Their intervals allow for {error:.0%} more speed on all "
        "dates, or as much less."
    )
    if still := [name for name in model.covariates if not blows(model, name)]:
        yield f"The wind does not carry {listed(still)}: a footprint without it suits better."
