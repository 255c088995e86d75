"""Puffs against what is known of them on paper."""

from dataclasses import replace

import numpy as np
import pytest
from pyproj import CRS, Geod, Transformer

from rastersar.core.grid import Grid
from rastersar.core.patches import Box
from rastersar.terms.wind import paths as at
from rastersar.terms.wind.air import Wind
from rastersar.terms.wind.paths import Paths
from rastersar.terms.wind.points import PointPlumes
from rastersar.terms.wind.rasters import RasterPlume, centres_of

GRIDS = {
    "degrees": Grid(70, 90, 10, 62, 0.1, 0.05, CRS.from_epsg(4326)),
    "polar, where north is not up": Grid(70, 90, 1.5e6, -1e6, 5000, 5000, CRS.from_epsg(3413)),
}
START, WHOLE = np.array([45.5 + 35.5j]), Box.of((70, 90))


def paths(grid, numbers=0.0, wind=2 + 1j):
    air = Wind(*(np.full(grid.shape, part) for part in (wind.real, wind.imag)), (1, 1), grid).air
    usual = np.r_[0, np.log([2, 2, 0.5]), np.zeros(at.NUMBERS - 4)]
    return Paths(air, (usual + numbers)[None], 4.0)


@pytest.mark.parametrize("name", GRIDS)
def test_a_plume_holds_a_lifetime_of_emissions_and_lies_downwind_on_the_ground(name):
    grid, own = GRIDS[name], paths(GRIDS[name])
    to_degrees = Transformer.from_crs(grid.crs, 4326, always_xy=True).transform
    for plane in (
        PointPlumes(own, START).total(np.ones(1), WHOLE),
        RasterPlume(own).total(START, np.ones(1)),
    ):
        assert plane.sum() == pytest.approx(2, rel=0.01)
        centre = np.average(centres_of(WHOLE), weights=plane.ravel())
        lon, lat = to_degrees(*grid.located(np.r_[START, centre]))
        bearing, _, metres = Geod(ellps="WGS84").inv(lon[0], lat[0], lon[1], lat[1])
        assert bearing == pytest.approx(np.degrees(np.arctan2(2, 1)), abs=1)
        assert metres == pytest.approx(5**0.5 * 7200, rel=0.04)


@pytest.mark.parametrize("number", range(at.NUMBERS))
def test_each_derivative_is_that_of_the_plume(number):
    grid, step = GRIDS["degrees"], 0.01 * np.eye(at.NUMBERS)[number]
    moved = (replace(paths(grid, s), usual=paths(grid).numbers[0]) for s in (step, -step))
    up, down = (PointPlumes(own, START).total(np.ones(1), WHOLE) for own in moved)
    everywhere = np.ones(grid.shape, bool)
    column = PointPlumes(paths(grid), START).columns(np.array([0]), WHOLE, everywhere)[:, 0, number]
    assert np.linalg.norm((up - down).ravel() / 0.02 - column) < 0.06 * np.linalg.norm(column)


def test_gathering_is_the_adjoint_of_spreading():
    plume, (amounts, field) = (
        RasterPlume(paths(GRIDS["degrees"])),
        np.random.default_rng(0).random((2, 70, 90)),
    )
    starts = centres_of(WHOLE)
    spread = np.vdot(plume.total(starts, amounts.ravel()), field)
    assert spread == pytest.approx(amounts.ravel() @ plume.met(starts, field[None])[:, 0], rel=1e-4)
