"""The numbers that a model holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist

from rastersar.core.arrays import Floats
from rastersar.core.dates import Dates
from rastersar.core.intervals import interval_around
from rastersar.core.parameters import Parameters

EFFECTS = ("direct", "indirect", "total")
_Z = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class Value:
    """An estimate, with its standard error and 95% interval where the fit gave them."""

    estimate: float
    se: float | None = None
    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, values: Floats) -> "Value":
        """From the estimate, followed by any draws."""
        if len(values) < 3:
            return cls(float(values[0]))
        low, high = interval_around(values[0], values[1:]).tolist()
        return cls(float(values[0]), float(values[1:].std(ddof=1)), low, high)

    @property
    def excludes_zero(self) -> bool | None:
        """None without an interval."""
        return None if self.low is None or self.high is None else self.low > 0 or self.high < 0

    @property
    def is_dropped(self) -> bool:
        """Is it 0 in the estimate and all through the interval, as a term that was left out is?"""
        return self.estimate == self.low == self.high == 0

    @property
    def p_value(self) -> float:
        """From the interval (Altman and Bland 2011), by its side towards 0. NaN without one."""
        if self.low is None or self.high is None:
            return math.nan
        margin = self.estimate - self.low if self.estimate > 0 else self.high - self.estimate
        if margin <= 0:  # It was stretched to hold the estimate, so its middle stands in for that.
            middle = replace(self, estimate=(self.low + self.high) / 2)
            wide = self.estimate and self.low < middle.estimate < self.high
            return middle.p_value if wide else float(not self.estimate)
        return math.erfc(_Z * abs(self.estimate) / margin / math.sqrt(2))


@dataclass(frozen=True)
class LayerRecord:
    """What a model remembers of a layer. `attrs` has the keys of `metadata.STORED`."""

    mean: float
    sd: float
    attrs: Mapping[str, str]
    low: float | None = None  # Format 1 has no range.
    high: float | None = None
    median: float | None = None  # Earlier releases kept none.


@dataclass(frozen=True, eq=False)
class CurveRecord:
    """`probability` is that of a bend in a covariate's effect, or None if it was held straight.

    At some of its `values` it has the `residuals` of the predicted map, or NaN.
    """

    probability: float | None
    values: Floats
    residuals: Floats


@dataclass(frozen=True, eq=False)
class Panel:
    """The dates of a fit, and the fixed effects that it has, in the response's units."""

    dates: Dates
    cells: Floats | None
    by_date: Floats | None


@dataclass(frozen=True, eq=False)
class Estimates:
    """In the layers' own units. A slope is b + g.

    For a covariate with a footprint, the slope is its total, and g its direct effect. In the
    `replicates`, both are a draw of the total.
    """

    c: Value
    intercept: Value
    slopes: Mapping[str, Value]
    effects: Mapping[str, Mapping[str, Value]]  # By covariate, then by kind.
    weight_se: tuple[float | None, ...]
    selected: tuple[float, ...]
    replicates: Parameters
    local: Mapping[str, float]  # g.
    error_weights: tuple[float, float]  # M: east-west, and north-south.

    @property
    def draws(self) -> Floats:
        """The replicates as model.json holds them."""
        return self.replicates.flat()
