"""A basis for a covariate's curve: a spline, with a Gaussian process for its prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from rastersar.core.arrays import Floats, Ints, as_saved, trim
from rastersar.core.patches import Box
from rastersar.fitters.footprints import priors
from rastersar.fitters.footprints.bases import Basis
from rastersar.fitters.footprints.pieces import Sample
from rastersar.fitters.problem import Scaling
from rastersar.terms.curve import Curve, between_knots
from rastersar.terms.footprint import Footprint
from rastersar.terms.sources import Source, extrapolated, mean_of, persistence_of

_NODES = 48
_KNOTS_A_NODE = 2
_RANKS = 500  # At which the density of the values is measured.
_BAND_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Bendable:
    """A covariate as it was given, with its `values` in evenly spread cells of the fit.

    `ends` are the least and the most of all, and `sd` standardises it. `fixed` names the effects of
    a panel, which the fit takes from every layer.
    """

    source: Source
    response: Source
    values: Floats
    ends: Floats
    sd: float
    fixed: str

    @cached_property
    def knots(self) -> Floats:
        """So close that a broken line through them is as good as a smooth curve."""
        numbers = np.arange(len(self._nodes))
        return _carried_on(PchipInterpolator(numbers, self._nodes)(_between(numbers)))

    @cached_property
    def _nodes(self) -> Floats:
        """The values at which a curve is free, at a density that is the root of the values'.

        Quantiles would leave a long tail without any, and even steps the bulk of a skewed layer.
        They crowd at both ends, where a coast or a summit may behave like nothing else.
        """
        ordered, counts = np.unique(np.r_[self.values, self.ends], return_counts=True)
        ranks = np.cumsum(counts) - counts / 2
        wanted = ranks[0] + _crowded_at_ends(_RANKS) * np.ptp(ranks)
        fine = np.unique(np.interp(wanted, ranks, range(len(ranks))).round().astype(int))
        lengths = np.r_[0, np.cumsum(np.sqrt(np.diff(ordered[fine]) * np.diff(ranks[fine])))]
        chosen = (
            np.interp(_crowded_at_ends(_NODES) * lengths[-1], lengths, fine).round().astype(int)
        )
        return np.asarray(ordered[np.unique(chosen)])

    @cached_property
    def _covariance(self) -> tuple[Floats, Floats]:
        """Of the hat functions over the values, and their means."""
        hats = _hats(self.knots, self.values, np.arange(len(self.values)), len(self.values))
        return np.cov(hats, bias=True), hats.mean(axis=1)

    @cached_property
    def layers(self) -> Floats:
        """(knots, layers): the line, and then the principal components of the prior's bends.

        Over the values, each bend has a mean of 0 and no correlation with the line.
        """
        (covariance, means), count = self._covariance, len(self.knots)
        line = (self.knots - means @ self.knots) / self.sd
        slopes = line @ covariance / (line @ covariance @ line)
        rest = np.eye(count) - means - np.outer(line, slopes)
        nodes = np.arange(len(self._nodes))
        root = np.linalg.cholesky(priors.curve_covariance(len(nodes)))
        prior = rest @ _carried_on(CubicSpline(nodes, root, bc_type="natural")(_between(nodes)))
        bends = prior @ np.linalg.eigh(prior.T @ covariance @ prior)[1][:, :1:-1]
        return np.column_stack([line, bends / np.sqrt(np.trace(bends.T @ covariance @ bends))])

    def curve(self, weights: Floats) -> Curve:
        """For (rows, layers) weights, as a layer that is standardised."""
        return Curve(self.knots, weights @ self.layers.T)

    @cached_property
    def _slope_weights(self) -> Floats:
        """Of a curve's values, for its mean slope over the cells.

        Each cell's slope is taken across a step of a usual size. Over a tiny one it would be mostly
        noise where the values crowd, as those of population do near 0. A step goes at most halfway
        to an end of the range, or the little known value there would count for many cells.
        """
        values = self.values
        step = float(np.abs(values - np.median(values)).mean())
        low, high = (values + np.clip(end - values, -step, step) / 2 for end in self.ends)
        above, below = (_hats(self.knots, x, np.arange(len(x)), len(x)) for x in (high, low))
        return np.asarray(((above - below) / (high - low)).mean(axis=1))

    def bent(self, footprint: Footprint, weights: Floats) -> Footprint:
        """From one whose kernels act on the standardised layers of these `weights`, row by row."""
        curve, own = self.curve(weights), footprint.kernels
        slopes = curve.values @ self._slope_weights[:, None]
        near, amplitudes = (self.sd * slopes * part for part in (own.near, own.amplitudes))
        values = as_saved(curve.values / slopes)
        kernels = replace(own, near=near, amplitudes=amplitudes)
        return replace(footprint, kernels=kernels, curve=replace(curve, values=values))

    def basis(self, sample: Sample, covariate: int) -> Basis:
        covariance = self.layers.T @ self._covariance[0] @ self.layers
        layers = self._layers_over(sample, covariate)
        return Basis(layers, np.ones((1, len(covariance) - 1)), covariance, self.curve)

    def _layers_over(self, sample: Sample, covariate: int) -> tuple[list[Any], Floats]:
        """Each bend is averaged, carried on and rid of fixed effects, as the covariate is."""
        dated, bends = self.source.raster.ndim == 3, self.layers[:, 1:].T.astype(np.float32)
        every_date = tuple(range(self.source.raster.shape[0])) if dated else (0,)

        @cache
        def around(box: Box, step: int, margin: int, dates: tuple[int, ...]) -> Any:
            hats = self._mean_hats(box.grown(margin * step), step, dates)
            fading = sample.persistence[covariate]
            if step > 1:
                fading = persistence_of([np.tensordot(self.knots, trim(hats, margin), 1)])
            planes = np.tensordot(bends, hats, 1)
            return np.array([extrapolated(p, mean_of(trim(p, margin)), fading) for p in planes])

        planes, cells, levels = [], [], dict[tuple[int, ...], Any]()
        for piece in sample.pieces:
            over, known = partial(around, piece.box, piece.step, piece.margin), piece.ordering.known
            wide = over(piece.dates if dated else every_date)
            own = trim(wide, piece.margin)[:, known]
            if piece.step > 1 and not known.all():  # At a coast, a part of a block is observed.
                seen = self._mean_hats(piece.box, piece.step, piece.dates, True)[:, known]
                own = np.where(np.isnan(seen[0]), own, bends @ seen)
            if self.fixed in ("both", "cells"):
                usual = over(every_date)
                wide, own = wide - usual, own - trim(usual, piece.margin)[:, known]
            if self.fixed in ("both", "dates"):  # Each date's first piece has the whole area.
                level = levels.setdefault(piece.dates, own.mean(axis=1, keepdims=True))
                wide, own = wide - level[..., None], own - level
            planes.append(np.vstack([piece.sources[covariate, None], wide], dtype=np.float32))
            cells.append(np.vstack([piece.own[covariate], own]).T)
        return planes, np.vstack(cells)

    def _mean_hats(self, box: Box, step: int, dates: tuple[int, ...], seen: bool = False) -> Any:
        """(knots, rows, columns): over blocks of `step` cells, and perhaps only the `seen` ones."""
        rows, columns = (side // step for side in box.shape)
        sums = np.zeros((len(self.knots), rows, columns), np.float32)
        height = max(_BAND_CELLS // (step * box.shape[1]), 1)
        for top in range(0, rows, height):
            band, part = box.rows[top * step : (top + height) * step], sums[:, top : top + height]
            down, across = np.arange(len(band)) // step, np.arange(box.shape[1]) // step
            blocks = np.add.outer(down * columns, across)
            for date in dates:
                values = self.source.on(date).window(band, box.columns)[1]
                known = ~np.isnan(values)
                if seen:
                    known &= ~np.isnan(self.response.on(date).window(band, box.columns)[0])
                hats = _hats(self.knots, values[known], blocks[known], part[0].size)
                part += hats.reshape(part.shape)
        counts = sums.sum(axis=0)
        return sums / np.where(counts > 0.5, counts, np.nan)


def in_own_units(
    footprints: Sequence[Footprint],
    weights: Mapping[int, Floats],
    bendable: Mapping[int, Bendable],
    scaling: Scaling,
) -> list[Footprint]:
    """From standardised layers. Those that have `weights` get their curve."""
    bent = (
        bendable[k].bent(f, weights[k]) if k in weights else f for k, f in enumerate(footprints)
    )
    return [own.times(scaling.sd[0] / sd) for own, sd in zip(bent, scaling.sd[1:], strict=True)]


def _crowded_at_ends(count: int) -> Floats:
    """Chebyshev's points, from 0 to 1."""
    return np.asarray((1 - np.cos(np.linspace(0, np.pi, count))) / 2)


def _carried_on(values: Floats) -> Floats:
    """With one more knot beyond each end. It carries on the slope of the outer fifth of the knots.

    That between the last two, which lie very close together, would be mostly noise.
    """
    inner = len(values) // 5
    return np.concatenate(
        [2 * values[:1] - values[inner], values, 2 * values[-1:] - values[~inner]]
    )


def _between(numbers: Ints) -> Floats:
    """Where the knots lie among the nodes of these numbers."""
    return np.linspace(0, numbers[-1], numbers[-1] * _KNOTS_A_NODE + 1)


def _hats(knots: Floats, values: Floats, groups: Ints, count: int) -> Floats:
    """(knots, groups): each knot's hat function, summed over the values in each group."""
    below, share = between_knots(knots, values)
    at, size = below * count + groups, len(knots) * count
    sums = np.bincount(at, 1 - share, size) + np.bincount(at + count, share, size)
    return np.asarray(sums.reshape(-1, count))
