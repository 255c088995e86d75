"""The local maxima of the likelihood before selection, from many starting points.

On smooth fields there are several, far apart. The search starts from the optimum of every model
that is nested in the wanted one: rook, queen, each smaller radius and each simpler form. The
likelihood never falls along the way (Bertsekas 1982), so the result is never below any of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from rastersar.algebra.spectral import adequate_frequencies, coarsest_frequencies
from rastersar.core.arrays import Mask
from rastersar.core.stencil import contiguity, offsets
from rastersar.fitters.likelihood.moments import PartialCovariance
from rastersar.fitters.likelihood.profile import (
    BOTH,
    LOCAL,
    SPREADS,
    ProfileLikelihood,
    SpatialParameters,
    Terms,
)

EXACT = 1e-13  # Gains in the loss below this are rounding.
ENOUGH = 1e-2  # Of log-likelihood, on the way: the last Newton step leaves far less.
_KEPT = 3  # Local maxima of each model.


@dataclass(frozen=True)
class LocalMaxima:
    """By terms, best first. `likelihood` has frequencies that are fine enough for them."""

    likelihood: ProfileLikelihood
    of: dict[Terms, list[SpatialParameters]]
    nested: list[SpatialParameters]  # The optima of simpler models, under the wanted terms.


def find_local_maxima(
    data: PartialCovariance, terms: Terms, weights: str = "estimated"
) -> LocalMaxima:
    radius = data.layout.radius
    likelihood = ProfileLikelihood(data, coarsest_frequencies(radius), ENOUGH / data.cells)
    if weights != "estimated":
        likelihood = replace(likelihood, shape=contiguity(weights, radius))
    by_terms, nested_optima = _explore(likelihood, terms, {})
    while True:
        # A fiftieth of the score's sampling error, or twice the frequencies that the cells have.
        limits = 0.02 / np.sqrt(data.cells), 2 * np.sqrt(data.cells)
        finer = adequate_frequencies(by_terms[terms][0].weights, *limits)
        if finer.shape[2] <= likelihood.frequency_grid.shape[2]:
            return LocalMaxima(likelihood, by_terms, nested_optima)
        likelihood = replace(likelihood, frequency_grid=finer)
        by_terms, nested_optima = _explore(likelihood, terms, by_terms)


def nested(terms: Terms) -> list[Terms]:
    """The simpler forms, and last the terms themselves."""
    choices = [terms.roles]
    if BOTH in terms.roles:
        choices[:0] = [
            tuple(one if role == BOTH else role for role in terms.roles) for one in (SPREADS, LOCAL)
        ]
    return [
        Terms(roles, correlated)
        for correlated in sorted({False, terms.correlated})
        for roles in choices
    ]


def _explore(
    likelihood: ProfileLikelihood, wanted: Terms, earlier: dict[Terms, list[SpatialParameters]]
) -> tuple[dict[Terms, list[SpatialParameters]], list[SpatialParameters]]:
    """The maxima, and the optima below them. `earlier` ones are from coarser frequencies."""
    by_terms: dict[Terms, list[SpatialParameters]] = {}
    radius = likelihood.layout.radius
    for terms in nested(wanted):
        simpler = [by_terms[other][0].with_terms(terms) for other in nested(terms)[:-1]]
        assumed = _assumed(likelihood, terms)
        if likelihood.tied:
            maxima = distinct([*assumed, *map(likelihood.maximise, simpler)])
        elif earlier:
            maxima = distinct(map(likelihood.maximise, earlier[terms]))
            for start in map(likelihood.evaluated, [*assumed, *simpler]):
                if start.loss < maxima[0].loss:
                    maxima = distinct([*maxima, likelihood.maximise(start)])
        else:
            maxima = []
            for reach in range(1, radius + 1):
                among = _within(radius, reach)
                starts = maxima[:2] or [*assumed, *_lopsided(assumed[0], radius)]
                if reach == radius:
                    even = SpatialParameters.at(terms, 0.5 * among / among.sum())
                    starts = [*starts, *simpler, even]
                maxima = distinct(likelihood.maximise(start, among) for start in starts)
                maxima = distinct([*maxima, likelihood.maximise(maxima[0].mirrored(), among)])
        by_terms[terms] = maxima[:_KEPT]
    return by_terms, [*assumed, *simpler]


def _assumed(likelihood: ProfileLikelihood, terms: Terms) -> list[SpatialParameters]:
    """The optima with rook and queen weights. W and M can trade places, so each has a start."""
    radius = likelihood.layout.radius
    kinds = () if likelihood.tied else ("rook", "queen")
    shapes = [contiguity(kind, radius) for kind in kinds] or [likelihood.shape]
    starts = [(0.8, 0.0), (0.3, 0.4)] if terms.correlated else [(0.8, 0.0)]
    return distinct(
        replace(likelihood, shape=shape).maximise(
            SpatialParameters.at(terms, c * shape, (pair, pair))
        )
        for shape in shapes
        for c, pair in starts
    )


def _lopsided(symmetric: SpatialParameters, radius: int) -> list[SpatialParameters]:
    """A symmetric stencil is a saddle between mirror images. These start on either diagonal."""
    east, north = np.array(offsets(radius)).T
    tilts = (np.clip(1 + 0.8 * (east + side * north), 0.2, 1.8) for side in (1, -1))
    return [
        SpatialParameters.at(symmetric.terms, symmetric.weights * tilt, symmetric.error_weights)
        for tilt in tilts
    ]


@cache
def _within(radius: int, reach: int) -> Mask:
    return np.asarray(np.abs(offsets(radius)).max(axis=1) <= reach)


def distinct(candidates: Iterable[SpatialParameters]) -> list[SpatialParameters]:
    """Best first."""
    kept: list[SpatialParameters] = []
    for spatial in sorted(candidates, key=lambda spatial: spatial.loss):
        if not any(map(spatial.near, kept)):
            kept.append(spatial)
    return kept
