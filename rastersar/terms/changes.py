"""The change in the mean that steps in some covariates bring, with its 95% interval."""

import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from itertools import groupby
from operator import add
from typing import Any

import numpy as np

from rastersar.core.arrays import Floats, Raster
from rastersar.core.blocks import Block
from rastersar.core.intervals import FEWEST_DRAWS, streamed_interval
from rastersar.core.tiles import Tiles
from rastersar.runtime.cluster import far_map
from rastersar.runtime.parallel import serial_blas
from rastersar.runtime.progress import busy, shown_by, track
from rastersar.terms.sources import Source
from rastersar.terms.term import Term

_DRAWN_VALUES = 160_000_000  # Cells times draws.
_ENDS = "change_low", "change_high"


@busy("Solving the scenario")
def changes(terms: Sequence[Term], steps: Mapping[str, Source]) -> dict[str, Raster]:
    """`change`, and with draws `change_low` and `change_high`.

    Terms of one kind have joint draws. Between kinds, the ends of the intervals are added.
    """
    with serial_blas():
        parts = [_of_one_kind(list(kind), steps) for _, kind in groupby(terms, type)]
    return {key: reduce(add, (part[key] for part in parts)) for key in min(parts, key=len)}


def affordable(terms: Sequence[Term], tiles: Tiles) -> list[Term]:
    """All with as many draws as maps of this size allow."""
    cells = math.prod(tiles.shape) * max(tiles.dates, 1)
    most = int(_DRAWN_VALUES / (max(term.cost for term in terms) * cells))
    draws = min(max(most, FEWEST_DRAWS), *(term.draws for term in terms))
    return [term.limited(draws, cells) for term in terms]


def _of_one_kind(terms: list[Term], steps: Mapping[str, Source]) -> dict[str, Raster]:
    tiles = Tiles([own.raster for step in steps.values() for own in (step, step.start) if own])
    terms = affordable(terms, tiles)
    if not tiles.dates:
        return _on_one_date(terms, steps)
    parts, before = list[dict[str, Raster]](), np.array(np.inf)
    for date in track(range(tiles.dates), "Dates", tiles.dates):
        planes = tiles.on(date).whole("A scenario")
        same, before = np.allclose(planes, before, 1e-9, 0, equal_nan=True), planes
        today = {name: step.on(date) for name, step in steps.items()}
        same &= not any(steps[name].wind for name in terms[0].covariates)
        with shown_by(None):
            parts.append(parts[-1] if same else _on_one_date(terms, today))
    return {key: np.array([part[key] for part in parts]) for key in parts[0]}


def _on_one_date(terms: list[Term], steps: Mapping[str, Source]) -> dict[str, Raster]:
    maps = Tiles([term.apply(steps) for term in terms])
    results = {"change": reduce(add, maps.rasters)}
    if not terms[0].draws:
        return results

    def read(block: Block) -> tuple[list[Any], Block, Floats]:
        return [term.around(steps, block) for term in terms], block, maps.window(*block.own)

    blocks, work = terms[0].blocks(maps), partial(_interval, terms)
    if len(blocks) == 1 and maps.fits_in_memory:
        return results | dict(zip(_ENDS, work(*read(blocks[0]), shown=True), strict=True))
    ends = maps.assembled(blocks, far_map(work, read, blocks), "Intervals")
    return results | dict(zip(_ENDS, ends, strict=True))


def _interval(
    terms: list[Term], around: list[Any], block: Block, estimates: Floats, shown: bool = False
) -> Floats:
    change, count = estimates.sum(axis=0), terms[0].draws
    moved = [t for t in zip(terms, around, estimates, strict=True) if _has_values(t[1])]
    if not moved:
        return np.array([change, change])
    each = (term.drawn(values, block, estimate) for term, values, estimate in moved)
    draws = (reduce(add, maps) for maps in zip(*each, strict=True))
    return streamed_interval(change, track(draws, "Intervals", count) if shown else draws, count)


def _has_values(around: Floats | Source) -> bool:
    return isinstance(around, Source) or bool(np.nan_to_num(around).any())
