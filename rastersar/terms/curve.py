"""The curve g through which a covariate acts, before its footprint spreads the result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rastersar.core.arrays import Floats, Ints
from rastersar.core.tiles import Tiles
from rastersar.terms.sources import Source


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight between its `knots`, and beyond them. `values` is (estimate and draws, knots).

    The first and the last knot lie beyond the values of the fit, and give the slopes out there.

    In a footprint, each row has a mean of 0 and a mean slope of 1 over the cells of the fit. So the
    kernel in the same row is the effect of one more unit in every cell, and only the two together
    have a meaning.
    """

    knots: Floats
    values: Floats

    def __getitem__(self, rows: slice | Ints) -> "Curve":
        return replace(self, values=self.values[rows])

    def at(self, x: Floats) -> Iterator[Floats]:
        """For each row."""
        below, share = between_knots(self.knots, x)
        return (row[below] + share * np.diff(row)[below] for row in self.values)

    def rises(self, start: Floats, step: Floats) -> Iterator[Floats]:
        """For each row: from `start` over the `step`. No step makes none, from any start."""
        start = np.where(step == 0, 0, start)
        return map(np.subtract, self.at(start + step), self.at(start))

    def of(self, source: Source) -> Source:
        """The estimate at each value."""
        return _mapped(lambda values: next(self.at(values)), source)

    def of_steps(self, steps: Source) -> Source:
        """The estimate's rise over each."""
        assert steps.start, "A curve needs to know where its steps start."
        return _mapped(lambda start, step: next(self.rises(start, step)), steps.start, steps)


def _mapped(work: Callable[..., Floats], *sources: Source) -> Source:
    """Cell by cell, in the area and beyond it. What is guessed is guessed from the result."""

    def beyond(rows: range, columns: range, own: Floats) -> Floats:
        return work(*(source.window(rows, columns)[1] for source in sources))

    raster = Tiles([source.raster for source in sources]).by_cell(work, "Applying a curve")
    return Source(raster, beyond if sources[-1].beyond else None)


def between_knots(knots: Floats, x: Floats) -> tuple[Ints, Floats]:
    """The knot below each value, and how far that lies towards the next: 0 to 1 within the knots.

    >>> between_knots(np.array([0.0, 1, 3]), np.array([-1, 2, 5]))
    (array([0, 1, 1]), array([-1. ,  0.5,  2. ]))
    """
    below = np.searchsorted(knots[1:-1], x, "right")
    return below, (x - knots[below]) / np.diff(knots)[below]
