"""The kernels of all covariates, on standardised layers.

The errors' model and the kernels depend on each other, so they are estimated in turn. In the pilot
rounds, each library of shapes grows around the likelihood's peaks. The last round gives the draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.intervals import effective_sample_size
from rastersar.covariance.vecchia import ErrorModel
from rastersar.fitters.footprints import priors
from rastersar.fitters.footprints.covariate import Covariate
from rastersar.fitters.footprints.design import Design
from rastersar.fitters.footprints.errors import dispersion, fit_errors
from rastersar.fitters.footprints.pieces import Sample
from rastersar.fitters.footprints.posterior import KernelColumns, Posterior, Regression
from rastersar.fitters.footprints.reweighting import Reweighting
from rastersar.fitters.footprints.variable_projection import proposals
from rastersar.runtime.progress import track
from rastersar.terms.ground import NEAR, Ground
from rastersar.terms.kernels import Kernels

Covariates: TypeAlias = Sequence[Covariate]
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
    covariates: Covariates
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
    if link:  # From no effect. A plain regression's slopes may be a pattern's, and would stay.
        sample = link.about([c.kernel for c in covariates], 0 * sample.response)
    residuals = _first_residuals(sample, covariates)
    errors = fit_errors(sample, residuals, _under(covariates), None)
    for _ in track(range(rounds), "Estimating footprints", rounds):
        near, plumes, smooth = _pilot_round(errors, sample, covariates, rng)
        if link:
            sample = link.about([c.kernel for c in covariates], near + plumes)
        residuals = sample.centred(sample.response - near - plumes - smooth)
        errors = fit_errors(sample, residuals, _under(covariates), float(plumes.var()))
    columns = np.column_stack([c.middling_plume for c in covariates])
    given = np.hstack([smooth_errors(sample, covariates), *(c.near for c in covariates)])
    errors = errors.scaled(dispersion(sample, errors, residuals, columns, given) ** 0.5)
    posterior = posterior_of(errors, sample, covariates)
    exact = drawn_kernels(posterior, covariates, DRAWS // 2, rng)
    sds = priors.DISCREPANCY_SD * np.median([np.abs(own.amplitudes.sum(1)) for own in exact], 1)
    draws = drawn_kernels(with_discrepancies(posterior, covariates, sds), covariates, DRAWS, rng)
    return KernelFit(sample, covariates, residuals, posterior, exact, draws)


def null_draws(fit: KernelFit, rng: np.random.Generator) -> list[Kernels]:
    """Under errors from a fit without plumes, as in a score test: no plume vouches for itself."""
    sample, covariates = fit.sample, fit.covariates
    errors = fit_errors(sample, _first_residuals(sample, covariates), _under(covariates), 0.0)
    return drawn_kernels(posterior_of(errors, sample, covariates), covariates, _PILOT_DRAWS, rng)


def posterior_of(errors: ErrorModel, sample: Sample, covariates: Covariates) -> Posterior:
    """Of kernels without a discrepancy."""
    first = np.c_[sample.response, np.ones(len(sample.response)), smooth_errors(sample, covariates)]
    parts, kernels = [first], []
    for own in covariates:
        centre, logs = sum(part.shape[1] for part in parts), own.library.log_prior()
        parts += [own.near, own.library.columns]
        outer, plumes = np.split(centre + np.arange(1, len(NEAR) + len(logs)), [len(NEAR) - 1])
        kernels.append(KernelColumns(centre, outer, plumes, own.prior, logs))
    sds = dict.fromkeys(range(INTERCEPT, first.shape[1]), 1.0)
    return Posterior(Regression(errors, parts), kernels, sds | {INTERCEPT: priors.INTERCEPT_SD})


def refined(posterior: Posterior, covariates: Covariates, rng: np.random.Generator) -> Posterior:
    """The same posterior, with more shapes around its peaks."""
    pilot, kernels = posterior.draws(_PILOT_DRAWS // 2, rng), list(posterior.kernels)
    found = [proposals(own.library, posterior, k, pilot) for k, own in enumerate(covariates)]
    for k, library in enumerate(own.library for own in covariates):
        if found[k]:
            plumes = np.r_[kernels[k].plumes, posterior.regression.add(library.grow(found[k], rng))]
            kernels[k] = replace(kernels[k], plumes=plumes, log_shape_priors=library.log_prior())
    return posterior.with_kernels(kernels) if any(found) else posterior


def with_discrepancies(posterior: Posterior, covariates: Covariates, sds: Floats) -> Posterior:
    kernels = list(posterior.kernels)
    for k in np.flatnonzero(sds).tolist():
        shapes = priors.discrepancy_shapes(covariates[k].window.radius)
        places = posterior.regression.add(covariates[k].design.of_plumes(shapes))
        kernels[k] = replace(kernels[k], discrepancy=places, discrepancy_sd=sds[k])
    return posterior.with_kernels(kernels)


def drawn_kernels(
    posterior: Posterior, covariates: Covariates, count: int, rng: np.random.Generator
) -> list[Kernels]:
    rows = posterior.draws(count, rng).coefficients
    return [own.kernels(at, rows) for own, at in zip(covariates, posterior.kernels, strict=True)]


def _pilot_round(
    errors: ErrorModel, sample: Sample, covariates: Covariates, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Moves the covariates on. Returns what near fields, plumes and smooth errors then add."""
    posterior = refined(posterior_of(errors, sample, covariates), covariates, rng)
    mean = posterior.draws(_PILOT_DRAWS, rng).coefficients.mean(axis=0)
    smooth = smooth_errors(sample, covariates) @ mean[INTERCEPT + 1 : posterior.kernels[0].centre]
    pairs = zip(covariates, posterior.kernels, strict=True)
    near, plumes = np.sum([own.move_to(columns, mean) for own, columns in pairs], axis=0)
    return near, plumes, smooth


def smooth_errors(sample: Sample, covariates: Covariates) -> Floats:
    """(cells, columns) with standard normal coefficients, which make two smooth random fields.

    One is what unknown sources add. The other lets the plumes be stronger in one part of the area.
    """
    sizes = [(c.unknown_sd, c.envelope * c.kernel.any()) for c in covariates]
    unknown, plumes = np.linalg.norm(sizes, axis=0)[..., None] * sample.waves
    return np.hstack([priors.UNKNOWN_SOURCES_SD * unknown, priors.STRENGTH_SD * plumes[:, 1:]])


def _under(covariates: Covariates) -> Floats:
    return np.asarray(np.sum([(c.envelope, c.unknown_variance) for c in covariates], axis=0))


def _first_residuals(sample: Sample, covariates: Covariates) -> Floats:
    """Those of least squares on the near fields.

    Stations are too few for more than the centre, and cannot outweigh errors that have taken up the
    plumes. So they start from round plumes.
    """
    parts = [np.c_[c.near[:, 0], c.round_plumes] if sample.network else c.near for c in covariates]
    design = np.column_stack([np.ones(len(sample.response)), *parts])
    weighted = design.T * sample.weights
    gram = weighted @ design + 1e-6 * np.eye(design.shape[1])
    return np.asarray(sample.response - design @ np.linalg.solve(gram, weighted @ sample.response))
