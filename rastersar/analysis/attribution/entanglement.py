"""Which shares cannot be told apart, and which hang on another covariate being in the model."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from rastersar.analysis.attribution.joint import Sectors
from rastersar.analysis.attribution.parties import ALL
from rastersar.analysis.attribution.shares import Response
from rastersar.analysis.fitting.fit import fit_stack
from rastersar.core.arrays import Floats, Ints
from rastersar.core.intervals import FEWEST_DRAWS
from rastersar.core.stack import Stack
from rastersar.core.zones import Zones
from rastersar.errors import RasterSARError
from rastersar.model.fitted import bends
from rastersar.model.profiles import band
from rastersar.model.result import Model
from rastersar.runtime.progress import shown_by, track

MOST_LEFT_OUT = 6
_TRADING = -0.5  # A partial correlation of two shares' draws.
_LOOSE = 0.5  # The width of a share's interval, over the share.
_SLIGHT = 0.02  # Of all parts' sizes together. A smaller change in one is not worth a word.


def inseparable(draws: Floats) -> list[Ints]:
    """Groups among (estimate and draws, covariates), in which what one gains another loses.

    A share that is known well is told apart, however its small error goes with another's.
    """
    if len(draws) <= 2 * draws.shape[1] or draws.shape[1] < 2:
        return []
    precision = np.linalg.pinv(np.cov(draws[1:].T), hermitian=True)
    scales = np.sqrt(np.diag(precision).clip(1e-300))
    loose = np.ptp(band(draws), axis=0) > _LOOSE * np.abs(draws[0])
    trading = (-precision / scales / scales[:, None] < _TRADING) & loose & loose[:, None]
    count, labels = connected_components(trading)
    groups = (np.flatnonzero(labels == label) for label in range(count))
    return [group for group in groups if len(group) > 1]


@dataclass(frozen=True, eq=False)
class Reliance:
    """A `covariate` has these `draws` in a fit `without` another."""

    covariate: str
    without: str
    draws: Floats


def reliances(
    response: Response,
    sectors: Sectors,
    layers: Stack,
    baselines: Mapping[str, float],
    draws: Floats,
    left_out: Sequence[str],
) -> list[Reliance]:
    """For each covariate, the one that moves it most.

    Each estimate must lie outside the other's interval. `draws` are (estimate and draws, parts).
    """
    names, found = response.model.covariates, dict[str, tuple[float, Reliance]]()
    least = _SLIGHT * np.abs(draws[0]).sum()
    for other in track(left_out, "Fitting without each covariate", len(left_out)):
        for name, then in _draws_without(response, sectors, layers, baselines, other).items():
            change = abs(then[0] - (now := draws[:, names.index(name)])[0])
            differs = _excludes(now, then[0]) and _excludes(then, now[0])
            if differs and change > found.get(name, (least,))[0]:
                found[name] = change, Reliance(name, other, then)
    return [found[name][1] for name in names if name in found]


def _excludes(draws: Floats, value: float) -> bool:
    low, high = band(draws)
    return bool(value < low or value > high)


def _draws_without(
    response: Response, old: Sectors, layers: Stack, baselines: Mapping[str, float], other: str
) -> dict[str, Floats]:
    """By covariate. There are none if the rest cannot be fitted.

    The `other` keeps its old term, or behind a link the rest would gain its share by that alone.
    """
    with suppress(RasterSARError), shown_by(None):
        reduced = _refitted(response.model, layers, other)
        new = Sectors.of(reduced, layers, baselines)
        kept = old.terms[response.model.covariates.index(other)]
        sectors = Sectors([*new.terms, kept], {**old.excess, **new.excess}).limited(FEWEST_DRAWS)
        parts = sectors.parts(response, Zones.whole(ALL, layers.grid.shape))
        return dict(zip(reduced.covariates, parts.means[:, :-2, -1].T, strict=True))
    return {}


def _refitted(model: Model, layers: Stack, without: str) -> Model:
    """The effects that are straight stay so."""
    names = [name for name in model.covariates if name != without]
    replicates = 0 if len(model.footprints) == len(model.covariates) else FEWEST_DRAWS
    options = replace(
        model.settings, bootstrap=replicates, curves=[n for n in names if bends(model, n)]
    )
    return fit_stack(layers, [model.response, *names], options)
