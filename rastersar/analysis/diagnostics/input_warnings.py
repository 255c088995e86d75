"""Reasons to doubt a fit that lie in its layers: lost cells, two values, too few places."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from rastersar.core import metadata
from rastersar.core.classes import ClassTerm
from rastersar.core.series import on_date
from rastersar.core.stack import Stack
from rastersar.core.tiles import Tiles
from rastersar.fitters.problem import Problem
from rastersar.terms.footprint import SPREADS, Footprint

_MANY = 0.2  # Of the cells that the other layers have.
_FEW_EVENTS, _MANY_EVENTS = 3, 30  # The least count and the mean one, up to which it matters.
_FEW_PLACES, _SMALL = 3, 0.02  # How many, and their share of the area.


def input_warnings(stack: Stack, names: Sequence[str], problem: Problem) -> Iterator[str]:
    """`problem` has the layers `names` as they were given, with any fixed effects still in."""
    yield from family_hints(stack, names[0], problem)
    yield from lost_cell_warnings(stack, names, problem.lost, problem.cells)


def family_hints(stack: Stack, response: str, problem: Problem) -> Iterator[str]:
    """Of a normal fit to what looks like yes or no, like counts, or like stations."""
    (low, high), attrs = problem.ranges[0], stack.attrs[response]
    mean, sd = problem.scaling.mean[0], problem.scaling.sd[0]
    # Only a variable with all its values at the two ends has so large a variance.
    if np.isclose(sd**2, (high - mean) * (mean - low), rtol=1e-9, atol=0):
        yield (
            f"{response} has only two values, {low:g} and {high:g}, so the fit is a linear model "
            "of a probability. Its maps may leave that range, and its effects are averages that "
            "do not hold near the ends. For a map of 0 and 1, use --family binary."
        )
    elif 0 <= low <= _FEW_EVENTS and mean < min(_MANY_EVENTS, 4 * sd) and _is_whole(problem):
        yield (
            f"{response} looks like counts: whole numbers from {low:g} to {high:g}. A normal fit "
            "may predict negative ones, and misjudges its errors. For counts, use --family count."
        )
    if attrs.get(metadata.RESAMPLING, "").startswith("sum of ") and metadata.FIELD in attrs:
        yield (
            f"{response} is the sum of {attrs[metadata.FIELD]} over the points in each cell, and 0 "
            "where there is none. If the points are stations, give it measure=mean."
        )


def _is_whole(problem: Problem) -> bool:
    values = next(replace(problem, tiles=Tiles(problem.tiles.rasters[:1])).samples())
    return not np.any(values % 1 > 0)


def lost_cell_warnings(
    stack: Stack, names: Sequence[str], missing: Sequence[int], cells: int
) -> Iterator[str]:
    """Each layer is `missing` in so many cells of the response. The fit has these `cells`."""
    layers = [term.layer if (term := ClassTerm.of(stack.attrs[name])) else name for name in names]
    for layer, lost in dict(zip(layers[1:], missing[1:], strict=True)).items():
        if lost > _MANY * (lost + cells):
            attrs = stack.attrs[names[layers.index(layer)]]
            source = attrs.get(metadata.SOURCE, "FILE")
            yield (
                f"{layer} has no data in {lost:,} cells where {names[0]} has, so the fit loses "
                f"{lost / (lost + cells):.0%} of its cells to it. If its nodata means 0, "
                f"as for people at sea, say so: {layer}={source},fill=0"
            )


def few_places_warnings(
    footprints: Mapping[str, Footprint], names: Sequence[str], problem: Problem
) -> Iterator[str]:
    """One place may show a plume, but it cannot show that there is none."""
    unseen = [name for name, footprint in footprints.items() if footprint.verdict != SPREADS]
    for name in unseen if problem.tiles.fits_in_memory else ():
        plane = on_date(problem.tiles.rasters[names.index(name)], 0).astype(float, copy=False)
        sample = plane.ravel()[:: plane.size // 10_000 + 1]
        sample = sample[~np.isnan(sample)]
        if not len(sample) or np.mean(sample != np.median(sample)) > _SMALL:
            continue
        places = ndimage.label(np.abs(plane - np.median(sample)) > 0, np.ones((3, 3)))[1]
        if 0 < places <= _FEW_PLACES:
            yield (
                f"{name} differs from {np.median(sample):g} in only "
                f"{'one place' if places == 1 else f'{places} places'}, which is too few to rule "
                "out that it spreads: read the interval of its total, not the estimate. More "
                "such places, or more dates, would settle it."
            )
