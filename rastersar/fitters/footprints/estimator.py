"""The kernels of all covariates, on standardised layers.

The errors' model and the kernels depend on each other, so they are estimated in turn. In the pilot
rounds, each library of shapes grows around the likelihood's peaks. The last round gives the draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.intervals import effective_sample_size
from rastersar.covariance.vecchia import ErrorModel
from rastersar.fitters.footprints.covariate import Covariate
from rastersar.fitters.footprints.design import Design
from rastersar.fitters.footprints.errors import dispersion, fit_errors
from rastersar.fitters.footprints.pieces import Sample
from rastersar.fitters.footprints.posterior import KernelColumns, Posterior, Regression
from rastersar.fitters.footprints.priors import (
    DISCREPANCY_SD,
    INTERCEPT_SD,
    UNKNOWN_SOURCES_SD,
    VARYING_STRENGTH_SD,
    discrepancy_shapes,
)
from rastersar.fitters.footprints.reweighting import Reweighting
from rastersar.fitters.footprints.variable_projection import proposals
from rastersar.runtime.progress import track
from rastersar.terms.ground import NEAR, Ground
from rastersar.terms.kernels import Kernels

INTERCEPT = 1  # Its column. Those of the smooth errors follow.
DRAWS = 400
_PILOT_DRAWS = 24
PILOT_ROUNDS = 2  # One more behind a link, while the working response settles.


@dataclass(frozen=True, eq=False)
class KernelFit:
    """The last round. `residuals` are what the kernels before it left of the `sample`.

    `draws` are each covariate's, and go together row by row. `exact_draws` are those of the
    `posterior` of kernels without a discrepancy.
    """

    sample: Sample
    covariates: Sequence[Covariate]
    residuals: Floats
    posterior: Posterior
    exact_draws: list[Kernels]
    draws: list[Kernels]

    @property
    def diagnostics(self) -> dict[str, float]:
        """The least effective sample size among the covariates' totals."""
        sizes = (effective_sample_size(own.totals) for own in self.draws)
        return {"effective_sample_size": round(min(sizes))}


