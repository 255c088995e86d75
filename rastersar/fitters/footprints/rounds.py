"""The pilot rounds, in which the errors, the kernels and any departures take turns."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.covariance.vecchia import ErrorModel, side_by_side
from rastersar.fitters.footprints.bases import Basis, Departure
from rastersar.fitters.footprints.columns import (
    INTERCEPT,
    PILOT_DRAWS,
    Covariates,
    posterior_of,
    refined,
    smooth_errors,
)
from rastersar.fitters.footprints.covariate import Covariate
from rastersar.fitters.footprints.departures import Departures
from rastersar.fitters.footprints.design import Design
from rastersar.fitters.footprints.errors import fit_errors
from rastersar.fitters.footprints.library import first_libraries
from rastersar.fitters.footprints.pieces import Sample
from rastersar.fitters.footprints.reweighting import Reweighting
from rastersar.runtime.parallel import ordered_map


class Rounds:
    """The `covariates`, the `errors`, and the `residuals` of the `sample` that those are from.

    `designs` are of the straight covariates. Those in `start` begin with that departure.
    """

    def __init__(
        self,
        designs: list[Design],
        link: Reweighting | None,
        bases: Mapping[int, Basis],
        start: Mapping[int, Departure],
    ) -> None:
        self._designs, self._link, self._bases = designs, link, bases
        self.covariates = self._started({k: start.get(k) for k in range(len(designs))})
        self.sample = designs[0].sample
        # From no effect. A plain regression's slopes may be a pattern's, and would stay.
        self._reweight(0 * self.sample.response)
        self.residuals = _first_residuals(self.sample, self.covariates)
        self.errors = fit_errors(self.sample, self.residuals, _under(self.covariates), None)

    def move_kernels(self, rng: np.random.Generator) -> None:
        """Each library of shapes also grows around the likelihood's peaks."""
        covariates = self.covariates
        posterior = refined(posterior_of(self.errors, self.sample, covariates), covariates, rng)
        mean = posterior.draws(PILOT_DRAWS, rng).coefficients.mean(axis=0)
        smooth = mean[INTERCEPT + 1 : posterior.kernels[0].centre]
        smooth = smooth_errors(self.sample, covariates) @ smooth
        pairs = list(zip(covariates, posterior.kernels, strict=True))
        parts = ordered_map(lambda pair: pair[0].move_to(pair[1], mean), pairs, None)
        near, plumes = np.sum(list(parts), axis=0)
        self._refit_errors(near, plumes, smooth)

    def departures(self, rng: np.random.Generator, planes: int | None = None) -> Departures:
        """`planes` is as in a `Basis`."""
        bases = {k: replace(b, planes=planes) if planes else b for k, b in self._bases.items()}
        return Departures(self.sample, self.errors, self.covariates, bases, rng)

    def move_departures(self, step: Departures) -> None:
        for k, own in enumerate(self.covariates):
            if found := step.found.get(k):
                own.depart(found, self._design(k, found))
            elif own.departure:
                [self.covariates[k]] = self._started({k: None})
        plumes = np.sum([own.plumes for own in self.covariates], axis=0)
        self._refit_errors(step.fitted - plumes, plumes, step.smooth)

    def errors_without_plumes(self) -> ErrorModel:
        residuals = _first_residuals(self.sample, self.covariates)
        return fit_errors(self.sample, residuals, _under(self.covariates), 0.0)

    def _started(self, start: Mapping[int, Departure | None]) -> list[Covariate]:
        designs = [self._design(k, own) if own else self._designs[k] for k, own in start.items()]
        pairs = list(zip(first_libraries(designs), start.values(), strict=True))
        return list(ordered_map(lambda pair: Covariate(*pair, bool(self._link)), pairs, None))

    def _design(self, k: int, departure: Departure) -> Design:
        return self._designs[k].with_layer(*self._bases[k].layers, departure.weights)

    def _refit_errors(self, near: Floats, plumes: Floats, smooth: Floats) -> None:
        self._reweight(near + plumes)
        self.residuals = self.sample.centred(self.sample.response - near - plumes - smooth)
        under = _under(self.covariates)
        self.errors = fit_errors(self.sample, self.residuals, under, float(plumes.var()))

    def _reweight(self, fitted: Floats) -> None:
        if self._link:
            curves = {
                k: basis.curve(own.weights[None])
                for k, basis in self._bases.items()
                if basis.curve and (own := self.covariates[k].departure)
            }
            self.sample = self._link.about([c.kernel for c in self.covariates], curves, fitted)


def _under(covariates: Covariates) -> Floats:
    return np.asarray(np.sum([(c.envelope, c.unknown_variance) for c in covariates], axis=0))


def _first_residuals(sample: Sample, covariates: Covariates) -> Floats:
    """Those of least squares on the near fields.

    Stations are too few for more than the centre, and cannot outweigh errors that have taken up the
    plumes. So they start from round plumes.
    """
    parts = [np.c_[c.near[:, 0], c.round_plumes] if sample.network else c.near for c in covariates]
    design = side_by_side([np.ones((len(sample.response), 1)), *parts], float)
    weighted = design.T * sample.weights if sample.working else design.T
    gram = weighted @ design + 1e-6 * np.eye(design.shape[1])
    return np.asarray(sample.response - design @ np.linalg.solve(gram, weighted @ sample.response))
