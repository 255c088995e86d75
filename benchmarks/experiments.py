"""Seeded experiments with a known truth. Tests run them small, and `accuracy` in full."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from rasterio.fill import fillnodata
from scipy import interpolate, ndimage, sparse
from scipy.sparse import linalg

import rastersar

Weights = dict[tuple[int, int], float]

STENCILS: dict[int, Weights] = {
    4: {(1, 0): 0.4, (-1, 0): 0.26, (0, -1): 0.2, (-2, 1): 0.04},
    5: {(1, 0): 0.35, (-1, 0): 0.25, (0, -1): 0.18, (0, 1): 0.08, (2, -1): 0.04},
    6: {(1, 0): 0.3, (1, -1): 0.2, (0, 1): 0.2, (-1, 0): 0.1, (-2, 2): 0.06, (0, -2): 0.04},
}
SLOPES = (1.0, -0.5)


def patches(shape: tuple[int, ...], share: float, width: float, seed: int) -> NDArray[np.bool_]:
    """Blobs that cover `share` of the grid: clouds if `width` is small, and seas if it is large."""
    field = ndimage.gaussian_filter(np.random.default_rng([seed, 1]).normal(size=shape), width)
    return field > np.quantile(field, 1 - share)


def cloudy(side: int) -> xr.Dataset:
    """Four covariates, c = 0.99, and a tenth of the response under clouds."""
    weights = {offset: 1.1 * weight for offset, weight in STENCILS[5].items()}
    stack = rastersar.simulate(weights, shape=(side, side), coefficients=(1, -0.5, 0.3, 0.1))
    return stack.assign(response=stack["response"].where(~patches((side, side), 0.1, 25, 0)))


def grid(weights: Weights, side: int, seed: int, covariates: str = "white") -> xr.Dataset:
    shape = side, side
    return rastersar.simulate(
        weights, shape=shape, coefficients=SLOPES, covariates=covariates, seed=seed
    )


def recovery(weights: Weights, runs: int, coast: bool = False) -> dict[str, float]:
    """On 200 x 200 cells, of which a coast hides 30%."""
    exact, errors = [], []
    for seed in range(runs):
        stack = grid(weights, 200, seed)
        if coast:
            stack = stack.where(~patches((200, 200), 0.3, 15, seed))
        model = rastersar.fit(stack, "response", bootstrap=0)
        exact.append(set(model.stencil.to_dict()) == set(weights))
        errors.append(abs(model.c - sum(weights.values())))
    near = np.array(errors) <= 0.01
    return {
        "exact offsets": np.mean(exact),
        "c within 0.01": near.mean(),
        "both": np.mean(near & exact),
        "largest error of c": max(errors),
    }


def coverage(runs: int, side: int, covariates: str = "white") -> dict[str, float]:
    """How often the 95% intervals hold the truth, and how often a sound fit is warned of."""
    hits, warned = [], []
    for seed in range(runs):
        model = rastersar.fit(grid(STENCILS[5], side, seed, covariates), "response", seed=seed)
        low, high = np.vstack([model.c_interval, model.coefficients[["low", "high"]]]).T
        truth = [sum(STENCILS[5].values()), *SLOPES]
        hits.append((low <= truth) & (truth <= high))
        warned.append(bool(model.warnings))
    shares = dict(zip(("c", "x1", "x2"), np.mean(hits, axis=0), strict=True))
    return shares | {"warned": np.mean(warned)}


def gaps(share: float, runs: int) -> dict[str, float]:
    """On 200 x 200 cells, with `share` of the response missing at random."""
    weights, rows = STENCILS[5], []
    for seed in range(runs):
        stack = grid(weights, 200, seed)
        hidden = np.random.default_rng([seed, 2]).random((200, 200)) < share
        gappy = stack.assign(response=stack["response"].where(~hidden))
        model = rastersar.fit(gappy, "response", seed=seed)
        filled, se = (rastersar.predict(model, gappy, kind) for kind in ("filled", "filled_se"))
        covered = (abs(filled - stack["response"]) <= 1.96 * se).values[hidden].mean()
        found, c = set(model.stencil.to_dict()), sum(weights.values())
        held = model.c_interval[0] <= c <= model.c_interval[1]
        rows.append([abs(model.c - c), found >= set(weights), found == set(weights), covered, held])
    errors, found, exact, covered, held = np.array(rows).T
    return {
        "largest error of c": errors.max(),
        "true offsets found": found.mean(),
        "exact offsets": exact.mean(),
        "fill coverage": covered.mean(),
        "coverage of c": held.mean(),
    }


def clouds(stack: xr.Dataset, runs: int) -> dict[str, float]:
    """RMSE in standard deviations, with 15% of the response hidden from the fit in patches."""
    name = next(iter(stack))
    truth, squares = stack[name].values, []
    for seed in range(runs):
        hidden = patches(truth.shape, 0.15, 2, seed)
        gappy = stack.assign({name: stack[name].where(~hidden)})
        values, seen = gappy[name].values, gappy[name].notnull().values
        model = rastersar.fit(gappy, name, bootstrap=0, seed=seed)
        everywhere = tuple(np.indices(truth.shape))
        fills = [
            rastersar.predict(model, gappy, "filled").values,
            fillnodata(np.nan_to_num(values), seen.astype("uint8")),
            interpolate.griddata(np.argwhere(seen), values[seen], everywhere),
        ]
        errors = (np.array(fills) - truth)[:, hidden]
        squares.append(np.mean(errors[:, ~np.isnan(errors).any(axis=0)] ** 2, axis=1))
    rmse = np.sqrt(np.mean(squares, axis=0)) / np.nanstd(truth)
    return dict(zip(("rastersar", "GDAL fillnodata", "linear interpolation"), rmse, strict=True))


def two_regimes(side: int, seed: int) -> xr.Dataset:
    """The west half follows its east neighbours, and the east half its north neighbours."""
    stack = grid({}, side, seed)
    cells = np.ones((side, side), bool)
    west = sparse.diags_array(np.tile(np.arange(side) < side // 2, side).astype(float))
    east, north = (rastersar.Stencil({offset: 0.7}).to_sparse(cells) for offset in ((1, 0), (0, 1)))
    identity = sparse.eye_array(side**2)
    system = sparse.csc_array(identity - west @ east - (identity - west) @ north)
    response = linalg.spsolve(system, stack["response"].values.ravel())
    return stack.assign(response=stack["response"].copy(data=response.reshape(side, side)))


def false_rejections(weights: Weights, runs: int, side: int, covariates: str = "white") -> float:
    """How often `local` rejects one stencil at the 5% level, on grids that have only one."""
    stacks = (grid(weights, side, seed, covariates) for seed in range(runs))
    tests = (rastersar.local(stack, "response", bootstrap=199) for stack in stacks)
    return np.mean([test.attrs["p_value"] <= 0.05 for test in tests])
