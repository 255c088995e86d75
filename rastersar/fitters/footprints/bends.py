"""A basis for a covariate's curve: a spline, with a Gaussian process for its prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline, PchipInterpolator

from rastersar.core.arrays import Floats, Ints, as_saved, trim
from rastersar.core.patches import Box
from rastersar.fitters.footprints import priors
from rastersar.fitters.footprints.bases import Basis
from rastersar.fitters.footprints.pieces import Sample
from rastersar.fitters.problem import Scaling
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers
from rastersar.terms.curve import Curve, between_knots
from rastersar.terms.footprint import Footprint
from rastersar.terms.sources import Source, extrapolated, mean_of, persistence_of

_NODES = 48
_KNOTS_A_NODE = 2
_RANKS = 500  # At which the density of the values is measured.
_BAND_CELLS = 130_000
_WORTH_KEEPING = 25  # Cells in a mean.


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
    _kept: dict[Any, Any] = field(default_factory=dict, init=False)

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
        means = hats.mean(axis=0)
        return (hats.T @ hats).toarray() / len(self.values) - np.outer(means, means), means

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
        return np.asarray((above - below).T @ (1 / (high - low)) / len(values))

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
        layers = partial(self._layers_over, sample, covariate)
        return Basis(layers, np.ones((1, len(covariance) - 1)), covariance, self.curve)

    def _layers_over(
        self, sample: Sample, covariate: int, count: int | None
    ) -> tuple[list[Any], Floats]:
        """Each bend is averaged, carried on and rid of fixed effects, as the covariate is."""
        dated = self.source.raster.ndim == 3
        every_date = tuple(range(self.source.raster.shape[0])) if dated else (0,)

        @cache
        def around(box: Box, step: int, margin: int, dates: tuple[int, ...]) -> tuple[Any, Any]:
            """The first `count` as planes with the margin, and all by cell without it."""
            means = self._means(box.grown(margin * step), step, dates)
            leading = np.moveaxis(means[..., :count], 2, 0).astype(float, order="C")
            line, *bends = trim(leading, margin)
            fading = persistence_of([line]) if step > 1 else sample.persistence[covariate]
            wide = extrapolated(leading[1:], np.reshape([*map(mean_of, bends)], (-1, 1, 1)), fading)
            return wide.astype(np.float32), means[margin:-margin, margin:-margin, 1:].copy()

        planes, cells, levels = [], [], dict[tuple[int, ...], Any]()
        for piece in sample.pieces:
            over, known = partial(around, piece.box, piece.step, piece.margin), piece.ordering.known
            wide, inner = over(piece.dates if dated else every_date)
            own = inner[known]
            if piece.step > 1 and not known.all():  # At a coast, a part of a block is observed.
                seen = self._means(piece.box, piece.step, piece.dates, True)[known, 1:]
                own = np.where(np.isnan(seen), own, seen)
            if self.fixed in ("both", "cells"):
                usual, inner = over(every_date)
                wide, own = wide - usual, own - inner[known]
            if self.fixed in ("both", "dates"):  # Each date's first piece has the whole area.
                level = levels.setdefault(piece.dates, own.mean(0, float))
                wide, own = wide - level[: len(wide), None, None], own - level
            planes.append(np.vstack([piece.sources[covariate, None], wide], dtype=np.float32))
            cells.append(np.hstack([piece.own[covariate, :, None], own], dtype=np.float32))
        return planes, np.vstack(cells)

    def _means(self, box: Box, step: int, dates: tuple[int, ...], seen: bool = False) -> Any:
        """(rows, columns, layers): over the dates, and over blocks of `step` cells.

        It may take only the cells whose response was `seen`. Means of many cells are kept, since a
        pass over a large grid is slow.
        """
        if (key := (box, step, dates, seen)) in self._kept:
            return self._kept[key]
        curves = np.c_[np.ones(len(self.knots)), self.layers].astype(np.float32)
        rows, columns = (side // step for side in box.shape)
        means = np.empty((rows, columns, self.layers.shape[1]), np.float32)
        height = max(_BAND_CELLS // (step * box.shape[1]), 1)

        def work(top: int) -> None:
            band, part = box.rows[top * step : (top + height) * step], means[top : top + height]
            down, across = np.arange(len(band)) // step, np.arange(box.shape[1]) // step
            blocks, count = np.add.outer(down * columns, across), len(part) * columns
            sums = np.zeros((count, curves.shape[1]), np.float32)
            for date in dates:
                values = self.source.on(date).window(band, box.columns)[1]
                known = ~np.isnan(values)
                if seen:
                    known &= ~np.isnan(self.response.on(date).window(band, box.columns)[0])
                sums += _hats(self.knots, values[known], blocks[known], count, np.float32) @ curves
            counts = np.where(sums[:, :1] > 0.5, sums[:, :1], np.nan)
            np.divide(sums[:, 1:], counts, part.reshape(count, -1))

        list(ordered_map(work, range(0, rows, height), workers(None, MOST_AT_ONCE)))
        if step**2 * len(dates) >= _WORTH_KEEPING:
            self._kept[key] = means
        return means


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


def _hats(knots: Floats, values: Floats, groups: Ints, count: int, kind: type = float) -> Any:
    """Sparse (groups, knots): each knot's hat function, summed over the values in each group."""
    below, share = between_knots(knots, values)
    places = np.tile(groups, 2), np.concatenate([below, below + 1])
    heights: Any = np.concatenate([1 - share, share], dtype=kind)
    return sparse.coo_array((heights, places), (count, len(knots)))
