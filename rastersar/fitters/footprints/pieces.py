"""The data as the estimator sees them: a few small grids, whose likelihoods are added.

A small grid is one piece. A large one is a coarse piece of block means, which has every cell and
shows the far field, and a few patches at full resolution, which show the near field. Several dates
give pieces of their own; many are first averaged in runs of consecutive ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import ndimage

from rastersar.core.arrays import Floats, Ints, Mask, Raster, present, trim
from rastersar.core.families import NORMAL, Family
from rastersar.core.patches import Box
from rastersar.core.series import on_date
from rastersar.core.tiles import Tiles
from rastersar.covariance.lattice import Ordering
from rastersar.covariance.stations import Network
from rastersar.fitters.problem import Scaling
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers
from rastersar.runtime.progress import track
from rastersar.terms.ground import Ground
from rastersar.terms.plumes import MAX_REACH
from rastersar.terms.sources import Source, extrapolated, mean_of, persistence_of

_LEAST_REACH = 32  # Cells. Small areas then share one prior, and agree more.
_REACH = 0.6  # Of the longer side of the area.
_CELLS = 66_000  # In all pieces together, for up to `_COVARIATES`.
_COVARIATES = 5
_FEWEST_RUNS = 4  # Of dates.
_PATCHES = 4
_PATCH_MARGIN = 48
_WAVES = 4  # Along each side.
_BAND_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Piece:
    """Standardised layers. The response is NaN wherever any layer is.

    `sources` (covariates, rows, columns) have a `margin`, and `guessed` values in place of holes.
    `own` are their values at the cells with a response. A cell is `step` cells of the grid wide. A
    patch leaves what is `broadest` cells wide, or more, to the coarse piece. `place` is its top
    left cell. The response is `noisy` behind a link. The layers are means over the `dates`.
    """

    response: Floats
    own: Floats
    sources: Floats
    guessed: Mask
    margin: int
    step: int = 1
    broadest: float = np.inf
    place: tuple[int, int] = (0, 0)
    noisy: bool = False
    dates: tuple[int, ...] = (0,)

    @property
    def box(self) -> Box:
        """Its cells on the grid."""
        ends = zip(self.place, self.response.shape, strict=True)
        return Box(*(range(start, start + self.step * count) for start, count in ends))

    @cached_property
    def ordering(self) -> Ordering:
        return Ordering.of(~np.isnan(self.response), self.noisy)


@dataclass(frozen=True, eq=False)
class Working:
    """The working `response` behind a link. Its errors are a field, plus noise of a known size."""

    response: Floats
    noise: Floats
    field_variance: float  # A rough guess.


@dataclass(frozen=True, eq=False)
class Sample:
    """Vectors over it list the cells with data, piece after piece."""

    pieces: list[Piece]
    reach: int
    persistence: list[Floats]  # Of each covariate.
    network: Network | None = None  # If those cells are stations. They are one piece.
    working: Working | None = None

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum([0, *(len(piece.ordering) for piece in self.pieces)]).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def side(self) -> float:
        """Of a square with as many cells of the grid as have data, or as lie among the stations."""
        if self.network:
            return math.sqrt(self.pieces[0].response.size)
        return max(piece.step * math.sqrt(len(piece.ordering)) for piece in self.pieces)

    @cached_property
    def steps(self) -> Ints:
        """That of each cell's piece."""
        return np.repeat([p.step for p in self.pieces], [len(p.ordering) for p in self.pieces])

    @cached_property
    def centres(self) -> Floats:
        """(cells, 2): in rows and columns from the grid's corner."""
        corners = np.vstack([p.place + p.step * np.argwhere(p.ordering.known) for p in self.pieces])
        return np.asarray(corners + self.steps[:, None] / 2)

    @cached_property
    def waves(self) -> Floats:
        """(cells, waves): the broadest cosines over the area, which span a smooth field."""
        cells = self.centres
        angles = np.pi * (cells - cells.min(axis=0)) / np.ptp(cells, axis=0).clip(1)
        down, across = np.cos(angles.T[..., None] * np.arange(_WAVES))
        return np.asarray((down[:, :, None] * across[:, None]).reshape(len(cells), -1))

    @cached_property
    def response(self) -> Floats:
        if self.working:
            return self.working.response
        return np.concatenate([piece.response[piece.ordering.known] for piece in self.pieces])

    @cached_property
    def weights(self) -> Floats:
        """The inverse of each error's variance, as far as that is known beforehand."""
        if own := self.working:
            return 1 / (own.noise + min(own.field_variance, 1))
        return np.ones(len(self.response))

    def centred(self, values: Floats) -> Floats:
        return np.asarray(values - np.average(values, weights=self.weights))

    def sums(self, plane: Floats | Mask) -> Floats:
        """Of a plane of the whole grid, over the cells that each of the sample's stands for."""
        parts = []
        for piece in self.pieces:
            (top, left), (rows, columns) = piece.place, piece.step * np.array(piece.response.shape)
            own = np.nan_to_num(plane[top : top + rows, left : left + columns].astype(float))
            own = np.pad(own, [(0, rows - len(own)), (0, columns - own.shape[1])])
            parts.append(_block_sums(own, piece.step)[piece.ordering.known])
        return np.concatenate(parts)


