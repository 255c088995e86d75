"""Is a layer one of class codes, or of measured values?"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.classes import NO_NAMES, Legend
from rastersar.errors import RasterSARError
from rastersar.readers.spec import LayerSpec

MOST_CLASSES = 300
_UNNAMED = 48  # With more values that have no name, a colour table only shades a quantity.
_SAMPLE = 200_000


@dataclass
class Census:
    """How often each value occurs, as long as they are whole and few."""

    counts: Counter[int] = field(default_factory=Counter)
    whole: bool = True
    changes: int = 0  # Between neighbours.
    leaps: int = 0  # Those that pass over another value.

    def add(self, plane: Floats, in_full: bool) -> None:
        if not self.whole or len(self.counts) > MOST_CLASSES:
            return
        some = plane[:: max(plane.size // _SAMPLE, 1)]
        seen = ~np.isnan(some)
        self.whole = bool(
            np.all(some[seen] == np.round(some[seen])) and np.all(np.abs(some[seen]) < 2**53)
        )
        if self.whole:
            values = plane[~np.isnan(plane)] if in_full else some[seen]
            codes, counts = np.unique(values, return_counts=True)
            self.counts.update(dict(zip(map(int, codes[:1000]), counts.tolist(), strict=False)))
            steps = np.abs(np.diff(np.searchsorted(codes, some)))[seen[:, 1:] & seen[:, :-1]]
            self.changes += int(np.count_nonzero(steps))
            self.leaps += int(np.sum(steps > 1))

    def looks_like_classes(self) -> bool:
        codes = sorted(self.counts)
        if not self.whole or not 1 < len(codes) <= _UNNAMED or codes[0] < 0 or codes[-1] <= 1:
            return False
        tally = [self.counts[code] for code in codes]
        counted = codes[0] == 0 and tally[:3] == sorted(tally, reverse=True)[:3] and codes[1] == 1
        counted |= tally[0] > 0.8 * sum(tally) and tally.count(1) > len(tally) / 3
        graded = len(codes) > 10 and self.leaps < 0.1 * self.changes
        even = len(codes) > 10 and np.ptp(np.diff(codes)) <= 1 and _one_hump(tally)
        return sum(tally) >= 20 * len(codes) and not (counted or graded or even)


def _one_hump(tally: list[int]) -> bool:
    """As the histogram of a rounded quantity has."""
    return bool(np.abs(np.diff([0, *tally, 0])).sum() < 2.6 * max(tally))


def is_stated(spec: LayerSpec, attrs: dict[str, str]) -> bool | None:
    """Whether the keys, or else the file, say that these are classes. None if neither says."""
    keys = spec.keys
    as_numbers = [f"{k}={keys[k]}" for k in ("transform", "scale", "offset") if k in keys]
    if keys.get("resampling") in ("mean", "sum", "bilinear"):
        as_numbers.append(f"resampling={keys['resampling']}")
    if keys.get("kind") == "classes" and as_numbers:
        raise RasterSARError(
            f"{spec.label} holds classes, for which {as_numbers[0]} means nothing. Leave it out."
        )
    if "kind" in keys or as_numbers:
        return keys.get("kind") == "classes"
    return True if metadata.CLASSES in attrs else None


def judged(spec: LayerSpec, attrs: dict[str, str], census: Census) -> tuple[Legend | None, str]:
    """The legend if the layer holds classes, and any doubt."""
    stated, legend = is_stated(spec, attrs), Legend.of(attrs) or NO_NAMES
    if (
        stated is None
        and census.looks_like_classes()
        and attrs.get("units", "1") == "1"
        and "units" not in spec.keys
    ):
        return None, (
            f"It holds only {len(census.counts)} whole numbers, which look like class codes, but "
            "it was taken as measured values. Say which it is: add kind=classes or kind=values."
        )
    if not stated:
        return None, ""
    usable = census.whole and len(census.counts) <= MOST_CLASSES
    if not usable and "kind" in spec.keys:
        raise RasterSARError(
            f"{spec.label} cannot be classes: those are whole numbers, and at most {MOST_CLASSES} "
            "different ones. Use kind=values, or group them first."
        )
    unnamed = set(census.counts) - set(legend.names)
    if not usable or ("kind" not in spec.keys and len(unnamed) > _UNNAMED):
        return None, (
            "It has a colour table or flags, but too many other values for classes, so it was "
            "taken as measured values. Say which it is: add kind=values or kind=classes."
        )
    colours = {
        code: legend.colours[code] for code in sorted(census.counts) if code in legend.colours
    }
    names = (
        legend.names
        if len(legend.names) <= MOST_CLASSES
        else {c: legend.names[c] for c in census.counts if c in legend.names}
    )
    return Legend(names, colours), ""
