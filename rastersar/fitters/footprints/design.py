"""What a covariate adds to each cell of a sample, under any kernel: the columns of the design."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from rastersar.core.arrays import Floats, Ints, trim
from rastersar.core.patches import Box, Patch
from rastersar.fitters.footprints.pieces import Piece, Sample
from rastersar.runtime.parallel import ordered_map
from rastersar.terms.convolution import Convolver, convolved_alike
from rastersar.terms.ground import NEAR, Ground, Window, window_of
from rastersar.terms.plumes import by_radius, plume_kernels

_VALUES_AT_ONCE = 600_000  # Of the planes that are transformed together. They then stay in cache.


class Design:
    """For one covariate. Its methods give (cells, kernels) in float32."""

    def __init__(self, sample: Sample, covariate: int, ground: Ground) -> None:
        self.sample, self.ground = sample, ground
        self._guessed = self._transformed([piece.guessed[covariate] for piece in sample.pieces])
        own = np.concatenate([piece.own[covariate] for piece in sample.pieces])
        self._take(own, [piece.sources[covariate] for piece in sample.pieces])

    def _take(self, own: Floats, planes: list[Floats]) -> None:
        self.own, self.planes, self.spectra = own, planes, self._transformed(planes)
        usual = np.median(own)
        self._sizes = self._transformed([np.abs(plane - usual) for plane in planes])

    def with_layer(self, planes: list[Any], own: Floats, weights: Floats) -> "Design":
        """For a weighted sum of the layers of a `Basis`, in place of the covariate."""
        design = copy(self)
        design._take(own @ weights, [np.tensordot(weights, layers, 1) for layers in planes])
        return design

    def of_layers(self, planes: list[Any], own: Floats, kernel: Floats) -> Any:
        """A column for each layer of a `Basis`, under one kernel. To spread, it needs planes."""
        radius, around = len(kernel) // 2, kernel.copy()
        columns, around[radius, radius] = np.float32(kernel[radius, radius]) * own, 0
        if not around.any():
            return columns
        around = trim(around, radius - np.abs(np.argwhere(around) - radius).max())
        return columns[:, : len(planes[0])] + self._convolved(
            self._transformed(planes), around[None]
        )

    def near(self) -> Any:
        """A column for each cell of the near field."""
        columns = self.of_kernels(window_of(self.ground, 2).with_near(np.eye(len(NEAR))))
        columns[:, 0] = self.own
        return columns

    def of_plumes(self, shapes: Floats) -> Any:
        return plume_columns([self], shapes)[0]

    def of_kernels(self, kernels: Any) -> Any:
        """Of (kernels, side, side), whose radius is at most the sample's reach."""
        return self._convolved(self.spectra, kernels)

    def of_cells(self, kernel: Floats, cells: Ints) -> Any:
        """A column for one unit in each of some (2, cells) rows and columns of the grid."""
        columns = np.zeros((cells.shape[1], len(self.own)), np.float32)
        for piece, span in zip(self.sample.pieces, self.sample.spans, strict=True):
            seen = _as_seen_by(piece, kernel[None])[0] / piece.step**2
            whole, known = Box.of(piece.response.shape), piece.ordering.known
            for column, (i, j) in zip(columns, (cells.T - piece.place) // piece.step, strict=True):
                around = Box(range(i, i + 1), range(j, j + 1)).grown(len(seen) // 2)
                if (around & whole).size:
                    column[span] = Patch(seen, around).on(whole)[known]
        return columns.T

    def envelope(self, kernel: Floats) -> Floats:
        """(cells,): the kernel on the covariate's distance from its median, so on its sources."""
        return np.asarray(self._convolved(self._sizes, kernel[None])[:, 0].clip(0), dtype=float)

    def guessed_share(self, kernel: Floats) -> Floats:
        """(cells,): how much of the kernel lies on cells where the covariate is unknown."""
        return np.asarray(self._convolved(self._guessed, kernel[None])[:, 0], dtype=float)

    def _transformed(self, planes: list[Any]) -> list[Convolver]:
        pairs = zip(planes, self.sample.pieces, strict=True)
        return [Convolver(plane.astype(np.float32), piece.margin) for plane, piece in pairs]

    def _convolved(self, spectra: list[Convolver], kernels: Any) -> Any:
        return _columns(self.sample, [spectra], kernels)[0]


def plume_columns(designs: Sequence[Design], shapes: Floats) -> list[Any]:
    """(cells, shapes) for each of some covariates of one sample, which share much of the work."""
    first, batches = designs[0], []
    reach, size = first.sample.reach, max(plane.size for plane in first.planes)
    for window, chosen in by_radius(shapes, first.ground, reach):
        count = max(_VALUES_AT_ONCE // max(size, window.cells.size), 1)
        batches += [(window, chosen[at : at + count]) for at in range(0, len(chosen), count)]
    columns = [np.empty((len(first.own), len(shapes)), np.float32) for _ in designs]

    def work(batch: tuple[Window, Ints]) -> None:
        kernels = plume_kernels(shapes[batch[1]], batch[0], reach)
        parts = _columns(first.sample, [own.spectra for own in designs], kernels)
        for own, part in zip(columns, parts, strict=True):
            own[:, batch[1]] = part

    list(ordered_map(work, batches, None if size * len(shapes) > 2 * _VALUES_AT_ONCE else 1))
    return columns


def _columns(sample: Sample, layers: Sequence[list[Convolver]], kernels: Any) -> list[Any]:
    """Each layer has a convolver for each piece."""
    kernels, planes = np.asarray(kernels, np.float32), layers[0][0].values
    count = len(kernels if planes.ndim == 2 else planes)
    columns = np.empty((len(layers), count, sample.spans[-1].stop), np.float32)
    alike = defaultdict[Any, list[int]](list)
    for index, piece in enumerate(sample.pieces):
        alike[piece.step, piece.margin, piece.response.shape].append(index)
    for members in alike.values():
        pairs = list(product(range(len(layers)), members))
        seen = _as_seen_by(sample.pieces[members[0]], kernels)
        done = convolved_alike([layers[layer][index] for layer, index in pairs], seen)
        for (layer, index), values in zip(pairs, done, strict=True):
            known, values = sample.pieces[index].ordering.known.ravel(), values.reshape(count, -1)
            own = values if known.all() else values.compress(known, axis=1)
            columns[layer, :, sample.spans[index]] = own
    return list(columns.mT)


def _as_seen_by(piece: Piece, kernels: Any) -> Any:
    radius = kernels.shape[-1] // 2
    if piece.step > 1:
        shares = _shares(radius, piece.step)
        return np.array([(shares @ (shares @ kernel).T).T for kernel in kernels])
    if radius <= piece.margin:
        return kernels
    # A patch shows only fine detail, to which a source from far away adds next to none.
    taper = np.clip(3 - 3 * np.abs(np.linspace(-1, 1, 2 * piece.margin + 1)), 0, 1)
    return trim(kernels, radius - piece.margin) * np.outer(taper, taper).astype(np.float32)


@lru_cache(maxsize=16)
def _shares(radius: int, step: int) -> Any:
    """(block offsets, cell offsets): the share of a block's cells that an offset takes to each."""
    blocks = -(-radius // step)
    apart = np.arange(-blocks, blocks + 1)[:, None] - np.arange(-radius, radius + 1) / step
    return sparse.csr_array(np.maximum(1 - np.abs(apart), 0).astype(np.float32))
