"""A covariate's total effect along its values, for a model of any form, and its shape in words."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, pairwise

import numpy as np

from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.units import INVERSES, plain_units
from rastersar.model.effect_sizes import expected_name
from rastersar.model.estimates import Value
from rastersar.model.fitted import FittedModel, bends, seen_range
from rastersar.model.profiles import band
from rastersar.terms.footprint import UNDECIDED

STRAIGHT, CURVED = "straight", "curved"
_CURVED_PROBABILITY, _STRAIGHT_PROBABILITY = 0.95, 0.1
_SIGNS, _FLAT, _UNCLEAR = {"rises": 1, "falls": -1}, "is flat", "has no clear trend"
_STEPS = 100
_BREAKS = 32  # The places at which a sentence may say that the shape changes.
_SLIGHT = 0.1  # Of a curve's size. A smaller change is called flat, and a smaller misfit is none.


@dataclass(frozen=True, eq=False)
class EffectCurve:
    """The change in the response if all cells went from the covariate's `reference` to a value."""

    model: FittedModel
    covariate: str

    @property
    def reference(self) -> float:
        """The median, or the mean where an earlier release saved the model."""
        layer = self.model.layers[self.covariate]
        return layer.mean if layer.median is None else layer.median

    @property
    def probability(self) -> float | None:
        """That the effect bends. None if it was held straight."""
        own = self.model.curves.get(self.covariate)
        return own.probability if own else None

    @property
    def verdict(self) -> str:
        if self.probability is None or self.probability < _STRAIGHT_PROBABILITY:
            return STRAIGHT
        return CURVED if self.probability >= _CURVED_PROBABILITY else UNDECIDED

    @cached_property
    def values(self) -> Floats:
        """Over the range that the fit saw: even steps, the reference, and any knots."""
        even = np.linspace(*seen_range(self.model, self.covariate), _STEPS + 1)
        return np.asarray(np.unique(np.r_[even, self.reference, self._knots]))

    def at(self, values: Floats) -> Floats:
        """(3, values): the estimate, and the ends of its 95% interval."""
        if len(self._knots):
            rows = self._rows(values)
            return np.vstack([rows[0], band(rows)])
        total = self.model.estimates.effects[self.covariate]["total"]
        slopes = np.array([total.estimate, total.low, total.high], float)
        lines = np.outer(slopes, values - self.reference) + 0.0
        return np.vstack([lines[0], np.sort(lines[1:], axis=0)])

    def mean_above(self, baseline: float) -> Value:
        """What an effect that bends adds, on average over the cells of the fit."""
        own = self.model.footprints[self.covariate]
        assert own.curve
        return Value.of(-own.kernels.totals * np.ravel(list(own.curve.at(np.array([baseline])))))

    @property
    def _knots(self) -> Floats:
        """Within the range that the fit saw."""
        own = self.model.footprints.get(self.covariate)
        return own.curve.knots[1:-1] if own and own.curve else np.empty(0)

    def _rows(self, values: Floats) -> Floats:
        """(estimate and draws, values), of an effect that bends."""
        own = self.model.footprints[self.covariate]
        assert own.curve
        rows = np.array(list(own.curve.at(np.r_[self.reference, values])))
        return np.asarray(own.kernels.totals[:, None] * (rows[:, 1:] - rows[:, :1]))

    @cached_property
    def sentence(self) -> str:
        """Of its shape. Nothing if the estimate is straight."""
        if not bends(self.model, self.covariate):
            return ""
        verb = "is curved"
        if self.verdict != CURVED:
            verb = f"may be curved, with a probability of {self.probability:.0%}"
        name, response = self.covariate, expected_name(self.model)
        if self.shape == _UNCLEAR:
            return f"The effect of {name} {verb}, but its shape is unclear."
        return f"The effect of {name} {verb}: as {name} rises, {response} {self.shape}."

    @cached_property
    def shape(self) -> str:
        """As in "rises up to 105 m, and is flat above"."""
        count = len(self._knots)
        knots = self._knots[np.linspace(0, count - 1, min(count, _BREAKS)).round().astype(int)]
        rows = self._rows(knots)
        ends, line = _broken_line(knots, rows)
        verbs, slope = list[tuple[str, int]](), 0.0
        for (start, end), change in zip(pairwise(ends), np.diff(line), strict=True):
            before, slope = slope, change / (knots[end] - knots[start])
            verb = "rises" if change > 0 else "falls"
            if abs(change) < _SLIGHT * np.ptp(line):
                verb = _FLAT
            elif not Value.of(rows[:, end] - rows[:, start]).excludes_zero:
                verb = _UNCLEAR
            elif verbs and verbs[-1][0].startswith(verb):
                verb += " faster" if abs(slope) > abs(before) else " more slowly"
            verbs = [*verbs[: -1 if verbs and verbs[-1][0] == verb else None], (verb, end)]
        ends, parts = [0, *(end for _, end in verbs)], []
        for k, ((verb, _), (then, _)) in enumerate(pairwise(verbs)):
            start, end, last = ends[k : k + 3]
            turn = start + _turn(rows[0, start : last + 1], end - start, verb, then)
            parts.append(f"{verb} up to {self._in_words(knots[turn])}")
        return f"{', '.join(parts)}, and {verbs[-1][0]} above" if parts else verbs[0][0]

    def _in_words(self, value: float) -> str:
        """Before any transform."""
        attrs = self.model.layers[self.covariate].attrs
        if transform := attrs.get(metadata.TRANSFORM):
            value = float(INVERSES[transform](np.array(value)))
        units = plain_units(attrs.get("units"), transform)
        size = min(abs(value), float(np.ptp(self._knots))) if not transform else abs(value)
        value = round(value, 2 - math.floor(math.log10(size or 1))) + 0.0
        return f"{value:,.10g}" + f" {units}" * (units not in (None, "1"))


def _turn(values: Floats, at: int, before: str, after: str) -> int:
    """A break in a line cuts a corner. The curve turns at its peak, or where it meets its level."""
    first, second = (_SIGNS.get(verb.split()[0], 0) for verb in (before, after))
    if first * second < 0:
        return int(np.argmax(first * values))
    if first and after == _FLAT:
        return at + int(np.argmax(first * (values[at:] - np.median(values[at:])) >= 0))
    if second and before == _FLAT:
        return at - int(np.argmax(second * (values[at::-1] - np.median(values[at::-1])) <= 0))
    return at


def _broken_line(knots: Floats, rows: Floats) -> tuple[list[int], Floats]:
    """The knots at which it ends or breaks, and its values there.

    It has one break, or two if one misses the estimate. Where the draws differ, that counts less.
    """
    size = rows[0].std()
    weights = 1 / np.hypot(_SLIGHT * size, rows[1:].std(axis=0))

    def fitted(breaks: tuple[int, ...]) -> tuple[float, list[int], Floats]:
        ends = [0, *breaks, len(knots) - 1]
        hats = np.transpose([np.interp(knots, knots[ends], row) for row in np.eye(len(ends))])
        line = np.linalg.lstsq(weights[:, None] * hats, weights * rows[0])[0]
        return float(np.mean((weights * (hats @ line - rows[0])) ** 2)), ends, line

    for count in (1, 2):
        misfit, ends, line = min(
            map(fitted, combinations(range(1, len(knots) - 1), count)), key=lambda fit: fit[0]
        )
        if misfit < 1:
            break
    return ends, line


@lru_cache(maxsize=16)
def curve_of(model: FittedModel, covariate: str) -> EffectCurve:
    return EffectCurve(model, covariate)
