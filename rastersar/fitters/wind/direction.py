"""Which way do the plumes point, against the wind that was given? The fit starts from there.

Each date tries every turn, also of the flipped wind. Only what a round footprint cannot explain
counts. The dates' turns then lie about a shared one, or have nothing to do with the wind.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from rastersar.core.arrays import Floats
from rastersar.fitters.wind import priors
from rastersar.fitters.wind.day import Day
from rastersar.fitters.wind.filters import weighted_fields
from rastersar.fitters.wind.state import State
from rastersar.terms.wind import paths as at
from rastersar.terms.wind.paths import Paths
from rastersar.terms.wind.rasters import RasterPlume

TURNS = np.radians(np.arange(-180, 180, 15.0))
_BLUR = 0.15
_MISFIT = 0.18  # Of the best score. However clear a plume is, its shape is not the one tried.
_STRONGEST = 150  # Cells of a raster.
_SPREADS = np.array([0.2, 0.4, 0.8, 100.0])  # Radians, of the dates about the shared turn.
_SPREAD_PROBABILITIES = np.array([0.7, 0.2, 0.07, 0.03])


def log_likelihoods(day: Day, state: State, flips: int, rng: np.random.Generator) -> Floats:
    """(flips, turns), against no plume. The day gets its first model of the errors."""
    points = slice(len(state.rasters), None)
    starts, amounts, owners = [state.places], [state.listed[points]], [state.owners[points]]
    for own, listed, owner in zip(state.rasters, state.listed, state.owners, strict=False):
        places, values = own(day.date)
        strongest = np.argsort(values)[-_STRONGEST:]
        starts.append(places[strongest])
        amounts.append(listed * values[strongest])
        owners.append(np.full(len(strongest), owner))
    places, owner = np.concatenate(starts), np.concatenate(owners)
    by_owner = (np.unique(owner)[:, None] == owner) * np.concatenate(amounts)
    day.image.fit_errors(np.zeros(day.air.shape))
    fields = weighted_fields(day.image, day.image.values[..., None], day.static, 3, rng)
    numbers = np.tile(state.common, (len(TURNS), 1))
    numbers[:, at.TURN], met = TURNS, []
    plume = RasterPlume(Paths(day.air, numbers[:1], state.period, _BLUR))
    widened = plume.widened(fields)
    for air in (day.air, day.air.flipped())[:flips]:
        paths = Paths(air, numbers, state.period, _BLUR)
        every = plume.met_along(paths, np.repeat(places, len(TURNS)), widened)
        met.append(np.tensordot(by_owner, every.reshape(len(places), len(TURNS), -1), 1))
    scores = np.array(met)
    variances = np.mean(scores[..., 1:] ** 2, axis=(0, 2, 3)) + 1e-300
    squares = (scores[..., 0].clip(0) ** 2 / variances[:, None]).sum(axis=1)
    return np.asarray(squares / (1 + _MISFIT**2 * squares.max()) / 2)


def _about(centres: Floats | float, spreads: Floats | float) -> Floats:
    """Log probabilities along a new last axis of `TURNS`, with tails as heavy as Student's."""
    apart = np.angle(np.exp(1j * (TURNS - np.expand_dims(centres, -1))))
    logs = -2.5 * np.log1p((apart / np.expand_dims(spreads, -1)) ** 2 / 4)
    return np.asarray(logs - logsumexp(logs, axis=-1, keepdims=True))


@dataclass(frozen=True)
class Direction:
    """The likeliest: if the wind is `flipped`, its `turn`, and the dates' `spread` about that."""

    flipped: bool
    turn: float
    spread: float

    @classmethod
    def of(cls, dates: Sequence[Floats]) -> "Direction":
        """From the `log_likelihoods` of each."""
        within = _about(TURNS[:, None], _SPREADS)
        logs = sum(logsumexp(own[:, None, None] + within, axis=-1) for own in dates)
        right = np.log1p(-priors.WRONG_TURN) + _about(0.0, priors.OF_ALL[at.TURN])
        turns = np.logaddexp(right, np.log(priors.WRONG_TURN / len(TURNS)))
        prior = np.array([turns, np.full(len(TURNS), np.log(priors.FLIPPED / len(TURNS)))])
        logs = logs + prior[..., None] + np.log(_SPREAD_PROBABILITIES)
        flipped, turn, spread = np.unravel_index(logs.argmax(), logs.shape)
        return cls(bool(flipped), float(TURNS[turn]), float(_SPREADS[spread]))


def own_turn(logs: Floats, turn: float, spread: float) -> float:
    """The likeliest of one date, from the shared one."""
    best = TURNS[np.argmax(logs + _about(turn, spread))]
    return float(np.angle(np.exp(1j * (best - turn))))
