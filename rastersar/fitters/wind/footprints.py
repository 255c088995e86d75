"""From a fit of plumes to a `Footprint` for each covariate, in the layers' own units."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from rastersar.core.arrays import Floats, Ints, as_saved
from rastersar.core.series import on_date
from rastersar.fitters.wind import priors
from rastersar.fitters.wind.estimator import PlumeFit
from rastersar.fitters.wind.inputs import Inputs
from rastersar.fitters.wind.state import UNLISTED
from rastersar.terms.curve import between_knots
from rastersar.terms.footprint import SPREADS, Footprint
from rastersar.terms.ground import NEAR, Ground
from rastersar.terms.kernels import Kernels
from rastersar.terms.plumes import MAX_REACH
from rastersar.terms.sources import LAGS
from rastersar.terms.strengths import Strengths
from rastersar.terms.wind import paths as at
from rastersar.terms.wind.advection import Advection, Seen
from rastersar.terms.wind.air import KM_AN_HOUR

_WINDS = 24  # The most dates whose plumes the mean footprint is made of.
_FIRST_PERIOD = np.array([1, 0.85, 0.35, 0])  # The mean of each turn's ramp over it.


def turn_error(sds: Floats) -> float:
    """In radians: how far the bulk of a plume strays from the wind, by its date and by itself."""
    return float(np.linalg.norm(sds[:, at.TURNS] * _FIRST_PERIOD))


def speed_error(fit: PlumeFit) -> float:
    """The standard deviation of the log of a speed that is wrong on all dates alike.

    No image shows it. But a wind whose direction is further off than usual is from somewhere else.
    """
    least, most = priors.SPEED_OF_ALL
    turn = np.angle(np.exp(1j * fit.posterior.common[0, at.TURN]))
    stray = max(fit.sds[0, at.TURN] - 2 * priors.OF_A_DATE[at.TURN], 0)
    return min(float(np.linalg.norm([least, turn, stray, most * fit.flipped])), most)


def footprints_of(fit: PlumeFit, inputs: Inputs, seed: int) -> dict[int, Footprint]:
    """The first list has the unlisted sources that stay clear."""
    state, found = fit.state, dict[int, Footprint]()
    effects = fit.effects.copy()
    # A rate is the mean over the dates, and not the median that the logarithms give.
    sizes = np.exp(effects[..., at.SIZE]).mean(axis=0)
    if fit.exact:
        sizes = np.array([sizes[state.owners == owner].mean() for owner in state.owners])
    effects[..., at.SIZE] -= np.log(sizes)
    amounts = fit.posterior.amounts * sizes * inputs.sd
    speeds = np.r_[
        0, np.random.default_rng([seed, 2]).normal(0, speed_error(fit), len(amounts) - 1)
    ]
    unlisted = np.flatnonzero((state.owners == UNLISTED) & (fit.posterior.z > ndtri(0.975)))
    labels = tuple(inputs.wind.labels[date] for date in inputs.dates if inputs.wind.labels)
    owners = sorted(set(state.owners.tolist()) - {UNLISTED})
    for k in sorted(owners, key=lambda k: inputs.layers[k].points is None):
        own, points = np.flatnonzero(state.owners == k), inputs.layers[k].points
        has_rest = own[0] < len(state.rasters)
        own = np.roll(own, -1) if has_rest else own
        per_unit = amounts[:, own] / state.listed[own]
        points = points or Strengths(np.empty(0, complex), np.empty(0), *np.ones((3, 1)))
        if not has_rest:  # A source that is added later is like the mean of those that there are.
            per_unit = np.c_[per_unit, per_unit @ points.listed[:-1] / points.listed.sum()]
        strengths, per_unit = points.with_amounts(per_unit, fit.posterior.spreads[:, own[0]])
        numbers = _with_rest(fit.posterior.numbers, own, unlisted, has_rest)
        shifts = fit.posterior.numbers[unlisted][:, [at.COLUMN, at.ROW]] @ [1, 1j]
        numbers[len(numbers) - len(unlisted) :, [at.COLUMN, at.ROW]] = 0
        advection = Advection(
            per_unit,
            amounts[:, unlisted],
            as_saved(fit.posterior.common),
            as_saved(speeds),
            state.places[unlisted - len(state.rasters)] + shifts,
            as_saved(numbers),
            Seen(
                labels,
                np.array([*inputs.winds.values()]),
                as_saved(_with_rest(effects, own, unlisted, has_rest)),
            ),
            state.period,
            fit.flipped,
            turn_error(fit.sds),
            inputs.margin,
        )
        kernels, unlisted = _mean_kernels(advection, inputs, k), unlisted[:0]
        footprint = Footprint(kernels, SPREADS, 1.0, False, np.zeros(len(LAGS)))
        found[k] = replace(footprint.times(1), strengths=strengths, advection=advection)
    return dict(sorted(found.items()))


def _with_rest(numbers: Floats, own: Ints, unlisted: Ints, has_rest: bool) -> Floats:
    """In the order of an `Advection`, along the last axis but one."""
    rest = [] if has_rest else [numbers[..., own, :].mean(axis=-2, keepdims=True)]
    return np.concatenate([numbers[..., own, :], *rest, numbers[..., unlisted, :]], axis=-2)


def _mean_kernels(advection: Advection, inputs: Inputs, k: int) -> Kernels:
    """The steady plumes of some dates' winds at the sources, each for three lifetimes.

    A draw is a mixture of those that its own lifetime lies between.
    """
    ground, common = Ground.of(inputs.wind.grid), advection.common
    winds = []
    for date in inputs.dates[:: len(inputs.dates) // _WINDS + 1]:
        weights = np.nan_to_num(on_date(inputs.layers[k].source.raster, date)) + 1e-300
        winds.append(np.average(inputs.wind.on(date).air.velocity, weights=weights / weights.max()))
    winds = np.exp(1j * common[0, at.TURN]) * (
        np.conj(winds) if advection.flipped else np.array(winds)
    )
    logs = common[:, at.LIFETIME]
    knots = np.array([logs.min() - 0.01, logs[0], logs.max() + 0.01])
    drifts = np.outer(np.exp(knots), winds) * KM_AN_HOUR / ground.unit
    spreads = np.exp(common[0, at.SPREAD] + at.GROWTH * knots[:, None]) / ground.unit
    # A thread that is narrower than a cell would slip between the cells' centres.
    lengths = np.sqrt(spreads**2 / 2 + 0.08 * np.abs(drifts) + 0.01)
    shapes = np.stack(np.broadcast_arrays(lengths, 1, drifts.real, drifts.imag, 0, 0), axis=-1)
    below, share = between_knots(knots, logs)
    mixtures = np.eye(3)[below] * (1 - share[:, None]) + np.eye(3)[below + 1] * share[:, None]
    totals = advection.per_unit * np.exp(logs) / ground.unit**2
    amplitudes = np.repeat(mixtures * totals[:, None] / len(winds), len(winds), axis=1)
    reach = int(np.clip(max(inputs.wind.grid.shape), 32, MAX_REACH))
    return Kernels(np.zeros((len(logs), len(NEAR))), amplitudes, shapes.reshape(-1, 6), reach)
