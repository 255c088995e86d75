"""Vector files as they are downloaded: nested, packed, incomplete, or across 180 degrees."""

import warnings
import zipfile
from pathlib import PurePosixPath, PureWindowsPath
from urllib.parse import unquote, urlsplit

import geopandas
import numpy as np
import pytest
import shapely
from rasterio.transform import from_origin
from shapely import LineString, box

from rastersar import RasterSARError, RasterSARWarning
from rastersar.core.grid import WGS84, Grid
from rastersar.readers.files.kinds import read_only_uri
from rastersar.readers.vectors.zones import read_zones
from tests import files

GRID = Grid(8, 12, 10, 50, 0.5, 0.5, WGS84)
HALVES = box(10, 46, 13, 50), box(13, 46, 16, 50)


def frame(shapes=HALVES, **columns):
    return geopandas.GeoDataFrame(columns, geometry=list(shapes), crs=4326)


def silently():
    return warnings.catch_warnings(action="error", category=RasterSARWarning)


@pytest.fixture
def like(tmp_path):
    return files.tiff(tmp_path / "grid.tif")


def packed(path, *members):
    with zipfile.ZipFile(path, "w") as archive:
        for member in members:
            archive.write(member, member.name)
    return path


@pytest.mark.parametrize(("keys", "total"), [("", 48 * 40), (",measure=count", 40)])
def test_a_country_is_not_added_to_its_provinces_in_silence(like, tmp_path, keys, total):
    levels = ["country", "province", "province"]
    nested = frame([box(10, 46, 16, 50), *HALVES], name=list("abc"), level=levels, v=[40, 10, 30])
    nested.to_file(path := tmp_path / "a.gpkg")
    with pytest.warns(RasterSARWarning, match="2 polygons lie within.*where=level:province"):
        files.read(f"{path},field=v{keys}", like=like)
    with silently():
        found = files.read(f"{path},field=v{keys},where=level:province", like=like)
        files.read(f"{path},measure=area", like=like)
    assert float(found.sum()) == pytest.approx(total)


def test_overlaps_are_told_from_slivers_and_enclaves(like):
    with pytest.warns(RasterSARWarning, match="overlap"):
        files.read(
            (frame([box(10, 46, 13, 50), box(12.5, 46, 16, 50)], v=[1, 2]), "field=v"), like=like
        )
    enclave = box(11, 47, 12, 48)
    shapes = HALVES[0] - enclave, enclave, box(12.999, 46, 16, 50)
    with silently():
        files.read((frame(shapes, v=[1, 2, 3]), "field=v"), like=like)


def test_features_across_180_degrees_go_the_short_way(tmp_path):
    world = files.tiff(tmp_path / "a.tif", np.ones((90, 180)), from_origin(-180, 90, 2, 2))
    for shape, measure in (
        (box(178, -18, -178, -16), "area"),
        (LineString([(178.1, -17), (-178.1, -17)]), "length"),
        (LineString([(179, -17), (180, -17), (-180, -17), (-179, -17)]), "length"),
    ):
        with pytest.warns(RasterSARWarning, match="180 degrees"):
            found = files.read((frame([shape]), f"measure={measure}"), like=world)
        assert np.flatnonzero(found.sum("y")).tolist() == [0, 179]
    with silently():
        assert (
            files.read((frame([box(-180, -90, 180, 90)]), "measure=area"), like=world).min() > 0.99
        )
    with pytest.warns(RasterSARWarning, match="long way"):
        tropics = files.read((frame([box(-178, -24, 178, 24)]), "measure=area"), like=world)
    assert float(tropics.sum()) == pytest.approx(178 * 24)


@pytest.mark.parametrize("encoding", ["utf-8", "latin1"])
@pytest.mark.parametrize("zipped", [False, True])
def test_a_shapefile_without_its_cpg(tmp_path, encoding, zipped):
    names = ["Grünmoor", "Valdeñora"]
    frame(name=names).to_file(path := tmp_path / "a.shp", encoding=encoding)
    path.with_suffix(".cpg").unlink()
    path = packed(tmp_path / "b.zip", *tmp_path.glob("a.*")) if zipped else path
    assert read_zones(path, GRID, "source").names == names


@pytest.mark.parametrize("ending", [".shx", ".dbf"])
def test_a_missing_part_of_a_shapefile_is_named(tmp_path, like, ending):
    frame(v=[1, 2]).to_file(path := tmp_path / "parks.shp")
    path.with_suffix(ending).unlink()
    for read in (
        lambda: files.read(f"{path},field=v", like=like),
        lambda: read_zones(f"{path},field=v", GRID, "source"),
    ):
        with pytest.raises(RasterSARError, match=f"parks{ending} is missing"):
            read()


def test_a_kmz_and_a_zipped_text_table(tmp_path, like):
    frame(name=["a", "b"]).to_file(tmp_path / "doc.kml", driver="KML")
    kmz = packed(tmp_path / "lands.kmz", tmp_path / "doc.kml")
    found = files.read(f"{kmz},measure=area", like=like)
    assert (found.name, float(found.min())) == ("lands", pytest.approx(1))
    (tmp_path / "plants.txt").write_text("name;lon;lat\nMill;11,1;48,1\n")
    (tmp_path / "readme.txt").write_text("Each plant's lat and lon\nVersion 2, of 2021\n")
    (tmp_path / "codes.csv").write_text("code,year,size\nA,2020,1\n")
    download = packed(tmp_path / "a.zip", *tmp_path.glob("*.txt"), tmp_path / "codes.csv")
    assert files.read(f"{download},measure=count", like=like).sum() == 1
    assert read_zones(download, GRID, "source").names == ["Mill"]


def test_zones_and_regions_take_member_and_where(tmp_path, like):
    for name in ("plants", "towns"):
        frame(name=[f"{name} 1", f"{name} 2"], year=[2020, 2021]).to_file(tmp_path / f"{name}.shp")
    path = packed(tmp_path / "a.zip", *tmp_path.glob("plants.*"), *tmp_path.glob("towns.*"))
    for keys in ("member=towns.shp", "layer=towns"):
        assert read_zones(f"{path},{keys},where=year:2021", GRID, "source").names == ["towns 2"]
    assert files.read(like, region=f"{path},member=towns.shp,where=year:2021").shape == (8, 6)


def test_a_frame_may_have_a_column_called_name(like):
    plants = frame(shapely.points([(11, 48), (12, 47)]), name=["a", "b"], kt=[1, 2])
    assert (
        files.read({"plants": (plants, {"field": "kt", "where": ["name:b"]})}, like=like).sum() == 2
    )


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        (PureWindowsPath(r"\\server\share\a b.gpkg"), "//server/share/a b.gpkg"),
        (PureWindowsPath(r"C:\data\a#1.gpkg"), "/C:/data/a#1.gpkg"),
        (PurePosixPath("/data/a?.gpkg"), "/data/a?.gpkg"),
    ],
)
def test_sqlite_is_given_no_host(path, expected):
    parts = urlsplit(read_only_uri(path))
    assert (parts.netloc, unquote(parts.path), parts.query) == ("", expected, "mode=ro")


def test_thousands_of_slivers_are_no_overlap(like):
    west, south = np.mgrid[10:16:0.15, 46:50:0.1].reshape(2, -1)
    tiles = frame(box(west, south, west + 0.1501, south + 0.1001), v=np.ones(len(west)))
    with silently():
        files.read((tiles, "field=v"), like=like)
