"""Vector files as covariates, against lengths, areas and distances on the ellipsoid."""

import geopandas
import numpy as np
import pytest
import shapely
from pyproj import Geod, Transformer
from rasterio.transform import from_origin

import rastersar
from rastersar import RasterSARError, RasterSARWarning
from tests.files import read, tiff

pytestmark = pytest.mark.usefixtures("blank_figures")

GEOD = Geod(ellps="WGS84")
GRIDS = {
    "EPSG:4326": from_origin(8, 64, 0.2, 0.1),
    "EPSG:3857": from_origin(8.9e5, 9.4e6, 25e3, 25e3),
    "EPSG:32632": from_origin(4e5, 7.1e6, 12e3, 12e3),
}


@pytest.fixture(params=GRIDS)
def like(request, tmp_path):
    return tiff(tmp_path / "grid.tif", np.ones((50, 50)), GRIDS[request.param], request.param)


def frame(shapes, crs=4326, **columns):
    return geopandas.GeoDataFrame(columns, geometry=list(shapes), crs=4326).to_crs(crs)


def points(count, seed=0):
    return np.random.default_rng(seed).uniform([10, 60.5], [15, 63], (count, 2))


def to_degrees(layer):
    return Transformer.from_crs(layer.rio.crs, 4326, always_xy=True).transform


@pytest.mark.parametrize("crs", [4326, 3035])
def test_length_area_and_count_are_kept(like, crs, tmp_path):
    starts = points(200)
    lines = shapely.linestrings(np.stack([starts, starts + (points(200, 1) - starts) / 4], axis=1))
    frame(lines, crs).to_file(tmp_path / "roads.gpkg")
    found = read(f"{tmp_path}/roads.gpkg,measure=length", like=like)
    assert float(found.sum()) == pytest.approx(
        sum(map(GEOD.geometry_length, lines)) / 1000, rel=1e-3
    )
    assert read((frame(shapely.points(starts), crs), "measure=count"), like=like).sum() == 200

    rings = shapely.difference(
        *(shapely.buffer(shapely.points(starts[:30]), r) for r in (0.3, 0.1))
    )
    share = read((frame(rings, crs), "measure=area"), like=like)
    dx, dy = np.abs(share.rio.resolution()) / 2
    corners = [(-dx, -dy), (dx, -dy), (dx, dy), (-dx, dy)]
    in_degrees = to_degrees(share)
    areas = [
        [
            GEOD.polygon_area_perimeter(*in_degrees(*np.add(corners, [x, y]).T))[0]
            for x in share.x.values
        ]
        for y in share.y.values
    ]
    # Normalised, all shells run one way and all holes the other.
    truth = abs(GEOD.geometry_area_perimeter(shapely.normalize(shapely.union_all(rings)))[0])
    assert float((share * areas).sum()) == pytest.approx(truth, rel=1e-3)


def test_each_cell_gets_its_own_part(tmp_path):
    like = tiff(
        tmp_path / "grid.tif", np.ones((20, 20)), from_origin(5e5, 5e6, 100, 100), "EPSG:32632"
    )
    rng, (x, y) = (
        np.random.default_rng(0),
        np.meshgrid(5e5 + 100 * np.arange(20), 5e6 - 100 * np.arange(20)),
    )
    cells = shapely.box(x, y - 100, x + 100, y)
    line = shapely.LineString(rng.uniform(-500, 2500, (15, 2)) * [1, -1] + [5e5, 5e6])
    polygon = shapely.make_valid(shapely.Polygon(line))
    for shape, keys, truth in (
        (line, "measure=length", shapely.length(shapely.intersection(cells, line)) / 999.6),
        (polygon, "measure=area", shapely.area(shapely.intersection(cells, polygon)) / 1e4),
    ):
        layer = geopandas.GeoSeries([shape], crs=32632), keys
        np.testing.assert_allclose(read(layer, like=like), truth, atol=1e-6)
        np.testing.assert_allclose(read(layer, like=like, chunks=3), truth, atol=1e-6)


