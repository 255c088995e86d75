"""A covariate's footprint, as a model holds it: the estimate, and draws from the posterior."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from rastersar.core.arrays import Floats, Ints, trim
from rastersar.fitters.footprints.plumes import (
    NEAR,
    Ground,
    Window,
    by_radius,
    plume_kernels,
    supports,
    window_of,
)

VERDICTS = LOCAL, SPREADS, UNDECIDED = "local", "spreads", "undecided"
_AGREEING = 0.9  # Of the draws, for a bearing.
_LEAST_HEADING = 0.1  # Of the total: the length of the sum of its headings, for a bearing.
_ENDING = 4  # One draw in so many ends where its faintest cells begin,
_FAINT_TAIL = 0.02  # which together hold this share of its far field.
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

    def __getitem__(self, rows: slice) -> "Kernels":
        """Some of them, with only the shapes that those use."""
        used = self.amplitudes[rows].any(axis=0)
        amplitudes = self.amplitudes[rows][:, used]
        return Kernels(self.near[rows], amplitudes, self.shapes[used], self.reach)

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
            for some in np.array_split(
                chosen, -(-len(chosen) * window.cells.size // _VALUES_AT_ONCE)
            ):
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

    def drawn_values(self, window: Window) -> Floats:
        """`values` of draws, for a map's interval. Every fourth ends, and keeps its total.

        Each of our shapes goes on for ever, also upwind, but a real plume may not. The data cannot
        see so faint a tail, so an interval must not claim it.
        """
        kernels = self.values(window)
        for kernel in kernels[::_ENDING]:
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
        return self.amplitudes @ self._summary(ground)[:, -2:]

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


@dataclass(frozen=True, eq=False)
class Footprint:
    """In the layers' own units. The first of `kernels` is the estimate, and the rest are draws.

    `probability` is the posterior's that the covariate spreads. It is `noisy` if noise in the
    covariate could make a local effect look so wide. `persistence` tells how to carry it on where
    it has no value, and `beyond` holds what its file gave around the area of the fit, if anything.
    """

    kernels: Kernels
    verdict: str
    probability: float
    noisy: bool
    persistence: Floats
    beyond: Floats | None = None

    @property
    def estimate(self) -> Kernels:
        return self.kernels[:1]

    @property
    def reaches_other_cells(self) -> bool:
        return bool(self.kernels.amplitudes[0].any() or self.kernels.near[0, 1:].any())

    @property
    def parameters(self) -> int:
        """About how many the estimate has: an average over models has no exact number.

        It is the free cells of the near field, and the plumes of a typical draw.
        """
        own = self.kernels
        near = len(NEAR) if own.near[0, 1:].any() else 1
        if not own.amplitudes[0].any():
            return near
        # Every other draw is as the sampler left it. A plume has a shape and an amplitude.
        by_draw = (own.amplitudes[1::2] != 0) @ (1 + np.count_nonzero(own.shapes, axis=1))
        return near + round(float(by_draw.mean()))

    def finished(self, shift: float, units: float) -> "Footprint":
        """With `shift` added to the estimate's centre cell, and then times `units`.

        It is rounded as model.json rounds it, so a model gives the same results when it is read.
        """
        near, own = self.kernels.near.copy(), self.kernels
        near[0, 0] += shift
        parts = units * near, units * own.amplitudes, own.shapes
        near, amplitudes, shapes = (part.astype(np.float32).astype(float) for part in parts)
        return replace(self, kernels=Kernels(near, amplitudes, shapes, own.reach))

    def effects(self, ground: Ground) -> Floats:
        """(kernels, 3): direct, indirect and total. If it is local, the near field is direct."""
        near, totals = self.kernels.in_near_field(ground), self.kernels.totals
        direct = near.sum(axis=1) if self.verdict == LOCAL else near[:, 0]
        return np.column_stack([direct, totals - direct, totals])

    def direction(self, ground: Ground) -> Floats | None:
        """(kernels, 2): where the effect is carried, east and north, if the draws agree on that."""
        totals = self.kernels.totals
        headings = self.kernels.net_headings(ground) / np.where(totals, totals, np.inf)[:, None]
        lengths = np.hypot(*headings.T)
        # Within 45 degrees of the estimate, and lopsided enough to matter.
        agree = (headings @ headings[0] > lengths * lengths[0] / 2**0.5) & (
            lengths > _LEAST_HEADING
        )
        return headings if agree[1:].mean() >= _AGREEING else None

    @property
    def total(self) -> float:
        return float(self.kernels.totals[0])
