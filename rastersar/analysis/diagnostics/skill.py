"""The skill of the predicted map, in the area of the fit or in another."""

from functools import partial

import numpy as np

from rastersar.analysis.diagnostics.scores import deviance_explained, scores
from rastersar.core.arrays import Floats, Raster, present
from rastersar.core.families import BINARY, FAMILY_NAMED
from rastersar.core.stack import Stack
from rastersar.core.tiles import Tiles
from rastersar.errors import RasterSARError
from rastersar.model.fitted import has_fixed_effects
from rastersar.model.result import Model


def skill_here(model: Model, stack: Stack, predicted: Raster) -> dict[str, float]:
    """Against the response, if the stack has enough of it. Least squares is fitted here.

    It would be no fair rival to a model with fixed effects, and is then left out.
    """
    if model.response not in stack.rasters:
        return {}
    if model.family != "normal":
        return skill_behind_link(model, stack, np.asarray(predicted))
    tiles = Tiles([predicted, *(stack.rasters[name] for name in model.layers)])
    mean, sd = np.array([(layer.mean, layer.sd) for layer in model.layers.values()]).T
    grams, lows, negative = zip(*tiles.map(partial(_sums, mean, sd), 0, "Scoring"), strict=True)
    gram = np.sum(grams, axis=0)
    if (cells := gram[0, 0]) < len(gram):
        return {}
    means = gram[0] / cells
    covariance = gram / cells - np.outer(means, means)
    return {
        "cells": int(cells),
        "predicted_r2": r_squared(gram[1, 1] / cells, covariance[2, 2]),
        **({} if has_fixed_effects(model) else {"ols_r2": least_squares_r2(covariance[2:, 2:])}),
        "rmse": float(sd[0] * np.sqrt(gram[1, 1] / cells)),
        "bias": float(sd[0] * means[1]),
        "least": min(lows),
        "negative": sum(negative) / cells,
    }


def skill_behind_link(model: Model, stack: Stack, expected: Floats) -> dict[str, float]:
    """The R2 is the share of the deviance that the map explains."""
    family, name = FAMILY_NAMED[model.family], model.settings.exposure
    observed, *exposure = stack.tiles([model.response, *filter(None, [name])]).whole("Scoring")
    known = ~np.isnan(observed) & (expected > 0)
    observed, expected = observed[known], expected[known]
    if len(observed) < 2:
        return {}
    if observed.min() < 0 or (family is BINARY and not np.isin(observed, (0, 1)).all()):
        raise RasterSARError(
            f"{model.response} runs from {observed.min():g} to {observed.max():g} here, which the "
            f"{family.name} family cannot hold. Load it as for the fit, or leave it out."
        )
    amounts = exposure[0][known] if exposure else np.ones(len(observed))
    return {
        "cells": len(observed),
        "predicted_r2": deviance_explained(family, observed, expected, amounts),
        "rmse": float(np.sqrt(np.mean((expected - observed) ** 2))),
        "bias": float(np.mean(expected - observed)),
        **scores(family, observed, expected),
    }


def _sums(mean: Floats, sd: Floats, tile: Floats, rows: range) -> tuple[Floats, float, int]:
    """The products of 1, the error and the layers; the least observation; negative predictions."""
    predicted, *values = tile.reshape(len(tile), -1).compress(present(tile).ravel(), axis=1)
    scaled = ((layer - centre) / unit for layer, centre, unit in zip(values, mean, sd, strict=True))
    table = np.array([np.ones(len(predicted)), (predicted - values[0]) / sd[0], *scaled])
    return table @ table.T, float(values[0].min(initial=np.inf)), int((predicted < 0).sum())


def least_squares_r2(correlation: Floats) -> float:
    """From the correlations of the response, which comes first, and the covariates."""
    slopes = np.linalg.lstsq(correlation[1:, 1:], correlation[1:, 0])[0]
    return float(correlation[0, 1:] @ slopes / correlation[0, 0]) if correlation[0, 0] else 0.0


def r_squared(squared_error: float, variance: float) -> float:
    """1 for a perfect map, 0 for one as good as the flat mean, and negative for a worse one."""
    return float(1 - squared_error / variance) if variance > 0 else 0.0