def estimate_kernels(
    sample: Sample, ground: Ground, rng: np.random.Generator, link: Reweighting | None = None
) -> KernelFit:
    count, rounds = len(sample.persistence), PILOT_ROUNDS + bool(link)
    covariates = [Covariate(Design(sample, k, ground), bool(link)) for k in range(count)]
    if link:
        slopes, centre = link.first_slopes(), covariates[0].window.cells == 0
        sample = link.about(
            [s * centre for s in slopes], slopes @ [c.design.own for c in covariates]
        )
    residuals = _first_residuals(sample, covariates)
    errors = _errors(sample, covariates, residuals, None)
    for _ in track(range(rounds), "Estimating footprints", rounds):
        near, plumes, smooth = _pilot_round(errors, sample, covariates, rng)
        if link:
            sample = link.about([c.kernel for c in covariates], near + plumes)
        residuals = sample.centred(sample.response - near - plumes - smooth)
        errors = _errors(sample, covariates, residuals, float(plumes.var()))
    scale = dispersion(sample, errors, residuals, [c.middling_plume for c in covariates])
    posterior = posterior_of(errors.scaled(scale**0.5), sample, covariates)
    exact = drawn_kernels(posterior, covariates, DRAWS // 2, rng)
    sds = [DISCREPANCY_SD * float(np.median(np.abs(own.amplitudes.sum(axis=1)))) for own in exact]
    draws = drawn_kernels(with_discrepancies(posterior, covariates, sds), covariates, DRAWS, rng)
    return KernelFit(sample, covariates, residuals, posterior, exact, draws)


def posterior_of(errors: ErrorModel, sample: Sample, covariates: Sequence[Covariate]) -> Posterior:
    """Of kernels without a discrepancy."""
    first = np.column_stack(
        [sample.response, np.ones(len(sample.response)), smooth_errors(sample, covariates)]
    )
    parts, kernels = [first], []
    for own in covariates:
        centre = sum(part.shape[1] for part in parts)
        parts += [own.near, own.library.columns]
        outer, plumes = np.arange(1, len(NEAR)), len(NEAR) + np.arange(len(own.library.points))
        kernels.append(
            KernelColumns(
                centre, centre + outer, centre + plumes, own.prior, own.library.log_prior()
            )
        )
    sds = dict.fromkeys(range(INTERCEPT, first.shape[1]), 1.0)
    return Posterior(Regression(errors, parts), kernels, sds | {INTERCEPT: INTERCEPT_SD})


def refined(
    posterior: Posterior, covariates: Sequence[Covariate], rng: np.random.Generator
) -> Posterior:
    """The same posterior, with more shapes around its peaks."""
    pilot, kernels = posterior.draws(_PILOT_DRAWS // 2, rng), list(posterior.kernels)
    found = [proposals(own.library, posterior, k, pilot) for k, own in enumerate(covariates)]
    for k, library in enumerate(own.library for own in covariates):
        if found[k]:
            plumes = np.r_[kernels[k].plumes, posterior.regression.add(library.grow(found[k], rng))]
            kernels[k] = replace(kernels[k], plumes=plumes, log_shape_priors=library.log_prior())
    return posterior.with_kernels(kernels) if any(found) else posterior


def with_discrepancies(
    posterior: Posterior, covariates: Sequence[Covariate], sds: Sequence[float]
) -> Posterior:
    kernels = list(posterior.kernels)
    for k in np.flatnonzero(sds).tolist():
        columns = covariates[k].design.of_plumes(discrepancy_shapes(covariates[k].window.radius))
        kernels[k] = replace(
            kernels[k], discrepancy=posterior.regression.add(columns), discrepancy_sd=sds[k]
        )
    return posterior.with_kernels(kernels)


def drawn_kernels(
    posterior: Posterior, covariates: Sequence[Covariate], count: int, rng: np.random.Generator
) -> list[Kernels]:
    rows = posterior.draws(count, rng).coefficients
    return [own.kernels(at, rows) for own, at in zip(covariates, posterior.kernels, strict=True)]


def _pilot_round(
    errors: ErrorModel, sample: Sample, covariates: Sequence[Covariate], rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Moves the covariates on. Returns what near fields, plumes and smooth errors then add."""
    posterior = refined(posterior_of(errors, sample, covariates), covariates, rng)
    mean = posterior.draws(_PILOT_DRAWS, rng).coefficients.mean(axis=0)
    smooth = smooth_errors(sample, covariates) @ mean[INTERCEPT + 1 : posterior.kernels[0].centre]
    pairs = zip(covariates, posterior.kernels, strict=True)
    near, plumes = np.sum([own.move_to(columns, mean) for own, columns in pairs], axis=0)
    return near, plumes, smooth


def smooth_errors(sample: Sample, covariates: Sequence[Covariate]) -> Floats:
    """(cells, columns) with standard normal coefficients, which make two smooth random fields.

    One is what unknown sources add. The other lets the plumes be stronger in one part of the area.
    """
    unknown, plumes = np.linalg.norm(
        [(c.unknown_sd, c.envelope * c.kernel.any()) for c in covariates], axis=0
    )[..., None]
    return np.hstack(
        [
            UNKNOWN_SOURCES_SD * unknown * sample.waves,
            VARYING_STRENGTH_SD * plumes * sample.waves[:, 1:],
        ]
    )


def _errors(
    sample: Sample, covariates: Sequence[Covariate], residuals: Floats, plume_variance: float | None
) -> ErrorModel:
    envelope, unknown = np.sum([(c.envelope, c.unknown_variance) for c in covariates], axis=0)
    return fit_errors(sample, residuals, envelope, unknown, plume_variance)


def _first_residuals(sample: Sample, covariates: Sequence[Covariate]) -> Floats:
    """Those of least squares on the near fields.

    Stations are too few for more than the centre, and cannot outweigh errors that have taken up the
    plumes. So they start from round plumes.
    """
    parts = [
        np.hstack([c.near[:, :1], c.round_plumes]) if sample.network else c.near for c in covariates
    ]
    design = np.column_stack([np.ones(len(sample.response)), *parts])
    weighted = design.T * sample.weights
    gram = weighted @ design + 1e-6 * np.eye(design.shape[1])
    return np.asarray(sample.response - design @ np.linalg.solve(gram, weighted @ sample.response))
