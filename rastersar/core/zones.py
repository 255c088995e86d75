"""Named sets of cells, which may overlap. They are run-length encoded, to suit any grid."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.core.patches import Box, Patch


@dataclass(frozen=True, eq=False)
class Zones:
    """`runs` is (runs, 4): a zone, a row, a first column, and the column after the last.

    They are in the order of their rows and columns. `outlines` are for drawing, as WKT.
    """

    names: list[str]
    outlines: list[str]
    runs: Ints

    @classmethod
    def of(cls, names: Sequence[str], outlines: Sequence[str], runs: Ints) -> "Zones":
        """From runs in any order."""
        return cls(list(names), list(outlines), runs[np.lexsort((runs[:, 2], runs[:, 1]))])

    @classmethod
    def whole(cls, name: str, shape: tuple[int, int]) -> "Zones":
        runs = np.zeros((shape[0], 4), np.int64)
        runs[:, 1], runs[:, 3] = np.arange(shape[0]), shape[1]
        return cls([name], [""], runs)

    def __len__(self) -> int:
        return len(self.names)

    def only(self, kept: Mask) -> "Zones":
        runs, chosen = self.runs[kept[self.runs[:, 0]]], np.flatnonzero(kept)
        runs[:, 0] = np.searchsorted(chosen, runs[:, 0])
        return Zones([self.names[i] for i in chosen], [self.outlines[i] for i in chosen], runs)

    def with_another(self, name: str, runs: Ints) -> "Zones":
        """`runs` is (runs, 3), without the zone."""
        own = np.column_stack([np.full(len(runs), len(self)), runs])
        return Zones.of(
            [*self.names, unused(name, self.names)],
            [*self.outlines, ""],
            np.vstack([self.runs, own]),
        )

    def clipped(self, box: Box) -> "Zones":
        first, last = np.searchsorted(self.runs[:, 1], [box.rows.start, box.rows.stop])
        runs = self.runs[first:last].copy()
        runs[:, 2:] = runs[:, 2:].clip(box.columns.start, box.columns.stop)
        return Zones(self.names, self.outlines, runs[runs[:, 3] > runs[:, 2]])

    @cached_property
    def _by_zone(self) -> dict[int, Ints]:
        runs = self.runs[np.argsort(self.runs[:, 0], kind="stable")]
        zones, starts = np.unique(runs[:, 0], return_index=True)
        return dict(zip(zones.tolist(), np.split(runs[:, 1:], starts)[1:], strict=True))

    @cached_property
    def boxes(self) -> dict[int, Box]:
        """Around each zone that has any cell."""
        return {
            zone: Box(range(own[0, 0], own[-1, 0] + 1), range(own[:, 1].min(), own[:, 2].max()))
            for zone, own in self._by_zone.items()
        }

    def patch(self, zone: int, values: Patch) -> Patch | None:
        """The `values` in one zone, unless they are all 0 there."""
        if zone not in self.boxes:
            return None
        box, (rows, starts, stops) = self.boxes[zone], self._by_zone[zone].T
        edges = np.zeros((len(box.rows), len(box.columns) + 1), np.int32)
        for columns, step in ((starts, 1), (stops, -1)):
            np.add.at(edges, (rows - box.rows.start, columns - box.columns.start), step)
        return Patch(values.on(box) * edges.cumsum(axis=1, dtype=np.int32)[:, :-1], box).trimmed()

    def summing(self, box: Box) -> Callable[[Floats], Floats]:
        """A function from values on `box` to their sum in each zone."""
        runs = self.clipped(box).runs
        row_starts = (runs[:, 1:2] - box.rows.start) * len(box.columns) - box.columns.start
        ends = (row_starts + runs[:, 2:]).ravel()

        def sums(values: Floats) -> Floats:
            if not len(runs):
                return np.zeros(len(self))
            # Every other segment lies between two runs. The last run may end after the last cell.
            by_run = np.add.reduceat(np.append(values, 0.0), ends)[::2]
            return np.asarray(np.bincount(runs[:, 0], by_run, len(self)), float)

        return sums

    def gaps_and_overlaps(self, shape: tuple[int, int]) -> tuple[Ints, Ints]:
        """The runs of cells in no zone, and of those in several: once for each zone too many."""
        runs, width = np.vstack([self.runs, Zones.whole("", shape).runs]), shape[1] + 1
        places = (runs[:, 1:2] * width + runs[:, 2:]).ravel()
        edges, which = np.unique(places, return_inverse=True)
        steps = np.bincount(which, np.tile([1, -1], len(runs))).astype(np.int64)
        zones = np.cumsum(steps)[:-1] - 1  # From each edge to the next; -1 between two rows.
        segments = np.column_stack([edges[:-1] // width, edges[:-1] % width, edges[1:] % width])
        return segments[zones == 0], segments.repeat((zones - 1).clip(0), axis=0)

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
