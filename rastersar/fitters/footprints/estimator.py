"""The posterior over each covariate's kernel, on standardised layers.

It averages over sets of plumes (Hoeting et al. 1999). The response is a (cells,) vector over a
`Sample`, and each shape of plume is a column of a (cells, shapes) design.

Three rounds alternate between the errors' model and the kernels, one covariate after another. In
each, the library of shapes grows around the likelihood's maxima. The later rounds give the draws,
so that these span more than one model of the errors. Their likelihood is tempered until the total's
variance is at least the sandwich estimate (Conley 1999).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from rastersar.core.arrays import Floats, Ints
from rastersar.fitters.footprints.design import Design
from rastersar.fitters.footprints.error_model import ErrorModel, fit_error_model
from rastersar.fitters.footprints.kernel import Kernels
from rastersar.fitters.footprints.library import ROUND, Library, shapes_at
from rastersar.fitters.footprints.pieces import Sample
from rastersar.fitters.footprints.plumes import NEAR, Ground, plume_kernels, window_of
from rastersar.fitters.footprints.regression import (
    FURTHER,
    Draws,
    Posterior,
    Prior,
    Regression,
    near_priors,
)
from rastersar.fitters.footprints.reweighting import Reweighting
from rastersar.fitters.footprints.variable_projection import proposals
from rastersar.runtime.progress import track

_ROUNDS = 3
_LINK_ROUNDS = 1  # More of the first kind, while the working response settles.
_SCALE = 2.0  # The prior's, over the total of a middling plume that would explain all the response.
_CENTRE_SCALE = 5.0  # Over that: so wide that the data decide.
_WEAK_CENTRE = 2.5  # Where they may not: the weakly informative scale of Gelman et al. (2008).
_DRAWS = 200  # In each round but the first.
_PILOT_DRAWS = 32
_TEMPERATURE = 1.25  # On top of the sandwich, which few sources or blocks make too small.
_SHAPE_ERROR = 0.13  # In the log of the far field: real tails have none of our shapes exactly.
_SEEN = 0.75  # The share of that error which the data remove within the near field.
_BROAD_SHARE = 0.3  # Of an envelope, which then also covers where the fitted plumes do not go.
# Round plumes, as points of the library's cube: a short one, a middling one, and a broad one.
_PLAIN = np.array([[0.15, 0.35, 0, 0, ROUND], [0.5, 0.35, 0, 0, ROUND], [0.8, 0, 0, 0, ROUND]])


class CovariateState:
    """The state of one covariate's estimation."""

    def __init__(self, fields: Design, linked: bool = False) -> None:
        self.fields, self.library = fields, Library(fields)
        self.near, self.plain = fields.near(), self.library.columns_at(_PLAIN)
        self.window = window_of(fields.ground, fields.sample.reach)
        broad = shapes_at(_PLAIN[2:], self.window.radius)
        self.broad = fields.envelope(plume_kernels(broad, self.window, self.window.radius)[0])
        self.scale = _SCALE / max(float(self.plain[:, 1].std()), 1e-4)
        # Stations may miss the sources' own cells, and a link may saturate there.
        unseen = linked or fields.sample.network is not None
        self.centre_scale = _WEAK_CENTRE if unseen else _CENTRE_SCALE * self.scale
        self.near_priors = near_priors(self.centre_scale, _SCALE if unseen else self.scale, linked)
        self.size, self.temperature = self.scale / _SCALE, _TEMPERATURE
        self.in_near_field, self.in_plumes = np.zeros((2, len(fields.own)))
        self.envelope = self.scale * self.broad
        self.kernel = np.zeros(self.window.cells.shape)  # The mean of the last round.
        self.kept, self.untempered = list[Draws](), list[Draws]()

    @property
    def prior(self) -> Prior:
        return Prior(self.scale, self.size, self.library.log_prior(), self.near_priors)

    @property
    def tempering(self) -> float:
        """From 0, where the model's variance was enough, towards 1."""
        return 1 - _TEMPERATURE / self.temperature

    @property
    def used_shapes(self) -> Ints:
        """Those of the library that are in any of the kept draws."""
        slots = np.unique(
            np.concatenate([draws.slots.ravel() for draws in self.kept + self.untempered])
        )
        return np.asarray(slots[slots >= 0])

    def start_at(self, slope: float) -> None:
        """As an effect in its own cell alone."""
        self.kernel, self.in_near_field = slope * (self.window.cells == 0), slope * self.fields.own

    def nuisance(self) -> tuple[Any, list[float]]:
        """Columns and prior scales that stand for it while another covariate is estimated."""
        columns = [self.fields.own, self.in_near_field + self.in_plumes, *self.plain.T[:2]]
        return np.column_stack(columns), [self.centre_scale, 5, *[min(FURTHER) * self.size] * 2]

    def regression(
        self, errors: ErrorModel, others: list["CovariateState"], plumes: Any
    ) -> Regression:
        response, parts = errors.sample.response, [other.nuisance() for other in others]
        fixed = np.column_stack([self.near, np.ones(len(response)), *(part[0] for part in parts)])
        scales = np.concatenate([[100.0], *(part[1] for part in parts)])
        return Regression(errors, response, fixed, scales, plumes)

    def update(
        self,
        errors: ErrorModel,
        others: list["CovariateState"],
        round_: int,
        rng: np.random.Generator,
    ) -> None:
        regression = self.regression(errors, others, self.library.columns)
        posterior = Posterior(regression, self.prior)
        pilot = posterior.draws(_PILOT_DRAWS // 2, rng)
        if round_ < _ROUNDS - 1 and (more := proposals(self.library, posterior, pilot)):
            regression.add(self.library.grow(more, rng))
            posterior = Posterior(regression, self.prior)
        pilot = posterior.draws(_PILOT_DRAWS, rng)
        if round_:
            of_total, of_near_field = posterior.inflations(pilot)
            self.temperature = _TEMPERATURE * max(of_total, 1)
            tempered = Posterior(regression, posterior.prior, self.temperature)
            self.untempered.append(pilot)
            self.kept.append(tempered.draws(_DRAWS, rng, max(of_near_field / self.temperature, 1)))
        # The errors are what the untempered fit leaves. A plume that tempering drops would
        # otherwise enlarge them, and so be dropped for good.
        fixed, amplitudes = posterior.expected(pilot)
        self._take(fixed[: len(NEAR)], amplitudes)

    def _take(self, near: Floats, amplitudes: Floats) -> None:
        used = np.flatnonzero(amplitudes)
        self.in_near_field = self.near @ near
        self.in_plumes = self.library.columns[:, used] @ amplitudes[used]
        far = float(np.abs(amplitudes).sum())
        self.size = float(np.clip(max(far, abs(near.sum())), 0.01 * self.scale, self.scale))
        sizes = np.abs(amplitudes[None, used])
        kernels = Kernels(0 * near[None], sizes, self.library.shapes[used], self.window.radius)
        kernel = kernels.values(self.window)[0]
        self.kernel = self.window.with_near(near) + np.sign(amplitudes.sum()) * kernel
        kernel[self.window.radius, self.window.radius] += abs(near.sum()) * (far > 0)
        fitted = self.fields.envelope(ndimage.gaussian_filter(kernel, 1))
        self.envelope = (1 - _BROAD_SHARE) * fitted + _BROAD_SHARE * kernel.sum() * self.broad
        self.envelope *= far / (kernel.sum() or 1)

    def _as_kernels(self, rounds: list[Draws]) -> Kernels:
        """Over the shapes in use."""
        amplitudes = [np.zeros((len(d.near), len(self.library.points))) for d in rounds]
        for wide, draws in zip(amplitudes, rounds, strict=True):
            wide[:, : draws.amplitudes.shape[1]] = draws.amplitudes
        near, used = np.vstack([draws.near for draws in rounds]), self.used_shapes
        shapes = self.library.shapes[used]
        return Kernels(near, np.vstack(amplitudes)[:, used], shapes, self.window.radius)

    def untempered_draws(self) -> Kernels:
        return self._as_kernels(self.untempered)

    def draws(self, rng: np.random.Generator) -> Kernels:
        drawn = self._as_kernels(self.kept)
        more = drawn.amplitudes * np.expm1(_SHAPE_ERROR * rng.standard_normal((len(drawn), 1)))
        near = drawn.near - _SEEN * more @ drawn.near_shares(self.fields.ground)
        order = rng.permutation(len(drawn))  # So that the first few are a fair sample.
        return replace(drawn, near=near[order], amplitudes=(drawn.amplitudes + more)[order])


def estimate_kernels(
    sample: Sample, ground: Ground, rng: np.random.Generator, link: Reweighting | None = None
) -> tuple[list[CovariateState], ErrorModel]:
    """Each covariate's state after the last round, and the errors of that round."""
    designs = [Design(sample, k, ground) for k in range(len(sample.persistence))]
    covariates = [CovariateState(design, link is not None) for design in designs]
    rounds = list(range(_ROUNDS))
    if link:
        for covariate, slope in zip(covariates, link.first_slopes(), strict=True):
            covariate.start_at(slope)
        sample = link.about([c.kernel for c in covariates], _fitted(covariates))
        rounds = [0] * _LINK_ROUNDS + rounds
    # A few stations cannot outweigh errors that have taken up the plumes, so these come first.
    first = [c.plain for c in covariates if sample.network]
    residuals, plumes = less_near_fields(sample, covariates, sample.response, first), None
    for round_ in track(rounds, "Estimating footprints", len(rounds)):
        envelope = np.sum([covariate.envelope for covariate in covariates], axis=0)
        errors = fit_error_model(sample, residuals, envelope, plumes)
        for covariate in covariates:
            covariate.update(errors, [c for c in covariates if c is not covariate], round_, rng)
        if link and round_ < _ROUNDS - 1:
            sample = link.about([c.kernel for c in covariates], _fitted(covariates))
        residuals = residuals_of(sample, covariates)
        plumes = float(np.sum([c.in_plumes for c in covariates], axis=0).var())
    return covariates, errors


def less_near_fields(
    sample: Sample, covariates: list[CovariateState], values: Floats, also: Sequence[Floats] = ()
) -> Floats:
    """The residuals of least squares on them. Stations are too few for more than the centre."""
    cells = 1 if sample.network else len(NEAR)
    design = np.column_stack(
        [np.ones(len(values)), *(c.near[:, :cells] for c in covariates), *also]
    )
    weighted = design.T * sample.weights
    gram = weighted @ design + 1e-6 * np.eye(design.shape[1])
    return np.asarray(values - design @ np.linalg.solve(gram, weighted @ values))


def residuals_of(sample: Sample, covariates: list[CovariateState]) -> Floats:
    return sample.centred(sample.response - _fitted(covariates))


def _fitted(covariates: list[CovariateState]) -> Floats:
    return np.asarray(np.sum([c.in_near_field + c.in_plumes for c in covariates], axis=0))
