"""Step 2 of `fit`: from named layers to a problem for the fitters."""

from collections.abc import Sequence
from dataclasses import dataclass

from rastersar.analysis.layers.class_terms import with_terms
from rastersar.core.options import FitOptions
from rastersar.core.stack import Stack
from rastersar.errors import RasterSARError
from rastersar.fitters.panels.fixed_effects import Effects, within
from rastersar.fitters.problem import Problem, pose
from rastersar.runtime.parallel import serial_blas


@dataclass(frozen=True)
class Prepared:
    """Layers that are ready to fit. In `stack`, each class layer has become its terms."""

    stack: Stack
    names: list[str]  # The response, then the covariates.
    absorbed: list[str]  # The covariates that are left out, since fixed effects absorb them.
    problem: Problem  # Without any fixed effects.
    raw: Problem  # With them.
    effects: Effects | None


def prepare(stack: Stack, names: Sequence[str], options: FitOptions) -> Prepared:
    """Turn classes into terms, take out a panel's fixed effects, and measure the layers."""
    stack, names = with_terms(stack, names)
    tiles = stack.tiles(names, options.jobs)
    if tiles.dates and tiles.rasters[0].ndim == 2:
        raise RasterSARError(
            f"{names[0]} has no dates, though a covariate has. Give {names[0]} time=all too, "
            "or the covariate one date or time=mean."
        )
    with serial_blas():
        if not tiles.dates:
            problem = pose(tiles, names)
            return Prepared(stack, names, [], problem, problem, None)
        panel = within(tiles, names, options.fixed, options.form == "auto")
    absorbed = [name for name in names if name not in panel.names]
    return Prepared(stack, panel.names, absorbed, panel.problem, panel.raw, panel.effects)
