"""All that a model says of a stack, as one value for the writers."""

from collections.abc import Mapping
from dataclasses import dataclass

from rastersar import limits
from rastersar.analysis.predict import rasters, result_attrs
from rastersar.core.arrays import Raster
from rastersar.core.stack import Stack
from rastersar.errors import warn
from rastersar.model.result import Model


@dataclass(frozen=True, eq=False)
class Results:
    """`rasters` has the values and attributes of each kind, lazy where the stack is."""

    model: Model
    stack: Stack
    rasters: Mapping[str, tuple[Raster, dict[str, str]]]
    remarks: tuple[str, ...]


def results_of(model: Model, stack: Stack) -> Results:
    """`stack` is matched to the model."""
    kinds, remarks = _kinds(model, stack)
    made = rasters(model, stack, kinds)
    described = {kind: (raster, result_attrs(model, kind)) for kind, raster in made.items()}
    return Results(model, stack, described, tuple(remarks))


def _kinds(model: Model, stack: Stack) -> tuple[list[str], list[str]]:
    """What the layers and their size allow, and a remark on what is left out for its size."""
    observed = model.response in stack.rasters
    by_tiles, solved = ["fitted", "residuals"], ["predicted", "filled", "filled_se"]
    if not observed:
        by_tiles, solved = [], ["predicted"]
    if stack.tiles(list(stack.rasters)).fits_in_memory:
        return by_tiles + solved, []
    remark = (
        f"The grid has over {limits.MAX_CELLS_IN_MEMORY:,} cells, the limit for solving the model, "
        f"so {'predicted.tif and filled.tif are' if observed else 'predicted.tif is'} left out. "
        "Use rastersar predict with smaller --bounds."
    )
    warn(remark)
    return by_tiles, [remark]
