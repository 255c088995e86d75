"""What a model says of a grid."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rastersar.algebra.mean import predicted
from rastersar.analysis.diagnostics.extrapolation import outside, warn_of_extrapolation
from rastersar.analysis.diagnostics.map_doubts import map_doubt
from rastersar.analysis.diagnostics.skill import skill_here
from rastersar.analysis.layers.matching import matched
from rastersar.analysis.prediction.about_mean import expected_map, maps_about
from rastersar.analysis.prediction.fixed_effects import Levels, levels_of
from rastersar.analysis.prediction.one_date import fitted_tile, maps_of_one_date
from rastersar.analysis.prediction.sources import through_footprints
from rastersar.core import metadata
from rastersar.core.arrays import Floats, Raster, present
from rastersar.core.options import one_of
from rastersar.core.series import Spool
from rastersar.core.stack import Stack
from rastersar.core.tiles import Tiles
from rastersar.errors import RasterSARError, warn
from rastersar.fitters.gapfill.fill import fill_date
from rastersar.fitters.gapfill.fillers import FillSettings
from rastersar.model.effect_sizes import expected_name, is_signed
from rastersar.model.equations import equation_of
from rastersar.model.fitted import is_about_mean, with_fixed_effects
from rastersar.model.result import Model
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, serial_blas, workers
from rastersar.runtime.progress import shown_by, track

KINDS = {
    "fitted": "{}, fitted from neighbours and covariates",
    "residuals": "{}, observed minus fitted",
    "predicted": "{}, predicted from covariates alone",
    "filled": "{}, with gaps filled",
    "filled_se": "{}, standard error of the filled gaps",
    "extrapolation": "Number of covariates outside what the fit saw",
}
_AT_STATIONS = {
    "fitted": "{}, from covariates and the other stations",
    "filled": "{}, from covariates and stations",
    "filled_se": "{}, standard error between the stations",
}
_WITHOUT_RESPONSE = ("predicted", "extrapolation")


def predict(model: Model, stack: xr.Dataset, kind: str = "fitted") -> xr.DataArray:
    """A raster in the units of the response, on the stack's grid, north-up.

    Layers are matched to the model by name, and converted to its units. Covariates outside what the
    fit saw give a warning. A stack with dates gives a raster for each, fixed effects included.

    Parameters
    ----------
    model
        From `rastersar.fit` or `rastersar.load_model`.
    stack
        The model's layers, from `rastersar.load`: those of the fit, or of another area or date.
    kind
        "fitted": from the covariates and the observed neighbours, whose weights are rescaled to
        sum to c. A gap with no such neighbour takes its filled value. "residuals": y less that.
        "predicted": from the covariates alone, so it needs no response. If it is not to be used,
        a warning and its `attrs["doubts"]` say why.
        "filled": y, with its gaps predicted from the cells around them.
        "filled_se": the standard error of those, and 0 at observed cells.
        "extrapolation": how many covariates lie outside what the fit saw.
        The first two and the last are backed by dask if the stack is. The others are computed at
        once, and kept in temporary files if the grid is too large for memory.

        For counts or yes or no, the maps are expected counts or probabilities. For stations,
        "filled" is the land-use regression with kriged residuals, and "fitted" is the same but
        for each station, which is predicted from the others.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({(1, 0): 0.6}, shape=(60, 60), sigma=0.5)
    >>> model = rastersar.fit(stack, "response", bootstrap=0)
    >>> round(float(rastersar.predict(model, stack, "residuals").std()), 1)
    0.5
    """
    one_of("kind", kind, tuple(KINDS))
    layers = matched(model, stack)
    if kind not in _WITHOUT_RESPONSE and model.response not in layers.rasters:
        raise RasterSARError(
            f'"{kind}" needs the observed {model.response}, which the stack lacks. Add it, or ask '
            'for kind="predicted".'
        )
    raster = rasters(model, layers, [kind])[kind]
    if kind == "predicted" or not layers.tiles(list(layers.rasters)).lazy:
        warn_of_extrapolation(model, layers)
    attrs = result_attrs(model, kind)
    if kind == "predicted":
        skill, applied = skill_here(model, layers, raster), not layers.grid.same_cells(model.grid)
        if doubt := map_doubt(model, skill, applied):
            warn(doubt.text)
            attrs[metadata.DOUBTS] = doubt.text
    return layers.labelled({kind: (raster, attrs)})[kind]


def result_attrs(model: Model, kind: str) -> dict[str, str]:
    title = _AT_STATIONS.get(kind, KINDS[kind]) if model.covariance else KINDS[kind]
    subject = expected_name(model) if kind in ("fitted", "predicted") else model.response
    title = with_fixed_effects(model, title).format(subject)
    attrs = {metadata.RESULT: kind, "long_name": title}
    units = "1" if kind == "extrapolation" else model.layers[model.response].attrs.get("units")
    return attrs | {"units": units} if units else attrs


def rasters(model: Model, stack: Stack, kinds: Sequence[str]) -> dict[str, Raster]:
    """Several kinds at once, which share their work. `stack` is already matched."""
    own = [kind for kind in kinds if kind != "extrapolation"]
    with serial_blas():
        if not own:
            results = {}
        elif is_about_mean(model):
            results = maps_about(model, stack, expected_map(model, stack), own)
        elif stack.dates or model.panel:
            results = _by_date(model, through_footprints(model, stack), own)
        else:
            tiles = through_footprints(model, stack).tiles(list(stack.rasters))
            results = maps_of_one_date(_fill_settings(model), tiles, own)
    if "extrapolation" in kinds:
        results["extrapolation"] = outside(model, stack)
    return {kind: results[kind] for kind in kinds}


def _fill_settings(model: Model) -> FillSettings:
    sd, panel = model.layers[model.response].sd, model.panel
    unexplained = max(1 - model.diagnostics.get("predicted_r2", 0), 0)
    between_dates = np.nanvar(panel.by_date) if panel and panel.by_date is not None else 0.0
    return FillSettings(
        equation_of(model),
        sd,
        map_error=float(np.sqrt(unexplained * sd**2 + between_dates)),
        signed=is_signed(model),
        cell_effects=bool(panel and panel.cells is not None),
        format_1=model.version == 1,
        seed=model.settings.seed,
    )


def _by_date(model: Model, stack: Stack, kinds: Sequence[str]) -> dict[str, Raster]:
    """The same equation on each date, about that date's fixed effects."""
    tiles, levels = stack.tiles(list(stack.rasters)), levels_of(model, stack)
    count = max(tiles.dates, 1)
    spools = {kind: Spool((count, *tiles.shape)) for kind in kinds}

    def work(date: int) -> None:
        with shown_by(None):
            made = _with_effects(model, tiles, levels, date, kinds)
        for kind, spool in spools.items():
            spool.put(date, made[kind])

    done = ordered_map(work, range(count), workers(None, MOST_AT_ONCE))
    for _ in track(done, "Maps for each date", count):
        pass
    return {kind: s.raster() if tiles.dates else s.raster()[0] for kind, s in spools.items()}


