"""All that a model says of a stack, as one value for the writers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from rastersar.analysis.diagnostics.extrapolation import warn_of_extrapolation
from rastersar.analysis.diagnostics.map_doubts import map_doubt
from rastersar.analysis.diagnostics.skill import skill_here
from rastersar.analysis.prediction.predict import KINDS, rasters, result_attrs
from rastersar.core import metadata
from rastersar.core.arrays import Floats, Raster
from rastersar.core.stack import Stack
from rastersar.core.tiles import Tiles
from rastersar.core.units import INVERSES, plain_units
from rastersar.errors import warn
from rastersar.model.result import Model
from rastersar.runtime.progress import busy

Described = tuple[Raster, dict[str, str]]


@dataclass(frozen=True, eq=False)
class Results:
    """`rasters` has the values and attributes of each kind, lazy where the stack is.

    A model is `applied` if these are not the layers that it was fitted on. `skill` is that of
    `predicted` on these layers, where they have the response.
    """

    model: Model
    stack: Stack
    rasters: Mapping[str, Described]
    skill: Mapping[str, float]
    applied: bool


@busy("Making the maps")
def results_of(model: Model, stack: Stack, applied: bool = False) -> Results:
    """`stack` is matched to the model. Doubts about the results are warned of."""
    kinds = [kind for kind in KINDS if kind != "extrapolation"]
    made = rasters(model, stack, kinds if model.response in stack.rasters else ["predicted"])
    skill = skill_here(model, stack, made["predicted"])
    if applied := applied or not is_own_data(model, stack, skill):
        made |= rasters(model, stack, ["extrapolation"] * bool(model.covariates))
        warn_of_extrapolation(model, stack)
    described = {kind: (raster, result_attrs(model, kind)) for kind, raster in made.items()}
    described |= _unlogged(model, made)
    if doubt := map_doubt(model, skill, applied):
        if doubt.is_new:
            warn(doubt.text)
        for kind in described.keys() & {"predicted", "predicted_median"}:
            attrs = described[kind][1]
            attrs |= {
                metadata.DOUBTS: doubt.text,
                "long_name": f"{attrs['long_name']} ({doubt.label})",
            }
    return Results(model, stack, described, skill, applied)


def is_own_data(model: Model, stack: Stack, skill: Mapping[str, float]) -> bool:
    """Are these the layers of the fit, as far as their grid and the `skill` on them tell?"""
    if model.response not in stack.rasters or not stack.grid.same_cells(model.grid):
        return False
    if model.panel or stack.dates:  # A long series is scored on some of its dates only.
        return stack.dates == (model.panel and model.panel.dates)
    if not stack.tiles(list(stack.rasters)).fits_in_memory:  # And a large grid on a band.
        return True
    at_home = model.diagnostics.get("predicted_r2")
    if not skill or at_home is None:
        return True
    return bool(np.isclose(skill["predicted_r2"], at_home, 0.01, 0.01))


def _unlogged(model: Model, made: Mapping[str, Raster]) -> dict[str, Described]:
    """Undoing a logarithm turns a mean into a median."""
    attrs = model.layers[model.response].attrs
    if not (transform := attrs.get(metadata.TRANSFORM)):
        return {}
    units = plain_units(attrs.get("units"), transform)
    return {
        f"{kind}_median": (
            Tiles([made[kind]]).raster(partial(_undone, transform), 0, "Medians"),
            {
                metadata.RESULT: f"{kind}_median",
                "long_name": f"{result_attrs(model, kind)['long_name']}: median, original units",
            }
            | ({"units": units} if units else {}),
        )
        for kind in ("fitted", "predicted", "filled")
        if kind in made
    }


def _undone(transform: str, tile: Floats, rows: range) -> Floats:
    return np.asarray(INVERSES[transform](tile[0].clip(max=700)))
