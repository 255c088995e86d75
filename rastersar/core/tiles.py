"""Work on aligned rasters tile by tile, whether they are in memory or backed by dask.

A tile is a band of whole rows. That suits files stored in strips as well as in squares, and it
keeps cells in row-major order, so that no result depends on the size of the tiles.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, TypeVar
from uuid import uuid4
from weakref import WeakValueDictionary

import numpy as np

from rastersar import limits
from rastersar.core.arrays import Floats, Raster
from rastersar.core.blocks import Block, DiskPlane
from rastersar.core.series import Series, on_date
from rastersar.errors import RasterSARError
from rastersar.runtime.cluster import cluster_failures, cluster_threads
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers
from rastersar.runtime.progress import track

T = TypeVar("T")

_MEMORY_TILE_CELLS = 130_000  # Fits the processor's cache.
_SHARING = 4
_QUICK_TILES = 8  # Too few for a progress bar.
_LAZY_TILE_CELLS = 2_600_000
# By the name of a dask array. For a tile and its halo, dask would read three whole chunks.
_SOURCES: WeakValueDictionary[str, Any] = WeakValueDictionary()


def lazy_tile_rows(columns: int) -> int:
    """The tallest tile to read at once: a power of two, as the blocks of files are."""
    return 1 << (max(_LAZY_TILE_CELLS // columns, 1).bit_length() - 1)


def lazy_series(sources: Sequence[Any]) -> Raster:
    """A dask array with a date for each source."""
    import dask.array

    chunks = (1,) * len(sources), *((side,) for side in sources[0].shape)
    name, meta = f"dates-{uuid4().hex}", np.empty((0, 0, 0))
    graph = {(name, date, 0, 0): (partial(_read_date, one),) for date, one in enumerate(sources)}
    return dask.array.Array(graph, name, chunks, meta=meta)


def _read_date(source: Any) -> Floats:
    return np.asarray(source[:, :])[None]


def lazy_raster(source: Any, rows: int) -> Raster:
    """A dask array over a source that can read any window, in bands of at most `rows`."""
    import dask.array

    chunks = min(rows, lazy_tile_rows(source.shape[1])), -1
    raster = dask.array.from_array(source, chunks, name=False, fancy=False, meta=np.empty((0, 0)))
    _SOURCES[raster.name] = source
    return raster


@dataclass(frozen=True)
class Tiles:
    """Rasters on one grid. Some may have a first axis of dates, and the others hold for all."""

    rasters: Sequence[Raster]
    jobs: int | None = None

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.rasters[0].shape[-2:]
        return rows, columns

    @property
    def dates(self) -> int:
        """How many, or 0 if no raster has any."""
        return max((raster.shape[0] for raster in self.rasters if raster.ndim == 3), default=0)

    def on(self, date: int) -> "Tiles":
        """One date, in memory."""
        if not self.dates:
            return self
        return Tiles([on_date(raster, date) for raster in self.rasters], 1)

    @property
    def lazy(self) -> bool:
        return any(not isinstance(raster, np.ndarray) for raster in self.rasters)

    @property
    def fits_in_memory(self) -> bool:
        return self.shape[0] * self.shape[1] <= limits.MAX_CELLS_IN_MEMORY

    def spans(self) -> list[range]:
        """The rows of each tile."""
        rows, columns = self.shape
        if self.lazy:
            chunk = max(r.chunksize[0] for r in self.rasters if not isinstance(r, np.ndarray))
            height = min(chunk, lazy_tile_rows(columns * (1 + len(self.rasters) // 6)))
        else:
            height = max(_MEMORY_TILE_CELLS // columns, 32)
        return [range(top, min(top + height, rows)) for top in range(0, rows, height)]

    def map(
        self, work: Callable[[Floats, range], T], halo: int, label: str, rows: int | None = None
    ) -> Iterator[T]:
        """Yield `work(tile, rows)` from north to south, and date after date.

        `tile` is a fresh (layers, rows, columns) array with `halo` more cells on each side,
        which are NaN beyond the grid. Tiles of layers in memory have these `rows`, if given.
        """
        if self.dates:
            each = ordered_map(
                lambda date: list(self.on(date).map(work, halo, label)),
                range(self.dates),
                workers(self.jobs, MOST_AT_ONCE),
            )
            yield from chain.from_iterable(track(each, label, self.dates))
            return
        spans, height = self.spans(), self.shape[0]
        if rows and not self.lazy:
            spans = [range(top, min(top + rows, height)) for top in range(0, height, rows)]
        if self.lazy:
            yield from track(self._compute(work, halo, spans), label, len(spans))
        else:
            jobs = workers(self.jobs, MOST_AT_ONCE if rows else None)
            done = ordered_map(
                lambda span: _run(work, self._cut(span, halo), span, halo), spans, jobs
            )
            yield from track(done, label, len(spans)) if len(spans) > _QUICK_TILES else done

    def raster(self, work: Callable[[Floats, range], Floats], halo: int, label: str) -> Raster:
        """The bands that `work` returns as one raster, which is lazy if these are."""
        if self.dates:
            return Series(lambda t: self.on(t).raster(work, halo, label), (self.dates, *self.shape))
        if not self.lazy:
            return np.concatenate(list(self.map(work, halo, label)))
        import dask.array

        def band(span: range) -> Raster:
            later = self.delayed(work, halo, span)
            return dask.array.from_delayed(later, (len(span), self.shape[1]), float)

        return dask.array.concatenate([band(span) for span in self.spans()])

    def by_cell(self, work: Callable[..., Floats], label: str) -> Raster:
        """As `raster`, for `work` that takes the layers as its arguments and needs no halo."""
        return self.raster(partial(_by_layer, work), 0, label)

    def delayed(self, work: Callable[[Floats, range], Any], halo: int, span: range) -> Any:
        """One call of `work`, as in `map`, for dask to make later."""
        import dask

        return dask.delayed(_run)(_Opaque(work), self._cut(span, halo), span, halo)

    def whole(self, purpose: str) -> Floats:
        """All layers as one fresh array, for a `purpose` that cannot go tile by tile."""
        self.require_memory(purpose)
        if not self.dates:
            return self.band(range(self.shape[0]))
        if self.dates * np.prod(self.shape) > limits.MAX_CELLS_IN_MEMORY:
            raise RasterSARError(
                f"{purpose} needs all dates in memory, and {self.dates} of {self.shape[0]:,} x "
                f"{self.shape[1]:,} cells are over the limit of {limits.MAX_CELLS_IN_MEMORY:,}. "
                "Use fewer, as in time=2020-01/2020-03, or smaller --bounds."
            )
        return np.stack([self.on(date).whole(purpose) for date in range(self.dates)], axis=1)

    def band(self, rows: range) -> Floats:
        """These rows of all layers, as one fresh array."""
        cuts = [raster[rows.start : rows.stop] for raster in self.rasters]
        return _run(lambda tile, _: tile, cuts, range(len(rows)), 0)

    def around(self, rows: range, halo: int) -> Floats:
        """As `band`, with the halo that `map` gives."""
        return _run(lambda tile, _: tile, self._cut(rows, halo), rows, halo)

    def window(self, rows: slice, columns: slice) -> Floats:
        """These cells of all layers, as one fresh array."""
        sources: Any = (_SOURCES.get(getattr(r, "name", ""), r) for r in self.rasters)
        layers: Floats = np.array([np.asarray(s[rows, columns]) for s in sources], np.float64)
        layers[np.isinf(layers)] = np.nan
        return layers

    def assembled(self, blocks: Sequence[Block], done: Iterable[Any], label: str) -> list[Raster]:
        """Rasters of this shape, from each block's values for them. Large ones are kept on disk."""
        make, planes = np.empty if self.fits_in_memory else DiskPlane, list[Any]()
        for block, values in zip(blocks, track(done, label, len(blocks)), strict=True):
            planes = planes or [make(self.shape) for _ in values]
            for plane, part in zip(planes, values, strict=True):
                plane[block.own] = part
        return list(map(as_raster, planes))

    def require_memory(self, purpose: str) -> None:
        if not self.fits_in_memory:
            raise RasterSARError(
                f"{purpose} needs the whole grid in memory, and {self.shape[0]:,} x "
                f"{self.shape[1]:,} cells is over the limit of {limits.MAX_CELLS_IN_MEMORY:,}. "
                "Use smaller --bounds or a coarser --resolution."
            )

    def _cut(self, span: range, halo: int) -> list[Raster]:
        rows = slice(max(span.start - halo, 0), span.stop + halo)
        sources = (_SOURCES.get(getattr(raster, "name", "")) for raster in self.rasters)
        return [
            raster[rows] if source is None else _Band(source, rows)
            for raster, source in zip(self.rasters, sources, strict=True)
        ]

    def _compute(
        self, work: Callable[[Floats, range], T], halo: int, spans: list[range]
    ) -> Iterator[T]:
        import dask

        with cluster_failures():
            threads = cluster_threads()
        batch = threads or workers(self.jobs, MOST_AT_ONCE)
        direct = (isinstance(cut, _Band | np.ndarray) for cut in self._cut(spans[0], halo))
        if not threads and all(direct):
            # Without dask's batches, the next tiles are read while the consumer works.
            yield from ordered_map(
                lambda s: _run(work, self._cut(s, halo), s, halo), spans, batch, 1
            )
            return
        # Tiles with a halo share chunks, which dask computes once a batch. Their results are small.
        count = batch * (_SHARING if halo else 1)
        for start in range(0, len(spans), count):
            with cluster_failures():
                cluster_threads()
                tasks = [self.delayed(work, halo, span) for span in spans[start : start + count]]
                done = dask.compute(*tasks, num_workers=batch)
            yield from done


