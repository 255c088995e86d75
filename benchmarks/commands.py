"""Whole commands, beside only reading and writing the same files: python -m benchmarks.commands"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.experiments import cloudy
from benchmarks.scale import cells, repeats
from rastersar.bundle import bundled
from rastersar.studies.example import EXAMPLES


def seconds(*words: object, **env: str) -> float:
    """Of a fresh Python process."""
    start = time.perf_counter()
    command = [sys.executable, "-m", *map(str, words)]
    subprocess.run(command, env=os.environ | env, check=True, capture_output=True)
    return time.perf_counter() - start


def fit_seconds(words: list[object], out: Path, **env: str) -> float:
    return seconds("rastersar", "fit", *words, "--out", out, "--overwrite", **env)


def beside_copying(work: str, words: list[object], inputs: list[Path], runs: int) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        out, copy = Path(temporary, "out"), Path(temporary, "copy")
        fit_seconds(words, out)  # It compiles what it needs.
        pairs = [
            (fit_seconds(words, out), seconds("benchmarks.copying", out, copy, *inputs))
            for _ in range(repeats(runs))
        ]
    (ours, floor), ratio = np.median(pairs, axis=0), np.median(np.divide(*np.transpose(pairs)))
    print(f"{work}: {ours:.1f} s against {floor:.1f} s, {ratio:.1f} times as long", flush=True)


def simulated(folder: Path, side: int) -> list[Path]:
    stack = cloudy(side)
    for name, layer in stack.items():
        layer.astype("float32").rio.to_raster(folder / f"{name}.tif")
    return [folder / f"{name}.tif" for name in stack]


def main(folder: Path) -> None:
    plume = [*EXAMPLES["plume"].layers, "--form", "auto"]
    beside_copying("The tutorial's fit", plume, [bundled("matimba_no2.tif")], 5)
    first = fit_seconds(plume, folder / "first", NUMBA_CACHE_DIR=str(folder / "empty"))
    print(f"The same on a first run: {first:.1f} s")
    for side in sorted({cells(632), cells(2000)}):
        files = simulated(folder, side)
        for form in ("lag", "auto"):
            beside_copying(f"{side} x {side}, {form}", [*files, "--form", form], files, 3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
