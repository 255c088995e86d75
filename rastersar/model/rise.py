"""An effect in the user's terms: a step of the covariate, and what goes with it."""

import math
from dataclasses import dataclass

from rastersar.core import metadata
from rastersar.core.tables import number
from rastersar.model.estimates import Value
from rastersar.model.result import Model


@dataclass(frozen=True)
class Rise:
    """A rise of a covariate by `step`, in its fitted units, which is called `words`."""

    model: Model
    step: float
    words: str

    @classmethod
    def of(cls, model: Model, covariate: str) -> "Rise":
        """10% of a logged covariate. Otherwise a round step, at most its standard deviation."""
        layer = model.layers[covariate]
        if transform := layer.attrs.get(metadata.TRANSFORM):
            return cls(
                model, math.log(1.1), "a rise of 10%" + " in 1 + it" * (transform == "log1p")
            )
        step = 10.0 ** math.floor(math.log10(layer.sd) + 0.1)
        units = layer.attrs.get("units", "1")
        return cls(model, step, f"a rise of {step:,g}{'' if units == '1' else ' ' + units}")

    def size(self, effect: float) -> float:
        """In the response's units, or in per cent if it is logged."""
        if not is_logged(self.model):
            return effect * self.step
        return 100 * math.expm1(min(effect * self.step, 700))

    def change(self, effect: Value) -> str:
        size, response = self.size(effect.estimate), self.model.response
        attrs = self.model.layers[response].attrs
        units = attrs.get("units", "1")
        units = "%" if is_logged(self.model) else "" if units == "1" else f" {units}"
        name = f"(1 + {response})" if attrs.get(metadata.TRANSFORM) == "log1p" else response
        return f"{number(abs(size), '.3g')}{units} {'less' if size < 0 else 'more'} {name}"


def is_logged(model: Model) -> bool:
    return metadata.TRANSFORM in model.layers[model.response].attrs
