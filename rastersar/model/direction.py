"""What a model may say of direction."""

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.stencil import vector_of
from rastersar.model.fitted import FittedModel

NO_DIRECTION = "The direction is not established"


def is_directed(model: FittedModel) -> bool:
    """Do the data tell the stencil from its mirror image? Format 1 holds this as a warning."""
    doubted = any(warning.startswith(NO_DIRECTION) for warning in model.warnings)
    return bool(model.diagnostics.get("direction_established", not doubted))


def describes_only_errors(model: FittedModel) -> bool:
    """Of the stencil: does every covariate have a footprint of its own?"""
    return bool(model.footprints) and len(model.footprints) == len(model.covariates)


def axes_remark(model: FittedModel) -> str:
    """Why the stencil is shown as axes, or nothing if it is not."""
    if is_directed(model) or not model.c:
        return ""
    why = "Errors alone have no direction" if model.footprints else "No direction is established"
    return f"{why}, so each weight is shared with the opposite neighbour."


def as_shown(model: FittedModel, vector: Floats | None = None) -> Floats:
    """The weights, or other values by offset: without a direction, the mean with their mirror."""
    vector = vector_of(model.stencil) if vector is None else vector
    return vector if is_directed(model) else (vector + vector[::-1]) / 2


def is_lopsided(model: FittedModel) -> bool:
    """Would the stencil claim a direction? A symmetric one is its own mirror image."""
    weights = vector_of(model.stencil)
    return bool(np.abs(weights - weights[::-1]).sum() / 2 > max(0.25 * model.c, 0.15))


def is_either_way(model: FittedModel) -> bool:
    """Does the stencil claim a direction that the data do not establish?"""
    return is_lopsided(model) and not is_directed(model)


def se_as_shown(model: FittedModel) -> Floats:
    """The standard error of each weight of `as_shown`, which is NaN without a bootstrap."""
    draws = model.estimates.replicates.weights
    if is_directed(model) or len(draws) < 2:
        return np.array(model.estimates.weight_se, dtype=float)
    return np.asarray((draws + draws[:, ::-1]).std(axis=0, ddof=1) / 2)


def selected_as_shown(model: FittedModel) -> Floats:
    """The share of replicates that kept each offset: without a direction, it or its mirror."""
    if is_directed(model):
        return np.array(model.estimates.selected)
    draws = model.estimates.replicates.weights
    draws = draws if len(draws) else vector_of(model.stencil)[None]
    return np.asarray((draws + draws[:, ::-1] > 0).mean(axis=0))
