"""An effect in the user's terms: a step of the covariate, and what goes with it."""

import math
from dataclasses import dataclass

from rastersar.core import metadata
from rastersar.core.classes import ClassTerm
from rastersar.core.families import FAMILY_NAMED
from rastersar.core.tables import number
from rastersar.model.estimates import Value
from rastersar.model.fitted import FittedModel


@dataclass(frozen=True)
class Increment:
    """A rise of a covariate by `step`, in its fitted units, which is called `words`."""

    model: FittedModel
    step: float
    words: str
    verb: str = "rises"

    @classmethod
    def of(cls, model: FittedModel, covariate: str) -> "Increment":
        """10% of a logged covariate. Otherwise a round step, at most its standard deviation."""
        layer = model.layers[covariate]
        if term := ClassTerm.of(layer.attrs):
            return cls(model, 1.0, f"a change to it from {term.against}", "changes")
        if transform := layer.attrs.get(metadata.TRANSFORM):
            return cls(
                model,
                math.log(1.1),
                "a rise of 10%" + f" in (1 + {covariate})" * (transform == "log1p"),
            )
        size = layer.sd
        in_one_cell = covariate in model.footprints and model.family == "normal"
        if in_one_cell and layer.high is not None and layer.low is not None:
            size = max(size, (layer.high - layer.low) / 10)  # A few sources have little deviation.
        step = 10.0 ** math.floor(math.log10(size) + 0.1)
        units = layer.attrs.get("units", "1")
        return cls(model, step, f"a rise of {step:,g}{'' if units == '1' else ' ' + units}")

    def size(self, effect: float) -> float:
        """In the response's units, or in per cent if effects multiply it."""
        if not is_multiplied(self.model):
            return effect * self.step
        return 100 * math.expm1(min(effect * self.step, 700))

    def value(self, effect: Value) -> Value:
        """`size`, with its interval."""
        low, high = (None if end is None else self.size(end) for end in (effect.low, effect.high))
        return Value(self.size(effect.estimate), None, low, high)

    def ratio(self, effect: Value) -> Value:
        """Behind a link: the rate or odds ratio, with its interval."""
        ends = effect.low, effect.high
        low, high = (None if end is None else 1 + self.size(end) / 100 for end in ends)
        return Value(1 + self.size(effect.estimate) / 100, None, low, high)

    def change(self, effect: Value) -> str:
        """In words, with its interval.

        "More" and "less" claim a sign. If the interval includes 0, the numbers carry their own
        signs instead, as in the tables.
        """
        size, ratio = self.value(effect), ratio_name(self.model)
        units = self.model.layers[self.model.response].attrs.get("units", "1")
        units = "%" if is_multiplied(self.model) else "" if units == "1" else f" {units}"
        subject = f"{ratio} of {self.model.response}" if ratio else response_name(self.model)
        ends = [end for end in (size.low, size.high) if end is not None and not effect.is_dropped]
        if effect.excludes_zero is False or not size.estimate:
            amount = f"a change of {_signed(size.estimate)}{units} in {'the ' * bool(ratio)}"
            limits = list(map(_signed, ends))
        else:
            side = (("more", "less"), ("higher", "lower"))[bool(ratio)][size.estimate < 0]
            amount = f"{'a ' * (ratio == 'rate')}{number(abs(size.estimate), '.3g')}{units} {side} "
            limits = [number(end, ".3g") for end in sorted(map(abs, ends))]
        return amount + subject + f" (95% interval {' to '.join(limits)})" * bool(limits)


def _signed(value: float) -> str:
    return "+" * (value > 0) + number(value, ".3g")


def length(km: float, like: float | None = None) -> str:
    """To two digits, in metres if it is under 1 km, or if the distance `like` is.

    >>> length(0.3001), length(93.4), length(1.24, like=0.2)
    ('300 m', '93 km', '1,200 m')
    """
    in_metres = float(f"{km if like is None else like:.2g}") < 1
    return f"{float(f'{km:.2g}') * (1000 if in_metres else 1):,g} {'m' if in_metres else 'km'}"


def is_logged(model: FittedModel) -> bool:
    return metadata.TRANSFORM in model.layers[model.response].attrs


def ratio_name(model: FittedModel) -> str:
    """What effects multiply behind the link: "rate" or "odds". Nothing for a normal response."""
    return FAMILY_NAMED[model.family].ratio


def is_multiplied(model: FittedModel) -> bool:
    return is_logged(model) or bool(ratio_name(model))


def expected_name(model: FittedModel) -> str:
    """What the model's maps hold."""
    before = {"count": "expected ", "binary": "probability of "}.get(model.family, "")
    return before + model.response


def link_name(model: FittedModel) -> str:
    """What the effects add to."""
    before = {"count": "the log rate of ", "binary": "the log-odds of "}.get(model.family, "")
    return (before or "the logarithm of " * is_logged(model)) + response_name(model)


def effect_units(model: FittedModel, covariate: str) -> str:
    """Those of a footprint, as in "ppb for one kt"."""
    units = [model.layers[name].attrs.get("units", "1") for name in (model.response, covariate)]
    of_response = "log " * is_logged(model) + model.response if units[0] == "1" else units[0]
    of_response = {"count": "log rate", "binary": "log-odds"}.get(model.family, of_response)
    return f"{of_response} for one {'unit' if units[1] == '1' else units[1]}"


def response_name(model: FittedModel) -> str:
    """What a per cent is of."""
    shifted = model.layers[model.response].attrs.get(metadata.TRANSFORM) == "log1p"
    return f"(1 + {model.response})" if shifted else model.response


def is_signed(model: FittedModel) -> bool:
    """Do the response's units allow negative values, as degrees Celsius do?"""
    units = model.layers[model.response].attrs.get("units", "").lower()
    return units.startswith(("log", "deg", "°", "celsius")) or units == "c"
