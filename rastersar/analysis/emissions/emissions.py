"""What each source emits, against what its list says."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rastersar.analysis.effects.footprint import require_covariate
from rastersar.analysis.emissions.listing import Listing, listing_of
from rastersar.analysis.layers.matching import matched
from rastersar.analysis.prediction.sources import wind_for
from rastersar.core.arrays import Floats
from rastersar.core.intervals import LIMITS
from rastersar.core.stack import Stack
from rastersar.core.transforms import transformer
from rastersar.core.units import column_units
from rastersar.core.zones import unused
from rastersar.errors import RasterSARError, recording, warn
from rastersar.model.fitted import blows
from rastersar.model.profiles import band
from rastersar.model.result import Model
from rastersar.model.winds import advection_of, lifetime_doubt, wind_doubts
from rastersar.terms.wind.advection import Advection

_M2_A_SECOND = 1e6 / 3600  # In one km2 an hour.


def emissions(
    model: Model,
    stack: xr.Dataset,
    covariate: str,
    *,
    molar_mass: float | None = None,
    ratio: float = 1,
) -> Any:
    """What each source of a covariate emits, and the sources that no list has.

    The figures are those of the fit: means over its dates. Rates need a model that was fitted with
    a `wind`, on a response that is an amount over an area, such as a column in mol m-2.

    Parameters
    ----------
    model
        From `rastersar.fit` with `form="auto"`, or from `rastersar.load_model`.
    stack
        The layers of the fit, from `rastersar.load`. They give the sources' names.
    covariate
        A layer of points. With a wind it may be a raster, which counts as one source.
    molar_mass
        In g/mol, such as 46 for NO2. The rates are then in kg/s, and otherwise in mol/s.
    ratio
        What to multiply the rates by, such as 1.32 from NO2 to NOx.

    Returns
    -------
    geopandas.GeoDataFrame
        A row for each source in the area, with its `name`, its `listed` amount and its `geometry`.

        `factor` is its effect for a listed unit, over that of all sources together: near 0 for a
        plant that was off. `rate` is what it emits, and NaN if that is unknown. Both have 95%
        intervals, ending in `_low` and `_high`. `unlisted` is True for a source that the data show
        and the list lacks.

        `attrs` has the rates' `units`, the `lifetime` in hours, and the `total` rate of the listed
        sources, the last two also with `_low` and `_high`. `attrs["doubts"]` has any reasons not to
        trust them. `attrs["groups"]` has the sources that the data cannot tell apart, with the
        factor and the rate of each group.

    Examples
    --------
    >>> import rastersar
    >>> from rastersar.bundle import shipped
    >>> data = shipped("data")
    >>> stack = rastersar.load({
    ...     "no2": f"{data}/matimba_no2.tif",
    ...     "plants": f"{data}/matimba_plants.csv,field=nox_kt",
    ...     "u": f"{data}/matimba_wind.nc,var=u",
    ...     "v": f"{data}/matimba_wind.nc,var=v",
    ... })
    >>> model = rastersar.fit(stack, "no2", form="auto", wind=("u", "v"))
    >>> table = rastersar.emissions(model, stack, "plants", molar_mass=46)
    >>> list(table["name"][:2]), table.attrs["units"]
    (['Medupi', 'Matimba'], 'kg s-1')
    """
    require_covariate(model, covariate)
    with recording() as said:
        table = emissions_of(model, matched(model, stack), covariate, molar_mass, ratio)
    table.attrs["warnings"] = "\n".join(said)
    return table


def emissions_of(
    model: Model, layers: Stack, covariate: str, molar_mass: float | None, ratio: float
) -> Any:
    """As `emissions`, for `layers` that are matched already."""
    import geopandas

    scale = _Scale.of(model, covariate, molar_mass, ratio)
    listing = listing_of(model, layers, covariate)
    own = model.footprints[covariate].advection if blows(model, covariate) else None
    per_unit = scale.rates(own, own.per_unit[:, None]) if own else np.nan
    rates = listing.factors * listing.listed * per_unit
    parts = [pd.DataFrame({"name": listing.names, "listed": listing.listed})]
    parts[0] = parts[0].assign(**_limits("factor", listing.factors), **_limits("rate", rates))
    parts[0] = parts[0].assign(unlisted=False, x=listing.places[:, 0], y=listing.places[:, 1])
    if own:
        parts += _unlisted(model, listing, scale)
    rows = pd.concat(parts, ignore_index=True)
    shapes = geopandas.points_from_xy(rows.pop("x"), rows.pop("y"), crs=listing.crs)
    table = geopandas.GeoDataFrame(rows, geometry=shapes)
    hours = own.lifetimes if own else np.full(1, np.nan)
    table.attrs = {
        "covariate": covariate,
        "units": scale.units,
        **{key: float(value) for key, value in _limits("lifetime", hours).items()},
        **{
            key: float(value)
            for key, value in _limits(
                "total", np.nansum(rates, 1) + 0 * hours * scale.factor
            ).items()
        },
        "groups": list(_groups(listing, rates)),
        "doubts": "\n".join(_doubts(model, layers, covariate, scale)),
    }
    for doubt in table.attrs["doubts"].splitlines():
        warn(doubt)
    return table


@dataclass(frozen=True)
class _Scale:
    """From the response times km2 in an hour, to rates in these `units`. NaN if it is no column."""

    factor: float
    units: str

    @classmethod
    def of(cls, model: Model, covariate: str, molar_mass: float | None, ratio: float) -> "_Scale":
        for name, value in (
            ("molar_mass", 1 if molar_mass is None else molar_mass),
            ("ratio", ratio),
        ):
            if isinstance(value, bool) or not (isinstance(value, Real) and 0 < value < math.inf):
                raise RasterSARError(f"{name} must be a number above 0, not {value!r}.")
        if not (column := column_units(model.layers[model.response].attrs.get("units", ""))):
            if molar_mass and blows(model, covariate):
                raise RasterSARError(
                    f"{_no_column(model)} For the factors alone, leave out --molar-mass."
                )
            return cls(np.nan, "kg s-1" if molar_mass else "mol s-1")
        factor, amount = column
        if molar_mass and amount == "mol":
            factor, amount = factor * molar_mass / 1000, "kg"
        return cls(factor * ratio * _M2_A_SECOND, f"{amount} s-1")

    def rates(self, own: Advection, amounts: Floats) -> Floats:
        return np.asarray(self.factor * amounts * np.exp(own.speeds[:, None]))


def _no_column(model: Model) -> str:
    units = model.layers[model.response].attrs.get("units")
    return (
        f"{model.response} {f'is in {units}, which is no column' if units else 'has no units'}, "
        "and rates need an amount over an area. Give a column with its units, as in "
        f"{model.response}=FILE,units=mol/m2, and fit again."
    )


def _limits(name: str, draws: Floats) -> dict[str, Floats]:
    ends = np.where(np.isnan(draws[0]), np.nan, band(np.nan_to_num(draws)))
    return {name + end: own for end, own in zip(LIMITS, [draws[0], *ends], strict=True)}


def _unlisted(model: Model, listing: Listing, scale: _Scale) -> Iterator[pd.DataFrame]:
    """The strongest first."""
    for own in filter(None, (footprint.advection for footprint in model.footprints.values())):
        if len(order := np.argsort(-own.unlisted[0])):
            x, y = transformer(model.grid.crs, listing.crs).transform(
                *model.grid.located(own.places[order])
            )
            names = [unused(f"unlisted {k}", listing.names) for k in range(1, 1 + len(order))]
            rates = _limits("rate", scale.rates(own, own.unlisted[:, order]))
            yield pd.DataFrame(
                {"name": names, "listed": 0.0, **rates, "unlisted": True, "x": x, "y": y}
            )


def _groups(listing: Listing, rates: Floats) -> Iterator[dict[str, Any]]:
    for group in listing.inseparable():
        factors = np.average(listing.factors[:, group], 1, listing.listed[group])
        figures = _limits("factor", factors) | _limits("rate", rates[:, group].sum(axis=1))
        yield {"names": [listing.names[k] for k in group]} | {
            k: float(v) for k, v in figures.items()
        }


def _doubts(model: Model, layers: Stack, covariate: str, scale: _Scale) -> Iterator[str]:
    own, wind = advection_of(model), wind_for(model, layers, covariate)
    if not (own and wind):
        return
    yield from wind_doubts(model)
    if cause := lifetime_doubt(model, own):
        yield (
            f"The lifetime is unknown, since {cause}. Do not use its figure, and go by the rates' "
            "intervals. More dates, or an area that holds the whole plumes, would settle it."
        )
    if np.isnan(scale.factor):
        yield _no_column(model)
    dates = range(len(wind.labels) or 1)
    if own.seen and not any(own.seen.find(wind.on(date)) is not None for date in dates):
        yield (
            "This stack has another area or wind than the fit had, and the figures are those of "
            "the fit. For the emissions on these dates, fit this stack."
        )
