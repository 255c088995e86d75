"""Is the footprints' posterior a posterior, and does it hang on how the data are laid out?

python -m benchmarks.calibration [ranks] [invariance] [nulls]
"""

import sys
import warnings
from dataclasses import replace
from math import comb

import numpy as np
import pandas as pd
from scipy import ndimage, stats

import rastersar
from benchmarks import planted
from benchmarks.scale import repeats
from rastersar.covariance.variogram import Variogram
from rastersar.fitters.footprints import estimator, priors
from rastersar.fitters.footprints.columns import (
    drawn_kernels,
    posterior_of,
    refined,
    smooth_errors,
    with_discrepancies,
)
from rastersar.fitters.footprints.covariate import Covariate
from rastersar.fitters.footprints.design import Design
from rastersar.fitters.footprints.library import first_libraries
from rastersar.fitters.footprints.pieces import Working, sample_of
from rastersar.fitters.footprints.posterior import EVEN_SIGNS
from rastersar.fitters.problem import Scaling
from rastersar.terms.footprint import Footprint, FootprintTerm
from rastersar.terms.ground import Ground
from rastersar.terms.kernels import Kernels
from rastersar.terms.plumes import extents
from rastersar.terms.sources import Source

SIDE = 48
ERRORS = Variogram(np.array([[0.0, 0, 1, 0], [4, 0, 1, 1.5]]), np.array([0.1, 1.0]))


def sizes_from(prior, count, rng, positive=0.5) -> tuple[np.ndarray, np.ndarray]:
    """Draws from a `Prior`: (count, 21) near fields, and the (count, 3) slots' amplitudes."""
    roots, shares = zip(*prior.outer_cells, strict=True)  # Without a link they are diagonal.
    outer = np.diagonal(roots, 0, 1, 2)[rng.choice(len(roots), count, p=shares)]
    near = np.column_stack([np.full(count, prior.centre_sd), outer]) * rng.normal(size=(count, 21))
    fillings = np.argwhere(np.ones((2, 2, 2)))
    odds = [priors.PLUME_COUNT_PROBABILITIES[n] / comb(3, n) for n in fillings.sum(axis=1)]
    amplitudes = fillings[rng.choice(8, count, p=odds)] * np.abs(rng.normal(size=(count, 3)))
    return near, amplitudes * prior.plume_sds * np.where(rng.random((count, 1)) < positive, 1, -1)


def _shape_from_prior(sample, rng) -> np.ndarray:
    """Anywhere in the prior's cube, and not from any library."""
    while True:
        point = np.r_[rng.random(4), rng.choice(3, p=priors.KIND_PROBABILITIES)]
        shape = priors.shapes_at(point[None], sample.reach)
        breadth = extents(shape)[0] / min(sample.reach, sample.side)
        if rng.random() < np.exp(-priors.BREADTH_PENALTY * breadth):
            return shape[0]


def _total_and_half(kernels: Kernels) -> np.ndarray:
    """(kernels, 2). Without a spillover, the half distance is 0."""
    term = FootprintTerm(("x",), Footprint(kernels, "spreads", 1, False, np.zeros(5)), Ground())
    beyond = (within := term.within()) - within[:, :1]
    enough = beyond * np.sign(beyond[:, -1:]) >= np.abs(beyond[:, -1:]) / 2
    return np.column_stack([kernels.totals, term.window.rings[0][enough.argmax(axis=1)].round(4)])


