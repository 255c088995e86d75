"""How a model's maps hold up in the area that it is applied to."""

from collections.abc import Iterator

import numpy as np

from rastersar.analysis.doubts import poor_map
from rastersar.analysis.fill import is_amount
from rastersar.analysis.skill import r_squared
from rastersar.core.arrays import Floats, present
from rastersar.core.stack import Stack
from rastersar.errors import warn
from rastersar.model.result import Model

_NOTABLE = 0.01


def skill_here(model: Model, stack: Stack, predicted: Floats) -> dict[str, float]:
    """Against the response, if the stack has enough of it. Least squares is fitted here."""
    if model.response not in stack.rasters:
        return {}
    layers = stack.tiles(list(model.layers)).whole("Scoring the predicted map")
    valid = present(layers)
    if valid.sum() < len(layers) + 2:
        return {}
    values = layers[:, valid]
    errors, observed = values[0] - predicted[valid], values[0].copy()
    values -= values.mean(axis=1, keepdims=True)
    values[1:] /= np.array([model.layers[name].sd for name in model.covariates])[:, None]
    gram = values @ values.T
    slopes = np.linalg.lstsq(gram[1:, 1:], gram[1:, 0])[0]
    return {
        "cells": int(valid.sum()),
        "predicted_r2": r_squared(errors, observed),
        "ols_r2": r_squared(values[0] - slopes @ values[1:], observed),
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "bias": float(-errors.mean()),
    }


def map_doubts(
    model: Model, stack: Stack, predicted: Floats, skill: dict[str, float], applied: bool
) -> Iterator[str]:
    """Without a response to score against, a poor map at home speaks against this one."""
    if doubt := poor_map(model, skill or model.diagnostics, bool(skill) and applied):
        yield doubt
    if skill and is_amount(model, np.asarray(stack.rasters[model.response])):
        share = np.mean(predicted[~np.isnan(predicted)] < 0)
        if share > _NOTABLE:
            yield (
                f"The predicted map is negative in {share:.0%} of the cells, though "
                f"{model.response} never is. Give {model.response} transform=log or log1p."
            )


def warn_of_map(model: Model, stack: Stack, predicted: Floats) -> None:
    skill, applied = skill_here(model, stack, predicted), not stack.grid.same_cells(model.grid)
    for doubt in map_doubts(model, stack, predicted, skill, applied):
        warn(doubt)
