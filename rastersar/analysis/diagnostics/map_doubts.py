"""Why a predicted map is not to be used. It goes with the map wherever that is shown."""

from collections.abc import Mapping
from dataclasses import dataclass

from rastersar.analysis.diagnostics.model_warnings import cure_for_map, poor_map
from rastersar.core.tables import number
from rastersar.model.effect_sizes import is_signed
from rastersar.model.misfit import any_spread_through_stencil, misfit
from rastersar.model.result import Model

_NOTABLE = 0.01  # Of the cells.
_MAGNIFYING = 0.95  # A c, from which a misfit is multiplied by 20 or more.


@dataclass(frozen=True)
class MapDoubt:
    label: str  # For a title.
    text: str
    is_new: bool  # The model's own warnings do not cover it.


def map_doubt(model: Model, skill: Mapping[str, float], applied: bool) -> MapDoubt | None:
    """Without a response to score against, a poor map at home speaks against this one."""
    elsewhere = bool(skill) and applied
    negative = ""
    if skill.get("least", -1) >= 0 and not is_signed(model) and skill["negative"] > _NOTABLE:
        negative = (
            f"The predicted map is negative in {skill['negative']:.0%} of the cells, though "
            f"{model.response} never is."
        )
    if poor := poor_map(skill or model.diagnostics, elsewhere):
        cure = "The model does not carry over: fit one on this area."
        parts = poor, negative, _magnified(model, skill), cure if elsewhere else cure_for_map(model)
        return MapDoubt("do not use: worse than the flat mean", _joined(*parts), elsewhere)
    if cause := misfit(model):
        text = f"The predicted map is not to be trusted, since {cause}."
        return MapDoubt(f"in doubt: {cause}", _joined(text, negative, cure_for_map(model)), False)
    if negative:
        cure = f"Give {model.response} transform=log or log1p."
        return MapDoubt("in doubt: negative in places", _joined(negative, cure), True)
    return None


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _magnified(model: Model, skill: Mapping[str, float]) -> str:
    """The map less the response is -(I - W)^-1 e, and the rows of that inverse sum to 1 / (1 - c).

    So its mean error is a weighted mean of the residuals e, times that factor.
    """
    if model.c <= _MAGNIFYING or not any_spread_through_stencil(model):
        return ""
    factor = float(f"{1 / (1 - model.c):.2g}")
    text = (
        f"The cause is that c is {model.c:.4f}: the map passes each cell's error on from neighbour "
        f"to neighbour, which multiplies an error that the cells share by 1 / (1 - c), or "
        f"{factor:,g}."
    )
    # Where the level is the greater part of the squared error.
    if model.form == "lag" and 2 * skill.get("bias", 0) ** 2 > skill.get("rmse", 0) ** 2:
        shared, bias = (number(abs(skill["bias"]) * part, ".2g") for part in (1 - model.c, 1))
        side = "high" if skill["bias"] > 0 else "low"
        text += f" Here a shared error of only {shared} makes the map {bias} too {side}."
    return text