def sample_of(
    response: Raster,
    sources: Sequence[Source],
    scaling: Scaling,
    family: Family = NORMAL,
    stations_on: Ground | None = None,
) -> Sample:
    """Stations stay at full resolution, however far apart they lie."""
    tiles = Tiles([response, *(source.raster for source in sources)])
    cells = np.inf if stations_on else _CELLS * min(1, _COVARIATES / len(sources))
    planes: dict[tuple[int, ...], tuple[Raster, list[Source]]] = {(0,): (response, list(sources))}
    if tiles.dates:
        count = int(np.clip(cells / np.prod(tiles.shape), _FEWEST_RUNS, None))
        runs = np.array_split(np.arange(tiles.dates), min(count, tiles.dates))
        means = [_mean_over(tiles, run.tolist()) for run in track(runs, "Dates", len(runs))]
        if not _covariates_change(means, scaling.sd[1:]):  # The mean of all dates then says it all.
            runs, means = [np.concatenate(runs)], [_mean_over(tiles, list(range(tiles.dates)))]
        seen = ((run, m) for run, m in zip(runs, means, strict=True) if present(m).any())
        planes = {tuple(run.tolist()): (m[0], list(map(Source, m[1:]))) for run, m in seen}
    cut = [_Cutter(*plane, scaling, cells / len(planes), family) for plane in planes.values()]
    reach = max(cutter.reach for cutter in cut)
    windows = [window for cutter in cut for window in cutter.fine_layers()]
    persistence = [persistence_of([w[1 + k] for w in windows]) for k in range(len(sources))]
    pieces = [
        replace(piece, noisy=bool(family.ratio), dates=dates)
        for dates, cutter in zip(planes, cut, strict=True)
        for piece in cutter.pieces(reach, persistence)
        if len(piece.own[0])
    ]
    network = Network(stations_on.places(pieces[0].ordering.known)) if stations_on else None
    return Sample(pieces, reach, persistence, network)


def _covariates_change(runs: list[Floats], sd: Floats) -> bool:
    """Other than by a constant, which date effects leave where there are gaps."""
    steps = ((later - earlier)[1:].reshape(len(sd), -1) for earlier, later in pairwise(runs))
    ranges = (np.fmax.reduce(step, axis=1) - np.fmin.reduce(step, axis=1) for step in steps)
    return any((size > 1e-6 * sd).any() for size in ranges)


def _mean_over(tiles: Tiles, dates: list[int]) -> Floats:
    sums, counts = np.zeros((2, len(tiles.rasters), *tiles.shape))
    for date in dates:
        layers = np.array([on_date(raster, date) for raster in tiles.rasters])
        sums += np.nan_to_num(layers)
        counts += ~np.isnan(layers)
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


