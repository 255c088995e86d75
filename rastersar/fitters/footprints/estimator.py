"""The kernels of all covariates, and their departures from a line, on standardised layers.

Pilot rounds come first, with every effect straight. If one then seems to depart from that, they
start afresh, and the departures take turns with the kernels. The last round gives the draws.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.intervals import effective_sample_size
from rastersar.fitters.footprints import priors
from rastersar.fitters.footprints.bases import Basis
from rastersar.fitters.footprints.columns import (
    PILOT_DRAWS,
    Covariates,
    drawn_kernels,
    kernels_of,
    posterior_of,
    smooth_errors,
    with_discrepancies,
)
from rastersar.fitters.footprints.design import Design
from rastersar.fitters.footprints.errors import dispersion
from rastersar.fitters.footprints.pieces import Sample
from rastersar.fitters.footprints.posterior import Posterior
from rastersar.fitters.footprints.reweighting import Reweighting
from rastersar.fitters.footprints.rounds import Rounds
from rastersar.runtime.progress import track
from rastersar.terms.ground import Ground
from rastersar.terms.kernels import Kernels

DRAWS = 400
PILOT_ROUNDS = 2  # One more behind a link, while the working response settles.
_FIRST_LOOK = 13  # Layers of a curve that are convolved: the line, and the broadest bends.


@dataclass(frozen=True, eq=False)
class KernelFit:
    """The last round, after the pilot `rounds`.

    `draws` are each covariate's, and go together row by row. `exact_draws` are those of the
    `posterior` of kernels without a discrepancy. A covariate that departs from a straight effect
    has the `weights` of its basis: the estimate, and then one row for each draw. All that have a
    basis have the `probabilities` that they depart.
    """

    rounds: Rounds
    posterior: Posterior
    exact_draws: list[Kernels]
    draws: list[Kernels]
    weights: dict[int, Floats]
    probabilities: dict[int, float]

    @property
    def sample(self) -> Sample:
        return self.rounds.sample

    @property
    def covariates(self) -> Covariates:
        return self.rounds.covariates

    @property
    def diagnostics(self) -> dict[str, float]:
        """The least effective sample size among the covariates' totals."""
        sizes = (effective_sample_size(own.totals) for own in self.draws)
        return {"effective_sample_size": round(min(sizes))}


def estimate_kernels(
    sample: Sample,
    ground: Ground,
    bases: Mapping[int, Basis],
    rng: np.random.Generator,
    link: Reweighting | None = None,
) -> KernelFit:
    designs = [Design(sample, k, ground) for k in range(len(sample.persistence))]
    rounds, probabilities = _pilot_rounds(designs, link, bases, rng)
    sample, covariates, errors = rounds.sample, rounds.covariates, rounds.errors
    columns = np.column_stack([c.middling_plume for c in covariates])
    given = smooth_errors(sample, covariates), *(c.near for c in covariates)
    errors = errors.scaled(dispersion(sample, errors, rounds.residuals, columns, *given) ** 0.5)
    posterior = posterior_of(errors, sample, covariates)
    exact = drawn_kernels(posterior, covariates, DRAWS // 2, rng)
    sds = priors.DISCREPANCY_SD * np.median([np.abs(own.amplitudes.sum(1)) for own in exact], 1)
    wider = with_discrepancies(posterior, covariates, sds)
    rows, weights = wider.draws(DRAWS, rng).coefficients, {}
    for k, (own, at) in enumerate(zip(covariates, wider.kernels, strict=True)):
        if own.departure:
            moves = (rows[:, at.departure] - own.departure.variates) @ own.departure.steps.T
            weights[k] = np.vstack([own.departure.weights, own.departure.weights + moves])
    return KernelFit(
        rounds, posterior, exact, kernels_of(wider, covariates, rows), weights, probabilities
    )


def _pilot_rounds(
    designs: list[Design],
    link: Reweighting | None,
    bases: Mapping[int, Basis],
    rng: np.random.Generator,
) -> tuple[Rounds, dict[int, float]]:
    """Departures have their own random numbers, so a fit without any is as if none were tried."""
    straight, count = Rounds(designs, link, bases, {}), PILOT_ROUNDS + bool(link)
    for _ in track(range(count), "Estimating footprints", count):
        straight.move_kernels(rng)
    if not bases:
        return straight, {}
    [rng] = rng.spawn(1)
    if all(basis.curve for basis in bases.values()):
        rough = straight.departures(rng.spawn(1)[0], _FIRST_LOOK).probabilities
        if max(rough.values()) < priors.CURVE_PROBABILITY:  # The data speak against every bend.
            return straight, rough
    if not (step := straight.departures(rng)).found:
        return straight, step.probabilities
    rounds = Rounds(designs, link, bases, step.found)
    for _ in track(range(count), "Estimating how the effects vary", count):
        rounds.move_kernels(rng)
        if not (step := rounds.departures(rng)).found:
            return straight, step.probabilities
        rounds.move_departures(step)
    return rounds, step.probabilities


def null_draws(fit: KernelFit, rng: np.random.Generator) -> list[Kernels]:
    """Under errors from a fit without plumes, as in a score test: no plume vouches for itself."""
    posterior = posterior_of(fit.rounds.errors_without_plumes(), fit.sample, fit.covariates)
    return drawn_kernels(posterior, fit.covariates, PILOT_DRAWS, rng)
