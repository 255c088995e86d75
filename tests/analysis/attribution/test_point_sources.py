"""A point belongs to the source that holds it, wherever its cell's centre lies."""

import geopandas
import numpy as np
import pytest
import shapely

import rastersar
from rastersar import RasterSARError, limits
from rastersar.readers.vectors import zones
from tests import files

# The first two share the cell from 12.5 to 13 E, whose centre is west of the border.
PLANTS = {"near": (12.9, 48.2, 60), "twin": (12.6, 48.3, 15), "far": (15.2, 47.1, 25)}
LANDS = {"west": shapely.box(10, 46, 12.8, 50), "east": shapely.box(12.8, 46, 16, 50)}


def named(shapes):
    return geopandas.GeoDataFrame({"name": list(shapes)}, geometry=list(shapes.values()), crs=4326)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plants")
    rows = (f"{name},{lon},{lat},{kt}" for name, (lon, lat, kt) in PLANTS.items())
    (folder / "plants.csv").write_text("\n".join(["name,lon,lat,kt", *rows]))
    layers = {"no2": files.tiff(folder / "no2.tif"), "nox": f"{folder}/plants.csv,field=kt"}
    stack = rastersar.load(layers)
    stack["no2"] = stack["no2"] / 100 + stack["nox"].values
    return rastersar.fit(stack, "no2", form="error", radius=1, bootstrap=0), stack, folder


def percents(model, stack, sources, **options):
    result = rastersar.attribute(model, stack, "nox", sources=sources, **options)
    shares = (100 * result["matrix"].sum("receptor") / result["total"].sum()).to_series()
    return {name: round(share, 6) for name, share in shares.items() if share}


@pytest.mark.parametrize("crs", [4326, 3035])
def test_plants_of_one_cell_go_to_either_side_of_a_border(fitted, crs):
    lands = named(LANDS).segmentize(0.01).to_crs(crs).to_frame("geometry").assign(name=list(LANDS))
    assert percents(*fitted[:2], lands) == {"west": 15, "east": 85}


def test_the_rest_and_the_overlaps_go_by_the_points_too(fitted):
    fence = {"fence": shapely.box(12.89, 48.19, 12.91, 48.21)}
    assert percents(*fitted[:2], named(fence)) == {"fence": 60, "rest of the area": 40}
    found = percents(*fitted[:2], named(LANDS | fence))
    assert found == {"west": 15, "east": 85, "fence": 60, "counted twice": -60}


def test_each_plant_of_the_list_gets_its_own_amount(fitted):
    model, stack, folder = fitted
    expected = {name: kt for name, (*_, kt) in PLANTS.items()}
    assert percents(model, stack, folder / "plants.csv") == expected


@pytest.mark.usefixtures("blank_figures")
def test_the_points_are_remembered_in_results(fitted, tmp_path):
    model, stack, _ = fitted
    out = rastersar.export(model, stack, tmp_path / "out")
    for layers in (out / "results.nc", [out / "aligned/no2.tif", out / "aligned/nox.tif"]):
        assert percents(model, rastersar.load(layers), named(LANDS)) == {"west": 15, "east": 85}


def test_too_large_a_matrix_is_refused_before_its_cells_are_sought(fitted, monkeypatch):
    places = np.random.default_rng(0).uniform((10, 46), (16, 50), (40, 2))
    many = named(dict(enumerate(shapely.points(places))))
    monkeypatch.setattr(limits, "MAX_MATRIX_ENTRIES", 1000)
    elsewhere = many.set_geometry(many.translate(20).where(many.index > 1, many.geometry))
    result = rastersar.attribute(*fitted[:2], "nox", sources=elsewhere, receptors=many)
    assert result["matrix"].shape == (2 + 2, 40)  # Sources outside the area do not count.
    monkeypatch.delattr(zones, "_runs")
    with pytest.raises(RasterSARError, match="40 sources and 40 receptors"):
        percents(*fitted[:2], many, receptors=many)
