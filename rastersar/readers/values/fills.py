"""Fill values that a file does not declare, and valid ranges that it declares wrongly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, islice
from math import prod

import numpy as np

from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.classes import NO_NAMES, Legend
from rastersar.core.encoding import ANY_VALUE, Encoding, RangeCheck
from rastersar.errors import warn
from rastersar.readers.layer import ZERO_FILLED, Layer, bands_of_rows
from rastersar.readers.spec import LayerSpec
from rastersar.readers.values.codes import Census, is_stated, judged
from rastersar.readers.values.margins import ZeroMargin
from rastersar.readers.values.quantities import doubts_about

_NINES = (9999, 9999.9, 9999.99, 99999, 999999, 9999999, 99999999, 999999999)
_KNOWN = np.array(
    [
        *(sign * value for value in _NINES for sign in (1, -1)),
        *(-99, -99.9, -99.99, -999, -999.9, -999.99, -8888, -28672),
        *(-32768, -32767, 32767, 65535, -(2**31), -(2**31) + 1, 2**31 - 1, 2**32 - 1),
        *(1e20, -1e20),
    ]
)
# Where -999 is "not measured", these are "rejected", "trace" and the like.
_FURTHER_CODES = -np.array(
    [*range(990, 999), *range(9990, 9999), 99998, 6999, 888, 777, 666, 7777, 6666, 5555]
)
# Fills in some products, and too often data to be masked unasked.
_DOUBTFUL = np.array([255, 999, 999.9, 9998, -98, -97])
_DOUBTFUL_AT_POINTS = np.array([*_DOUBTFUL[1:], 99.9, 99.99, 999.99])
_KEPT = (
    "{0:.10g} may be an undeclared fill value, but was kept as data. If it is a fill, add "
    "nodata={0:.10g} to the layer."
)
_HUGE = 1e29
_MASKED = (
    "{:.10g} is a common fill value, lies far from the other values and is not declared, so it was "
    "masked. If it is data, add nodata=none to the layer."
)


def _among(value: float, values: Floats) -> bool:
    return bool(np.isclose(value, values, rtol=1e-7, atol=0).any())


def _is_known(value: float) -> bool:
    return abs(value) >= _HUGE or _among(value, _KNOWN) or _among(value, _FURTHER_CODES)


@dataclass
class _Survey:
    """The suspect values at the extremes, and the spread of the rest."""

    doubtful: Floats
    suspects: set[float] = field(default_factory=set)
    low: float = np.inf
    high: float = -np.inf
    total: float = 0.0
    count: int = 0

    def add(self, plane: Floats) -> None:
        values = plane[~np.isnan(plane)]
        while values.size:
            ends = float(values.min()), float(values.max())
            suspect = next((v for v in ends if _is_known(v) or _among(v, self.doubtful)), None)
            # Many different huge values are a field in small units, not fills.
            if suspect is None or len(self.suspects) > 20:
                self.low, self.high = min(self.low, ends[0]), max(self.high, ends[1])
                self.total, self.count = self.total + values.sum(), self.count + values.size
                return
            self.suspects.add(suspect)
            values = values[values != suspect]

    def apart(self, value: float) -> bool:
        """Beyond the rest, by a tenth of its own size at least."""
        return max(self.low - value, value - self.high) > abs(value) / 10

    def far(self, value: float) -> bool:
        """Further from the rest than the rest's extreme on that side is from its mean."""
        if not self.count:
            return True
        mean = self.total / self.count
        return self.low - value > mean - self.low or value - self.high > self.high - mean


def leaves_fills_open(spec: LayerSpec) -> bool:
    """A table may have more codes than the one that `nodata` names."""
    return spec.keys.get("nodata", "").lower() not in ("none", "nan")


def undeclared_fills(values: Floats, label: str) -> tuple[float, ...]:
    """The common fill values that lie far from the rest of an attribute, each with a warning."""
    survey, fills = _Survey(_DOUBTFUL_AT_POINTS), []
    survey.add(values)
    for value in sorted(filter(survey.apart, survey.suspects)):
        # Sources differ so much in size that -9999 may be no further from them than the largest is.
        negative = value < 0 and (survey.low >= 0 or not _among(value, _FURTHER_CODES))
        if _is_known(value) and (negative or survey.far(value)):
            warn(f"{label}: {_MASKED.format(value)}")
            fills.append(value)
        elif survey.count and not 2 * min(survey.low, 0) <= value <= 2 * max(survey.high, 0):
            warn(f"{label}: {_KEPT.format(value)}")
    # Any code stands out among values that cannot be negative.
    rest = values[~np.isnan(values) & ~np.isin(values, list(survey.suspects))]
    codes = np.unique(rest[rest < 0])
    if len(codes) == 1 and codes[0] % 1 == 0 and -codes[0] > max(2 * survey.high, 99):
        warn(f"{label}: {_KEPT.format(codes[0])}")
    return tuple(fills)


