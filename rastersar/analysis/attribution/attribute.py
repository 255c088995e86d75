"""How much of the response is due to a covariate, and to which of its sources?"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rastersar.analysis.attribution import parties
from rastersar.analysis.attribution.doubts import doubts
from rastersar.analysis.attribution.excess import as_fitted, baselines_of, excess_of, notes_on_edges
from rastersar.analysis.attribution.labels import ENDINGS, described
from rastersar.analysis.attribution.matrix import WHOLE, receptor_sums
from rastersar.analysis.attribution.origins import ROUNDING, Origins
from rastersar.analysis.attribution.periods import Periods
from rastersar.analysis.attribution.sectors import by_sector
from rastersar.analysis.attribution.shares import Response
from rastersar.analysis.diagnostics.extrapolation import warn_of_extrapolation
from rastersar.analysis.diagnostics.skill import skill_here
from rastersar.analysis.effects.footprint import require_covariate
from rastersar.analysis.layers.matching import matched
from rastersar.core.arrays import Floats, Raster
from rastersar.core.points import Points
from rastersar.core.stack import Stack
from rastersar.core.zones import Zones, unused
from rastersar.errors import RasterSARError, recording, warn
from rastersar.model.effect_sizes import expected_name
from rastersar.model.fitted import require_model
from rastersar.model.profiles import band, profile_of
from rastersar.model.result import Model
from rastersar.model.terms import mean_terms, warn_of_changes
from rastersar.runtime.parallel import serial_blas
from rastersar.runtime.progress import busy
from rastersar.terms.changes import changes
from rastersar.terms.sources import Source
from rastersar.terms.term import Term


def attribute(
    model: Model,
    stack: xr.Dataset,
    covariate: str | None = None,
    *,
    baseline: float | Mapping[str, float] = 0,
    sources: Any = None,
    receptors: Any = None,
) -> xr.Dataset:
    """How much of the response goes with a covariate, where that comes from, and who affects whom.

    The contribution is the covariate's footprint on (x - baseline), or on the rise of its curve:
    what would go if the covariate fell to its baseline everywhere. It is attribution by a
    regression, and only as causal as that.

    With a logged response, each figure is what removing that source alone would take from the
    response, in its original units. The parts then do not add up. The same holds for counts and
    for yes or no, whose figures are of the expected count and of the probability.

    With no covariate, all are taken at once. They and the background then add up to the response,
    with a logarithm or a link too: what they take together is split in proportion.

    Parameters
    ----------
    model
        From `rastersar.fit` or `rastersar.load_model`, of any form.
    stack
        The model's layers, from `rastersar.load`: those of the fit, or of another area or date.
    covariate
        One of `model.covariates`. By default all, each as one source.
    baseline
        The covariate's value where there is no source, in its units before any transform. A dict
        gives it by name, and is 0 for those that it leaves out.
    sources, receptors
        The places that give, and those that receive: a vector file or a GeoDataFrame, with a
        feature for each. They are named by the column `name`, or by another as in
        "towns.gpkg,field=label" or `(table, "field=label")`. A polygon stands for the cells whose
        centres it holds, and a point for its cell. If the covariate was loaded from points, each
        of those belongs to the source that holds it. By default the whole area, called "all".

    Returns
    -------
    xarray.Dataset
        `contribution` (y, x) is what the covariate adds to each cell. `share` is that over the
        observed response, and NaN where a share means nothing.

        `origin` (receptor, y, x) is what each cell adds to the mean over a receptor. If it is
        large, it is backed by dask.

        `matrix` (source, receptor) is what each source adds to each receptor's mean. Its last rows
        are "rest of the area" and "beyond the area". They all add up to `total` (receptor). Divide
        by `response_mean` (receptor) for shares.

        `contribution`, `matrix` and `total` have 95% intervals, ending in `_low` and `_high`. With
        dates, the maps of the contribution and the share keep them, and the rest are their means.
        `attrs["doubts"]` has any reasons not to trust the figures.

        With no covariate, `contribution` and `share` (source, y, x) and `matrix`, all with limits,
        run along the covariates and then "background". There is no `origin`. `attrs["findings"]`
        says which shares cannot be told apart, and which hang on another covariate being in the
        model. For that, it is fitted again without each of up to six.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({(1, 0): 0.5}, shape=(60, 60), coefficients=[2])
    >>> model = rastersar.fit(stack, "response", radius=1, bootstrap=20)
    >>> result = rastersar.attribute(model, stack, "x1", baseline=-1)
    >>> round(float(result["matrix"].sel(source="all", receptor="all")))  # 2 / (1 - 0.5)
    4
    """
    names = attributed_to(model, covariate, sources)
    with recording() as said:
        layers, levels = matched(model, stack), baselines_of(model, names, baseline)
        if covariate is None:
            result = by_sector(model, layers, levels, receptors)
        else:
            result = _attribution(model, layers, covariate, levels[covariate], sources, receptors)
    return result.assign_attrs(warnings="\n".join(dict.fromkeys(said)))


def attributed_to(model: Model, covariate: str | None, sources: Any) -> Sequence[str]:
    """The covariates that were asked for."""
    if covariate is not None:
        require_covariate(model, covariate)
        return [covariate]
    require_model(model)
    if not model.covariates:
        raise RasterSARError("The model has no covariate to attribute to. Fit it with one.")
    if sources is not None:
        raise RasterSARError(
            "Sources are the places of one covariate. Name it with --covariate, or leave out "
            "--sources for a table of all covariates."
        )
    return model.covariates


@busy("Attributing")
def _attribution(
    model: Model, layers: Stack, covariate: str, baseline: float, sources: Any, receptors: Any
) -> xr.Dataset:
    fitted_baseline = as_fitted(model, covariate, baseline)
    excess = excess_of(model, layers, covariate, fitted_baseline)
    points = Points.of(layers.attrs[covariate])
    zones = parties.sources_and_receptors(sources, receptors, layers.grid, excess.raster, points)
    response = Response.of(model, layers)
    skill = skill_here(model, layers, response.predicted) or model.diagnostics
    warn_of_extrapolation(model, layers)

    [term] = terms = mean_terms(model, [covariate], layers.grid)
    warn_of_changes(terms)
    change = changes(terms, {covariate: excess})
    maps = {"contribution" + end: _added(response, change, end) for end in ENDINGS}
    maps["share"] = response.share(maps["contribution"])
    result = layers.labelled({name: (raster, {}) for name, raster in maps.items()})
    result.update(_by_zone(term, excess, response, *zones, layers))
    periods = Periods.of(excess, response.weights_of_origins(change["change"]))
    [estimate] = term.operators(periods.tiles, 0, 0)
    origins = Origins(estimate, periods, zones[1], _counts(zones[1], periods)).raster()
    result["origin"] = xr.Variable(("receptor", "y", "x"), origins, {}, result["share"].encoding)

    reasons = list(doubts(model, covariate, fitted_baseline, skill.get("predicted_r2")))
    if response.is_exceeded_by(maps["contribution" + "_high" * ("change_high" in change)]):
        reasons.append("the share may pass 100%")
    if reasons:
        warn(f"The attribution to {covariate} is in doubt: {'; '.join(reasons)}.")
    attrs = {
        "covariate": covariate,
        "baseline": float(baseline),
        "verdict": profile_of(model, covariate).verdict,
        "predicted_r2": skill.get("predicted_r2", np.nan),
        "doubts": "; ".join(reasons),
        "notes": "\n".join(_notes(model, covariate, excess, response, layers)),
    }
    return described(result.assign_attrs(attrs), expected_name(model), response.units)


def _added(response: Response, change: dict[str, Raster], ending: str) -> Raster:
    """An interval that the model cannot give is NaN."""
    return response.added(change.get("change" + ending, np.nan * change["change"]))


def _counts(zones: Zones, periods: Periods) -> Floats:
    return np.asarray(parties.totals(zones, *periods.tiles.rasters)[0])


def _by_zone(
    term: Term, excess: Source, response: Response, sources: Zones, receptors: Zones, layers: Stack
) -> xr.Dataset:
    """The matrix, and each receptor's total and mean response."""
    periods = Periods.of(excess, response.multiplied, response.family)
    rows, signs = parties.completed(sources, layers.grid, additive=periods.weights is None)
    with serial_blas():
        draws = receptor_sums(term, periods, rows, receptors)
    draws *= np.r_[signs, 1, 1][:, None] / _counts(receptors, periods)
    draws[np.abs(draws) <= ROUNDING * np.abs(draws[0]).max()] = 0
    variables: dict[str, Any] = {}
    for ending, values in zip(ENDINGS, [draws[0].copy(), *band(draws)], strict=True):
        variables["matrix" + ending] = ("source", "receptor"), values[:WHOLE]
        variables["total" + ending] = "receptor", values[WHOLE]
    counts, sums = parties.totals(receptors, response.values, excess.raster)
    means = np.where(sums / counts > response.floor, sums / counts, np.nan)
    coords = {
        "source": [*rows.names, unused(parties.BEYOND, rows.names)],
        "receptor": receptors.names,
        "source_outline": ("source", np.array([*rows.outlines, ""], object)),
        "receptor_outline": ("receptor", np.array(receptors.outlines, object)),
    }
    return xr.Dataset(variables | {"response_mean": ("receptor", means)}, coords)


def _notes(
    model: Model, covariate: str, excess: Source, response: Response, layers: Stack
) -> Iterator[str]:
    if cause := response.why_parts_multiply:
        yield (
            f"{cause} and their parts do not add up. Each figure is what removing that source "
            f"alone would take from {response.in_words}. The origins split the whole in proportion."
        )
    yield from response.notes()
    strengths = (own := model.footprints.get(covariate)) and own.strengths
    if strengths and (strengths.shares < 1).any():
        yield (
            "Points that share a cell split its part as their list does, which the data may not "
            "bear out. emissions gives each its own factor."
        )
    if layers.dates:
        yield f"The tables and the origins are means over {layers.dates}."
    yield from notes_on_edges(model, {covariate: excess})
