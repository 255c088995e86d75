import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Transformer
from rasterio.transform import from_origin

import rastersar
from tests.files import FIELD, LAT, LON, tiff


def read(layer, **options):
    [found] = rastersar.load(layer, **options).values()
    return found


def test_coarser_grid_takes_the_area_mean_where_half_is_covered(tmp_path):
    values = FIELD.copy()
    values[0, :4] = values[1, 0] = np.nan
    expected = np.nanmean(values.reshape(4, 2, 6, 2), axis=(1, 3))
    expected[0, 0] = np.nan
    np.testing.assert_allclose(read(tiff(tmp_path / "a.tif", values), resolution=1), expected)


def test_finer_grid_is_bilinear_unless_told_otherwise(tmp_path):
    path = tiff(tmp_path / "a.tif", 3 * LON + 7 * LAT[:, None])
    fine = read(path, resolution=0.125)[2:-2, 2:-2]
    np.testing.assert_allclose(fine, 7 * fine.y + 3 * fine.x)
    nearest = read(tiff(tmp_path / "b.tif") + ",resampling=nearest", resolution=0.25)
    np.testing.assert_array_equal(nearest, np.kron(FIELD, np.ones((2, 2))))


def test_sum_of_small_integers_from_a_0_to_360_grid_is_exact(tmp_path):
    counts = np.full((120, 120), 30_000, "int16")
    path = tiff(tmp_path / "a.tif", counts, from_origin(255, 27, 1 / 120, 1 / 120))
    summed = read(f"{path},resampling=sum", bounds=(-105, 26, -104, 27), resolution=0.1)
    np.testing.assert_allclose(summed, np.full((10, 10), 144 * 30_000), rtol=1e-12)


@settings(max_examples=60)
@given(size=st.floats(0.07, 2), east=st.floats(0, 1), north=st.floats(0, 1))
def test_sum_keeps_the_total_on_any_grid_in_one_crs(tmp_path_factory, size, east, north):
    folder = tmp_path_factory.mktemp("sum")
    values = np.where(FIELD > 200, np.nan, FIELD)
    cells = np.zeros((int(6 / size) + 2, int(8 / size) + 2))
    like = tiff(folder / "like.tif", cells, from_origin(10 - east, 50 + north, size, size))
    layer = tiff(folder / "a.tif", values) + ",resampling=sum"
    for grid in ({"like": like}, {"resolution": size}):
        assert float(read(layer, **grid).sum()) == pytest.approx(np.nansum(values), rel=1e-9)


@pytest.mark.parametrize("resolution", [7_000, 90_000, None])
@pytest.mark.parametrize("crs", ["EPSG:3035", "EPSG:32633", "EPSG:3857"])
def test_sum_keeps_the_total_across_crss(tmp_path, crs, resolution):
    summed = read(tiff(tmp_path / "a.tif") + ",resampling=sum", crs=crs, resolution=resolution)
    assert float(summed.sum()) == pytest.approx(FIELD.sum(), rel=0.005)


@pytest.mark.parametrize("resolution", [2_000, 25_000])
def test_reprojected_values_lie_where_they_belong(tmp_path, resolution):
    lon, lat = np.meshgrid(10.025 + np.arange(120) / 20, 49.975 - np.arange(80) / 20)
    path = tiff(tmp_path / "a.tif", 3 * lon + 7 * lat, from_origin(10, 50, 0.05, 0.05))
    layer = read(
        path, crs="EPSG:3035", bounds=(4.4e6, 2.65e6, 4.7e6, 2.95e6), resolution=resolution
    )
    lon, lat = Transformer.from_crs(3035, 4326, always_xy=True).transform(
        *np.meshgrid(layer.x, layer.y)
    )
    np.testing.assert_allclose(layer, 3 * lon + 7 * lat, atol=0.01)
