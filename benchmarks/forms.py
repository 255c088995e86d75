"""Experiments on the forms: roles and effects with a known truth, and the real sets.

python -m benchmarks.forms [roles] [warning] [optimum] [real]
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import rastersar
from benchmarks import reference
from benchmarks.experiments import STENCILS
from benchmarks.scale import repeats
from rastersar.algebra.spectral import frequencies
from rastersar.core.stencil import contiguity
from rastersar.core.tiles import Tiles
from rastersar.fitters.likelihood.moments import Layout, block_moments
from rastersar.fitters.likelihood.multistart import find_local_maxima
from rastersar.fitters.likelihood.profile import SpatialParameters, Terms
from rastersar.fitters.problem import pose

WEIGHTS = {(1, 0): 0.35, (-1, 0): 0.15, (0, -1): 0.2, (0, 1): 0.1}
# b and g of two covariates, and M.
TRUTHS = {
    "lag": ((1.0, -1.0), (0.0, 0.0), (0.0, 0.0)),
    "error": ((0.0, 0.0), (2.0, -1.0), (0.0, 0.0)),
    "durbin": ((1.0, 0.0), (2.0, -1.0), (0.0, 0.0)),
    "general": ((1.0, 0.0), (0.0, 2.0), (0.3, 0.2)),
}


def draw(truth: str, covariates: str, side: int, seed: int, weights: dict = WEIGHTS) -> xr.Dataset:
    b, g, m = TRUTHS[truth]
    options = {"coefficients": b, "local": g, "error_weights": m, "covariates": covariates}
    return rastersar.simulate(weights, shape=(side, side), seed=seed, **options)


def true_effects(truth: str) -> np.ndarray:
    """Direct and total, a row a covariate, from a plain mean over frequencies."""
    b, g, _ = map(np.array, TRUTHS[truth])
    omega = np.arange(256) * 2 * np.pi / 256
    frequency_grid = sum(
        w * np.exp(1j * (e * omega + n * omega[:, None])) for (e, n), w in WEIGHTS.items()
    )
    gains = np.mean(1 / (1 - frequency_grid)).real, 1 / (1 - sum(WEIGHTS.values()))
    return g[:, None] + np.outer(b, gains)


def roles(truth: str, covariates: str, runs: int, side: int = 120, bootstrap: int = 100) -> dict:
    """Shares of runs: of the worse covariate for roles, and of both for the rest."""
    b, g, _ = map(np.array, TRUTHS[truth])
    effects, right, covered, spurious = true_effects(truth), [], [], []
    for seed in range(runs):
        stack = draw(truth, covariates, side, seed)
        model = rastersar.fit(stack, "response", form="auto", seed=seed, bootstrap=bootstrap)
        found, table = model.coefficients, rastersar.effects(model)
        right.append(((found.spreading != 0) == (b != 0)) & ((found.local != 0) == (g != 0)))
        low, high = (table[[f"direct_{end}", f"total_{end}"]].values for end in ("low", "high"))
        covered.append((low <= effects) & (effects <= high))
        spurious.extend((table.indirect_low * table.indirect_high > 0)[b == 0])
    direct, total = np.mean(covered, axis=(0, 1))
    figures = {"role found": np.mean(right, axis=0).min(), "direct": direct, "total": total}
    return figures | ({"false spillover": np.mean(spurious)} if spurious else {})


def lag_fits(truth: str, covariates: str, runs: int, side: int = 120) -> list[rastersar.Model]:
    stencils = WEIGHTS, STENCILS[5], rastersar.Stencil.queen(0.9).to_dict()
    stacks = (draw(truth, covariates, side, seed, stencils[seed % 3]) for seed in range(runs))
    return [rastersar.fit(stack, "response", bootstrap=0) for stack in stacks]


def _share_warned(models: list[rastersar.Model]) -> float:
    return np.mean(["--form auto" in "".join(model.warnings[:1]) for model in models])


def lag_warnings(truth: str, covariates: str, runs: int, side: int = 120) -> float:
    """The share of lag fits whose first warning names --form auto."""
    return _share_warned(lag_fits(truth, covariates, runs, side))


def smooth_field(seed: int, side: int = 120) -> xr.Dataset:
    """Noise under a Gaussian of two cells, with 2% of noise on top, and a useless covariate."""
    rng, stack = np.random.default_rng([seed, 3]), rastersar.simulate({}, shape=(side, side))
    field = ndimage.gaussian_filter(rng.normal(size=(side, side)), 2)
    stack["response"][:] = field / field.std() + 0.02 * rng.normal(size=field.shape)
    return stack


def lead_over_contiguity(stack: xr.Dataset, form: str) -> float:
    """In log-likelihood before selection, on four times the search's frequencies or more."""
    problem = pose(Tiles([layer.values for layer in stack.values()]), list(stack))
    data = block_moments(problem, Layout.of(form, 3, problem.covariates)).partial_covariance()
    terms = Terms.of(form, problem.covariates)
    maxima = find_local_maxima(data, terms)
    fine = replace(
        maxima.likelihood,
        frequency_grid=frequencies(3, max(4 * maxima.likelihood.frequency_grid.shape[2], 256)),
    )
    assumed = [
        replace(fine, shape=shape).maximise(SpatialParameters.at(terms, c * shape)).loss
        for shape in (contiguity("rook", 3), contiguity("queen", 3))
        for c in (0.3, 0.99)
    ]
    return data.cells * (min(assumed) - fine.evaluated(maxima.of[terms][0]).loss)


