"""A free stencil by spectral likelihood, with selection and a block bootstrap."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from rastersar.algebra.spectral import coarsest, fine_enough
from rastersar.core.arrays import Floats
from rastersar.core.options import MIN_SAMPLE, FitOptions
from rastersar.core.stencil import radius_of
from rastersar.fitters.moments import Moments, Partialled, block_moments, block_side
from rastersar.fitters.newton import eliminate, maximise
from rastersar.fitters.problem import Estimate, Problem, too_few_windows
from rastersar.runtime.parallel import ordered_map
from rastersar.runtime.progress import track

_EXACT = 1e-13  # Gains in the loss below this are rounding.
_ENOUGH = 1e-2  # Of log-likelihood, for a replicate: its last step leaves far less.
_BATCH = 10


@dataclass(frozen=True)
class Optimum:
    """The selected weights, and what a bootstrap needs in order to search near them."""

    weights: Floats
    peaks: list[Floats]  # The distinct maxima before selection.
    waves: Floats


def cells_needed(radius: int, covariates: int) -> int:
    """Two for each parameter."""
    return max(2 * ((2 * radius + 1) ** 2 + covariates), MIN_SAMPLE)


def require_windows(problem: Problem, moments: Moments, radius: int) -> None:
    if moments.cells < cells_needed(radius, problem.covariates):
        raise too_few_windows(
            problem,
            radius,
            lambda r: block_moments(problem, r, block_side(problem, r)).cells,
            lambda r: cells_needed(r, problem.covariates),
        )


def fit_moments(moments: Moments, covariates: int, options: FitOptions) -> Estimate:
    total = moments.blocks.sum(axis=0)
    data = Partialled.of(total, covariates)
    best = search(data, options.criterion)
    rng = np.random.default_rng(options.seed)
    return Estimate(
        best.weights,
        data.beta(best.weights),
        moments.cells,
        bootstrap(moments, best, options, rng, options.bootstrap),
        variance=data.variance(best.weights),
        diagnostics=direction_evidence(total, covariates, best.weights),
    )


def search(data: Partialled, criterion: str) -> Optimum:
    """The best selection from a flat start and from the mirror image of its optimum."""
    count = len(data.covariance) - 1
    everything = np.ones(count, dtype=bool)
    waves, peak = coarsest(radius_of(np.empty(count))), np.full(count, 0.5 / count)
    while True:
        peak = maximise(data.covariance, peak, everything, waves, _EXACT)[0]
        # A fiftieth of the score's sampling error, or twice the frequencies that the cells have.
        finer = fine_enough(peak, 0.02 / np.sqrt(data.cells), 2 * np.sqrt(data.cells))
        if finer.shape[2] <= waves.shape[2]:
            break
        waves = finer
    other = maximise(data.covariance, peak[::-1].copy(), everything, waves, _EXACT)[0]
    peaks = [peak] if np.abs(peak - other).max() < 1e-4 else [peak, other]
    return Optimum(_select(data, peaks, criterion, waves, _EXACT), peaks, waves)


def _select(
    data: Partialled, starts: list[Floats], criterion: str, waves: Floats, tolerance: float
) -> Floats:
    price = (np.log(data.cells) if criterion == "bic" else 2.0) / (2 * data.cells)
    fits = [eliminate(data.covariance, start, price, waves, tolerance) for start in starts]
    return min(fits, key=lambda fit: fit[1])[0]


def bootstrap(
    moments: Moments, best: Optimum, options: FitOptions, rng: np.random.Generator, count: int
) -> Floats:
    """Rows of weights and beta, each selected anew on blocks drawn with replacement."""
    covariates = moments.blocks.shape[1] - len(best.weights) - 2

    def replicates(batch: tuple[np.random.Generator, int]) -> list[Floats]:
        rows = []
        for total in moments.resample(*batch):
            data = Partialled.of(total, covariates)
            weights = _select(data, best.peaks, options.criterion, best.waves, _ENOUGH / data.cells)
            rows.append(np.concatenate([weights, data.beta(weights)]))
        return rows

    sizes = [min(_BATCH, count - start) for start in range(0, count, _BATCH)]
    batches = list(zip(rng.spawn(len(sizes)), sizes, strict=True))
    rows = (row for done in ordered_map(replicates, batches, options.jobs) for row in done)
    draws = np.array(list(track(rows, "Bootstrap", count)))
    return draws.reshape(count, len(best.weights) + covariates + 1)


def direction_evidence(total: Floats, covariates: int, weights: Floats) -> dict[str, float]:
    """How much likelier the stencil is than its mirror image, which has the same determinant.

    Without covariates, the two differ only through noise along the edges of the area, and that
    grows with the area. `mirror_gap_covariates` leaves it out, and is the part that is evidence.
    """

    def gap(data: Partialled) -> float:
        return float(data.cells / 2 * np.log(data.variance(weights[::-1]) / data.variance(weights)))

    keep = np.r_[0, covariates + 1 : len(total)]
    whole = gap(Partialled.of(total, covariates))
    edges = gap(Partialled.of(total[np.ix_(keep, keep)], 0))
    return {"mirror_gap": whole, "mirror_gap_covariates": whole - edges}


def gap_needed(covariates: int) -> float:
    """The gap that covariates without any effect reach once in a thousand fits."""
    return float(chdtri(covariates, 0.001)) / 2
