"""A library of plume shapes that stands for their prior.

The library starts as an even sample of the prior, and grows where the likelihood is high. Each
shape is weighted by the prior over the density of all that was sampled, so the library remains the
same prior, in finer detail where that matters: adaptive multiple importance sampling (Cornuet et
al. 2012).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import logsumexp

from rastersar.core.arrays import Floats
from rastersar.fitters.footprints import priors
from rastersar.fitters.footprints.design import Design, plume_columns
from rastersar.fitters.footprints.priors import BEARING, KINDS, free_axes, kinds_of, shapes_at
from rastersar.terms.plumes import extents

_FIRST = 28, 64, 24  # Shapes of each kind.
# A grid shows the way to a narrow plume from any shape that overlaps it. Scattered stations show
# only a shape that hits the same few of them.
_FIRST_AT_STATIONS = 28, 320, 24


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
    """For one covariate. `columns` are what each shape makes of it: (cells, shapes), in parts."""

    def __init__(self, design: Design, first: tuple[int, ...], columns: Any) -> None:
        self.design, self.reach = design, design.sample.reach
        self._first, self.columns = first, [columns]
        self.points, self._proposals = _first_points(first), list[Proposal]()

    @property
    def shapes(self) -> Floats:
        return shapes_at(self.points, self.reach)

    def redesign(self, design: Design) -> None:
        self.design = design
        self.columns = [self.columns_at(self.points)]

    def columns_at(self, points: Floats) -> Any:
        return self.design.of_plumes(shapes_at(points, self.reach))

    def grow(self, proposals: list[Proposal], rng: np.random.Generator) -> Any:
        """Returns the new columns."""
        points = np.vstack([proposal.drawn(rng) for proposal in proposals])
        columns = self.columns_at(points)
        self._proposals += proposals
        self.points = np.vstack([self.points, points])
        self.columns.append(columns)
        return columns

    def added_by(self, amplitudes: Floats) -> Floats:
        """To each cell."""
        ends = np.cumsum([part.shape[1] for part in self.columns[:-1]], dtype=int)
        pairs = zip(self.columns, np.split(amplitudes, ends), strict=True)
        return np.asarray(sum(part[:, own != 0] @ own[own != 0] for part, own in pairs))

    def log_prior(self) -> Floats:
        """Of each shape. They sum to 1."""
        kinds = kinds_of(self.points)
        density = np.take(self._first, kinds) + sum(p.density(self.points) for p in self._proposals)
        logs = np.log(priors.KIND_PROBABILITIES[kinds] / density)
        breadths = extents(self.shapes) / min(self.reach, self.design.sample.side)
        logs -= priors.BREADTH_PENALTY * breadths
        return np.asarray(logs - logsumexp(logs))


def first_libraries(designs: Sequence[Design]) -> list[Library]:
    """For covariates of one sample. They start with the same shapes."""
    sample = designs[0].sample
    first = _FIRST_AT_STATIONS if sample.network else _FIRST
    columns = plume_columns(designs, shapes_at(_first_points(first), sample.reach))
    return [Library(design, first, own) for design, own in zip(designs, columns, strict=True)]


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
