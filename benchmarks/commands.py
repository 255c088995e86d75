"""Whole commands beside a release, in one run: python -m benchmarks.commands [--release COMMIT]"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.experiments import cloudy
from benchmarks.reference import ROOT
from rastersar.studies.example import BOUNDS, example_layers


def fit_seconds(code: Path, words: list[str], cache: Path) -> float:
    """With the package in `code`, and its compiled kernels in `cache`."""
    env = os.environ | {"PYTHONPATH": str(code), "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-P", "-m", "rastersar", "fit", *words, "--out", f"{cache}-out"]
    start = time.perf_counter()
    subprocess.run([*command, "--overwrite"], env=env, check=True, capture_output=True)
    return time.perf_counter() - start


def files(folder: Path, side: int) -> list[str]:
    stack = cloudy(side)
    folder.mkdir(exist_ok=True)
    for name, layer in stack.items():
        layer.astype("float32").rio.to_raster(folder / f"{name}.tif")
    return [str(folder / f"{name}.tif") for name in stack]


def main(folder: Path, release: str) -> None:
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)

    def both(words: list[str], run: int = 0) -> list[float]:
        return [fit_seconds(code, words, folder / f"{code.name}{run}") for code in (ROOT, folder)]

    example = [*example_layers(), "--bounds", *map(str, BOUNDS)]
    first, warm = [both(example, run) for run in range(3)], [both(example) for _ in range(7)]
    for work, pairs, target in (("first run", first, 0.6), ("warm", warm, 0.7)):
        (ours, theirs), ratio = np.median(pairs, axis=0), np.median(np.divide(*np.transpose(pairs)))
        print(
            f"Example, {work}: {ours:.1f} s against {theirs:.1f} s, {ratio:.2f} (at most {target})"
        )
    small, large = files(folder / "small", 632), files(folder / "large", 2000)
    both(small)  # The fill has kernels of its own.
    (tenth, _), (ours, theirs) = both(small), both(large)
    speed = f"{theirs / ours:.1f} times as fast (at least 4)"
    print(f"2000 x 2000 under clouds: {ours:.1f} s against {theirs:.1f} s, {speed}")
    print(f"A tenth of the cells: {tenth:.1f} s, a ratio of {ours / tenth:.1f} (at most 13)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default="ed2ea8d")
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), parser.parse_args().release)
