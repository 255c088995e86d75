"""The numbers that a model holds."""

from collections.abc import Mapping
from dataclasses import dataclass

from rastersar.core.arrays import Floats
from rastersar.core.dates import Dates

EFFECTS = ("direct", "indirect", "total")


@dataclass(frozen=True)
class Value:
    """An estimate, with its standard error and 95% interval where the fit gave them."""

    estimate: float
    se: float | None = None
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class LayerRecord:
    """What a model remembers of a layer. `attrs` has the keys of `metadata.STORED`."""

    mean: float
    sd: float
    attrs: Mapping[str, str]
    low: float | None = None  # Format 1 has no range.
    high: float | None = None


@dataclass(frozen=True, eq=False)
class Panel:
    """The dates of a fit, and the fixed effects that it has, in the response's units."""

    dates: Dates
    cells: Floats | None
    by_date: Floats | None


@dataclass(frozen=True, eq=False)
class Estimates:
    """In the layers' own units. A row of `draws` is the weights, the intercept and the slopes.

    A slope is b + g. In forms other than lag, a row goes on with each g and M's two numbers.
    """

    c: Value
    intercept: Value
    slopes: Mapping[str, Value]
    effects: Mapping[str, Mapping[str, Value]]  # By covariate, then by kind.
    weight_se: tuple[float | None, ...]
    selected: tuple[float, ...]
    draws: Floats
    local: Mapping[str, float]  # g.
    pairs: tuple[float, float]  # M: east-west, and north-south.
