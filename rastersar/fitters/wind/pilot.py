"""The search for the posterior's mode, on the few dates that are kept in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import TypeVar

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logit

from rastersar.core.arrays import Floats, Ints, Vectors
from rastersar.fitters.wind import priors
from rastersar.fitters.wind.day import Day, Evidence
from rastersar.fitters.wind.direction import Direction, log_likelihoods, own_turn
from rastersar.fitters.wind.filters import Survey
from rastersar.fitters.wind.image import Image
from rastersar.fitters.wind.inputs import WIDTHS, Inputs, under_round_kernels
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers
from rastersar.terms.wind import paths as at

T = TypeVar("T")

_LONGEST_STEP = 0.5  # Of any shared number but an amount or a slope.
_SETTLED, _MOST_STEPS = 1.0, 12  # A gain in the log posterior, for each plume.


class Pilot:
    """The `state` and the `days` so far. `sds` are those of a date's effects, and of a plume's.

    A layer that is in doubt starts with both a plume and round kernels.
    """

    def __init__(self, inputs: Inputs, dates: Sequence[int], seed: int, jobs: int | None) -> None:
        self.inputs, self.seed, self.jobs = inputs, seed, workers(jobs, MOST_AT_ONCE)
        self.state = inputs.start()
        self.sds = np.array([priors.OF_A_DATE, priors.OF_A_PLUME])
        self.days = list(ordered_map(lambda date: self._day(date, False), dates, self.jobs))
        logs = list(self._each(lambda day: log_likelihoods(day, self.state, 2, self._rng(day))))
        self.direction = found = Direction.of(logs)
        self.state.common[at.TURN] = found.turn
        for day, own in zip(self.days, logs, strict=True):
            day.air = day.air.flipped() if found.flipped else day.air
            day.effects[0, at.TURN] = own_turn(own[int(found.flipped)], found.turn, found.spread)

    def _day(self, date: int, flipped: bool) -> Day:
        air, count = self.inputs.wind.on(date).air, len(self.state)
        image, static = Image(self.inputs.values(date), count), self.inputs.round_ones(date)
        return Day(date, image, air.flipped() if flipped else air, static, count)

    def _rng(self, day: Day) -> np.random.Generator:
        return np.random.default_rng([self.seed, day.date, len(self.state)])

    def _each(self, work: Callable[[Day], T]) -> Iterator[T]:
        return ordered_map(work, self.days, self.jobs)

    def evidence(self, blur: float = 0.0, errors: bool = False) -> Evidence:
        """Perhaps with the `errors` estimated afresh."""

        def work(day: Day) -> Evidence:
            day.blur = blur
            if errors:
                day.fit_errors(self.state)
            return day.evidence(self.state, self.sds)

        return reduce(add, self._each(work))

    def settle(self) -> None:
        """Steps until one gains little."""
        for _ in range(_MOST_STEPS):
            if self.step() < _SETTLED * len(self.days) * len(self.state):
                return

    def step(self, blur: float = 0.0, errors: bool = False) -> float:
        """Its gain. Once the plumes are sharp, the sizes of the random effects are learnt too."""
        evidence, state = self.evidence(blur, errors), self.state
        pull, precision = state.prior(self.inputs.rough_total, searching=True)
        lower = np.linalg.cholesky(evidence.precision + precision)
        root = solve_triangular(lower, np.eye(len(lower)), lower=True).T
        step = root @ (root.T @ (evidence.score + pull))
        bounded = np.setdiff1d(np.arange(len(step) - len(state.slopes)), state.amounts_at)
        step[bounded] = step[bounded].clip(-_LONGEST_STEP, _LONGEST_STEP)
        changes = {day: day.change(step) * state.amounts.any() for day in self.days}
        slope, curvature = float(pull @ step), float(step @ precision @ step)

        def gain(share: float) -> float:
            moved = state.moved(share * step)
            dates = sum(self._each(lambda day: day.gain(moved, changes[day], share)))
            return dates + share * (slope - share * curvature / 2)

        share, gained = _first_that_gains(gain)
        self.state = state.moved(share * step)
        for day, change in changes.items():
            day.effects += share * change
        if not blur:
            self._learn(sum(self._each(lambda day: day.variation(self.sds, root)), np.zeros(1)))
        return gained

    def _learn(self, variation: Floats) -> None:
        """By MacKay's update (1992), with the priors' sizes as so many further effects."""
        first = np.array([priors.OF_A_DATE, priors.OF_A_PLUME])
        squares, worth = variation @ (priors.KINDS[:, None] == priors.KINDS)
        variances = (squares + priors.WEIGHT * first**2) / (worth + priors.WEIGHT)
        self.sds = np.sqrt(variances) * (first > 0)

    def settled(
        self, date: int, start: Floats | None, probes: int
    ) -> tuple[Floats, Evidence, Survey]:
        """A further date, under the shared numbers as they are: its effects, and what it says.

        It may `start` from the effects that it had before the last sources were found.
        """
        day, still = self._day(date, self.direction.flipped), np.zeros(len(self.state.vector))

        def step(blur: float) -> Evidence:
            day.blur = blur
            evidence = day.evidence(self.state, self.sds)
            change = day.change(still)
            day.effects += change * _first_that_gains(partial(day.gain, self.state, change))[0]
            return evidence

        if start is None:
            [logs] = log_likelihoods(day, self.state, 1, self._rng(day))
            spread = self.sds[0, at.TURN]
            day.effects[0, at.TURN] = own_turn(logs, self.state.common[at.TURN], spread)
            step(0.15)
            step(0.08)
        else:
            day.effects[: len(start)] = start
        day.blur = 0.0
        day.fit_errors(self.state)
        if start is None:
            step(0.0)
        evidence = step(0.0)
        return day.effects, evidence, Survey.of(day, self.state, probes, self._rng(day))

    def survey(self, probes: int) -> Survey:
        return reduce(
            add, self._each(lambda day: Survey.of(day, self.state, probes, self._rng(day)))
        )

    def add(self, places: Vectors, amounts: Floats) -> None:
        self.state = self.state.with_unlisted(places, amounts)
        for day in self.days:
            day.effects = np.vstack([day.effects, np.zeros((len(places), at.NUMBERS))])

    def choose(self) -> None:
        """Each layer keeps its plumes or its round kernels, whichever are likelier."""
        layers, state = self.inputs.layers, self.state
        tried = np.unique(state.owners).tolist()
        blowing = [k for k in tried if self._log_odds(k) + logit(layers[k].blows) > 0]
        static = [k for k in range(len(layers)) if k not in blowing]
        kept, sds = np.flatnonzero(np.isin(state.owners, blowing)), self.inputs.slope_sds(static)
        self.state = replace(
            state.only(kept), slopes=state.slopes * (sds == sds.max()), slope_sds=sds
        )
        for day in self.days:
            day.effects = day.effects[np.r_[0, 1 + kept]]

    def _log_odds(self, k: int) -> float:
        """Of a layer's plumes against round kernels. A list has its fitted amounts in both."""
        state, points = self.state, self.inputs.layers[k].points
        amounts, own = (
            state.amounts * (state.owners == k),
            np.arange(len(state.slopes)) // len(WIDTHS) == k,
        )
        others = ~own & (state.slope_sds == state.slope_sds.max())
        weighed = np.zeros(self.inputs.wind.grid.shape)
        if points:
            sizes = amounts[len(state.rasters) :][state.owners[len(state.rasters) :] == k]
            np.add.at(weighed, tuple(points.cells), sizes / (np.abs(sizes).max() or 1))
        spots = under_round_kernels(weighed)

        def work(day: Day) -> Floats:
            plumes = day.plumes(state, amounts)
            rest = day.residuals(state) + plumes + day.static @ state.slopes
            round_ones, given = spots if points else day.static[..., own], day.static[..., others]
            white = day.image.whitened(np.dstack([rest, plumes, round_ones, given, 1 + 0 * plumes]))
            white -= np.outer(white[:, -1], white[:, -1] @ white / (white[:, -1] @ white[:, -1]))
            return white[:, :-1].T @ white[:, :-1]

        gram = reduce(add, self._each(work))
        given = np.arange(2 + len(WIDTHS), len(gram))
        by_plumes = _explained(gram, np.r_[np.ones(int(amounts.sum() > 0), int), given])
        return (by_plumes - _explained(gram, np.arange(2, len(gram)))) / 2


def _first_that_gains(gain: Callable[[float], float]) -> tuple[float, float]:
    """A share of a step, by backtracking, and its gain."""
    tried = ((share, gain(share)) for share in (1.0, 0.5, 0.2))
    return next((pair for pair in tried if pair[1] > 0), (0.05, 0.0))


def _explained(gram: Floats, columns: Ints) -> float:
    """Of the first column's sum of squares."""
    return float(
        gram[0, columns] @ np.linalg.lstsq(gram[np.ix_(columns, columns)], gram[columns, 0])[0]
    )