def test_distance_is_geodesic_and_features_outside_count(like):
    line = shapely.segmentize(shapely.LineString([(0, 58), (12, 61.7), (13, 55)]), 0.01)
    lake = shapely.box(14, 62, 15, 63)
    found = read((frame([line, shapely.Point(30, 70), lake]), "measure=distance"), like=like)[
        ::7, ::7
    ]
    lon, lat = to_degrees(found)(*np.meshgrid(found.x, found.y))
    vertices = shapely.get_coordinates(
        shapely.segmentize([line, lake, shapely.Point(30, 70)], 0.002)
    )
    ends = np.broadcast_arrays(lon[..., None], lat[..., None], *vertices.T)
    truth = GEOD.inv(*ends)[2].min(axis=-1) / 1000 * ~shapely.contains_xy(lake, lon, lat)
    np.testing.assert_allclose(found, truth, rtol=2e-3, atol=0.05)


def test_lines_across_the_antimeridian(tmp_path):
    like = tiff(tmp_path / "a.tif", np.ones((18, 36)), from_origin(-180, 90, 10, 10))
    line = shapely.segmentize(shapely.LineString([(175, -42), (185, -44)]), 0.1)
    for crs in (4326, 3832):
        found = read((frame([line], crs), "measure=length"), like=like)
        assert float(found.sum()) == pytest.approx(GEOD.geometry_length(line) / 1000, rel=1e-3)
        assert np.flatnonzero(found.sum("y")).tolist() == [0, 35]


def test_attributes_are_summed_averaged_or_taken_as_classes(tmp_path):
    like = tiff(tmp_path / "a.tif", np.ones((1, 3)), from_origin(0, 1, 1, 1))
    plants = frame(shapely.points([(0.2, 0.5), (0.7, 0.5), (2.5, 0.5)]), tonnes=[1, 2, 4])
    np.testing.assert_array_equal(read((plants, "field=tonnes"), like=like), [[3, 0, 4]])
    (tmp_path / "plants.csv").write_text("name;lon;lat;tonnes\na;0,2;0,5;1\nb;2,5;0,4;4\n")
    np.testing.assert_array_equal(
        read(f"{tmp_path}/plants.csv,field=tonnes", like=like), [[1, 0, 4]]
    )
    zones = frame(shapely.box([0, 1.25], 0, [1.25, 2.2], 1), rate=[4, 8], use=["town", "farm"])
    np.testing.assert_allclose(read((zones, "field=rate"), like=like), [[4, 7, np.nan]])
    classes = read((zones, "field=use"), like=like)
    np.testing.assert_array_equal(classes, [[2, 1, np.nan]])
    assert '"2": "town"' in classes.attrs["rastersar_classes"]


def test_choices_and_mistakes_are_named(tmp_path, like):
    roads = frame([shapely.LineString([(10, 61), (12, 62)])], lanes=[2])
    roads.to_file(path := tmp_path / "roads.shp")
    for keys, message in (
        ("", "(?s)vector layer of lines.*measure=length.*measure=distance.*lanes"),
        (",measure=area", "lines, which have no area"),
        (",field=width", "no attribute width. It has: lanes"),
    ):
        with pytest.raises(RasterSARError, match=message):
            rastersar.load([like, f"{path}{keys}"])
    with pytest.warns(RasterSARWarning, match="It was given measure=length"):
        assert rastersar.load({"a": like, "roads": roads})["roads"].sum() > 100


def test_a_model_remembers_how_its_vector_layer_was_measured(tmp_path, run):
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(30, 30))
    frame(shapely.points(np.random.default_rng(0).uniform(-0.13, 0.13, (9, 2)))).to_file(
        path := tmp_path / "plants.gpkg"
    )
    stack = rastersar.load([stack["response"], f"{path},measure=distance"])
    out = rastersar.export(rastersar.fit(stack, "response", bootstrap=0), stack, tmp_path / "a")
    done = run(
        "predict", out, path, "--bounds", -15000, -15000, 15000, 15000, "--out", tmp_path / "b"
    )
    assert done.status == 0, done.err
    np.testing.assert_allclose(*(read(tmp_path / name / "predicted.tif") for name in "ab"))
