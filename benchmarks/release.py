"""Times and peaks of memory beside those of a release, whose code is taken from git.

python -m benchmarks.release [fits] [attribution]
"""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks import attribution, footprints, planted
from benchmarks.experiments import STENCILS, grid
from benchmarks.reference import ROOT
from benchmarks.scale import TRIAL, cells, repeats

RELEASE = "1b849be"


def checked_out(folder: Path) -> Path:
    """A trial run sets this code beside itself, which spares compiling the other."""
    if TRIAL:
        return ROOT
    tar = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
    with tarfile.open(fileobj=io.BytesIO(tar.stdout)) as archive:
        archive.extractall(folder / RELEASE, filter="data")
    return folder / RELEASE


def timed(tree: Path, words: Sequence[object]) -> list[float]:
    command = [sys.executable, "-P", ROOT / "benchmarks/timed.py", *map(str, words)]
    env = os.environ | {"PYTHONPATH": str(tree)}
    done = subprocess.run(command, env=env, check=True, capture_output=True, text=True)
    return list(map(float, done.stdout.split()[-2:]))


def beside(work: str, release: Path, words: Callable[[Path], Sequence[object]], runs: int) -> None:
    """The two take turns, since a machine's speed drifts."""
    pairs = [[timed(tree, words(tree)) for tree in (ROOT, release)] for _ in range(repeats(runs))]
    (now, peak), (then, earlier_peak) = np.median(pairs, axis=0) / [1, 1e9]
    print(
        f"{work}: {now:.3g} s against {then:.3g} s, {then / now:.2f} times as fast. "
        f"{peak:.2f} GB against {earlier_peak:.2f} GB",
        flush=True,
    )


def _show_fits(release: Path, folder: Path) -> None:
    small = [planted.case(kind, 0).stack() for kind in list(planted.KINDS)[: repeats(11)]]
    works = {"auto, 80 x 80": (small, {"form": "auto"})}
    for count in (1, 4):
        stack = footprints.large(cells(316), count)
        works[f"auto, 316 x 316, {count} covariates"] = [stack], {"form": "auto"}
    for side in (60, 1000):
        works[f"lag, {side} x {side}"] = [grid(STENCILS[5], cells(side), 0)] * repeats(5), {}
    works["two-step, 60 x 60"] = [grid(STENCILS[5], 60, 0)] * repeats(3), {"method": "two-step"}
    for work, (stacks, options) in list(works.items())[: repeats(len(works))]:
        (folder / "fits").write_bytes(pickle.dumps((small[0], stacks, options)))
        beside(work, release, lambda _: ["fits", folder / "fits"], 3)


def _show_attribution(release: Path, folder: Path) -> None:
    """Each attributes with the model that it has fitted itself."""
    models = {ROOT: folder / "now", release: folder / "then"}
    for form in ("auto", "lag")[: repeats(2)]:
        layers, zones = attribution.large_inputs(form, folder)
        for tree, model in models.items():
            timed(tree, ["fit", *layers, "--form", form, "--out", model, "--overwrite"])
        more = [*layers, "--covariate", "x1", "--out", folder / "out", "--overwrite"]
        more += [word for name, path in zones.items() for word in (f"--{name}", path)]
        beside(f"attribute, {form}", release, lambda t, m=more: ["attribute", models[t], *m], 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        earlier = checked_out(Path(temporary))
        for part in sys.argv[1:] or ("fits", "attribution"):
            globals()[f"_show_{part}"](earlier, Path(temporary))