class _Band:
    """Rows of a source, which are read when numpy asks for them."""

    def __init__(self, source: Any, rows: slice) -> None:
        self.source, self.rows = source, rows
        self.shape = len(range(source.shape[0])[rows]), source.shape[1]

    def __reduce__(self) -> Any:
        """A worker on another machine cannot read our temporary files."""
        if isinstance(self.source, DiskPlane):
            return np.asarray, (self.source[self.rows, :],)
        return _Band, (self.source, self.rows)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return np.asarray(self.source[self.rows, :], dtype)


class _Opaque:
    """Hides a function's arguments from dask, which would search them for more tasks."""

    def __init__(self, work: Callable[[Floats, range], Any]) -> None:
        self.work = work

    def __call__(self, tile: Floats, span: range) -> Any:
        return self.work(tile, span)


def _run(work: Callable[[Floats, range], T], cuts: Sequence[Raster], span: range, halo: int) -> T:
    columns = cuts[0].shape[1]
    shape = len(cuts), len(span) + 2 * halo, columns + 2 * halo
    tile = np.full(shape, np.nan) if halo else np.empty(shape)
    top = max(halo - span.start, 0)
    for layer, cut in zip(tile, cuts, strict=True):
        layer[top : top + cut.shape[0], halo : halo + columns] = np.asarray(cut)
    tile[np.isinf(tile)] = np.nan
    return work(tile, span)


def as_raster(plane: Floats | DiskPlane) -> Raster:
    return plane if isinstance(plane, np.ndarray) else lazy_raster(plane, plane.shape[0])


def _by_layer(work: Callable[..., Floats], tile: Floats, rows: range) -> Floats:
    return np.asarray(work(*tile))
