"""The maps of a model of counts, of yes or no, or of stations. Arrays are (rows, columns).

Each starts from the expected value, given the covariates. The other maps add the Pearson residuals
of the cells around, by the stencil or by kriging: the best linear prediction, kept within range.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rastersar.algebra.mean import predicted_map
from rastersar.analysis.layers.exposure import exposure_of
from rastersar.analysis.prediction.one_date import maps_of_one_date
from rastersar.analysis.prediction.sources import source_of, through_footprints
from rastersar.core.arrays import Floats, Mask
from rastersar.core.blocks import Block
from rastersar.core.families import BINARY, FAMILY_NAMED, pearson_scale
from rastersar.core.stack import Stack
from rastersar.core.tiles import Tiles
from rastersar.covariance.station_kriging import krige
from rastersar.covariance.stations import Covariance
from rastersar.errors import RasterSARError
from rastersar.fitters.gapfill.fillers import FillSettings
from rastersar.model.effect_sizes import is_logged, is_signed
from rastersar.model.equations import equation_of
from rastersar.model.result import Model
from rastersar.model.terms import footprint_term, ground_of

_NEAREST_TO_LIMIT = 0.02  # The neighbours leave a cell at least this share of its own chances.
_DRAWS = 10, 60
_DRAWN_VALUES = 30_000_000


def expected_map(model: Model, stack: Stack) -> Floats:
    """From the covariates, and any exposure."""
    if stack.dates:
        raise RasterSARError(
            "A model of counts, of yes or no, or of stations takes one date at a time. Pick one "
            "with time=."
        )
    tiles = through_footprints(model, stack).tiles(list(stack.rasters))
    tiles.require_memory("A model of counts, of yes or no, or of stations")
    predictor = predicted_map(equation_of(model), tiles, len(model.covariates), 1.0)
    return np.asarray(FAMILY_NAMED[model.family].mean(predictor) * exposure_in(model, stack))


def exposure_in(model: Model, stack: Stack) -> Floats:
    name = model.settings.exposure
    return exposure_of(stack, name) if name else np.ones(stack.grid.shape)


def maps_about(
    model: Model, stack: Stack, expected: Floats, kinds: Sequence[str]
) -> dict[str, Floats]:
    """At least those `kinds`."""
    maps = {"predicted": expected}
    if set(kinds) <= set(maps):
        return maps
    observed = stack.tiles([model.response]).whole("The response")[0]
    scale = np.ones(1) if model.family == "normal" else _pearson_scale(model, expected)
    residuals = (observed - expected) / scale
    if errors := model.covariance:
        from_others = _kriged(model, errors, stack, expected, residuals, "filled_se" in kinds)
    else:
        from_others = _by_stencil(model, expected, residuals, kinds)
    for kind in {"fitted", "filled"} & set(from_others):
        maps[kind] = _within_range(model, expected + scale * from_others[kind], expected, observed)
    if "fitted" in maps:
        maps["residuals"] = observed - maps["fitted"]
    if "filled" in maps:
        maps["filled"] = np.where(np.isnan(observed), maps["filled"], observed)
        error = scale * from_others["filled_se"] * (expected != 0)
        maps["filled_se"] = np.where(np.isnan(observed), error, 0)
    return maps


def _pearson_scale(model: Model, expected: Floats) -> Floats:
    usual, extra = model.layers[model.response].mean, model.diagnostics["overdispersion"]
    return pearson_scale(FAMILY_NAMED[model.family], expected, usual, extra)


def _within_range(model: Model, values: Floats, expected: Floats, observed: Floats) -> Floats:
    """A concentration is not negative either."""
    if model.family == "normal":
        positive = not is_signed(model) and not (observed < 0).any() and not is_logged(model)
        return values.clip(0) if positive else values
    least = _NEAREST_TO_LIMIT * expected
    most = 1 - _NEAREST_TO_LIMIT * (1 - expected) if model.family == BINARY.name else np.inf
    return np.where(expected == 0, 0, values.clip(least, most))


def residual_settings(model: Model) -> FillSettings:
    """For the Pearson residuals, with one covariate that has no part but to mark the area."""
    zero = np.zeros(1)
    equation = replace(equation_of(model), centre=0.0, spreading=zero, local=zero, mean=zero)
    return FillSettings(equation, 1.0, 1.0, True, False, False, model.settings.seed)


def _by_stencil(
    model: Model, expected: Floats, residuals: Floats, kinds: Sequence[str]
) -> dict[str, Floats]:
    wanted = {"fitted" if kind == "residuals" else kind for kind in kinds}
    tiles = Tiles([residuals, 0 * expected])
    return maps_of_one_date(residual_settings(model), tiles, list(wanted))


def _kriged(
    model: Model,
    covariance: Covariance,
    stack: Stack,
    expected: Floats,
    residuals: Floats,
    with_se: bool,
) -> dict[str, Floats]:
    """The error is that of kriging, and what kriging leaves of the footprints' own."""
    area, at, ground = ~np.isnan(expected), ~np.isnan(residuals), ground_of(model, stack.grid)
    if at.sum() < 2:
        raise RasterSARError(
            f"Only {at.sum()} stations of {model.response} lie where the covariates have values, "
            "which is too few to krige. Leave it out, and use the predicted map."
        )
    drawn = np.empty((area.sum(), 0))
    if with_se:
        drawn = _drawn_differences(model, stack, expected, area)
    values = np.column_stack([residuals[at], drawn[at[area]]])
    kriged, variances = krige(covariance, ground.places(at), values, ground.places(area))
    variances *= covariance.sizes(expected[area]) ** 2
    variances += np.square(drawn - kriged[:, 1:]).sum(axis=1) / max(drawn.shape[1], 1)
    fitted, se = np.full((2, *area.shape), np.nan)
    fitted[area], se[area] = kriged[:, 0], np.sqrt(variances)
    return {"fitted": fitted, "filled": fitted, "filled_se": se}


def _drawn_differences(model: Model, stack: Stack, expected: Floats, area: Mask) -> Floats:
    """(cells, draws): how draws of the footprints change the map, in the units of the residuals."""
    count = int(np.clip(_DRAWN_VALUES // area.sum(), *_DRAWS))
    drawn, block = np.zeros((count, area.sum()), np.float32), Block.whole(area.shape)
    for name in model.footprints:
        term = footprint_term(model, name, stack.grid)
        # The first draw is then the estimate, and none is made to end.
        own = replace(term.footprint.only(np.r_[0, : 1 + count]), discrepancy=True)
        term = replace(term, footprint=own)
        around = term.around(
            {name: source_of(model, stack, name).above(model.layers[name].mean)}, block
        )
        estimate, *maps = (values[area] for values in term.drawn(around, block, expected))
        drawn += np.subtract(maps, estimate)
    if (family := FAMILY_NAMED[model.family]).ratio:
        drawn *= family.variance(expected[area]) / _pearson_scale(model, expected[area])
    return np.asarray(drawn.T)
