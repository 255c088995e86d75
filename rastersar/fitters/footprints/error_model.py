"""The errors of a footprint model, and the transform that makes them independent.

They have three parts. The background is a stationary field with a nested variogram. Its size varies
over the map, so innovations are weighted by their local variance. And no two real plumes are alike,
so there is further noise whose variance is in proportion to the plumes. As in Poisson regression,
that makes the fit account for a plume's whole mass, and not just for its crest.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from typing import Any, TypeVar

import numpy as np
import scipy
from scipy import ndimage, sparse

from rastersar.core.arrays import Floats, Ints
from rastersar.fitters.footprints.pieces import Piece, Sample
from rastersar.fitters.footprints.variogram import fit_variogram
from rastersar.fitters.footprints.vecchia import innovations
from rastersar.fitters.stations.covariance import Network, fit_covariance
from rastersar.runtime.parallel import ordered_map

T = TypeVar("T")

_MISFIT = 3.0  # The plumes' noise over its semivariance: a misfit spans a few cells.
_STATION_MISFIT = (
    0.02  # Of the errors' variance. Smooth errors would make a plume's shape too sure.
)
_LEAST_BACKGROUND = 0.05  # Of the semivariance between neighbours.
_LOCAL_WEIGHT = 0.5  # The power of the local variance. At 1, the fit would flee from its misfits.
_LOCAL_CELLS = 2.0  # The Gaussian's width over which the finest innovations' variance is taken.
_SHUNNING = 2  # The power by which cells under plumes count less towards the background.
_MARGIN = 1.25  # By which the estimator enlarges a sandwich. An exact variance needs none.
_BAND = 3200  # Rows.
_WORTH_THREADS = 600_000  # Values.
_BLOCK = 8  # Cells, within which the sandwich allows any dependence.
_NOISY_BLOCK = 16  # The same behind a link.


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Each cell's innovation is its `weights` times the values at its `neighbours`."""

    sample: Sample
    neighbours: Ints
    weights: Floats
    inverse_sd: Floats  # Of each cell's local standard deviation, as it is in `weights`.
    # Behind a link, for each piece: the table of the field's covariances, and each cell's noise.
    covariances: Sequence[tuple[Floats, Floats]] = ()

    def whiten(self, values: Any) -> Floats:
        """(cells, fields) to their innovations."""
        values, white = np.ascontiguousarray(values, np.float32), np.empty(values.shape)

        def work(rows: slice) -> None:
            innovations(values, self.neighbours[rows], self.weights[rows], white[rows])

        list(by_rows(work, white.shape))
        return white

    def inflation(self, influence: Floats, residuals: Floats) -> float:
        """The sandwich variance of `influence` @ innovations, over the model's.

        It is the larger of two: one that lets each cell have its own variance, and one that allows
        any dependence within moving blocks (Conley 1999), and between the dates of a block.
        """
        size, scores = influence @ influence, influence * residuals
        if not size > 0:
            return 1.0
        centred, planes = scores - scores.sum() * influence**2 / size, dict[Any, Floats]()
        for piece, span in zip(self.sample.pieces, self.sample.spans, strict=True):
            key = piece.step, piece.place, piece.response.shape
            planes[key] = planes.get(key, 0) + piece.plane(centred[span], 0)
        side = _NOISY_BLOCK if self.sample.working else _BLOCK
        means = (ndimage.uniform_filter(np.pad(p, side), side) for p in planes.values())
        blocks = side**2 * sum(np.square(plane).sum() for plane in means)
        exact = self._exact(influence) / _MARGIN
        return max(float(scores @ scores), float(blocks), exact) / float(size)

    def _exact(self, influence: Floats) -> float:
        """Its variance under the fitted covariance itself, which the innovations only approximate.

        Under much noise, twenty neighbours leave a good part of a broad pattern in them.
        """
        if not self.covariances:
            return 0.0
        parts = (self.weights * influence[:, None]).ravel()
        by_cell = np.bincount(self.neighbours.ravel(), parts).astype(float)
        variance = 0.0
        for piece, span, (table, noise) in zip(
            self.sample.pieces, self.sample.spans, self.covariances, strict=True
        ):
            plane, lags = piece.plane(by_cell[span], 0), np.vstack([table[:0:-1, ::-1], table])
            variance += (
                np.vdot(plane, scipy.signal.fftconvolve(plane, lags, "same"))
                + by_cell[span] ** 2 @ noise
            )
        return float(variance)