def screened(layer: Layer, rows: Sequence[range], columns: range) -> Layer:
    """The layer, amended for what this window reveals: hidden fills, a stale range, classes."""
    layer = _without_stale_range(layer, rows, columns)
    survey, margin, census = _Survey(_DOUBTFUL), ZeroMargin(), Census()
    stated = is_stated(layer.spec, layer.sources[0].attrs)
    declared = "nodata" in layer.spec.keys
    searched = not (declared or all(s.declares_all for s in layer.sources))
    searched |= layer.sources[0].is_table and leaves_fills_open(layer.spec)
    counted = stated or (stated is None and not layer.sources[0].declares_all)
    planes = _planes(layer, rows, columns) if searched or counted else iter(())
    for encoding, values in _joined(planes):
        values = encoding.in_range(values)
        if searched:
            survey.add(values)
        if searched and not declared:
            margin.add(values)
        if counted and (stated or (encoding.scale, encoding.offset) == (1, 0)):
            census.add(values.reshape(-1, values.shape[-1]), bool(stated))
    layer = _of_its_kind(layer, census)
    # With fill=0, a cell without data counts as 0 anyway.
    if ZERO_FILLED not in layer.notes and (cause := margin.why_a_fill()):
        layer = _amended(
            layer,
            [source.encoding for source in layer.sources],
            f"{margin.zeros / margin.cells:.0%} of its cells are exactly 0, and {cause}. They were "
            "kept as data. If they are a fill, add nodata=0 to the layer; if not, nodata=nan ends "
            "this warning.",
        )
    for doubt in doubts_about(layer, rows, columns):
        layer = _amended(layer, [source.encoding for source in layer.sources], doubt)
    for value in sorted(filter(survey.apart, survey.suspects)):
        named = value in (Legend.of(layer.sources[0].attrs) or NO_NAMES).names
        if _is_known(value) and survey.far(value) and not named:
            layer = _amended(
                layer,
                [replace(s.encoding, fills=(*s.encoding.fills, value)) for s in layer.sources],
                _MASKED.format(value),
            )
        elif named:
            continue
        elif survey.high > survey.low and (_is_known(value) or survey.far(value)):
            layer = _amended(
                layer, [source.encoding for source in layer.sources], _KEPT.format(value)
            )
    return layer


def _of_its_kind(layer: Layer, census: Census) -> Layer:
    attrs = layer.sources[0].attrs
    legend, doubt = judged(layer.spec, attrs, census)
    attrs = {key: text for key, text in attrs.items() if key != metadata.CLASSES}
    attrs |= legend.attrs() if legend else {}
    layer = replace(layer, sources=tuple(replace(s, attrs=attrs) for s in layer.sources))
    return _amended(layer, [source.encoding for source in layer.sources], doubt)


def _without_stale_range(layer: Layer, rows: Sequence[range], columns: range) -> Layer:
    if all(source.encoding.valid == ANY_VALUE for source in layer.sources):
        return layer
    # A study area may rightly hold nothing but flags, so the whole file has the last word.
    for window in ((rows, columns), ([range(layer.grid.rows)], range(layer.grid.columns))):
        if (check := RangeCheck.of(_planes(layer, *window))).sound:
            return layer
    return _amended(layer, [check.mended(s.encoding) for s in layer.sources], check.doubt)


def _planes(
    layer: Layer, rows: Sequence[range], columns: range
) -> Iterator[tuple[Encoding, Floats]]:
    for band in (band for span in rows for band in bands_of_rows(span, len(columns))):
        for source, down, across in layer.parts(band, columns):
            for _, planes in source.stored(down, across):
                yield from ((source.encoding, source.encoding.masked(plane)) for plane in planes)


def _joined(planes: Iterator[tuple[Encoding, Floats]]) -> Iterator[tuple[Encoding, Floats]]:
    """Planes as (dates, rows, columns): many small ones at once, which is far quicker."""
    for (encoding, shape), alike in groupby(planes, lambda pair: (pair[0], pair[1].shape)):
        while batch := [values for _, values in islice(alike, max(200_000 // prod(shape), 1))]:
            yield encoding, np.array(batch) if len(batch) > 1 else batch[0][None]


def _amended(layer: Layer, encodings: list[Encoding], note: str) -> Layer:
    if note:
        warn(f"{layer.label}: {note}")
    pairs = zip(layer.sources, encodings, strict=True)
    sources = (s if s.encoding is e else replace(s, encoding=e) for s, e in pairs)
    return replace(layer, sources=tuple(sources), notes=(*layer.notes, *filter(None, [note])))
