"""Footprints behind a link, by penalised quasi-likelihood (Breslow and Clayton 1993).

Near a current guess, the model is linear in a working response. The errors of that are a stationary
field, as a normal response's are, plus noise whose variance the family gives. So the estimator
takes it as it takes any response, and gets a new one after each round. Layers are (rows, columns).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.special import expit, wrightomega

from rastersar.core.arrays import Floats, Mask
from rastersar.core.families import COUNT, LEAST_VARIANCE, Family
from rastersar.core.patches import Box
from rastersar.fitters.footprints.pieces import Piece, Sample, Working
from rastersar.fitters.glm import calibrating_intercept
from rastersar.fitters.problem import Scaling
from rastersar.terms.convolution import Convolver
from rastersar.terms.curve import Curve
from rastersar.terms.sources import Source

_WINDOWS = 31, 15, 7, 3, 3  # Cells, over which the field is guessed.
_PRIOR_EVENTS = {"count": 5.0, "binary": 20.0}  # In each window, that agree with the last guess.
_MOST_EVENTS = 10  # That one cell counts for in a window.
_LEVELLINGS = 20
_FAINTEST = 1e-5
_WIDEST = 50  # Of the linear predictor, about its median.


@dataclass(frozen=True, eq=False)
class Link:
    """`offset` is the logarithm of any exposure. `observed` is NaN wherever any layer is."""

    family: Family
    observed: Floats
    offset: Floats

    @cached_property
    def known(self) -> Mask:
        return ~np.isnan(self.observed)

    def intercept(self, predictor: Floats) -> float:
        """The one with which the means sum to the observations."""
        own = (self.offset + predictor)[self.known]
        return calibrating_intercept(self.family, self.observed[self.known], own)


class Reweighting:
    """Gives the sample its working response. Kernels are (side, side), on standardised layers."""

    def __init__(self, link: Link, sample: Sample, sources: list[Source], scaling: Scaling) -> None:
        self.link, self.sample, self._sources, self._scaling = link, sample, sources, scaling
        self.planes = [self._plane(k, None) for k in range(len(sources))]
        self.observed, self.cells = sample.sums(link.observed), sample.sums(link.known)

    def _plane(self, k: int, curve: Curve | None) -> Convolver:
        sample, cells = self.sample, Box.of(self.link.observed.shape).slices
        source = curve.of(self._sources[k]) if curve else self._sources[k]
        wide = source.around(cells, sample.reach, sample.persistence[k])[1]
        if not curve:
            wide = (wide - self._scaling.mean[1 + k]) / self._scaling.sd[1 + k]
        return Convolver(wide.astype(np.float32), sample.reach)

    def about(self, kernels: list[Floats], curves: Mapping[int, Curve], fitted: Floats) -> Sample:
        """`fitted` is what the kernels make of the sample, after any `curves`.

        A block's expected count is summed over its cells, since it is not that of its mean.
        """
        link, sample, predictor = self.link, self.sample, np.zeros(self.link.observed.shape)
        for k, kernel in enumerate(kernels):
            if kernel.any():
                plane = self._plane(k, curves[k]) if k in curves else self.planes[k]
                predictor += plane.convolved(kernel[None].astype(np.float32))[0]
        centred = predictor - np.median(predictor)
        predictor = centred.clip(-_WIDEST, _WIDEST)
        fitted = fitted - sample.sums(link.known * (centred - predictor)) / self.cells
        mean = link.family.mean(link.offset + predictor + link.intercept(predictor))
        expected = sample.sums(np.where(link.known, mean, 0))
        guess = _given_counts if link.family is COUNT else _given_events
        parts = [
            guess(piece, self.observed[span], expected[span], self.cells[span])
            for piece, span in zip(sample.pieces, sample.spans, strict=True)
        ]
        field, local, variance = np.concatenate(parts, axis=1)
        # An event that was all but ruled out would ask for a step without end.
        surprise = np.minimum(np.abs(self.observed - local), 1) + _FAINTEST
        noise = 1 / (variance + LEAST_VARIANCE * min(variance.mean(), 1) * surprise)
        response = fitted + field + (self.observed - local) * noise
        spread = float(field[sample.steps == 1].var())
        return replace(sample, working=Working(response, noise, spread))


def _given_counts(piece: Piece, observed: Floats, expected: Floats, cells: Floats) -> Floats:
    """(3, cells): a guess at the field, and the count's mean and variance given that.

    The expected counts are scaled to the observed ones over ever narrower windows. Last comes the
    mode of each cell's own posterior, which for a large count is close to that count.
    """
    prior, mean = _PRIOR_EVENTS["count"], expected.copy()
    for _ in range(_LEVELLINGS):  # The intercept may have gone by one huge count.
        shares = _shares(observed, mean)
        mean *= (shares @ observed + prior) / (shares @ mean + prior)
    for width in _WINDOWS:
        shares = _shares(observed, mean)
        mean *= _ratio(piece, shares * observed, shares * mean, width, prior)
    mean = np.minimum(mean, 2 * observed + prior)  # The count itself rules out much more.
    mean = prior * wrightomega(np.log(mean / prior) + observed / prior)
    return np.array([np.log(mean / expected), mean, mean])


def _shares(observed: Floats, mean: Floats) -> Floats:
    return np.asarray(1 / (1 + np.maximum(observed, mean) / _MOST_EVENTS))


def _given_events(piece: Piece, observed: Floats, expected: Floats, cells: Floats) -> Floats:
    """The same for yes or no, whose odds are scaled."""
    prior, field = _PRIOR_EVENTS["binary"], np.zeros(len(observed))
    odds = np.log(expected / (cells - expected).clip(1e-13))
    for width in _WINDOWS:
        mean = cells * expit(odds + field)
        field += np.log(_ratio(piece, observed, mean, width, prior))
        field -= np.log(_ratio(piece, cells - observed, cells - mean, width, prior))
    mean = cells * expit(odds + field)
    return np.array([field, mean, mean * (1 - mean / cells)])


def _ratio(piece: Piece, observed: Floats, expected: Floats, width: int, prior: float) -> Floats:
    """Of their sums in the window around each cell, each with the `prior` added."""
    planes = np.array([piece.ordering.plane(values, 0) for values in (observed, expected)])
    above, below = ndimage.uniform_filter(planes, (1, width, width), mode="constant") * width**2
    return np.asarray(((above + prior) / (below + prior))[piece.ordering.known])
