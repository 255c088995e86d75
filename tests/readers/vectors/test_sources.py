"""No source is dropped or counted twice without a word."""

import geopandas
import numpy as np
import pytest
import shapely

from rastersar import RasterSARError, RasterSARWarning
from tests import files

ROWS = ["Alpha,10.3,49.1,1", "Beta,12.3,48.1,2", "Gamma,14.3,47.1,10"]


@pytest.fixture
def total(tmp_path):
    like = files.tiff(tmp_path / "grid.tif")

    def of(layer, keys="field=q"):
        if isinstance(layer, list):
            (tmp_path / "a.csv").write_text("\n".join(layer))
            layer = f"{tmp_path}/a.csv,{keys}"
        else:
            layer = layer, keys
        return float(files.read({"a": layer}, like=like).sum())

    return of


def table(*rows):
    return ["name,lon,lat,q", *rows]


@pytest.mark.parametrize("name", ["# 2 boiler", "#2", "Total", "Mean", '"Two\nlines, one name"'])
@pytest.mark.parametrize("at", [0, 1, 3])
def test_a_source_counts_whatever_its_name(total, name, at):
    assert total(table(*ROWS[:at], f"{name},11.3,48.6,100", *ROWS[at:])) == 113


@pytest.mark.parametrize("footer", ["Total,,,13", "Total,36.9,144.3,13", "# 3 plants, 2020"])
def test_a_footer_is_no_source(total, footer):
    assert total(table(*ROWS, footer)) == 13


@pytest.mark.parametrize("row", ["Delta,,,100", "Delta,n/a,n/a,100", "Delta,,,", "Total,,,100"])
@pytest.mark.parametrize("at", [0, 3])
def test_a_first_or_last_row_without_coordinates_is_named(total, row, at):
    with pytest.warns(RasterSARWarning, match=f"line {at + 2} has no coordinates"):
        assert total(table(*ROWS[:at], row, *ROWS[at:])) == 13


@pytest.mark.parametrize("at", [0, 1, 2])
def test_an_unclosed_quote_is_named(total, at):
    with pytest.raises(RasterSARError, match=f"line {at + 2}: a quotation mark"):
        total(table(*ROWS[:at], f'"{ROWS[at]}', *ROWS[at + 1 :]))


def points(*values):
    places = shapely.points(10.3 + np.arange(len(values)), 48.1)
    return geopandas.GeoDataFrame({"q": values}, geometry=places, crs=4326)


def test_fills_and_words_for_nothing_are_masked(total):
    with pytest.warns(RasterSARWarning, match="-9999 is a common fill"):
        assert total(points(5, -9999, 40_000)) == 40_005
    assert total(points(5, -9999), "field=q,nodata=none") == -9994
    assert total(points(5, -1, 7), "field=q,nodata=-1") == 12
    with pytest.warns(RasterSARWarning, match="1 features have no q"):
        assert total(points("5", "n/a", "7.5")) == 12.5
    assert total(points("5", "secret", "7"), "field=q,nodata=secret") == 12
    assert total(table(*ROWS, "Delta,11.3,48.6,secret"), "field=q,nodata=secret") == 13


def test_the_points_of_a_multipoint_share_its_value(total):
    assert total(points(100, 0, 0).dissolve(aggfunc="sum")) == pytest.approx(100)


def test_a_table_may_start_like_a_zip(total):
    assert total(["PK_UID,lon,lat,q", *ROWS]) == 13


def test_geometries_without_extent(total):
    nothing = geopandas.GeoSeries([shapely.LineString([(11, 48), (11, 48)])], crs=4326)
    assert total(nothing, "measure=length") == 0
    assert total(nothing, "measure=distance") > 0
    with pytest.raises(RasterSARError, match="has no features"):
        total(geopandas.GeoSeries([shapely.Point()] * 2, crs=4326), "measure=count")


@pytest.mark.parametrize(("crs", "sign"), [(3413, 1), (3031, -1)])
@pytest.mark.parametrize("west", [-180, 0])
def test_a_polygon_round_the_pole(tmp_path, crs, sign, west):
    """A disc of 1,000 km ends at about 80.8 degrees."""
    corner = files.from_origin(west, 90 if sign > 0 else -70, 10, 2)
    like = files.tiff(tmp_path / "a.tif", np.ones((10, 36)), corner)
    cap = geopandas.GeoSeries([shapely.Point(0, 0).buffer(1e6)], crs=crs)
    area, distance = (
        files.read({"cap": (cap, f"measure={measure}")}, like=like).values[::sign]
        for measure in ("area", "distance")
    )
    np.testing.assert_allclose(area[:4], 1, atol=1e-3)
    np.testing.assert_allclose(area[5:], 0, atol=1e-9)
    assert not distance[:5].any()
    np.testing.assert_allclose(distance[5], 200, atol=10)


def test_a_file_that_cannot_be_read_is_not_blamed_on_its_keys(tmp_path):
    points(1, 2).to_file(path := tmp_path / "a.gpkg")
    path.write_bytes(path.read_bytes()[:5000])
    (tmp_path / "a.csv").touch()
    for name, cause in (("a.gpkg", "truncated GeoPackage"), ("a.csv", "it is empty")):
        with pytest.raises(RasterSARError, match=cause):
            files.read(f"{tmp_path / name},measure=count")
