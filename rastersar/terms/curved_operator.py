"""A curve and then a kernel, as a linear map of the steps in a covariate.

The curve's rise over a step is the step times the curve's secant there. So each draw first
multiplies the steps by its own secants, and then convolves them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.patches import Box, Patch
from rastersar.terms.convolution import KernelOperator
from rastersar.terms.curve import Curve
from rastersar.terms.sources import Source, extrapolated, mean_of


@dataclass(frozen=True, eq=False)
class CurvedOperator:
    """An `Operator`, with a row of the `curve` for each of the `kernels`.

    Where the covariate is unknown, the rise of the `estimate` is guessed. It stands in for the
    step, and each draw takes it to its own scale.
    """

    kernels: KernelOperator
    curve: Curve
    estimate: Curve

    @property
    def reach(self) -> int:
        return self.kernels.reach

    def __len__(self) -> int:
        return len(self.kernels)

    def around(self, source: Source, box: Box) -> Floats:
        """(3, rows, columns) within reach: the steps in the area, all steps, and their starts."""
        own, step, start = _window(source, box.grown(self.reach))
        rise = next(self.estimate.rises(start, step))
        guessed = extrapolated(rise, mean_of(rise[~np.isnan(own)]), self.kernels.persistence)
        return np.array([own, np.where(np.isnan(rise), guessed, step), start])

    def drawn(self, around: Floats, box: Box) -> Iterator[Floats]:
        patch = Patch(around[1], box.grown(self.reach))
        return self.kernels.convolved(patch, box, False, self._secants(around[1], around[2]))

    def within_reach(self, source: Source, box: Box) -> tuple[Patch, Patch]:
        (own, filled, _), wide = self.around(source, box), box.grown(self.reach)
        return Patch(np.nan_to_num(own), wide), Patch(filled * np.isnan(own), wide)

    def fields(self, source: Source, patch: Patch, box: Box, adjoint: bool) -> Iterator[Floats]:
        secants = self._secants(*_window(source, box if adjoint else patch.box)[1:])
        if adjoint:
            return map(np.multiply, self.kernels.convolved(patch, box, True), secants)
        return self.kernels.convolved(patch, box, False, secants)

    def _secants(self, step: Floats, start: Floats) -> Iterator[Floats]:
        known, first = ~np.isnan(start), self.estimate.values[0]
        step, scales = step[known], self.curve.values @ first / (first @ first)
        inverse = np.divide(1, step, np.zeros(step.shape), where=step != 0)
        for scale, rise in zip(scales, self.curve.rises(start[known], step), strict=True):
            secants = np.full(known.shape, scale)
            secants[known] = rise * inverse
            yield secants


def _window(source: Source, box: Box) -> tuple[Floats, Floats, Floats]:
    """The steps in the area, those that are known, and the starts of those."""
    assert source.start, "A curve needs to know where its steps start."
    own, step = source.window(box.rows, box.columns)
    return own, step, source.start.window(box.rows, box.columns)[1] + 0 * step
