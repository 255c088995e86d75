"""From the covariates' columns to a `Posterior`, and from its draws back to their kernels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.covariance.vecchia import ErrorModel
from rastersar.fitters.footprints import priors
from rastersar.fitters.footprints.covariate import Covariate
from rastersar.fitters.footprints.design import plume_columns
from rastersar.fitters.footprints.pieces import Sample
from rastersar.fitters.footprints.posterior import RESPONSE, KernelColumns, Posterior, Regression
from rastersar.fitters.footprints.variable_projection import proposals
from rastersar.terms.ground import NEAR
from rastersar.terms.kernels import Kernels

Covariates: TypeAlias = Sequence[Covariate]
INTERCEPT = 1  # Its column. Those of the smooth errors follow.
PILOT_DRAWS = 24


def posterior_of(errors: ErrorModel, sample: Sample, covariates: Covariates) -> Posterior:
    """Of kernels without a discrepancy."""
    first = np.c_[sample.response, np.ones(len(sample.response)), smooth_errors(sample, covariates)]
    parts, kernels = [first], []
    for own in covariates:
        centre, logs = sum(part.shape[1] for part in parts), own.library.log_prior()
        parts += [own.near, *own.library.columns]
        outer, plumes = np.split(centre + np.arange(1, len(NEAR) + len(logs)), [len(NEAR) - 1])
        kernels.append(KernelColumns(centre, outer, plumes, own.prior, logs))
        if own.departure:
            parts.append(own.departure.columns)
            first[:, RESPONSE] += own.departure.columns @ own.departure.variates
            places = plumes[-1] + 1 + np.arange(parts[-1].shape[1])
            kernels[-1] = replace(kernels[-1], departure=places)
    sds = dict.fromkeys(range(INTERCEPT, first.shape[1]), 1.0)
    return Posterior(Regression(errors, parts), kernels, sds | {INTERCEPT: priors.INTERCEPT_SD})


def refined(posterior: Posterior, covariates: Covariates, rng: np.random.Generator) -> Posterior:
    """The same posterior, with more shapes around its peaks."""
    pilot, kernels = posterior.draws(PILOT_DRAWS // 2, rng), list(posterior.kernels)
    found = [proposals(own.library, posterior, k, pilot) for k, own in enumerate(covariates)]
    grown = {k: covariates[k].library.grow(own, rng) for k, own in enumerate(found) if own}
    if not grown:
        return posterior
    for k, places in zip(grown, posterior.regression.add(*grown.values()), strict=True):
        plumes, logs = np.r_[kernels[k].plumes, places], covariates[k].library.log_prior()
        kernels[k] = replace(kernels[k], plumes=plumes, log_shape_priors=logs)
    return posterior.with_kernels(kernels)


def with_discrepancies(posterior: Posterior, covariates: Covariates, sds: Floats) -> Posterior:
    kernels, chosen = list(posterior.kernels), np.flatnonzero(sds).tolist()
    if not chosen:
        return posterior
    shapes = priors.discrepancy_shapes(covariates[0].window.radius)
    columns = plume_columns([covariates[k].design for k in chosen], shapes)
    for k, places in zip(chosen, posterior.regression.add(*columns), strict=True):
        kernels[k] = replace(kernels[k], discrepancy=places, discrepancy_sd=sds[k])
    return posterior.with_kernels(kernels)


def kernels_of(posterior: Posterior, covariates: Covariates, rows: Floats) -> list[Kernels]:
    """For these rows of coefficients."""
    return [own.kernels(at, rows) for own, at in zip(covariates, posterior.kernels, strict=True)]


def drawn_kernels(
    posterior: Posterior, covariates: Covariates, count: int, rng: np.random.Generator
) -> list[Kernels]:
    return kernels_of(posterior, covariates, posterior.draws(count, rng).coefficients)


def smooth_errors(sample: Sample, covariates: Covariates) -> Floats:
    """(cells, columns) with standard normal coefficients, which make two smooth random fields.

    One is what unknown sources add. The other lets the plumes be stronger in one part of the area.
    """
    sizes = [(c.unknown_sd, c.envelope * c.kernel.any()) for c in covariates]
    unknown, plumes = np.linalg.norm(sizes, axis=0)[..., None] * sample.waves
    return np.hstack([priors.UNKNOWN_SOURCES_SD * unknown, priors.STRENGTH_SD * plumes[:, 1:]])
