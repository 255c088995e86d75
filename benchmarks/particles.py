"""Simulated satellite images with known emissions, from particles. No puff model makes them.

Particles leave each source for half a day. They drift in a real wind that changes by the hour, are
jostled by turbulence with a memory, and decay. The wind is a stand-in: a piece of the bundled one
at 340 K, shrunk to the area and slowed. An image also has a real field for its background, noise
and clouds. A fit is told only what a user would know: a list that is off by a factor of about 1.6
and lacks the last plant, and the wind at the hour of the image, a little wrong.
"""

from dataclasses import dataclass, replace
from functools import cache

import geopandas
import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import rastersar
from benchmarks import planted
from rastersar.bundle import bundled

CELL, CRS, CORNER = 5000.0, 32631, (300_000.0, 1_500_000.0)
HOURS, STEPS_AN_HOUR = 12, 5
_EACH = 2500  # Particles of a plant.


@dataclass(frozen=True)
class Scene:
    """`images` (umol m-2) and `winds` (m/s, east + i north) are (dates, rows, columns).

    `plants` has their `place`, as column + i row, and their `listed` and `true` mol/s.
    """

    images: np.ndarray
    winds: np.ndarray
    plants: pd.DataFrame
    lifetime: float

    @property
    def listed(self) -> pd.DataFrame:
        return self.plants[self.plants["listed"] > 0]

    def with_winds(self, change) -> "Scene":
        return replace(self, winds=change(self.winds))

    def points(self) -> geopandas.GeoDataFrame:
        places = self.listed["place"].to_numpy()
        x, y = CORNER[0] + CELL * places.real, CORNER[1] - CELL * places.imag
        columns = self.listed[["name", "listed"]]
        return geopandas.GeoDataFrame(columns, geometry=geopandas.points_from_xy(x, y), crs=CRS)

    def layers(self) -> xr.Dataset:
        """no2, u and v."""
        count, side, dims = len(self.images), self.images.shape[1], ("time", "y", "x")
        wind = {"u": self.winds.real, "v": self.winds.imag}
        layers = {name: (dims, own, {"units": "m s-1"}) for name, own in wind.items()}
        steps, days = CELL * (np.arange(side) + 0.5), pd.date_range("2022-01-01", periods=count)
        coords = {"time": days, "y": CORNER[1] - steps, "x": CORNER[0] + steps}
        given = xr.Dataset({"no2": (dims, self.images, {"units": "umol m-2"}), **layers}, coords)
        return (given if count > 1 else given.isel(time=0, drop=True)).rio.write_crs(CRS)

    def stack(self) -> xr.Dataset:
        """With the list as the layer plants."""
        return rastersar.load({**self.layers(), "plants": (self.points(), "field=listed")})


@cache
def _real_winds() -> np.ndarray:
    given = xr.load_dataset(bundled("vorticity.nc")).sortby("lat", ascending=False)
    return given["u"].values + 1j * given["v"].values


def _half_a_day(rng: np.random.Generator, side: int) -> np.ndarray:
    """(hours + 1, side, side), ending at the hour of the image."""
    every, width = _real_winds(), 16
    first, top, left = (
        rng.integers(n - k + 1) for n, k in zip(every.shape, (3, width, width), strict=True)
    )
    piece = every[first : first + 3, top : top + width, left : left + width]
    wind = ndimage.zoom(piece, ((HOURS + 1) / 3, side / width, side / width), order=1)
    return wind * rng.uniform(3, 8) * np.exp(2j * np.pi * rng.random()) / np.abs(wind[-1]).mean()


def plumes(
    rng: np.random.Generator,
    wind: np.ndarray,
    places: np.ndarray,
    rates: np.ndarray,
    lifetime: float,
) -> np.ndarray:
    """The column of these sources in umol m-2, after `HOURS` in that wind."""
    side, step = wind.shape[1], 1 / STEPS_AN_HOUR
    where = np.repeat(places, _EACH)
    ages = np.resize(np.arange(_EACH) + 0.5, len(where)) * HOURS / _EACH
    kept, shear = np.exp(-step / rng.uniform(0.4, 2)), rng.normal(1, 0.1, len(where))
    gusts = rng.normal(0, 0.6, (len(where), 2)) @ [1, 1j]
    for ago in np.arange(HOURS * STEPS_AN_HOUR, 0, -1) * step:
        out = np.flatnonzero(ages > ago - step)
        hour, late = divmod(HOURS - ago + step / 2, 1)
        rows, columns = (
            own.clip(0, side - 1).astype(int) for own in (where[out].imag, where[out].real)
        )
        before, after = wind[int(hour) : int(hour) + 2, rows, columns]
        gusts[out] = kept * gusts[out] + (1 - kept**2) ** 0.5 * rng.normal(
            0, 0.6, (len(out), 2)
        ) @ [1, 1j]
        velocity = shear[out] * (before + late * (after - before)) + gusts[out]
        where[out] += velocity.conj() * np.minimum(ages[out] - ago + step, step) * 3600 / CELL
    moles = np.repeat(rates, _EACH) * HOURS * 3600 / _EACH * np.exp(-ages / lifetime)
    counted = np.histogram2d(where.imag, where.real, side, [(0, side)] * 2, weights=moles)[0]
    return ndimage.gaussian_filter(counted, 0.5) * 1e6 / CELL**2


def observed(rng: np.random.Generator, column: np.ndarray) -> np.ndarray:
    """With a background, noise and up to a third of clouds."""
    field = planted.crop(planted.layer(rng.choice(["haze.tif", "elevation.tif"])), 80, rng)
    field = ndimage.zoom(np.nan_to_num(field - np.nanmean(field)), len(column) / 80, order=1)
    clouds = ndimage.gaussian_filter(rng.normal(size=column.shape), 5)
    image = 20 + column + 6 * field / field.std() + rng.normal(0, 8, column.shape)
    return np.where(clouds > np.quantile(clouds, rng.uniform(0.67, 1)), np.nan, image)


def plants_of(rng: np.random.Generator, side: int, count: int) -> pd.DataFrame:
    """The last is not listed."""
    places = rng.uniform(side / 7, side * 6 / 7, (count + 1, 2)) @ [1, 1j]
    listed = np.r_[rng.lognormal(1.4, 0.7, count), 0]
    true = np.r_[listed[:-1] * rng.lognormal(0, 0.5, count), 4]
    names = [f"plant {number}" for number in range(1, count + 2)]
    return pd.DataFrame({"name": names, "place": places, "listed": listed, "true": true})


def scene(
    seed: int, dates: int, side: int = 80, count: int = 8, plants: pd.DataFrame | None = None
) -> Scene:
    """Each plant's rate varies by 15% from date to date."""
    rng = np.random.default_rng([seed, 35])
    plants = plants_of(rng, side, count) if plants is None else plants
    lifetime, images, winds = rng.uniform(2, 5), [], []
    for _ in range(dates):
        wind, rates = _half_a_day(rng, side), plants["true"] * rng.normal(1, 0.15, len(plants))
        column = plumes(rng, wind, plants["place"].to_numpy(), rates.to_numpy(), lifetime)
        images.append(observed(rng, column))
        winds.append(wind[-1] * np.exp(rng.normal(0, 0.12) + 1j * np.radians(rng.normal(0, 8))))
    return Scene(np.array(images), np.array(winds), plants, lifetime)
