"""What all covariates add, draw by draw, so that they and the background add up in each draw."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from rastersar.analysis.attribution.excess import excess_of
from rastersar.analysis.attribution.shares import Response, per_unit
from rastersar.core.arrays import Floats, Raster
from rastersar.core.blocks import Block
from rastersar.core.intervals import streamed_interval
from rastersar.core.patches import Box
from rastersar.core.stack import Stack
from rastersar.core.tiles import Tiles
from rastersar.core.zones import Zones
from rastersar.model.result import Model
from rastersar.model.terms import mean_terms
from rastersar.runtime.parallel import serial_blas
from rastersar.terms.changes import affordable
from rastersar.terms.sources import Source
from rastersar.terms.term import Term


@dataclass(frozen=True, eq=False)
class Parts:
    """Of each covariate, and then of the background, in the response's original units.

    `maps` has the estimates, then their lower limits, and then their upper ones. `means` is
    (estimate and draws, parts, receptors + 1), with the whole area last.
    """

    maps: list[Raster]
    means: Floats


@dataclass(frozen=True, eq=False)
class Sectors:
    """A term for each covariate, and its `excess` over its baseline."""

    terms: Sequence[Term]
    excess: Mapping[str, Source]

    @classmethod
    def of(cls, model: Model, layers: Stack, baselines: Mapping[str, float]) -> "Sectors":
        """`baselines` are as fitted."""
        names = model.covariates
        terms = [term for name in names for term in mean_terms(model, [name], layers.grid)]
        return cls(terms, {n: excess_of(model, layers, n, baselines[n]) for n in names})

    def limited(self, draws: int) -> "Sectors":
        return replace(self, terms=[term.limited(draws, 1) for term in self.terms])

    def parts(self, response: Response, receptors: Zones) -> Parts:
        given = [response.values, response.predicted, response.multiplied]
        tiles = Tiles([raster for raster in given if raster is not None])
        terms = affordable(self.terms, tiles)
        sums = np.zeros((1 + terms[0].draws, len(terms) + 2, len(receptors) + 1))
        by_date = []
        with serial_blas():
            for date in range(max(tiles.dates, 1)):
                excess = {name: own.on(date) for name, own in self.excess.items()}
                today = _Date(terms, excess, tiles.on(date), response, receptors, sums)
                by_date.append(today.maps())
        maps = list(map(np.array, zip(*by_date, strict=True))) if tiles.dates else by_date[0]
        return Parts(maps, sums[:, :-1] / sums[:, -1:])


@dataclass(frozen=True, eq=False)
class _Date:
    """Its work adds to `sums`, whose last row counts the cells.

    `tiles` has the response's values, the predicted map, and what sources multiply, if anything.
    """

    terms: Sequence[Term]
    excess: Mapping[str, Source]
    tiles: Tiles
    response: Response
    receptors: Zones
    sums: Floats

    def maps(self) -> list[Raster]:
        estimates = Tiles([term.apply(self.excess) for term in self.terms])
        each = (term.blocks(estimates) for term in self.terms)
        blocks = max(each, key=lambda own: Box.of_slices(own[0].window).size)
        done = (self._on(block, estimates.window(*block.own)) for block in blocks)
        return estimates.assembled(blocks, done, "All covariates")

    def _on(self, block: Block, estimates: Floats) -> Floats:
        each = (
            term.drawn(term.around(self.excess, block), block, estimate)
            for term, estimate in zip(self.terms, estimates, strict=True)
        )
        count = len(self.sums) - 1
        parts = self._split(
            block, chain([estimates], map(np.array, zip(*each, strict=True)) if count else ())
        )
        estimate = next(parts)
        ends = streamed_interval(estimate, parts, count) if count else [np.nan * estimate] * 2
        return np.vstack([estimate, *ends])

    def _split(self, block: Block, contributions: Iterator[Floats]) -> Iterator[Floats]:
        """Behind a logarithm or a link, what all take together is split in proportion."""
        values, predicted, *multiplied = self.tiles.window(*block.own)
        area, by_receptor = ~np.isnan(predicted), self.receptors.summing(Box.of_slices(block.own))
        for sums, own in zip(self.sums, contributions, strict=True):
            if family := self.response.family:
                own = own * per_unit(family, own.sum(axis=0), *multiplied)
            planes = np.where(area, [*own, values - own.sum(axis=0), area], 0)
            sums += [np.append(by_receptor(plane), plane.sum()) for plane in planes]
            yield np.where(area, planes[:-1], np.nan)