def ranks(seed: int) -> np.ndarray:
    """Simulation-based calibration (Talts et al. 2018): those of the total and the half distance.

    The kernel, its discrepancy and the smooth errors come from their priors, on real population.
    What a fit sets by empirical Bayes is given: the priors' scales, even odds on the plumes' sign,
    and the errors' covariance. A rank lies between 0 and 1, and ties are broken at random.
    """
    rng = np.random.default_rng([seed, 33])
    source = planted.case("none", seed).source[:SIDE, :SIDE]
    scaling = Scaling(np.array([0, source.mean()]), np.array([1, source.std() or 1]))
    sample = sample_of(np.zeros(source.shape), [Source(source)], scaling)
    [library] = first_libraries([Design(sample, 0, Ground())])
    covariate, cells = Covariate(library, None, False), sample.pieces[0].ordering
    near, amplitudes = sizes_from(covariate.prior, 1, rng)
    tails, sd = (
        priors.discrepancy_shapes(sample.reach),
        priors.DISCREPANCY_SD * covariate.prior.unit,
    )
    shapes = np.vstack([*(_shape_from_prior(sample, rng) for _ in range(3)), tails])
    amplitudes = np.hstack([amplitudes, sd * rng.normal(size=(1, len(tails)))])
    truth, table = Kernels(near, amplitudes, shapes, sample.reach), ERRORS.covariances(source.shape)
    rows, columns = np.argwhere(cells.known).T
    root = np.linalg.cholesky(table[rows[:, None] - rows, columns[:, None] - columns])
    smooth = smooth_errors(sample, [covariate])
    response = covariate.design.of_kernels(truth.values(covariate.window))[:, 0]
    response = (
        response + root @ rng.normal(size=len(root)) + smooth @ rng.normal(size=len(smooth.T))
    )

    sample = replace(sample, working=Working(response, 0 * response, 1.0))
    posterior = posterior_of(cells.errors(table, 0 * response), sample, [covariate])
    posterior = posterior.with_kernels([replace(posterior.kernels[0], signs=EVEN_SIGNS)])
    for _ in range(estimator.PILOT_ROUNDS):
        posterior = refined(posterior, [covariate], rng)
    posterior = with_discrepancies(posterior, [covariate], [sd])
    [draws] = drawn_kernels(posterior, [covariate], estimator.DRAWS, rng)
    true, drawn = _total_and_half(truth), _total_and_half(draws)
    below, ties = (drawn < true).sum(axis=0), (drawn == true).sum(axis=0)
    return (below + rng.random(2) * (ties + 1)) / (len(drawn) + 1)


def moves(kind: str, seed: int) -> dict:
    """How far each change moves the total, in widths of its interval."""
    problem = planted.case(kind, seed)
    y, x, other = problem.response, problem.source, planted.case("none", seed + 1).source

    def total(y, x, names=("source",), seed=0):
        stack = planted.Case(y, x, problem.kernel).stack()
        stack["other"] = stack["source"].copy(data=other)
        model = rastersar.fit(
            stack, "response", names, form="auto", bootstrap=0, radius=1, seed=seed
        )
        return model.estimates.effects["source"]["total"]

    plain, first = total(y, x), total(y, x, ("source", "other"))
    changed = {
        "mirrored": total(y[:, ::-1], x[:, ::-1]).estimate,
        "transposed": total(y.T, x.T).estimate,
        "rescaled": total(37 * y + 5, x / 1000).estimate / 37_000,
        "seed": total(y, x, seed=1).estimate,
    }
    figures = {
        name: abs(v - plain.estimate) / (plain.high - plain.low) for name, v in changed.items()
    }
    second = total(y, x, ("other", "source"))
    return figures | {"order": abs(second.estimate - first.estimate) / (first.high - first.low)}


def excludes_zero(seed: int) -> bool:
    """Of population's effect on patches of yes and no that have nothing to do with it."""
    rng, problem = np.random.default_rng([seed, 7]), planted.case("none", seed)
    field = ndimage.gaussian_filter(rng.normal(size=problem.source.shape), (2, 4, 8, 16)[seed % 4])
    field = field / field.std() + (0, 0, 0.5, 1, 2)[seed % 5] * rng.normal(size=field.shape)
    stack = replace(
        problem, response=1.0 * (field > np.quantile(field, rng.uniform(0.3, 0.85)))
    ).stack()
    model = rastersar.fit(stack, "response", family="binary", bootstrap=0, radius=1)
    return bool(model.estimates.effects["source"]["total"].excludes_zero)


def _show_ranks() -> None:
    found = np.array([ranks(seed) for seed in range(repeats(400))])
    for name, own in zip(("total", "half distance"), found.T, strict=True):
        tenths, p_value = np.histogram(own, 10, (0, 1))[0], stats.kstest(own, "uniform").pvalue
        print(f"Ranks of the {name}, by tenths: {tenths}. Kolmogorov-Smirnov p = {p_value:.2f}")


def _show_invariance() -> None:
    table = pd.DataFrame(moves(kind, seed) for kind in planted.KINDS for seed in range(repeats(4)))
    print(f"Of {len(table)} cases, the total moves by under a quarter of its interval's width in")
    print((table < 0.25).sum().to_string(), table.median().round(3).to_dict())


def _show_nulls() -> None:
    found = [excludes_zero(seed) for seed in range(repeats(40))]
    print(f"Of {len(found)} yes-or-no maps without any effect, {sum(found)} exclude 0.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rastersar.RasterSARWarning)
    for part in sys.argv[1:] or ("ranks", "invariance", "nulls"):
        globals()[f"_show_{part}"]()
