"""The prior over plume shapes, and a library of shapes that stands for it.

The library starts as an even sample of the prior, and grows where the likelihood is high. Each
shape is weighted by the prior over the density of all that was sampled, so the library remains the
same prior, in finer detail where that matters: adaptive multiple importance sampling (Cornuet et
al. 2012).

A shape is a point: four coordinates in the unit cube, and then its kind. They are its extent, its
power, how lopsided it is, and its bearing. A round plume has no use for the last two.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import logsumexp

from rastersar.core.arrays import Floats, Ints
from rastersar.fitters.footprints.design import Design
from rastersar.fitters.footprints.plumes import BELL, extents

KINDS = ROUND, DRIFTING, ROSE = range(3)
BEARING = 3  # Its axis, which wraps round.
_KIND_PRIOR = np.array([0.35, 0.4, 0.25])
_FIRST = 28, 64, 24  # Shapes of each kind.
# A grid shows the way to a narrow plume from any shape that overlaps it. Scattered stations show
# only a shape that hits the same few of them.
_FIRST_AT_STATIONS = 28, 320, 24
_LEAST_EXTENT = 1.5  # Cells. The most is half the reach.
_POWERS = 0.3, BELL  # From a sharp core with a long tail, to a bell.
# A round plume's power at three places along its axis. Beyond the bell, it is a buffer.
_ROUND_POWERS = {0: _POWERS[0], 0.88: BELL, 1: 8 * BELL}
_ROSE_POWERS = 0.3, 2.0
_DRIFTS = 0.4, 24.0  # Over the diffusion length.
_CONCENTRATIONS = 0.25, 3.0  # Of a rose, as in von Mises' distribution.
_BREADTH_PENALTY = 5.0  # In log prior, for an extent of the reach or the area: it could be a trend.


def shapes_at(points: Floats, reach: int) -> Floats:
    """The (points, 6) shapes, as `plumes` defines them."""

    def between(low: float, high: float, axis: int) -> Floats:
        return np.asarray(low * (high / low) ** points[:, axis])

    drifting, rose = (kinds_of(points) == kind for kind in (DRIFTING, ROSE))
    power = np.where(rose, between(*_ROSE_POWERS, 1), between(*_POWERS, 1))
    logs = np.interp(points[:, 1], list(_ROUND_POWERS), np.log(list(_ROUND_POWERS.values())))
    power = np.where(drifting | rose, power.clip(0, BELL), np.exp(logs))
    ratio, concentration = drifting * between(*_DRIFTS, 2), rose * between(*_CONCENTRATIONS, 2)
    length = between(_LEAST_EXTENT, reach / 2, 0) / np.sqrt(ratio**2 + 4)
    drift, bearing = ratio * length, 2 * np.pi * points[:, BEARING]
    # A thread that is narrower than a cell would slip between the cells' centres.
    length = np.sqrt(length**2 + 0.08 * drift)
    heading = np.array([np.sin(bearing), np.cos(bearing)])
    return np.column_stack([length, power, *(drift * heading), *(concentration * heading)])


def kinds_of(points: Floats) -> Ints:
    return points[..., 4].astype(np.int64)


def free_axes(point: Floats) -> int:
    return 2 if kinds_of(point) == ROUND else 4


@dataclass(frozen=True)
class Proposal:
    """A normal distribution about a point, over its free axes."""

    centre: Floats
    covariance: Floats

    @property
    def count(self) -> int:
        return 4 * len(self.covariance)

    def drawn(self, rng: np.random.Generator) -> Floats:
        """The centre, and those draws that fall inside the cube."""
        axes, points = len(self.covariance), np.tile(self.centre, (self.count, 1))
        steps = rng.standard_normal((self.count - 1, axes))
        points[1:, :axes] += steps @ np.linalg.cholesky(self.covariance).T
        points[:, BEARING] %= 1
        return np.asarray(points[(np.abs(points[:, :axes] - 0.5) <= 0.5).all(axis=1)])

    def density(self, points: Floats) -> Floats:
        """Times the count."""
        apart = points - self.centre
        apart[:, BEARING] = (apart[:, BEARING] + 0.5) % 1 - 0.5
        apart = apart[:, : len(self.covariance)]
        squares = np.sum(apart @ np.linalg.inv(self.covariance) * apart, axis=1)
        peak = self.count / np.sqrt(np.linalg.det(2 * np.pi * self.covariance))
        return np.asarray(peak * np.exp(-squares / 2) * (kinds_of(points) == kinds_of(self.centre)))


class Library:
    """For one covariate. `columns` (cells, shapes) is what each shape makes of it."""

    def __init__(self, fields: Design) -> None:
        self.fields, self.reach = fields, fields.sample.reach
        self._first = _FIRST_AT_STATIONS if fields.sample.network else _FIRST
        self.points, self._proposals = _first_points(self._first), list[Proposal]()
        self.columns = self.columns_at(self.points)

    @property
    def shapes(self) -> Floats:
        return shapes_at(self.points, self.reach)

    def columns_at(self, points: Floats) -> Any:
        return self.fields.of_plumes(shapes_at(points, self.reach))

    def grow(self, proposals: list[Proposal], rng: np.random.Generator) -> Any:
        """Returns the new columns."""
        points = np.vstack([proposal.drawn(rng) for proposal in proposals])
        columns = self.columns_at(points)
        self._proposals += proposals
        self.points = np.vstack([self.points, points])
        self.columns = np.hstack([self.columns, columns])
        return columns

    def log_prior(self) -> Floats:
        """Of each shape. They sum to 1."""
        kinds = kinds_of(self.points)
        density = np.take(self._first, kinds) + sum(p.density(self.points) for p in self._proposals)
        logs = np.log(_KIND_PRIOR[kinds] / density)
        logs -= _BREADTH_PENALTY * extents(self.shapes) / min(self.reach, self.fields.sample.side)
        return np.asarray(logs - logsumexp(logs))


@cache
def _first_points(counts: tuple[int, ...]) -> Floats:
    """Evenly spread: steps of the powers of a generalised golden ratio, modulo 1."""
    parts = []
    for kind in KINDS:
        points = np.tile([0.0, 0, 0, 0, kind], (counts[kind], 1))
        axes = free_axes(points[0])
        ratio = max(np.roots([1, *[0] * (axes - 1), -1, -1]).real)
        steps = np.outer(np.arange(len(points)), ratio ** -np.arange(1, axes + 1))
        points[:, :axes] = (0.5 + steps) % 1
        parts.append(points)
    return np.vstack(parts)