class _Cutter:
    """Cuts the layers of one date into pieces that have about that many `cells` in all."""

    def __init__(
        self,
        response: Raster,
        sources: list[Source],
        scaling: Scaling,
        cells: float,
        family: Family = NORMAL,
    ) -> None:
        self.tiles = Tiles([response, *(source.raster for source in sources)])
        self.sources, self.scaling = sources, scaling
        self.box = self._box_with_data()
        sides = [span.stop - span.start for span in self.box]
        self.reach = int(np.clip(_REACH * max(sides), _LEAST_REACH, MAX_REACH))
        self.step, self.patches = 1, [self.box]
        if np.prod(sides) > cells:
            self.step = int(np.ceil(np.sqrt(np.prod(sides) / (0.4 * cells))))
            self.margin = -(-self.reach // self.step) + 1
            self.means = self._block_means()
            self.patches = self._richest_patches(0.6 * cells / _PATCHES, family)

    def fine_layers(self) -> list[Floats]:
        return [self.tiles.window(*patch) for patch in self.patches]

    def pieces(self, reach: int, persistence: list[Floats]) -> list[Piece]:
        if self.step == 1:
            return [self._fine(self.box, reach, persistence)]
        margin = min(reach, _PATCH_MARGIN)
        patches = [self._fine(patch, margin, persistence) for patch in self.patches]
        return [self._coarse(reach), *patches]

    def _box_with_data(self) -> tuple[slice, slice]:
        parts = list(self.tiles.map(_lines_with_data, 0, "Finding the data"))
        down = np.flatnonzero(np.concatenate([part[0] for part in parts])).tolist()
        across = np.flatnonzero(np.any([part[1] for part in parts], axis=0)).tolist()
        return slice(down[0], down[-1] + 1), slice(across[0], across[-1] + 1)

    def _fine(self, cells: tuple[slice, slice], margin: int, persistence: list[Floats]) -> Piece:
        layers = self.scaling.apply(self.tiles.window(*cells))
        known = present(layers)
        rows, columns = (range(span.start - margin, span.stop + margin) for span in cells)
        own, given = zip(*(source.window(rows, columns) for source in self.sources), strict=True)
        wide = np.array(list(map(extrapolated, given, map(mean_of, own), persistence)))
        return Piece(
            np.where(known, layers[0], np.nan),
            layers[1:, known],
            Scaling(self.scaling.mean[1:], self.scaling.sd[1:]).apply(wide),
            np.isnan(given),
            margin,
            broadest=self.step if self.step > 1 else np.inf,
            place=(cells[0].start, cells[1].start),
        )

    def _coarse(self, reach: int) -> Piece:
        observed, sources = self.means[0], self.means[1]
        margin = -(-reach // self.step) + 1
        count = trim(observed[0], self.margin)
        # A block with few of its cells would be far noisier than the rest.
        known = count >= np.median(count[count > 0]) / 4
        layers = trim(observed[1:], self.margin)
        more, inner = margin - self.margin, trim(sources, self.margin)
        given = np.pad(sources, [(0, 0), (more, more), (more, more)], constant_values=np.nan)
        fading = (persistence_of([plane]) for plane in inner)
        wide = np.array(list(map(extrapolated, given, map(mean_of, inner), fading)))
        response, place = np.where(known, layers[0], np.nan), (self.box[0].start, self.box[1].start)
        guessed = np.isnan(given)
        return Piece(response, layers[1:, known], wide, guessed, margin, self.step, place=place)

    def _block_means(self) -> list[Floats]:
        """With a margin: the count and means of the cells with all layers; each covariate's mean
        over all that is known of it; and its variance within the block."""
        step, border = self.step, self.margin * self.step
        rows, columns = (
            range(span.start - border, span.stop + border + (span.start - span.stop) % step)
            for span in self.box
        )
        height = step * max(_BAND_CELLS // (len(columns) * step * len(self.tiles.rasters)), 1)
        bands = [rows[top : top + height] for top in range(0, len(rows), height)]
        everything = [Source(self.tiles.rasters[0]), *self.sources]

        def means(values: Floats) -> Floats:
            known = ~np.isnan(values)
            sums, counts = (_block_sums(v, step) for v in (np.where(known, values, 0), known))
            return np.asarray(sums / np.where(counts > 0, counts, np.nan))

        def work(band: range) -> list[Floats]:
            windows = zip(*(source.window(band, columns) for source in everything), strict=True)
            own, wide = (self.scaling.apply(np.array(layers)) for layers in windows)
            known = present(own)
            own[:, ~known] = np.nan
            observed = np.array([_block_sums(known, step), *means(own)])
            return [observed, means(wide[1:]), means(own[1:] ** 2) - observed[2:] ** 2]

        done = ordered_map(work, bands, workers(None, MOST_AT_ONCE))
        parts = zip(*track(done, "Averaging blocks", len(bands)), strict=True)
        return [np.concatenate(part, axis=1) for part in parts]

    def _richest_patches(self, cells: float, family: Family) -> list[tuple[slice, slice]]:
        """Where the covariates, in turn, vary most within blocks with events. No two overlap."""
        count, means = trim(self.means[0][:2], self.margin)
        count = count * family.variance(np.nan_to_num(means)).clip(1e-3, 1)
        detail = count * (np.nan_to_num(trim(self.means[2], self.margin)) + 1e-6)
        down = int(np.clip(np.sqrt(cells) / self.step, 1, len(count)))
        sizes = down, int(np.clip(cells / self.step**2 / down, 1, count.shape[1]))
        shift = [(size - 1) // 2 - size + 1 for size in sizes]
        # The sum over the patch whose top left block this is.
        sums = ndimage.uniform_filter(detail, (1, *sizes), mode="constant", origin=(0, *shift))
        sums = sums[:, : len(count) - sizes[0] + 1, : count.shape[1] - sizes[1] + 1].round(9)
        patches = []
        for turn in range(_PATCHES):
            best = sums[turn % len(sums)]
            corner = np.unravel_index(best.argmax(), best.shape)
            if best[corner] <= 0:
                continue
            taken = (slice(max(at - n + 1, 0), at + n) for at, n in zip(corner, sizes, strict=True))
            sums[(slice(None), *taken)] = 0
            starts = [s.start + int(at) * self.step for s, at in zip(self.box, corner, strict=True)]
            rows, columns = (
                slice(start, min(start + size * self.step, span.stop))
                for start, size, span in zip(starts, sizes, self.box, strict=True)
            )
            patches.append((rows, columns))
        return patches


def _lines_with_data(tile: Floats, rows: range) -> tuple[Mask, Mask]:
    known = present(tile)
    return np.asarray(known.any(axis=1)), np.asarray(known.any(axis=0))


def _block_sums(values: Floats | Mask, step: int) -> Floats:
    *lead, rows, columns = values.shape
    down = values.reshape(*lead, rows // step, step, columns).sum(axis=-2, dtype=float)
    return np.asarray(down.reshape(*lead, rows // step, columns // step, step).sum(axis=-1))