def by_rows(work: Callable[[slice], T], shape: tuple[int, ...]) -> Iterator[T]:
    """Over bands of an array's rows, on threads if it is large. The bands are always the same."""
    bands = [slice(top, top + _BAND) for top in range(0, shape[0], _BAND)]
    return ordered_map(work, bands, None if np.prod(shape) > _WORTH_THREADS else 1)


def products(left: Floats, right: Floats) -> Floats:
    """left' right."""
    parts = by_rows(lambda rows: left[rows].T @ right[rows], right.shape)
    return np.asarray(np.sum(list(parts), axis=0))


def fit_error_model(
    sample: Sample, residuals: Floats, envelope: Floats, plumes: float | None
) -> ErrorModel:
    """`envelope` is where the plumes are, and `plumes` their variance.

    Before there are any, `plumes` is None. The errors then get a large nugget, so that the first
    fit is close to least squares and sees a broad plume before the background can take it up.
    """
    if sample.network:
        return _at_stations(sample, sample.network, residuals, plumes is None)
    neighbours, weights, inverse_sd = [], [], []
    pairs = sorted(zip(sample.pieces, sample.spans, strict=True), key=lambda pair: pair[0].step)
    by_piece, covariances = (
        dict[Piece, tuple[Floats, Floats]](),
        dict[Piece, tuple[Floats, Floats]](),
    )
    for _, same_step in groupby(pairs, key=lambda pair: pair[0].step):
        pieces, spans = zip(*same_step, strict=True)
        if sample.working:
            fitted = _behind_a_link(pieces, spans, residuals, sample.working.noise, sample.weights)
            covariances |= zip(pieces, fitted, strict=True)
            parts = [
                (piece.ordering.kriging_weights(table, noise), np.ones(len(noise)))
                for piece, (table, noise) in zip(pieces, fitted, strict=True)
            ]
        else:
            left, under = ([values[s] for s in spans] for values in (residuals, envelope))
            parts = _of_one_step(pieces, left, under, plumes)
        by_piece |= zip(pieces, parts, strict=True)
    for piece, span in zip(sample.pieces, sample.spans, strict=True):
        kriging, own = by_piece[piece]
        own = own * (piece.ordering.steps < piece.broadest)
        neighbours.append(piece.ordering.neighbours + span.start)
        weights.append(kriging * own[:, None])
        inverse_sd.append(own)
    in_order = [covariances[piece] for piece in sample.pieces if covariances]
    return ErrorModel(
        sample, np.vstack(neighbours), np.vstack(weights), np.concatenate(inverse_sd), in_order
    )


def _at_stations(sample: Sample, network: Network, residuals: Floats, first: bool) -> ErrorModel:
    """The `first` has a large nugget, as on a grid. Behind a link the nugget follows the noise."""
    levels, nuggets = sample.response - residuals, np.ones(len(residuals))
    if sample.working:
        levels, nuggets = 0 * levels, sample.working.noise / np.median(sample.working.noise)
        covariance = fit_covariance(network, residuals, levels, nuggets)
    else:
        covariance = fit_covariance(network, residuals, levels)
        more = float(residuals.var()) * (1 if first else _STATION_MISFIT)
        covariance = replace(covariance, nugget=covariance.nugget + more)
    inverse_sd = 1 / covariance.sizes(levels)
    weights = network.weights(covariance, nuggets) * inverse_sd[:, None]
    return ErrorModel(sample, network.neighbours, weights, inverse_sd)


def _behind_a_link(
    pieces: tuple[Piece, ...],
    spans: tuple[slice, ...],
    residuals: Floats,
    noise: Floats,
    weights: Floats,
) -> list[tuple[Floats, Floats]]:
    """The `covariances` of pieces of one step. The family's `noise` takes the nugget's place."""
    pairs, cells = list(zip(pieces, spans, strict=True)), np.r_[spans]
    shares = np.minimum(weights / np.quantile(weights[cells], 0.75), 1) ** 2
    planes = [piece.plane(residuals[span]) for piece, span in pairs]
    variogram = fit_variogram(planes, [p.plane(shares[span], 0) for p, span in pairs], noisy=True)
    usual = float(np.average(noise[cells], weights=shares[cells]))
    seen = float(np.clip(variogram.nugget, usual / 2, usual))
    table = variogram.less_nugget(seen).covariances(*np.max([p.shape for p in planes], 0).clip(2))
    return [(table, noise[span] * seen / usual) for span in spans]


