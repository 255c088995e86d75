"""Named sets of cells, which may overlap. They are run-length encoded, to suit any grid."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.core.patches import Box, Patch

_DIGITS = 12  # Of a sum of weights, so that shares which make a whole cell leave nothing over.


@dataclass(frozen=True, eq=False)
class Zones:
    """`runs` is (runs, 4): a zone, a row, a first column, and the column after the last.

    They are in the order of their rows and columns. Each counts with its entry of `weights`, so a
    zone may hold a share of a cell. `outlines` are for drawing, as WKT.
    """

    names: list[str]
    outlines: list[str]
    runs: Ints
    weights: Floats

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        outlines: Sequence[str],
        runs: Ints,
        weights: Floats | None = None,
    ) -> "Zones":
        """From runs in any order."""
        order = np.lexsort((runs[:, 2], runs[:, 1]))
        weights = np.ones(len(runs)) if weights is None else weights[order]
        return cls(list(names), list(outlines), runs[order], weights)

    @classmethod
    def whole(cls, name: str, shape: tuple[int, int]) -> "Zones":
        runs = np.zeros((shape[0], 4), np.int64)
        runs[:, 1], runs[:, 3] = np.arange(shape[0]), shape[1]
        return cls.of([name], [""], runs)

    def __len__(self) -> int:
        return len(self.names)

    def only(self, kept: Mask) -> "Zones":
        rows, chosen = kept[self.runs[:, 0]], np.flatnonzero(kept)
        runs = self.runs[rows]
        runs[:, 0] = np.searchsorted(chosen, runs[:, 0])
        names, outlines = ([texts[i] for i in chosen] for texts in (self.names, self.outlines))
        return Zones(names, outlines, runs, self.weights[rows])

    def with_runs(self, runs: Ints, weights: Floats) -> "Zones":
        weights = np.r_[self.weights, weights]
        return Zones.of(self.names, self.outlines, np.vstack([self.runs, runs]), weights)

    def with_another(self, name: str, runs: Ints, weights: Floats) -> "Zones":
        """`runs` is (runs, 3), without the zone."""
        names, outlines = [*self.names, unused(name, self.names)], [*self.outlines, ""]
        numbered = np.column_stack([np.full(len(runs), len(self)), runs])
        return replace(self, names=names, outlines=outlines).with_runs(numbered, weights)

    def holding(self, cells: Ints) -> tuple[Ints, Ints]:
        """Each pair of a zone and one of the `cells` in it. Those are (cells, 2), row by row."""
        width = max(self.runs[:, 3].max(initial=0), cells[:, 1].max(initial=0) + 1)
        ends = self.runs[:, 1:2] * width + self.runs[:, 2:]
        first, stop = np.searchsorted(cells[:, 0] * width + cells[:, 1], ends).T
        counts = stop - first
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.repeat(self.runs[:, 0], counts), np.repeat(first, counts) + within

    def clipped(self, box: Box) -> "Zones":
        first, last = np.searchsorted(self.runs[:, 1], [box.rows.start, box.rows.stop])
        runs = self.runs[first:last].copy()
        runs[:, 2:] = runs[:, 2:].clip(box.columns.start, box.columns.stop)
        kept = runs[:, 3] > runs[:, 2]
        return Zones(self.names, self.outlines, runs[kept], self.weights[first:last][kept])

    @cached_property
    def _by_zone(self) -> dict[int, Ints]:
        """The places of each zone's runs among all."""
        order = np.argsort(self.runs[:, 0], kind="stable")
        zones, starts = np.unique(self.runs[order, 0], return_index=True)
        return dict(zip(zones.tolist(), np.split(order, starts)[1:], strict=True))

    @cached_property
    def boxes(self) -> dict[int, Box]:
        """Around each zone that has any cell."""
        by_zone = ((zone, self.runs[places, 1:].T) for zone, places in self._by_zone.items())
        return {
            zone: Box(range(rows[0], rows[-1] + 1), range(starts.min(), stops.max()))
            for zone, (rows, starts, stops) in by_zone
        }

    def patch(self, zone: int, values: Patch) -> Patch | None:
        """The `values` in one zone, unless they are all 0 there."""
        if zone not in self.boxes:
            return None
        box, places = self.boxes[zone], self._by_zone[zone]
        (rows, starts, stops), weights = self.runs[places, 1:].T, self.weights[places]
        edges = np.zeros((len(box.rows), len(box.columns) + 1))
        for columns, step in ((starts, weights), (stops, -weights)):
            np.add.at(edges, (rows - box.rows.start, columns - box.columns.start), step)
        return Patch(values.on(box) * edges.cumsum(axis=1)[:, :-1].round(_DIGITS), box).trimmed()

    def summing(self, box: Box) -> Callable[..., Floats]:
        """A function from values on `box`, and any factors on them, to their sum in each zone."""
        runs, weights = (inside := self.clipped(box)).runs, inside.weights
        row_starts = (runs[:, 1:2] - box.rows.start) * len(box.columns) - box.columns.start
        ends = (row_starts + runs[:, 2:]).ravel()

        def sums(values: Floats, factors: Floats | float = 1.0) -> Floats:
            if not len(runs):
                return np.zeros(len(self))
            # Every other segment lies between two runs. The last run may end after the last cell.
            line = np.empty(box.size + 1, np.result_type(values, factors))
            line[-1] = 0
            np.multiply(values, factors, line[:-1].reshape(box.shape))
            by_run = np.add.reduceat(line, ends)[::2]
            return np.asarray(np.bincount(runs[:, 0], by_run * weights, len(self)), float)

        return sums

    def surplus(self, shape: tuple[int, int]) -> tuple[Ints, Floats]:
        """Runs (runs, 3) of all cells, and how much more than once the zones hold each."""
        whole = self.with_runs(Zones.whole("", shape).runs, -np.ones(shape[0]))
        width = shape[1] + 1
        places = (whole.runs[:, 1:2] * width + whole.runs[:, 2:]).ravel()
        edges, which = np.unique(places, return_inverse=True)
        steps = np.bincount(which, np.outer(whole.weights, [1, -1]).ravel())
        segments = np.column_stack([edges[:-1] // width, edges[:-1] % width, edges[1:] % width])
        # It is 0 between two rows.
        return segments, np.cumsum(steps, dtype=float)[:-1].round(_DIGITS - 3)

    def touching(self, runs: Ints) -> list[str]:
        """The names of those that share a cell with these (runs, 3), which are in order."""
        width = self.runs[:, 3].max() + 1
        own, other = (r[:, -3:-2] * width + r[:, -2:] for r in (self.runs, runs))
        first = np.searchsorted(other[:, 1], own[:, 0], "right")
        shared = np.append(other[:, 0], np.inf)[first] < own[:, 1]
        return [self.names[zone] for zone in np.unique(self.runs[shared, 0])]


def unused(name: str, taken: Container[str]) -> str:
    """A name of our own making, in brackets if the user has it already."""
    return unused(f"({name})", taken) if name in taken else name