def held_out(name: str) -> dict[str, float]:
    """Held-out errors over those of the rook lag model, and the error of `predicted`."""
    stack = reference.load(name)
    response = next(iter(stack))
    table = rastersar.compare(stack, response, form="auto", bootstrap=0)
    errors = table[["holdout_rmse_interior", "holdout_rmse"]]
    ratios = errors / errors.loc["likelihood/rook"]
    rows = {"auto": "likelihood/estimated/auto", "lag": "likelihood/estimated"}
    figures = {}
    for label, row in (rows | {"boosting": "boosting"}).items():
        figures[label], figures[f"{label}, all"] = ratios.loc[row]
    skill = rastersar.fit(stack, response, form="auto", bootstrap=0).diagnostics
    return figures | {key: (1 - skill[f"{key}_r2"]) ** 0.5 for key in ("predicted", "ols")}


def _show_roles() -> None:
    for truth in TRUTHS:
        for kind in ("white", "smooth"):
            print(
                truth,
                kind,
                pd.Series(roles(truth, kind, repeats(30))).round(3).to_dict(),
                flush=True,
            )


def _show_warning() -> None:
    for truth in TRUTHS:
        for kind in ("white", "smooth"):
            models = lag_fits(truth, kind, repeats(300))
            rejected = np.mean([model.diagnostics["lag_rejected"] for model in models])
            print(f"{truth}, {kind}: rejected {rejected:.1%}, warned {_share_warned(models):.1%}")


def _show_optimum() -> None:
    stacks = {f"smooth {seed}": smooth_field(seed) for seed in range(repeats(8))}
    stacks |= {name: reference.load(name) for name in reference.available()}
    forms = "lag", "error", "durbin", "general"
    leads = {n: {f: lead_over_contiguity(s, f) for f in forms} for n, s in stacks.items()}
    print(pd.DataFrame(leads).T.round(1))


def _show_real() -> None:
    rows = {}
    for name in reference.available():
        rows[name] = held_out(name)
        print(name, pd.Series(rows[name]).round(3).to_dict(), flush=True)
    table = pd.DataFrame(rows).T
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    print(table.loc["geometric mean"].round(3).to_dict())


if __name__ == "__main__":
    warnings.simplefilter("ignore", rastersar.RasterSARWarning)
    for part in sys.argv[1:] or ("roles", "warning", "optimum", "real"):
        globals()[f"_show_{part}"]()
