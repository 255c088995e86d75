"""Colour scales, which figures and QGIS styles share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rastersar.core.classes import Legend
from rastersar.writers.sheets import Survey

SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"
COVARIATE = "cividis"
BACKDROP = "Greys"  # Under a footprint.
WEIGHT = "magma_r"
UNLISTED = "#d95f02"  # A source that no list has.
INK = "#0072b2"
ZONE_COLOURS = {"source": "#222222", "receptor": "#00629b"}
_SEEN = 0.2  # How far along its colours a value must lie to be told from their start.
_LEAST_POWER = 0.4


@dataclass(frozen=True)
class Scale:
    colours: str
    low: float
    high: float
    classes: tuple[tuple[int, str, str], ...] = ()  # The code, label and colour of each.
    power: float = 1  # Below 1, the values near `origin` get more of the colours.
    origin: float = 0
    alpha: float = 1  # In QGIS.
    fades: bool = False  # In QGIS, it grows transparent towards the origin.

    @property
    def reach(self) -> float:
        """How far it goes from its origin."""
        return max(self.high - self.origin, self.origin - self.low)

    def bent(self, values: np.ndarray) -> np.ndarray:
        """The colours lie evenly along these."""
        return _signed_power(values - self.origin, self.power)

    def unbent(self, places: np.ndarray) -> np.ndarray:
        values: np.ndarray = _signed_power(places, 1 / self.power) + self.origin
        return values

    def stops(self, count: int = 17) -> list[tuple[float, str]]:
        """Values at evenly spaced colours, with those colours."""
        shares, (first, last) = np.linspace(0, 1, count), self.bent(np.array([self.low, self.high]))
        values = self.unbent(first + shares * (last - first))
        return list(zip(values.tolist(), _shades(self.colours, shares), strict=True))

    def opacity(self, value: float) -> float:
        size = abs(value - self.origin) / self.reach
        return min(3 * math.sqrt(size), 0.9) if self.fades else self.alpha

    def holds(self, survey: Survey) -> bool:
        """Would most of another raster be told apart on this scale?"""
        values = survey.preview[~np.isnan(survey.preview)]
        inside = np.count_nonzero((values >= self.low) & (values <= self.high))
        return bool(inside >= 0.8 * values.size)


def _signed_power(values: np.ndarray, power: float) -> np.ndarray:
    """It keeps a mask, by which matplotlib leaves cells blank."""
    bent: np.ndarray = np.sign(values) * np.abs(values) ** power
    return bent


def _power_that_lifts(share: float) -> float:
    """The power that gives a value at this share of a scale a colour that can be told from 0."""
    return max(math.log(_SEEN) / math.log(share), _LEAST_POWER) if 0 < share < _SEEN else 1


def overlay_scale(footprint: np.ndarray, with_source: bool = False) -> Scale:
    """By the root, which brings out a faint tail. The source's own cell would often swamp it."""
    others = np.delete(footprint, footprint.size // 2)
    values = others if others.any() and not with_source else footprint
    top = float(np.abs(values).max()) or 1.0
    scale = Scale(DIVERGING, -top, top, power=0.5, fades=True)
    if values.min() >= -0.02 * top:
        return replace(scale, colours="Reds", low=0)
    return replace(scale, colours="Blues_r", high=0) if values.max() <= 0.02 * top else scale


def _shades(colours: str, places: np.ndarray) -> list[str]:
    import matplotlib.colors  # Late, so that it loads while figures are drawn aside.

    return [matplotlib.colors.to_hex(shade) for shade in matplotlib.colormaps[colours](places)]


def robust_scale(survey: Survey, colours: str = SEQUENTIAL, diverging: bool = False) -> Scale:
    """From the 2nd to the 98th percentile, so that one city cannot swamp it.

    Zeros do not count towards the upper limit: counts and changes are often zero almost everywhere.
    A diverging scale holds 99% of the sizes.
    """
    values = survey.ordered()
    if not values.size:
        values = np.nan_to_num([survey.low, survey.high])
    others = values[values != 0] if values.any() else values
    if diverging:
        # A change dies away smoothly, through values that are zero for every purpose.
        sizes = np.abs(others)
        reach = float(np.percentile(sizes[sizes >= 1e-4 * sizes.max()], 99)) or 1.0
        return Scale(colours, -reach, reach)
    low, high = float(np.percentile(values, 2)), float(np.percentile(others, 98))
    middle = float(np.median(others))
    if 0 < 10 * (middle - low) < high - low:
        high = max(float(np.percentile(others, 90)), low + 10 * (middle - low))  # A long tail.
    if high <= low:
        low, high = float(values.min()), float(values.max())
    return Scale(colours, low, high if high > low else low + (abs(low) or 1.0))


def field_scale(survey: Survey) -> Scale:
    """For the response, whose peaks are what a reader looks for: it holds all but the top 0.1%.

    A long tail bends the scale, so that the background keeps its contrast too. What the most bent
    scale cannot hold is left out.
    """
    values = survey.ordered()
    low, middle, high = (
        np.percentile(values, [0.5, 50, 99.9]).tolist() if values.size else (0, 0, 0)
    )
    if middle <= low:
        return robust_scale(survey)
    high = min(high, low + (middle - low) / _SEEN ** (1 / _LEAST_POWER))
    power = _power_that_lifts((middle - low) / (high - low))
    return Scale(SEQUENTIAL, low, high, power=power, origin=low)


def scale_of(survey: Survey, attrs: Mapping[str, str], colours: str) -> Scale:
    """A layer of classes has its own colours, where its file gave any."""
    if not (legend := Legend.of(attrs)):
        return robust_scale(survey, colours)
    codes = np.unique(survey.preview[~np.isnan(survey.preview)]).astype(int).tolist()
    codes = sorted({*codes, *(code for code in legend.colours if survey.step > 1)})
    count = 10 if len(codes) <= 10 else 20
    spare = _shades(f"tab{count}", np.arange(count))
    own = len(set(map(legend.colours.get, codes))) > 1
    classes = (
        (code, legend.label(code), legend.colours.get(code) if own else None) for code in codes
    )
    entries = ((c, label, given or spare[i % count]) for i, (c, label, given) in enumerate(classes))
    return Scale(colours, 0, 1, tuple(entries))


def change_scale(survey: Survey, colours: str = DIVERGING) -> Scale:
    """About zero. It is bent until the cells with four fifths of the change can be seen."""
    values = np.nan_to_num(survey.preview)
    if not values.any():  # A preview may skip a point.
        values = np.nan_to_num([survey.low, survey.high])
    reach = amount_scale(values).reach
    faint = _size_at(np.abs(values), 0.2)
    return Scale(colours, -reach, reach, power=_power_that_lifts(faint / reach))


def _size_at(sizes: np.ndarray, share: float) -> float:
    """The size below which the cells hold that share of the sum."""
    ordered = np.sort(sizes, axis=None)
    summed = np.cumsum(ordered)
    return float(ordered[np.searchsorted(summed, share * summed[-1])])


def amount_scale(values: np.ndarray) -> Scale:
    """From zero. It holds the cells with most of the sum, so a peak cannot hide its plume."""
    values = np.nan_to_num(values)
    sizes = np.abs(values)
    top = min(1.5 * _size_at(sizes, 0.75), sizes.max()) or 1.0
    below, above = -values[values < 0].sum(), values[values > 0].sum()
    if below <= 0.05 * above:
        return Scale("Reds", 0, top)
    return Scale("Blues_r", -top, 0) if above <= 0.05 * below else Scale(DIVERGING, -top, top)


def share_scale(survey: Survey) -> Scale:
    """As for amounts, but at most to the whole."""
    own = amount_scale(survey.preview)
    return replace(own, low=max(own.low, -1), high=min(own.high, 1))
