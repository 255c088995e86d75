"""A billion simulated cells on a local cluster: python -m benchmarks.billion [--side N]"""

import argparse
import threading
import time
from contextlib import suppress
from functools import partial

import dask.array
import numpy as np
import psutil
import rioxarray  # noqa: F401
import xarray as xr
from distributed import Client, LocalCluster
from scipy import fft

import rastersar
from benchmarks.scale import cells

TRUTH = {(1, 0): 0.3, (-1, 0): 0.15, (0, -1): 0.1, (0, 1): 0.05, (2, -1): 0.04}
STRIP = 16  # Rows that share a seed. Influence dies within as many.


def noise(seed: int, top: int, bottom: int, side: int) -> np.ndarray:
    strips = (np.random.default_rng([seed, 1 + row // STRIP]) for row in range(top, bottom, STRIP))
    return np.concatenate([rng.standard_normal((STRIP, side), np.float32) for rng in strips])


def block(name: str, block_info: dict) -> np.ndarray:
    (top, bottom), (_, side) = block_info[None]["array-location"]
    if name == "x1":
        return noise(0, top, bottom, side)
    source = sum(noise(seed, top - STRIP, bottom + STRIP, side) for seed in (0, 1))
    down, across = fft.fftfreq(len(source))[:, None], fft.rfftfreq(side)
    waves = (
        (w * np.exp(-2j * np.pi * north * down)).astype("F")
        * np.exp(2j * np.pi * east * across).astype("F")
        for (east, north), w in TRUTH.items()
    )
    return fft.irfft2(fft.rfft2(source) / (1 - sum(waves)), source.shape)[STRIP:-STRIP]


def lazy_stack(side: int) -> xr.Dataset:
    options = {"chunks": ((64,) * (side // 64), (side,)), "meta": np.empty((0, 0), np.float32)}
    layers = {
        name: (("y", "x"), dask.array.map_blocks(partial(block, name), **options))
        for name in ("response", "x1")
    }
    centres = 30.0 * np.arange(side)
    return xr.Dataset(layers, {"y": -centres, "x": centres}).rio.write_crs(3857)


def watch(peak: list[int]) -> None:
    """The memory of this process and the workers together."""
    while not time.sleep(0.1):
        with suppress(psutil.Error):
            family = psutil.Process(), *psutil.Process().children(recursive=True)
            peak[0] = max(peak[0], sum(process.memory_info().rss for process in family))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=32_000, help="a multiple of 64")
    side, peak, start = cells(parser.parse_args().side), [0], time.perf_counter()
    threading.Thread(target=watch, args=(peak,), daemon=True).start()
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as own,
        Client(own),
    ):
        found = rastersar.fit(lazy_stack(side), "response").stencil.to_dict()
    error = max(abs(found.get(offset, 0) - TRUTH.get(offset, 0)) for offset in found | TRUTH)
    print(f"{side**2:,} cells in {time.perf_counter() - start:.0f} s")
    print(f"The true offsets and no other: {set(found) == set(TRUTH)}. Largest error: {error:.1e}")
    print(f"{peak[0] / 1e6:,.0f} MB at the peak, in all processes (target: under 4,000)")
