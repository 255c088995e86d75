"""The maxima of the likelihood before selection.

On smooth fields there are several, far apart. The search climbs from the optimum of every model
that the wanted one contains: rook, queen, each smaller radius and each simpler form. A climb never
descends, so it cannot end below any of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from rastersar.algebra.spectral import coarsest, fine_enough
from rastersar.core.arrays import Mask
from rastersar.core.stencil import contiguity, offsets
from rastersar.fitters.likelihood.moments import Partialled
from rastersar.fitters.likelihood.profile import BOTH, LOCAL, SPREADS, Spot, Surface, Terms

EXACT = 1e-13  # Gains in the loss below this are rounding.
ENOUGH = 1e-2  # Of log-likelihood, on the way: the last step of a climb leaves far less.
_KEPT = 3  # Peaks of each model.


@dataclass(frozen=True)
class Peaks:
    """By terms, best first. `surface` has frequencies that are fine enough for them."""

    surface: Surface
    of: dict[Terms, list[Spot]]
    contained: list[Spot]  # The optima of simpler models, under the wanted terms.


def find_peaks(data: Partialled, terms: Terms, weights: str = "estimated") -> Peaks:
    radius = data.layout.radius
    surface = Surface(data, coarsest(radius), ENOUGH / data.cells)
    if weights != "estimated":
        surface = replace(surface, shape=contiguity(weights, radius))
    found, floor = _explore(surface, terms, {})
    while True:
        # A fiftieth of the score's sampling error, or twice the frequencies that the cells have.
        limits = 0.02 / np.sqrt(data.cells), 2 * np.sqrt(data.cells)
        finer = fine_enough(found[terms][0].weights, *limits)
        if finer.shape[2] <= surface.waves.shape[2]:
            return Peaks(surface, found, floor)
        surface = replace(surface, waves=finer)
        found, floor = _explore(surface, terms, found)


def contained(terms: Terms) -> list[Terms]:
    """The simpler forms, and last the terms themselves."""
    choices = [terms.roles]
    if BOTH in terms.roles:
        choices[:0] = [
            tuple(one if role == BOTH else role for role in terms.roles) for one in (SPREADS, LOCAL)
        ]
    return [Terms(roles, pairs) for pairs in sorted({False, terms.pairs}) for roles in choices]


def _explore(
    surface: Surface, wanted: Terms, earlier: dict[Terms, list[Spot]]
) -> tuple[dict[Terms, list[Spot]], list[Spot]]:
    """The peaks, and the optima below them. `earlier` ones are from coarser frequencies."""
    found: dict[Terms, list[Spot]] = {}
    radius = surface.layout.radius
    for terms in contained(wanted):
        simpler = [found[other][0].under(terms) for other in contained(terms)[:-1]]
        assumed = _assumed(surface, terms)
        if surface.tied:
            peaks = distinct([*assumed, *map(surface.climb, simpler)])
        elif earlier:
            peaks = distinct(map(surface.climb, earlier[terms]))
            for start in map(surface.measured, [*assumed, *simpler]):
                if start.value < peaks[0].value:
                    peaks = distinct([*peaks, surface.climb(start)])
        else:
            peaks = []
            for reach in range(1, radius + 1):
                among = _within(radius, reach)
                starts = peaks[:2] or [*assumed, *_lopsided(assumed[0], radius)]
                if reach == radius:
                    starts = [*starts, *simpler, Spot.at(terms, 0.5 * among / among.sum())]
                peaks = distinct(surface.climb(start, among) for start in starts)
                peaks = distinct([*peaks, surface.climb(peaks[0].mirrored(), among)])
        found[terms] = peaks[:_KEPT]
    return found, [*assumed, *simpler]


def _assumed(surface: Surface, terms: Terms) -> list[Spot]:
    """The optima with rook and queen weights. W and M can trade places, so each has a start."""
    radius = surface.layout.radius
    shapes = [surface.shape] if surface.tied else [contiguity(k, radius) for k in ("rook", "queen")]
    starts = [(0.8, 0.0), (0.3, 0.4)] if terms.pairs else [(0.8, 0.0)]
    return distinct(
        replace(surface, shape=shape).climb(Spot.at(terms, c * shape, (pair, pair)))
        for shape in shapes
        for c, pair in starts
    )


def _lopsided(symmetric: Spot, radius: int) -> list[Spot]:
    """A symmetric stencil is a saddle between mirror images. These start on either diagonal."""
    east, north = np.array(offsets(radius)).T
    tilts = (np.clip(1 + 0.8 * (east + side * north), 0.2, 1.8) for side in (1, -1))
    return [Spot.at(symmetric.terms, symmetric.weights * tilt, symmetric.pairs) for tilt in tilts]


@cache
def _within(radius: int, reach: int) -> Mask:
    return np.asarray(np.abs(offsets(radius)).max(axis=1) <= reach)


def distinct(spots: Iterable[Spot]) -> list[Spot]:
    """Best first."""
    kept: list[Spot] = []
    for spot in sorted(spots, key=lambda spot: spot.value):
        if not any(map(spot.near, kept)):
            kept.append(spot)
    return kept
