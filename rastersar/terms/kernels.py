"""Kernels that are each a near field plus plumes: an estimate, or draws from a posterior."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag

from rastersar.core.arrays import Floats, Ints, trim
from rastersar.terms.ground import NEAR, Ground, Window, window_of
from rastersar.terms.plumes import by_radius, plume_kernels, supports

_FAINT_TAIL = 0.02  # Of a kernel's far field.
_VALUES_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Kernels:
    """Kernels that are each a near field plus a mixture of the same plumes.

    `near` is (kernels, 21), in the order of `NEAR`, and `amplitudes` is (kernels, shapes). No plume
    goes further than `reach` cells.
    """

    near: Floats
    amplitudes: Floats
    shapes: Floats
    reach: int
    summaries: dict[Ground, Floats] = field(default_factory=dict)  # Of the shapes, once computed.

    def __len__(self) -> int:
        return len(self.near)

    def __getitem__(self, rows: slice | Ints) -> "Kernels":
        """Some of them, with only the shapes that those use."""
        used = self.amplitudes[rows].any(axis=0)
        amplitudes = self.amplitudes[rows][:, used]
        return Kernels(self.near[rows], amplitudes, self.shapes[used], self.reach)

    def followed_by(self, others: "Kernels") -> "Kernels":
        both = np.vstack([self.shapes, others.shapes])
        shapes, index = np.unique(both, axis=0, return_inverse=True)
        amplitudes = block_diag(self.amplitudes, others.amplitudes)
        amplitudes = amplitudes @ np.eye(len(shapes))[index.ravel()]
        return Kernels(np.vstack([self.near, others.near]), amplitudes, shapes, self.reach)

    @property
    def totals(self) -> Floats:
        return np.asarray(self.near.sum(axis=1) + self.amplitudes.sum(axis=1))

    def window(self, ground: Ground) -> Window:
        """The smallest that holds them."""
        return window_of(ground, int(supports(self.shapes, ground, self.reach).max(initial=2)))

    def plumes(self, ground: Ground) -> Iterator[tuple[Window, Ints, Floats]]:
        """A few at a time: a window that holds them, which shapes they are, and their values."""
        largest = self.window(ground)
        for window, chosen in by_radius(self.shapes, ground, self.reach):
            window = largest if window.radius > largest.radius else window
            batches = -(-len(chosen) * window.cells.size // _VALUES_AT_ONCE)
            for some in np.array_split(chosen, batches):
                values = plume_kernels(self.shapes[some], window, self.reach).astype(float)
                values *= 1 / values.sum(axis=(1, 2), keepdims=True)
                yield window, some, values

    def values(self, window: Window) -> Floats:
        """(kernels, side, side): the effect of one unit in the centre cell on each cell."""
        kernels = window.with_near(self.near)
        for own, some, plumes in self.plumes(window.ground):
            part = trim(kernels, window.radius - own.radius)
            part += np.tensordot(self.amplitudes[:, some], plumes, 1)
        return kernels

    def values_that_end(self, window: Window) -> Floats:
        """`values` of saved draws without a discrepancy, which keep the intervals that they had.

        In place of one, every fourth draw ends where its faintest cells begin, and keeps its total.
        """
        kernels = self.values(window)
        for kernel in kernels[::4]:
            far = kernel[window.far]
            sizes = np.sort(np.abs(far))
            summed = np.cumsum(sizes)
            faint = np.abs(far) < sizes[np.searchsorted(summed, _FAINT_TAIL * summed[-1])]
            if rest := np.abs(far[~faint]).sum():
                kernel[window.far] = ~faint * (far + far[faint].sum() * np.abs(far) / rest)
        return kernels

    def near_shares(self, ground: Ground) -> Floats:
        """(shapes, 21): how much of each plume lies in each cell of the near field."""
        return self._summary(ground)[:, :-2]

    def net_headings(self, ground: Ground) -> Floats:
        """(kernels, 2): the plumes' effect on each cell times its heading, summed over cells."""
        return np.asarray(self.amplitudes @ self._summary(ground)[:, -2:])

    def axes(self, ground: Ground) -> Floats:
        """(kernels, 2): towards the centre of the squared far field, which slights faint tails."""
        squares = self.values(window := self.window(ground)) ** 2
        return np.tensordot(squares, window.far * window.places, ((1, 2), (1, 2)))

    def in_near_field(self, ground: Ground) -> Floats:
        """(kernels, 21): the near field with the plumes' part in it."""
        return np.asarray(self.near + self.amplitudes @ self.near_shares(ground))

    def _summary(self, ground: Ground) -> Floats:
        if ground not in self.summaries:
            summary = np.empty((len(self.shapes), len(NEAR) + 2))
            for window, some, plumes in self.plumes(ground):
                summary[some, :-2] = plumes[(slice(None), *(NEAR + window.radius).T)]
                summary[some, -2:] = np.tensordot(plumes, window.headings, ((1, 2), (1, 2)))
            self.summaries[ground] = summary
        return self.summaries[ground]
