"""Rasters with a date axis that hold one date in memory at a time."""

import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO

import numpy as np

from rastersar import limits
from rastersar.core.arrays import Floats, Raster


@dataclass(frozen=True, eq=False)
class Series:
    """Makes each date when it is asked for. It can stand wherever a dated raster can."""

    plane: Callable[[int], Floats]
    shape: tuple[int, int, int]

    ndim = 3

    def __getitem__(self, date: int) -> Floats:
        return self.plane(date)


def on_date(raster: Raster, date: int) -> Floats:
    """A raster without dates holds for all."""
    return np.asarray(raster[date] if raster.ndim == 3 else raster)


def as_array(raster: Raster) -> Raster:
    """For xarray: a `Series` in memory if it is small, and otherwise backed by dask."""
    if not isinstance(raster, Series):
        return raster
    if np.prod(raster.shape) <= limits.MAX_CELLS_IN_MEMORY:
        return np.array([raster[date] for date in range(raster.shape[0])])
    import dask.array

    def block(block_id: tuple[int, ...] = (0,)) -> Floats:
        return raster[block_id[0]][None]

    chunks = (1,) * raster.shape[0], raster.shape[1:2], raster.shape[2:]
    name = f"series-{id(raster)}"
    return dask.array.map_blocks(block, name=name, chunks=chunks, meta=np.empty((0, 0, 0)))


class Spool:
    """Keeps costly results date by date: in memory if they are small, else in a temporary file."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.shape, self._lock = shape, threading.Lock()
        self._store: Floats | IO[bytes]
        small = np.prod(shape) <= limits.MAX_CELLS_IN_MEMORY
        self._store = np.empty(shape) if small else tempfile.TemporaryFile()  # noqa: SIM115

    def put(self, date: int, plane: Floats) -> None:
        if isinstance(self._store, np.ndarray):
            self._store[date] = plane
            return
        with self._lock:
            self._store.seek(date * 8 * plane.size)
            self._store.write(np.ascontiguousarray(plane, float).tobytes())

    def raster(self) -> Raster:
        store, size = self._store, 8 * self.shape[1] * self.shape[2]
        if isinstance(store, np.ndarray):
            return store

        def plane(date: int) -> Floats:
            with self._lock:
                store.seek(date * size)
                return np.frombuffer(store.read(size)).reshape(self.shape[1:])

        return Series(plane, self.shape)
