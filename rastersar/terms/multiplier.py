"""The spatial multiplier (I - W)^-1 of a stencil: what one unit does to the cells around it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rastersar.algebra.spectral import impulse_response
from rastersar.core.arrays import Floats
from rastersar.core.stencil import offsets, to_kernel
from rastersar.terms.ground import Ground, Window, window_of

_NOTICEABLE = 0.15  # A stencil's net drift, as a share of the mean length of a step.
_RADII = 31, 67, 121, 262, 514  # The sides of their windows transform quickly.
_DRAWN_CELLS = 8_000_000
_FEWEST_DRAWS = 20


@dataclass(frozen=True, eq=False)
class Multiplier:
    """`weights` are (estimate and draws, offsets), for a stencil of that `radius`.

    It is `directed` if the data tell it from its mirror image, and goes `either_way` if they do
    not, though it is lopsided.
    """

    weights: Floats
    radius: int
    ground: Ground
    directed: bool
    either_way: bool

    @cached_property
    def window(self) -> Window:
        steps, moves = np.array(offsets(self.radius)), self.weights[0] / (1 - self.weights[0].sum())
        extent = np.abs(moves @ steps).max() + np.sqrt(moves @ steps**2).max()
        return window_of(self.ground, next((r for r in _RADII if r >= 8 * extent), _RADII[-1]))

    @cached_property
    def kernel(self) -> Floats:
        response = impulse_response(to_kernel(self.weights[0]), self.window.radius)
        return (response + response[::-1, ::-1]) / 2 if self.either_way else response

    @cached_property
    def within(self) -> Floats:
        """If the window is large, later draws keep their totals, and borrow earlier shapes."""
        some = self.weights[: 1 + max(_DRAWN_CELLS // self.window.cells.size, _FEWEST_DRAWS)]
        responses = (impulse_response(to_kernel(row), self.window.radius) for row in some)
        sums = np.vstack([self.window.summed(response[None]) for response in responses])
        shapes = sums[np.arange(len(self.weights)) % len(sums)]
        return np.asarray(shapes / shapes[:, -1:] / (1 - self.weights.sum(axis=1, keepdims=True)))

    def headings(self) -> Floats | None:
        """The net step on the ground. None if it is not established, or hardly noticeable."""
        steps = np.array(offsets(self.radius))
        drifts = -self.weights @ steps  # A cell follows its neighbours, so against the offsets.
        least = _NOTICEABLE * self.weights[0] @ np.hypot(*steps.T)
        if not self.directed or np.hypot(*drifts[0]) < least:
            return None
        return np.asarray(drifts @ np.array([self.ground.column, np.negative(self.ground.row)]))
