"""The two-step adaptive lasso with cross-sectional resampling, as in Merk and Otto (2022).

With r sampled cells, k covariates and m offsets:

1. Regress the response on the covariates all over its window, which are the instruments. The
   design is (r, k (m + 1)).
2. Regress it on the covariates at the cell, and on step 1's predictions at its neighbours. The
   design is (r, k + m), and the last m coefficients are the stencil.

Each replicate draws new samples, and the estimate is their mean.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rastersar import limits
from rastersar.core.arrays import Floats, Ints
from rastersar.core.options import MIN_SAMPLE, FitOptions
from rastersar.core.parameters import Parameters
from rastersar.core.stencil import contiguity
from rastersar.errors import RasterSARError
from rastersar.fitters.problem import Estimate, Problem, too_few_windows
from rastersar.fitters.two_step.adaptive_lasso import adaptive_lasso
from rastersar.fitters.two_step.sampling import SamplingFrame, Windows
from rastersar.runtime.jit import kernel
from rastersar.runtime.parallel import ordered_map
from rastersar.runtime.progress import track

_BATCH_BYTES = 400e6  # Of windows held at once, when they are cut from tiles.


def fit_two_step(problem: Problem, options: FitOptions) -> Estimate:
    """The mean over the bootstrap's replicates, or one replicate without a bootstrap."""
    radius = options.radius
    columns = problem.covariates * (2 * radius + 1) ** 2
    if columns > limits.MAX_FIRST_STEP_COLUMNS:
        raise RasterSARError(
            f"{problem.covariates} covariates at radius {radius} make {columns:,} columns in the "
            f"first step, over the limit of {limits.MAX_FIRST_STEP_COLUMNS:,}. Use a smaller "
            "--radius, fewer covariates, or --method likelihood."
        )
    # Step 2 needs a prediction at each neighbour, and so covariates twice as far out.
    frames = SamplingFrame(problem, radius), SamplingFrame(problem, 2 * radius)
    if frames[1].size < MIN_SAMPLE:
        raise too_few_windows(
            problem, radius, lambda r: SamplingFrame(problem, 2 * r).size, lambda _: MIN_SAMPLE
        )
    sizes = [f.size if options.sample == "all" else min(options.sample, f.size) for f in frames]
    if sizes[0] * columns > limits.MAX_FIRST_STEP_VALUES:
        raise RasterSARError(
            f"A sample of {sizes[0]:,} cells with {columns} columns is over the limit of "
            f"{limits.MAX_FIRST_STEP_VALUES:,} values. Use --sample "
            f"{limits.MAX_FIRST_STEP_VALUES // columns} or less, or --method likelihood."
        )
    count = max(options.bootstrap, 1)
    done = track(_replicates(frames, sizes, count, options), "Bootstrap", count)
    fits, strengths = zip(*done, strict=True)
    replicates = fits[0].followed_by(*fits[1:])
    warnings = []
    if options.bootstrap and sizes[1] == frames[1].size:
        warnings.append(
            f"Every replicate used all {sizes[1]:,} cells that qualify in the second step, so the "
            "bootstrap understates the spread. Use a smaller --sample or a larger area."
        )
    return Estimate(
        replicates.like(replicates.flat().mean(axis=0)),
        replicates[: options.bootstrap],
        frames[1].size,
        diagnostics={"first_step_strength": float(np.mean(strengths))},
        notes=(
            f"Each fit sampled {sizes[0]:,} cells in step 1 and {sizes[1]:,} in step 2. The "
            "deviations describe a lasso fit of that size, and are no significance test.",
            "This estimator overstates strong dependence, however many cells there are.",
        ),
        warnings=tuple(warnings),
    )


def _replicates(
    frames: tuple[SamplingFrame, SamplingFrame], sizes: list[int], count: int, options: FitOptions
) -> Iterator[tuple[Parameters, float]]:
    # One stream for each replicate: the result then depends on neither threads nor batches.
    streams = np.random.default_rng(options.seed).spawn(count)
    each = sum(size * frame.bytes_per_cell() for frame, size in zip(frames, sizes, strict=True))
    batch = max(int(_BATCH_BYTES // each), 1)
    for start in range(0, count, batch):
        first, second = (
            frame.fetch(
                [rng.choice(frame.size, size, replace=False) for rng in streams[start:][:batch]]
            )
            for frame, size in zip(frames, sizes, strict=True)
        )
        pairs = list(zip(first, second, strict=True))
        yield from ordered_map(partial(_both_steps, options), pairs, options.jobs)


def _both_steps(options: FitOptions, samples: tuple[Windows, Windows]) -> tuple[Parameters, float]:
    """One fit, and the strength of its first step."""
    first, second = samples
    steps = first.steps(options.radius)
    instruments = first.flat[1:, first.cells[:, None] + steps].transpose(1, 0, 2)
    table = _table(first, instruments.reshape(len(first.cells), -1))
    step_one = adaptive_lasso(table, table.shape[1] - 2, options.gamma)

    steps = second.steps(options.radius)
    neighbours = np.delete(steps, len(steps) // 2)
    layer, place = np.divmod(np.flatnonzero(step_one.beta[1:]), len(steps))
    lags = step_one.beta[0] + _predict(
        second.canvas.ravel(),
        second.cells[:, None] + neighbours,
        (layer + 1) * second.flat.shape[1] + steps[place],
        step_one.beta[1:][step_one.beta[1:] != 0],
    )
    shapes = np.eye(len(neighbours))
    if options.weights != "estimated":
        shapes = contiguity(options.weights, options.radius)[:, None]
    covariates = len(second.canvas) - 1
    columns = np.column_stack([second.flat[1:, second.cells].T, lags @ shapes])
    step_two = adaptive_lasso(_table(second, columns), covariates, options.gamma)
    [intercept], slopes, weights = np.split(step_two.beta, [1, 1 + covariates])
    fit = Parameters.of_lag_form(shapes @ weights, intercept, slopes)
    return fit, _strength(first, step_one.error)


def _table(windows: Windows, columns: Floats) -> Floats:
    return np.column_stack([np.ones(len(columns)), columns, windows.flat[0, windows.cells]])


def _strength(sample: Windows, error: float) -> float:
    """The share of what a cell's own covariates leave unexplained that its window explains."""
    table = _table(sample, sample.flat[1:, sample.cells].T)
    own, response = table[:, :-1], table[:, -1]
    residuals = response - own @ np.linalg.lstsq(own, response)[0]
    left = float(residuals @ residuals) / max(len(own) - own.shape[1], 1)
    return 1 - error / left if left > 0 else 0.0


@kernel
def _predict(values: Floats, cells: Ints, steps: Ints, slopes: Floats) -> Floats:
    predictions = np.zeros(cells.shape)
    for i in range(cells.shape[0]):
        for term in range(len(steps)):
            for j in range(cells.shape[1]):
                predictions[i, j] += slopes[term] * values[cells[i, j] + steps[term]]
    return predictions
