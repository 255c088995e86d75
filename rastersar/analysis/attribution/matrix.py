"""The source-receptor matrix, for the estimate and its draws.

One adjoint pass for each receptor gives its column, and one forward pass for each source its
row, so the cheaper side is taken. With a logarithm or a link only the forward passes will do, since
what removing a source changes is not linear in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from rastersar.analysis.attribution.periods import Periods
from rastersar.core.arrays import Floats
from rastersar.core.blocks import blocks_of
from rastersar.core.patches import Box, Patch
from rastersar.core.zones import Zones
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers
from rastersar.runtime.progress import track
from rastersar.terms.convolution import KernelOperator
from rastersar.terms.term import Operator, Term

BEYOND, WHOLE = -2, -1  # The two rows after those of the sources.
_DRAWN_ENTRIES = 20_000_000


def receptor_sums(term: Term, periods: Periods, sources: Zones, receptors: Zones) -> Floats:
    """(draws, sources + 2, receptors), with the estimate first, summed over cells and periods."""
    area, shape = Box.of(periods.tiles.shape), (len(sources) + 2, len(receptors))
    work = partial(term.work, periods.tiles)
    by_source = sum(map(work, [*sources.boxes.values(), area, area]))
    by_receptor = sum(map(work, receptors.boxes.values()))
    forward = periods.weights is not None or by_source < by_receptor
    cells = len(periods) * (by_source if forward else by_receptor)
    most = max(_DRAWN_ENTRIES // (shape[0] * shape[1]), 1)
    operators = term.operators(periods.tiles, cells, most)
    splits, mixtures = zip(*(_split(operator, periods) for operator in operators), strict=True)
    sums = np.zeros((sum(len(part) for parts in splits for part in parts), *shape))
    boxes = [Box.of_slices(block.own) for block in blocks_of(area.shape, (0,) * 4)]
    pieces = ((date, box) for date in periods for box in boxes)
    add = _Block.add_rows if forward else _Block.add_columns
    for date, box in track(pieces, "Sources and receptors", len(periods) * len(boxes)):
        here, weights = receptors.clipped(box), date.weights_on(box)
        rest = sums
        for operator, parts in zip(operators, splits, strict=True) if here.boxes else ():
            inside, beyond = operator.within_reach(date.excess, box)
            for part in parts:
                own, rest = np.split(rest, [len(part)])
                add(_Block(part, date, sources, here, inside, beyond, weights), own)
    return np.tensordot(block_diag(*mixtures), sums, 1)


def _split(operator: Operator, periods: Periods) -> tuple[Sequence[Operator], Floats]:
    """As `KernelOperator.split`, if the sums are linear in the kernels."""
    if isinstance(operator, KernelOperator) and not periods.family:
        return operator.split()
    return [operator], np.eye(len(operator))


@dataclass(frozen=True, eq=False)
class _Block:
    """The receptors' cells in one block on one date, and the excess within their reach."""

    operator: Operator
    date: Periods
    sources: Zones
    receptors: Zones
    inside: Patch
    beyond: Patch
    weights: Patch

    def add_columns(self, sums: Floats) -> None:
        zones = _by_size(self.receptors)
        done = ordered_map(self._column, zones, workers(None, MOST_AT_ONCE))
        for zone, column in zip(zones, done, strict=True):
            sums[:, :, zone] += column

    def _column(self, zone: int) -> Floats:
        column = np.zeros((len(self.operator), len(self.sources) + 2))
        if not (patch := self.receptors.patch(zone, self.weights)):
            return column
        box = patch.box.grown(self.operator.reach) & self.inside.box
        inside, beyond = self.inside.on(box), self.beyond.on(box)
        by_source, any_beyond = self.sources.summing(box), beyond.any()
        fields = self.operator.fields(self.date.excess, patch, box, adjoint=True)
        for row, field in zip(column, map(np.ascontiguousarray, fields), strict=True):
            inside, beyond = (own.astype(field.dtype, copy=False) for own in (inside, beyond))
            row[:BEYOND] = by_source(field, inside)
            row[BEYOND] = np.vdot(field, beyond) if any_beyond else 0
            row[WHOLE] = row[BEYOND] + np.vdot(field, inside)
        return column

    def add_rows(self, sums: Floats) -> None:
        near = self.sources.clipped(self.inside.box)
        rows = [*_by_size(near), BEYOND, WHOLE]
        done = ordered_map(partial(self._row, near), rows, workers(None, MOST_AT_ONCE))
        for row, values in zip(rows, done, strict=True):
            sums[:, row] += values

    def _row(self, near: Zones, row: int) -> Floats:
        if row == WHOLE:
            patch = Patch(self.inside.values + self.beyond.values, self.inside.box).trimmed()
        else:
            patch = self.beyond.trimmed() if row == BEYOND else near.patch(row, self.inside)
        if not patch or not (box := patch.box.grown(self.operator.reach) & self.weights.box).size:
            return np.zeros(())
        weights, by_receptor = self.weights.on(box), self.receptors.summing(box)
        fields = self.operator.fields(self.date.excess, patch, box, adjoint=False)
        if family := self.date.family:
            return np.array([by_receptor(family.taken(field, weights)) for field in fields])
        return np.array([by_receptor(field, weights) for field in fields])


def _by_size(zones: Zones) -> list[int]:
    """Zones of one size follow each other, and so share the kernels' transforms."""
    return sorted(zones.boxes, key=lambda zone: zones.boxes[zone].shape)
