"""A basis for an effect that differs by region: the covariate times each of some waves.

With their prior, the waves approximate a Gaussian process (Solin and Sarkka 2020). So this is the
model of spatially varying coefficients (Gelfand et al. 2003), with a footprint.
"""

from typing import Any

import numpy as np

from rastersar.core.arrays import Floats, trim
from rastersar.fitters.footprints import priors
from rastersar.fitters.footprints.bases import Basis
from rastersar.fitters.footprints.pieces import Sample

_WAVES = 8  # Half waves, along the longer side.
_MARGIN = 0.25  # Of the longer side, all round: the waves level off at its end.


class Waves:
    """Cosines over the area of a sample. Each has a mean of 0 over its cells."""

    def __init__(self, sample: Sample) -> None:
        self._sample, centres = sample, sample.centres
        side = np.ptp(centres, axis=0).max()
        self._corner, sides = (
            centres.min(axis=0) - _MARGIN * side,
            np.ptp(centres, axis=0) + 2 * _MARGIN * side,
        )
        halves = np.indices((_WAVES + 1,) * 2).reshape(2, -1).T[1:]
        kept = np.hypot(*(halves * sides.max() / sides).T) <= _WAVES
        self._frequencies = np.pi * halves[kept] / sides
        self._sds = priors.wave_sds(side * np.hypot(*self._frequencies.T))
        self._means: Floats = np.zeros(kept.sum())
        self._means = self.at(*centres[sample.steps == sample.steps.max()].T)[1:].mean(axis=1)

    def at(self, rows: Floats, columns: Floats) -> Floats:
        """A 1 and then each wave, along a new first axis. Places count from the grid's corner."""
        places = rows - self._corner[0], columns - self._corner[1]
        down, across = (
            np.cos(np.multiply.outer(a, b))
            for a, b in zip(places, self._frequencies.T, strict=True)
        )
        waves = np.moveaxis(down * across - self._means, -1, 0)
        return np.vstack([np.ones(waves[:1].shape), waves])

    def basis(self, covariate: int) -> Basis:
        layers = self._layers(covariate)
        return Basis(lambda planes: layers, self._sds, np.cov(layers[1].T))

    def _layers(self, covariate: int) -> tuple[list[Any], Floats]:
        planes, cells = [], []
        for piece in self._sample.pieces:
            box = piece.box.grown(piece.margin * piece.step)
            rows, columns = (
                np.array(s[:: piece.step]) + piece.step / 2 for s in (box.rows, box.columns)
            )
            waves = self.at(rows[:, None], columns[None])
            planes.append((waves * piece.sources[covariate]).astype(np.float32))
            cells.append(trim(waves, piece.margin)[:, piece.ordering.known] * piece.own[covariate])
        return planes, np.hstack(cells).T
