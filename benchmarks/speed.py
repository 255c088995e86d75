"""rastersar beside its peers, warm, in one run: python -m benchmarks.speed [--replicates N]"""

import argparse
import time
import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

import rastersar
from benchmarks import peers, reference
from benchmarks.experiments import STENCILS
from benchmarks.scale import cells, repeats
from rastersar.studies.example import BOUNDS, example_layers


def seconds(work: Callable[[], object], runs: int = 7) -> float:
    """The median, after one run to warm up."""
    times = []
    for _ in range(repeats(runs) + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def fit_seconds(stack: xr.Dataset, runs: int = 7, **options: object) -> float:
    """Of the whole of `rastersar.fit`, with its checks, diagnostics and effects."""
    return seconds(lambda: rastersar.fit(stack, next(iter(stack)), **options), runs)


def simulated(side: int) -> xr.Dataset:
    return rastersar.simulate(STENCILS[5], shape=(side, side), coefficients=(1, -0.5, 0.3, 0.1))


def faster(work: str, ours: float, peer: str, theirs: float | None, target: int) -> None:
    if theirs is None:
        print(f"{work}: {ours:.3g} s; {peer} is not installed, so it is skipped")
    else:
        ratio = f"{theirs / ours:.0f} times faster (target: at least {target})"
        print(f"{work}: {ours:.3g} s against {theirs:.3g} s for {peer}, {ratio}")


def within(work: str, ours: float, what: str, unit: float, target: int) -> None:
    ratio = f"{ours / unit:.1f} times {what} (target: at most {target})"
    print(f"{work}: {ours:.3g} s against {unit:.3g} s, {ratio}")


def two_step(replicates: int) -> None:
    if reference.FOLDER.is_dir():
        name, stack = "mexico-no2", reference.load("mexico-no2")
    else:
        name, stack = "the bundled haze", rastersar.load(example_layers(), bounds=BOUNDS)
    peers.sklearn_two_step(stack, 1)
    theirs = {
        "scikit-learn": (peers.sklearn_two_step(stack, replicates), 10),
        "glmnet": (peers.in_r("glmnet", stack, replicates), 30),
    }
    print(f"The peers ran {replicates} replicates on one core; their times are scaled to 100.")
    for jobs, cores in ((None, "all cores"), (1, "one core")):
        ours = fit_seconds(stack, 3, method="two-step", jobs=jobs)
        for peer, (taken, target) in theirs.items():
            work = f"two-step, 100 bootstraps, {name}, {cores}"
            faster(work, ours, peer, taken and taken * 100 / replicates, target)


def likelihood() -> None:
    stacks = {side: simulated(cells(side)) for side in (60, 200, 316, 1000, 3162)}
    once = {side: fit_seconds(stack, bootstrap=0) for side, stack in stacks.items()}
    peers.spreg_ml(simulated(15))
    faster("likelihood, 60 x 60", once[60], "spreg", peers.spreg_ml(stacks[60]), 100)
    faster(
        "likelihood, 200 x 200", once[200], "spatialreg", peers.in_r("spatialreg", stacks[200]), 50
    )
    auto = fit_seconds(stacks[200], bootstrap=0, form="auto")
    peer = peers.in_r("spatialreg", stacks[200], model="sacsarlm")
    faster("auto, 200 x 200", auto, "spatialreg's sacsarlm", peer, 10)
    table = np.random.default_rng(0).random((1_000_000, 54))
    within("likelihood, 1000 x 1000", once[1000], "A.T @ A", seconds(lambda: table.T @ table), 4)
    for side in (60, 200, 1000):
        # In pairs, since the difference is small beside the drift of a large fit's time.
        pairs = [
            [fit_seconds(stacks[side], 1, bootstrap=n) for n in (0, 100)] for _ in range(repeats(9))
        ]
        extra = float(np.median(np.diff(pairs)))
        within(f"100 bootstraps on top, {side} x {side}", extra, "one 60 x 60 fit", once[60], 20)
    for small, large in ((60, 200), (316, 1000), (1000, 3162)):
        within(f"{large} x {large}", once[large], f"{small} x {small}", once[small], 12)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20, help="of the peers' two-step")
    replicates = repeats(parser.parse_args().replicates)
    warnings.simplefilter("ignore")
    likelihood()
    two_step(replicates)
