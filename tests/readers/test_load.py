import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from rasterio.transform import from_origin

import rastersar
from rastersar import RasterSARError
from tests.files import FIELD, geojson, netcdf, tiff


def test_grid_is_the_first_layers_cut_to_the_overlap(tmp_path):
    other = tiff(tmp_path / "other.tif", np.ones((30, 30)), from_origin(12, 49, 0.25, 0.25))
    stack = rastersar.load([netcdf(tmp_path / "a.nc", units="K"), other])
    assert list(stack) == ["field", "other"]
    assert stack.rio.bounds() == (12, 46, 16, 49)
    assert stack["field"].attrs["units"] == "K"
    np.testing.assert_array_equal(stack["field"], FIELD[2:, 4:])


def test_bounds_keep_the_cells_whose_centres_are_inside(tmp_path):
    stack = rastersar.load(tiff(tmp_path / "a.tif"), bounds=(10.3, 47.1, 12.4, 49.9))
    np.testing.assert_array_equal(stack["a"], FIELD[:6, 1:5])


def test_like_gives_the_grid_of_another_raster(tmp_path):
    place = from_origin(4.4e6, 2.9e6, 6e4, 6e4)
    like = tiff(tmp_path / "like.tif", np.ones((2, 3, 4)), place, "EPSG:3035")
    stack = rastersar.load(tiff(tmp_path / "a.tif"), like=like)
    assert (stack.rio.transform(), stack.rio.crs, stack["a"].shape) == (place, "EPSG:3035", (3, 4))


@pytest.mark.parametrize("ending", ["gpkg", "shp", "fgb"])
def test_region_in_another_crs_crops_and_masks(tmp_path, ending):
    triangle = shapely.segmentize(shapely.Polygon([(11, 47), (14.1, 47), (11, 49.1)]), 0.1)
    geopandas.GeoSeries([triangle], crs=4326).to_crs(3035).to_file(tmp_path / f"area.{ending}")
    layer = rastersar.load(tiff(tmp_path / "a.tif"), region=tmp_path / f"area.{ending}")["a"]
    inside = shapely.contains_xy(triangle, *np.meshgrid(layer.x, layer.y))
    np.testing.assert_array_equal(layer, np.where(inside, FIELD[2:6, 2:8], np.nan))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_geojson_with_a_mark_and_crlf(tmp_path, encoding):
    path = tmp_path / "area.geojson"
    geojson(path, 11, 47, 14, 49)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    np.testing.assert_array_equal(
        rastersar.load(tiff(tmp_path / "a.tif"), region=path)["a"], FIELD[2:6, 2:8]
    )


@pytest.mark.parametrize("number", ["NaN", "null"])
def test_region_with_a_damaged_coordinate_is_refused(tmp_path, number):
    path = tmp_path / "area.geojson"
    geojson(path, 11, 47, 14, 49)
    path.write_text(path.read_text().replace("11", number, 1))
    with pytest.raises(RasterSARError, match="damaged"):
        rastersar.load(tiff(tmp_path / "a.tif"), region=path)


def test_lazy_stack_equals_the_one_in_memory(tmp_path):
    layers = [tiff(tmp_path / "a.tif"), netcdf(tmp_path / "b.nc") + ",resampling=sum"]
    for grid in ({"resolution": 0.3}, {"crs": "EPSG:3035"}):
        xr.testing.assert_allclose(
            rastersar.load(layers, chunks=3, **grid), rastersar.load(layers, **grid)
        )


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"resolution": 0.00001}, "over the limit.*coarser --resolution"),
        ({"resolution": 1000}, "1000 degree are far too large"),
        ({"resolution": 0}, "above 0"),
        ({"bounds": (0, 0, 1, 1)}, "does not overlap the bounds"),
        ({"bounds": (12, 49, 14, 47)}, "enclose nothing"),
        ({"bounds": (4e6, 2e6, 5e6, 3e6)}, "not degrees"),
        ({"crs": "EPSG:0"}, "not a known CRS"),
        ({"region": "absent.gpkg"}, "no such file"),
    ],
)
def test_impossible_grid_is_refused(tmp_path, grid, message):
    with pytest.raises(RasterSARError, match=message):
        rastersar.load(tiff(tmp_path / "a.tif"), **grid)
