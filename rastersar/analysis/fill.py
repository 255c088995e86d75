"""The response in its gaps, with standard errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from rastersar.algebra.equation import Equation
from rastersar.algebra.kriging import extended
from rastersar.algebra.sequential import fill_field
from rastersar.algebra.solvers import GapSolver
from rastersar.analysis.dated import other_dates
from rastersar.analysis.equations import equation_of
from rastersar.analysis.skill import predicted
from rastersar.core.arrays import Floats, Mask, present
from rastersar.core.tiles import Tiles
from rastersar.fitters.broad_field import fit_field
from rastersar.model.result import Model

_FEWEST_CELLS = 10  # With fewer observed, a date is filled by its predicted map.
_NOISE_DRAWS = 100
_NOISE_BUDGET = 5_000_000  # Gaps times draws, beyond which there are fewer draws.


def fill(model: Model, layers: Floats, with_se: bool) -> tuple[Floats, Floats]:
    """The response with its gaps filled, and the standard error, which is 0 where it is observed.

    The fill is kriging with a broad component. A lag model that needs none keeps the exact fill of
    its equation, and so does every model of format 1.
    """
    response, missing = layers[0].copy(), np.isnan(layers[0])
    gaps, se = missing & present(layers[1:]), np.where(missing, np.nan, 0.0)
    if gaps.any():
        equation, rng = equation_of(model), np.random.default_rng(model.settings.seed)
        found = None
        if model.version > 1 and present(layers).any():
            found = _by_kriging(model, equation, layers, gaps, rng, with_se)
        response[gaps], se[gaps] = found or _by_equation(equation, layers, gaps, model, with_se)
    return response, se


def fill_date(
    model: Model, tiles: Tiles, date: int, mean: Floats, level: Floats, with_se: bool
) -> tuple[Floats, Floats]:
    """As `fill`, drawing on the other dates. `mean` is the predicted map, `level` included."""
    layers, equation = tiles.on(date).whole("Filling gaps"), equation_of(model)
    response, missing = layers[0].copy(), np.isnan(layers[0])
    gaps, se = missing & ~np.isnan(mean), np.where(missing, np.nan, 0.0)
    if not gaps.any():
        return response, se
    if (observed := int(present(layers).sum())) < _FEWEST_CELLS:
        unexplained = max(1 - model.diagnostics.get("predicted_r2", 0), 0)
        by_date = model.panel.by_date if model.panel else None
        doubt = 0.0 if by_date is None else np.nanvar(by_date)
        response[gaps] = mean[gaps]
        se[gaps] = np.sqrt(unexplained * model.layers[model.response].sd ** 2 + doubt)
        return response, se
    others = other_dates(tiles, date, observed) if tiles.dates else []
    rng = np.random.default_rng([model.settings.seed, date])
    # Its edges are not the equation's, once the other dates have had their say.
    free = replace(equation, bounded=False)
    found = _by_kriging(model, free, layers, gaps, rng, with_se, others or [level])
    assert found is not None
    response[gaps], se[gaps] = found
    return response, se


def _by_equation(
    equation: Equation, layers: Floats, gaps: Mask, model: Model, with_se: bool
) -> tuple[Floats, Floats]:
    """The values that leave the least squared error."""
    layers = np.array([np.where(gaps, equation.centre, layers[0]), *layers[1:]])
    known = ~np.isnan(layers[0] - equation.own(layers[1:]))
    solver = GapSolver(equation, gaps, known, present(layers[1:]))
    values = equation.centre + solver.solve(layers[0] - equation.fitted(layers))
    if not with_se:
        return values, np.full(len(values), np.nan)
    draws = int(np.clip(_NOISE_BUDGET // gaps.sum(), 20, _NOISE_DRAWS))
    return values, model.sigma * solver.spread(np.random.default_rng(model.settings.seed), draws)


def _by_kriging(
    model: Model,
    equation: Equation,
    layers: Floats,
    gaps: Mask,
    rng: np.random.Generator,
    with_se: bool,
    others: Sequence[Floats] = (),
) -> tuple[Floats, Floats] | None:
    """Covariates and their spread may count differently across a gap than between neighbours.

    `others` are more regressors, of which the first is the level of each cell.
    """
    valid, unit = present(layers), model.layers[model.response].sd
    mean = predicted(equation, layers[1:], 1e-6)
    regressors, slopes = list(layers[1:]), list(equation.local)
    if equation.spreading.any():
        regressors.append(mean - equation.own(layers[1:]))
        slopes.append(1.0)
    if others:
        regressors += others
        slopes += [float(bool(model.panel and model.panel.cells is not None))] + [0.0] * (
            len(others) - 1
        )
    fields = np.array([layers[0], *(extended(layer)[0] for layer in regressors)])
    centres = fields[:, valid].mean(axis=1)
    sizes = np.array([unit, *(layer[valid].std() or 1.0 for layer in fields[1:])])
    fields -= centres[:, None, None]
    fields /= sizes[:, None, None]
    noise = extended(mean)[1] / unit**2
    depths = ndimage.distance_transform_edt(np.isnan(layers[0]))[gaps]
    scaled = replace(equation, variance=equation.variance / unit**2)
    start = np.array(slopes) * sizes[1:] / unit
    field, plain = fit_field(scaled, fields, start, noise, valid, depths, rng)
    if plain and equation.bounded:
        return None
    trend = np.tensordot(field.slopes, fields[1:], 1)
    rest, variance = fill_field(
        fields[0] - trend, gaps, field.table, noise, rng if with_se else None
    )
    values = centres[0] + unit * (rest + trend)[gaps]
    if is_amount(model, np.nanmin(layers[0])):
        values = values.clip(0)
    return values, unit * np.sqrt(variance)


def is_amount(model: Model, least: float) -> bool:
    """Is the response, by all signs, something that cannot be negative?"""
    units = model.layers[model.response].attrs.get("units", "").lower()
    signed = units.startswith(("log", "deg", "°", "celsius")) or units == "c"
    return bool(least >= 0 and not signed)