def _with_effects(
    model: Model, tiles: Tiles, levels: Levels, date: int, kinds: Sequence[str]
) -> dict[str, Floats]:
    equation, layers = equation_of(model), tiles.on(date).whole("Several dates")
    covariates = layers[len(layers) - len(model.covariates) :]
    observed = layers[0] if len(layers) > len(covariates) else None
    # Without covariates, only a cell's effect tells land from sea.
    area = present(covariates) & (levels.known | bool(model.covariates))
    bare = np.where(area, predicted(equation, covariates, 1e-9), np.nan)
    level = levels.at(date, None if observed is None else observed - bare)
    made = {"predicted": bare + level}
    if observed is None or set(kinds) == {"predicted"}:
        return made
    padded = np.pad(
        [observed - level, *covariates],
        [(0, 0), *[(equation.reach,) * 2] * 2],
        constant_values=np.nan,
    )
    made["fitted"] = fitted_tile(equation, model.version > 1, padded, range(0)) + level
    made["residuals"] = observed - made["fitted"]
    blank = np.isnan(made["fitted"]) & np.isnan(observed) & area
    if {"filled", "filled_se"} & set(kinds) or ("fitted" in kinds and blank.any()):
        settings = _fill_settings(model)
        filled, se = fill_date(settings, tiles, date, bare + level, level, "filled_se" in kinds)
        made |= {"filled": filled, "filled_se": se}
        made["fitted"][blank] = made["filled"][blank]
    return made
