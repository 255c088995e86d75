"""The paper's simulation study: 25 x 25 cells, one white covariate with b = 1, unit errors."""

import math
import multiprocessing
import signal
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from rastersar.analysis.simulate import simulate
from rastersar.bundle import bundled
from rastersar.core.arrays import Floats
from rastersar.core.options import MIN_SAMPLE, FitOptions
from rastersar.core.stencil import Stencil, vector_of
from rastersar.core.tiles import Tiles
from rastersar.fitters.dispatch import estimate
from rastersar.fitters.problem import Problem, pose
from rastersar.runtime.parallel import workers
from rastersar.runtime.progress import track

FIGURES = ("mae_beta", "mae_w", "specificity", "sensitivity")
SAMPLES = ("min", "med", "max")
# What is fitted to each grid. The likelihood has no r: it uses every complete window.
FITS = (*SAMPLES, "bic", "aic")
_SIDE = 25
_BATCH = 25
_TIMED_SIDES = (20, 30, 40, 50)
_TIMED_RUNS = 7


@dataclass(frozen=True)
class Setting:
    case: str
    m: int
    c: float

    @property
    def radius(self) -> int:
        return math.isqrt(self.m + 1) // 2

    def stencil(self) -> Stencil:
        """Case A is queen, and case B east and south-east."""
        east = dict.fromkeys([(1, 0), (1, -1)], self.c / 2)
        return Stencil(Stencil.queen(self.c).to_dict() if self.case == "A" else east, self.radius)

    def options(self, fit: str, side: int = _SIDE) -> FitOptions:
        common = FitOptions(radius=self.radius, bootstrap=0, jobs=1)
        if fit not in SAMPLES:
            return replace(common, criterion=fit)
        most = (side - 2 * self.radius - 1) ** 2
        sample = {"min": MIN_SAMPLE, "med": (MIN_SAMPLE + most) // 2, "max": most}[fit]
        return replace(common, method="two-step", sample=sample)

    def problem(self, seed: int, side: int = _SIDE) -> Problem:
        stack = simulate(self.stencil(), shape=(side, side), seed=seed)
        return pose(Tiles([layer.values for layer in stack.values()], 1), ["response", "x1"])


SETTINGS = tuple(Setting(*values) for values in product("AB", (24, 48), (0.5, 0.7, 0.9)))


@dataclass(frozen=True, eq=False)
class Study:
    """`table` has a row for each setting and estimator, and `recovery` each offset's frequency."""

    replications: int
    table: pd.DataFrame
    recovery: dict[tuple[Setting, str], Floats]


def run(replications: int, seed: int = 0, jobs: int | None = None) -> Study:
    """Each replication has its own seed, so the result does not depend on `jobs`."""
    tasks = [
        (setting, seed, range(start, min(start + _BATCH, replications)))
        for setting in SETTINGS
        for start in range(0, replications, _BATCH)
    ]
    batches: dict[Setting, list[Floats]] = {setting: [] for setting in SETTINGS}
    for batch, task in zip(track(_done(tasks, jobs), "Simulating", len(tasks)), tasks, strict=True):
        batches[task[0]].append(batch)
    rows, recovery = [], {}
    for setting, parts in batches.items():
        results = dict(zip(FITS, np.concatenate(parts).swapaxes(0, 1), strict=True))
        for fit, estimates in results.items():
            recovery[setting, fit] = (estimates[:, 1:] > 0).mean(axis=0)
        for r in SAMPLES:
            fits = {"two-step": r, "likelihood/bic": "bic", "likelihood/aic": "aic"}
            rows += [
                vars(setting) | {"r": r, "method": method} | _figures(setting, results[fit])
                for method, fit in fits.items()
            ]
    keys = ["case", "m", "c", "r"]
    paper = pd.read_csv(bundled("paper/table1.csv"), index_col=keys).add_prefix("paper_")
    return Study(replications, pd.DataFrame(rows).join(paper, on=keys), recovery)


def _done(tasks: list[tuple[Setting, int, range]], jobs: int | None) -> Iterator[Floats]:
    # The first one here: the kernels are then compiled once, and not by every worker.
    yield _replicate(tasks[0])
    if (count := workers(jobs)) == 1:
        yield from map(_replicate, tasks[1:])
        return
    # Processes, since fits this small spend most of their time in Python. They leave Ctrl-C to us.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(count, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    try:
        yield from pool.map(_replicate, tasks[1:])
    finally:
        pool.shutdown(cancel_futures=True)


def _replicate(task: tuple[Setting, int, range]) -> Floats:
    """For each replication and fit: the slope, then the weights."""
    setting, seed, numbers = task
    results = np.empty((len(numbers), len(FITS), setting.m + 1))
    for number, rows in zip(numbers, results, strict=True):
        entropy = np.random.SeedSequence([seed, SETTINGS.index(setting), number])
        for_grid, for_fit = entropy.generate_state(2, np.uint64).tolist()
        problem = setting.problem(for_grid)
        for fit, row in zip(FITS, rows, strict=True):
            options = replace(setting.options(fit), seed=for_fit)
            parameters = problem.scaling.restore(estimate(problem, options).parameters)
            row[:] = parameters.slopes[0], *parameters.weights
    return results


def _figures(setting: Setting, estimates: Floats) -> dict[str, float]:
    """The means over replications, each with its Monte Carlo standard error."""
    truth, weights = vector_of(setting.stencil()), estimates[:, 1:]
    each = (
        np.abs(estimates[:, 0] - 1),
        np.abs(weights - truth).mean(axis=1),
        (weights[:, truth == 0] == 0).mean(axis=1),
        (weights[:, truth > 0] > 0).mean(axis=1),
    )
    figures = {}
    for name, values in zip(FIGURES, each, strict=True):
        figures[name] = float(values.mean())
        figures[f"{name}_mc_error"] = float(values.std(ddof=1) / len(values) ** 0.5)
    return figures


def time_fits(seed: int = 0) -> pd.DataFrame:
    """The median seconds of one fit on one core, for case A with c = 0.7."""
    rows = []
    small, large = Setting("A", 24, 0.7), Setting("A", 48, 0.7)
    for side in track(_TIMED_SIDES, "Timing", len(_TIMED_SIDES)):
        problems = [small.problem(seed + run, side) for run in range(_TIMED_RUNS)]
        for label, options in {
            "two-step, m = 24": small.options("max", side),
            "two-step, m = 48": large.options("max", side),
            "likelihood, m = 48": large.options("bic"),
            "ML with queen weights": replace(small.options("bic"), weights="queen"),
        }.items():
            seconds = []
            for problem in problems:
                start = time.perf_counter()
                estimate(problem, options)
                seconds.append(time.perf_counter() - start)
            rows.append({"estimator": label, "n": side**2, "seconds": float(np.median(seconds))})
    return pd.DataFrame(rows)