def _of_one_step(
    pieces: tuple[Piece, ...],
    residuals: list[Floats],
    envelopes: list[Floats],
    plumes: float | None,
) -> list[tuple[Floats, Floats]]:
    """The kriging weights and `inverse_sd`, for pieces whose cells have one size."""
    # What is under every cell alike cannot be told from the background.
    everywhere = np.concatenate(envelopes)
    floor = np.quantile(everywhere, 0.02)
    mean = np.mean((everywhere - floor).clip(0)) or 1.0
    envelopes = [(envelope - floor).clip(0) / mean for envelope in envelopes]
    planes = [piece.plane(own) for piece, own in zip(pieces, residuals, strict=True)]
    under = [piece.plane(own, 0) for piece, own in zip(pieces, envelopes, strict=True)]
    background, misfit = _semivariances(planes, under, np.inf if plumes is None else plumes)
    variogram = fit_variogram(planes, [(1 + misfit / background * e) ** -_SHUNNING for e in under])
    table = variogram.covariances(*np.max([plane.shape for plane in planes], axis=0).clip(2))
    nugget = np.concatenate(residuals).var() if plumes is None else 0.0
    by_piece = []
    for piece, own, envelope in zip(pieces, residuals, envelopes, strict=True):
        noise = _MISFIT * misfit * envelope
        weights = piece.ordering.kriging_weights(table, noise + nugget)
        squares = np.einsum("ij,ij->i", weights, own[piece.ordering.neighbours]) ** 2 + 1e-12
        variance = np.ones(len(own))
        if plumes is not None:  # Only the background's part of an innovation is weighted.
            share = variogram.between_neighbours / (variogram.between_neighbours + noise)
            variance = _local_variance(piece, squares / squares.mean()) ** (_LOCAL_WEIGHT * share)
        scale = np.mean(squares / variance) / min(squares.mean(), 1)
        by_piece.append((weights, 1 / np.sqrt(variance * scale)))
    return by_piece


def _semivariances(planes: list[Floats], under: list[Floats], most: float) -> tuple[float, float]:
    """Between neighbours: that of the background, and that which comes with the plumes.

    Squared differences are regressed on the envelope by gamma likelihood, with multiplicative
    updates. The plumes' part is at `most` as large as the plumes are.
    """
    squares = np.concatenate([np.diff(p, axis=a).ravel() ** 2 / 2 for p in planes for a in (0, 1)])
    envelope = np.concatenate([e[cut].ravel() for e in under for cut in (np.s_[1:], np.s_[:, 1:])])
    known = ~np.isnan(squares)
    if not known.any():
        return 1.0, 0.0
    squares, envelope = squares[known] + 1e-14, envelope[known] + 1e-9
    whole = float(squares.mean())
    background = slope = whole / 2
    for _ in range(12):
        inverse = 1 / (background + slope * envelope)
        ratios = squares * inverse**2
        background *= ratios.sum() / inverse.sum()
        slope *= (ratios @ envelope) / (inverse @ envelope)
    misfit = float(np.clip(whole - background, 0, min((1 - _LEAST_BACKGROUND) * whole, most)))
    return whole - misfit, misfit


def _local_variance(piece: Piece, squares: Floats) -> Floats:
    """Around each cell, over a width that grows with the step of its lattice."""
    plane, steps = piece.plane(squares, 0), np.minimum(piece.ordering.steps, 8)
    known, variance = piece.ordering.known, np.empty(len(squares))
    for step in np.unique(steps).tolist():
        down, across = (_gaussian(side, _LOCAL_CELLS * step**0.75) for side in plane.shape)
        sums, counts = ((down @ values @ across)[known] for values in (plane, 1.0 * known))
        variance[steps == step] = (sums / counts)[steps == step]
    return 0.1 + 0.9 * variance


@lru_cache(maxsize=16)
def _gaussian(side: int, width: float) -> Any:
    """Smoothing along one axis, as a matrix."""
    lags = np.arange(-min(int(4 * width), side - 1), min(int(4 * width), side - 1) + 1)
    matrix = sparse.diags_array(
        np.exp(-((lags / width) ** 2) / 2), offsets=lags, shape=(side, side)
    )
    return matrix.toarray() if side <= 512 else matrix.tocsr()
