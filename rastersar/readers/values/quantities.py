"""Values that are not the plain numbers they seem: directions, running totals, shifted scenes."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.encoding import number_in
from rastersar.readers.layer import Layer

_DIRECTION = re.compile(
    r"(?i)direction|azimuth|bearing|aspect|(?<![a-z])(m?wd|w?dir|winddir)(?![a-z])"
)
_DEGREES = re.compile(r"(?i)(deg(rees?)?\.?|°|rad(ians?)?)([ _]?(true|t|from north))?")
_SUMMED = re.compile(r"(?i)accum|cumul|total|precip|rain|radiation|runoff|evapor|: sum")
_LEVEL_TAGS = re.compile(r"(?i)offset|quantification|_add_|_mult_")
_OFFSET_BASELINE = 4.0  # From this processing baseline on, Sentinel-2 stores 1000 more.
_STEPS_SAMPLED, _SIDE_SAMPLED = 50, 128


def doubts_about(layer: Layer, rows: Sequence[range], columns: range) -> list[str]:
    """`rows` and `columns` are the part of the layer that will be read."""
    source = layer.sources[0]
    keys = ("standard_name", "long_name", "description", "cell_methods", "GRIB_stepType")
    said = {**source.described, **source.attrs}
    words = " ".join([source.name, *(str(said.get(key, "")) for key in keys)])
    units = layer.spec.keys.get("units", source.attrs.get("units", "")).strip()
    doubts = [_of_shifted_scenes(layer)]
    if _DIRECTION.search(words) and (not units or _DEGREES.fullmatch(units)):
        sample = next(_sample(layer, rows, columns), np.empty(0))
        sample = np.abs(sample[~np.isnan(sample)])
        if units or (len(sample) and 45 < sample.max() <= 360):
            doubts.append(
                "It holds directions, which are no numbers to average or to regress on: the mean "
                "of 350 and 10 degrees is not 180. Use their sine and cosine as two layers, or "
                "the wind's u and v."
            )
    # A GRIB's values need no other survey, so it is only unpacked again for a likely name.
    summed = bool(_SUMMED.search(words))
    if summed or not source.declares_all:
        doubts.append(_of_running_totals(list(_sample(layer, rows, columns, 4)), summed))
    return list(filter(None, doubts))


def _sample(
    layer: Layer, rows: Sequence[range], columns: range, least: int = 1
) -> Iterator[Floats]:
    """The first steps, in the middle of the window. None if they are fewer than `least`."""
    band = rows[len(rows) // 2]
    down, across = (
        span[max(len(span) - _SIDE_SAMPLED, 0) // 2 :][:_SIDE_SAMPLED] for span in (band, columns)
    )
    if len(set(layer.steps)) >= max(least, 2):
        return (step.read(down, across) for step in layer.by_step(_STEPS_SAMPLED))
    if least > 1 and not any("the mean of" in note for note in layer.notes):
        return iter(())
    pieces = (
        (s, planes) for s, *place in layer.parts(down, across) for _, planes in s.stored(*place)
    )
    return (
        s.encoding.decode(p)
        for s, planes in islice(pieces, 1)
        for p in islice(planes, _STEPS_SAMPLED)
    )


def _of_running_totals(planes: list[Floats], summed: bool) -> str:
    """They never fall, except where all start anew. Amounts per step fall half of the time."""
    values = (
        np.nan_to_num(np.array(planes)).reshape(len(planes), -1) if planes else np.empty((0, 0))
    )
    if len(values) < 4 or not values.size:
        return ""
    slack = 1e-4 * np.abs(values).max()  # Packing rounds them.
    changes = np.diff(np.abs(values), axis=0)
    rises, falls = (changes > slack).any(axis=1), (changes < -slack).any(axis=1)
    rising, sizes = np.sum(rises & ~falls), np.abs(values).sum(axis=1)
    resets = np.sum(falls & (sizes[1:] < 0.6 * sizes[:-1]))
    if rising < max(3, 3 * falls.sum()) or resets < falls.sum() or not (summed or resets):
        return ""
    return (
        f"Its values look like running totals: they rise in {rising} of the first {len(changes)} "
        "steps and fall nowhere, except when they start anew. Their mean is no step's amount. Take "
        "the differences between steps first, as with cdo deltat, or use the last step of each run."
    )


def _of_shifted_scenes(layer: Layer) -> str:
    """Tags may tell of an offset that GDAL does not apply. Some providers have applied it."""
    tags = list({id(s.described): s.described for s in layer.sources}.values())
    if len({(s.encoding.scale, s.encoding.offset) for s in layer.sources}) > 1:
        return ""
    keys = {key for own in tags for key in own if _LEVEL_TAGS.search(key)}
    differing = sorted(k for k in keys if len({number_in(own, k, 0) for own in tags}) > 1)
    baselines = {number_in(own, "PROCESSING_BASELINE", np.nan) for own in tags}
    if not differing and {b >= _OFFSET_BASELINE for b in baselines if not np.isnan(b)} == {
        True,
        False,
    }:
        differing = ["PROCESSING_BASELINE, which decides BOA_ADD_OFFSET"]
    if not differing:
        return ""
    return (
        f"Its files differ in the tag {differing[0]}, so the same ground may have other numbers "
        "in some of them. They were taken as they are. Unless their provider has evened them out, "
        "state each file's offset, as with gdal_edit.py -offset."
    )
