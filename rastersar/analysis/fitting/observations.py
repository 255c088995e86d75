"""Is the response what its family needs? And is it known only at stations?"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from rastersar import limits
from rastersar.analysis.layers.exposure import exposure_of
from rastersar.core import metadata
from rastersar.core.arrays import Floats, present
from rastersar.core.families import BINARY, COUNT, Family
from rastersar.core.points import Points
from rastersar.core.stack import Stack
from rastersar.core.tables import listed
from rastersar.errors import RasterSARError, warn
from rastersar.fitters.footprints.reweighting import Link
from rastersar.fitters.glm import fit_glm, separates

_UNLABELLED_STATIONS = 1000  # The most, in a layer that does not say that it holds stations.
_ISOLATED = 0.05  # Of those, at most this share has all four neighbours.
_EVENTS_EACH = 20  # Twice the usual rule for a coefficient, since a footprint has more.
_ROUNDING = 1e-6


def holds_stations(stack: Stack, response: str, form: str) -> bool:
    """By `measure=mean` on points. In the `auto` form, also if too scattered for a stencil."""
    raster, labelled = stack.rasters[response], metadata.POINTS in stack.attrs[response]
    if raster.ndim == 3 or not (labelled or (form == "auto" and isinstance(raster, np.ndarray))):
        return False
    known = (
        ~np.isnan(stack.tiles([response]).whole("A fit to stations")[0])
        if labelled
        else ~np.isnan(raster)
    )
    if (count := int(known.sum())) > (limits.MAX_STATIONS if labelled else _UNLABELLED_STATIONS):
        return False
    return labelled or bool(ndimage.binary_erosion(known).sum() < _ISOLATED * count)


def require_few_gaps(stack: Stack, response: str) -> None:
    """Stations that are too many to be fitted as such are a raster, whose gaps a fit fills."""
    if metadata.POINTS not in stack.attrs[response] or stack.rasters[response].ndim == 3:
        return
    empty = np.isnan(stack.tiles([response]).whole("A fit to stations")[0])
    if (gaps := int(empty.sum())) > limits.MAX_CELLS_BETWEEN_STATIONS:
        raise RasterSARError(
            f"{response} has stations in {empty.size - gaps:,} cells, and none in {gaps:,}. With "
            f"over {limits.MAX_STATIONS:,} of the first, the limit for the second is "
            f"{limits.MAX_CELLS_BETWEEN_STATIONS:,}. Use a coarser --resolution, which averages "
            "the stations in each cell, or smaller --bounds."
        )


def link_of(stack: Stack, names: Sequence[str], family: Family, exposure: str | None) -> Link:
    """The first of `names` is the response."""
    response = names[0]
    if family.ratio and (transform := stack.attrs[response].get(metadata.TRANSFORM)):
        raise RasterSARError(
            f"{response} has been through {transform}, but the {family.name} family has a link of "
            "its own, and takes the values as they are. Leave out transform=."
        )
    layers = stack.tiles(names).whole(f"The {family.name} family" if family.ratio else "Stations")
    observed = np.where(present(layers), layers[0], np.nan)
    averaged = _were_averaged(stack, response, observed)
    if family is COUNT:
        if averaged:
            warn(
                f"Some stations of {response} share a cell, and their counts were averaged. Such a "
                "cell weighs as one station. A finer --resolution would keep them apart."
            )
        summed = stack.attrs[response].get(metadata.METHOD) == "sum"
        of_points = metadata.POINTS in stack.attrs[response]
        _require_counts(observed, response, summed or averaged, of_points)
    elif family is BINARY:
        if averaged and np.nanmax(observed) <= 1:
            raise RasterSARError(
                f"Stations of {response} with a yes and with a no share a cell, and were averaged. "
                "Use a finer --resolution, so that each has a cell of its own, or keep one of them."
            )
        _require_two_classes(observed, response)
    offset = np.zeros(observed.shape)
    if exposure:
        amounts = exposure_of(stack, exposure)
        if impossible := np.count_nonzero((amounts == 0) & (observed > 0)):
            raise RasterSARError(
                f"The exposure {exposure} is 0 in {impossible:,} cells where {response} is above "
                "0, which no rate can give. Check that the layers match, or leave those cells out "
                f"with the key nodata=0 on {exposure}."
            )
        observed[~(amounts > 0)] = np.nan
        offset = np.log(np.where(amounts > 0, amounts, 1))
    link = Link(family, observed, offset)
    if family.ratio and link.known.any():
        _require_overlap(link, names, layers[1:, link.known])
    return link


def _were_averaged(stack: Stack, name: str, observed: Floats) -> bool:
    """Are there fractions only because stations with whole numbers share a cell?"""
    points = Points.of(stack.attrs[name]) if metadata.POINTS in stack.attrs[name] else None
    return bool(points and not np.any(points.values % 1) and np.any(observed % 1 > _ROUNDING))


def _require_counts(observed: Floats, name: str, summed: bool, at_stations: bool) -> None:
    """Counts that were `summed` onto a grid, or averaged in its cells, may be fractions."""
    values = observed[~np.isnan(observed)]
    if negative := np.count_nonzero(values < 0):
        raise RasterSARError(
            f"{name} is negative in {negative:,} cells, down to {values.min():g}, and so is no "
            f"count. If that marks missing data, add nodata={values.min():g}. Otherwise leave out "
            "--family."
        )
    fractions = values[np.abs(values - values.round()) > _ROUNDING]
    if len(fractions) and not summed:
        resampled = " If it was resampled, give it resampling=sum." * (not at_stations)
        raise RasterSARError(
            f"{name} is fractional in {len(fractions):,} cells, as in {fractions[0]:g}, and counts "
            f"are whole numbers.{resampled} For a rate, give the counts, and their denominator as "
            "--exposure."
        )
    if len(values) and not values.any():
        raise _without_variation(name, 0)


def _require_two_classes(observed: Floats, name: str) -> None:
    values = np.unique(observed[~np.isnan(observed)])
    others = values[~np.isin(values, (0, 1))]
    if not len(others):
        if len(values) == 1:
            raise _without_variation(name, values[0])
        return
    cure = f"If {others[-1]:g} marks missing data, add nodata={others[-1]:g}. Otherwise recode it."
    if ((values >= 0) & (values <= 1)).all():
        cure = "If it was averaged onto this grid, give it resampling=nearest, or use its own grid."
    elif len(values) == 2:
        step = values[1] - values[0]
        cure = f"To recode it, add scale={1 / step:.17g},offset={0 - values[0] / step:.17g}."
    shown = [f"{value:g}" for value in others[:3]] + ["more"] * (len(others) > 3)
    raise RasterSARError(
        f"The binary family takes two classes, 0 for no and 1 for yes, but {name} has the "
        f"value{'s' * (len(others) > 1)} {listed(shown)}. {cure}"
    )


def _without_variation(name: str, value: float) -> RasterSARError:
    return RasterSARError(
        f"{name} is {'zero' if value == 0 else 1} in all cells of the study area, so there is "
        f"nothing to explain. Choose a larger area. If its nodata means {1 - value:g}, add "
        f"fill={1 - value:g}."
    )


def _require_overlap(link: Link, names: Sequence[str], covariates: Floats) -> None:
    """Under complete separation no finite coefficient fits best (Albert and Anderson 1984)."""
    if link.family is not BINARY or not len(covariates):
        return
    yes = link.observed[link.known] == 1

    def splits(values: Floats) -> bool:
        ones, zeros = values[yes], values[~yes]
        return bool(ones.min() > zeros.max() or ones.max() < zeros.min())

    culprits = [name for name, own in zip(names[1:], covariates, strict=True) if splits(own)]
    if not culprits and len(covariates) > 1:
        columns = covariates - covariates.mean(axis=1, keepdims=True)
        columns /= np.where(columns.any(axis=1), columns.std(axis=1), 1)[:, None]
        slopes = fit_glm(BINARY, 1.0 * yes, columns, np.zeros(len(yes)))[1:]
        culprits = [" with ".join(names[1:])] if splits(slopes @ columns) else []
    if culprits:
        raise RasterSARError(
            f"{culprits[0]} tells yes from no in every cell of {names[0]}. With such complete "
            f"separation, the effect has no finite estimate. If {names[0]} was made from a "
            "covariate, leave that out. Otherwise choose a larger area."
        )


def event_warnings(link: Link, names: Sequence[str], covariates: Sequence[Floats]) -> Iterator[str]:
    """Of few events, and of quasi-complete separation, as by a class without any."""
    if not link.family.ratio:
        return
    observed = link.observed[link.known]
    rarer = min(observed.sum(), len(observed) - observed.sum())
    events = rarer if link.family is BINARY else observed.sum()
    if events < _EVENTS_EACH * len(covariates):
        what = "cells of its rarer class" if link.family is BINARY else "events"
        yield (
            f"{names[0]} has few {what}: {events:.0f}, where each covariate needs about "
            f"{_EVENTS_EACH}. Go by the intervals, not the "
            "estimates, or use a larger area, a longer period or fewer covariates."
        )
    for name, layer in zip(names[1:], covariates, strict=True):
        if separates(link.family, observed, layer[link.known]):
            yield (
                f"Beyond some value of {name}, {names[0]} is the same in every cell (separation). "
                "The data then give the sign of its direct effect, but only the prior bounds the "
                "size. Merge it with another class, or choose a larger area."
            )
