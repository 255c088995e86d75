"""What a model says of a grid."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from rastersar.algebra.equation import Equation
from rastersar.algebra.solvers import GapSolver
from rastersar.analysis.equations import equation_of
from rastersar.analysis.matching import matched
from rastersar.analysis.skill import predicted
from rastersar.core import metadata
from rastersar.core.arrays import Floats, Raster, present, trim
from rastersar.core.options import one_of
from rastersar.core.stack import Stack
from rastersar.core.tiles import Tiles
from rastersar.errors import RasterSARError
from rastersar.model.result import Model
from rastersar.runtime.progress import log

KINDS = {
    "fitted": "{}, fitted from neighbours and covariates",
    "residuals": "{}, observed minus fitted",
    "predicted": "{}, predicted from covariates alone",
    "filled": "{}, with gaps filled",
    "filled_se": "{}, standard error of the filled gaps",
}
_NOISE_DRAWS = 100
_NOISE_BUDGET = 5_000_000  # Gaps times draws, beyond which there are fewer draws.


def predict(model: Model, stack: xr.Dataset, kind: str = "fitted") -> xr.DataArray:
    """A raster in the units of the response, on the stack's grid, north-up.

    Where neighbours are missing, the other weights are rescaled to sum to c. Where none is left,
    the mean of the response at the fit stands in. Layers are matched to the model by name.

    Parameters
    ----------
    kind
        "fitted": a + X b + W y, from the observed neighbours. "residuals": y less that.
        "predicted": (I - W)^-1 (a + X b), which needs no response.
        "filled": y, with the values in its gaps that leave the least squared error.
        "filled_se": the standard error of those, and 0 at observed cells.
        The first two are backed by dask if the stack is. The others need the grid in memory.
    """
    one_of("kind", kind, tuple(KINDS))
    layers = matched(model, stack)
    if kind != "predicted" and model.response not in layers.rasters:
        raise RasterSARError(
            f'"{kind}" needs the observed {model.response}, which the stack lacks. Add it, or ask '
            'for kind="predicted".'
        )
    raster = rasters(model, layers, [kind])[kind]
    return layers.labelled({kind: (raster, result_attrs(model, kind))})[kind]


def result_attrs(model: Model, kind: str) -> dict[str, str]:
    attrs = {metadata.RESULT: kind, "long_name": KINDS[kind].format(model.response)}
    units = model.layers[model.response].attrs.get("units")
    return attrs | {"units": units} if units else attrs


def rasters(model: Model, stack: Stack, kinds: Sequence[str]) -> dict[str, Raster]:
    """Several kinds at once, which share their work. `stack` is already matched."""
    equation, results = equation_of(model), {}
    if {"fitted", "residuals"} & set(kinds):
        results["fitted"] = _fitted(equation, stack.tiles(list(model.layers)))
    if "residuals" in kinds:
        observed = stack.rasters[model.response]
        results["residuals"] = np.where(np.isinf(observed), np.nan, observed) - results["fitted"]
    if {"predicted", "filled", "filled_se"} & set(kinds):
        covariates = _covariates(model, stack)
    if "predicted" in kinds:
        log.debug("Solving for the predicted values.")
        results["predicted"] = predicted(equation, covariates)
    if {"filled", "filled_se"} & set(kinds):
        response = stack.tiles([model.response]).whole("Filling gaps")[0]
        results |= _filled(model, equation, response, covariates, "filled_se" in kinds)
    return {kind: results[kind] for kind in kinds}


def _fitted(equation: Equation, tiles: Tiles) -> Raster:
    work = partial(_fitted_tile, equation)
    if not tiles.lazy:
        return np.concatenate(list(tiles.map(work, equation.reach, "Fitted values")))
    import dask.array

    def band(span: range) -> Raster:
        later = tiles.delayed(work, equation.reach, span)
        return dask.array.from_delayed(later, (len(span), tiles.shape[1]), float)

    return dask.array.concatenate([band(span) for span in tiles.spans()])


def _fitted_tile(equation: Equation, tile: Floats, rows: range) -> Floats:
    return trim(equation.fitted(tile), equation.reach)


def _covariates(model: Model, stack: Stack) -> Floats:
    layers = stack.tiles(list(stack.rasters)).whole(
        "Solving the model for predicted or filled values"
    )
    covariates = layers[len(layers) - len(model.covariates) :]
    if not present(covariates).any():
        raise RasterSARError(
            "No cell has a value in every covariate. Choose an area that they all cover."
        )
    return covariates


def _filled(
    model: Model, equation: Equation, response: Floats, covariates: Floats, with_se: bool
) -> dict[str, Raster]:
    covered, missing = present(covariates), np.isnan(response)
    gaps = covered & missing
    se = np.where(missing, np.nan, 0.0)
    if gaps.any():
        response[gaps] = equation.centre
        known = ~np.isnan(response - equation.own(covariates))
        solver = GapSolver(equation, gaps, known, covered)
        response[gaps] += solver.solve(
            response - equation.fitted(np.array([response, *covariates]))
        )
        if with_se:
            draws = int(np.clip(_NOISE_BUDGET // gaps.sum(), 20, _NOISE_DRAWS))
            rng = np.random.default_rng(model.settings.seed)
            se[gaps] = model.sigma * solver.spread(rng, draws)
    return {"filled": response, "filled_se": se}
