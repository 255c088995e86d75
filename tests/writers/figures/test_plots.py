from itertools import pairwise

import cartopy.crs as ccrs
import numpy as np
import pytest
from matplotlib import pyplot
from rasterio.transform import from_origin

import rastersar
from rastersar.bundle import bundled
from rastersar.writers.colours import robust_scale
from rastersar.writers.sheets import survey
from tests.files import tiff

GRIDS = {
    "regional": ("EPSG:4326", from_origin(-105, 27, 0.2, 0.2)),
    "across 180": ("EPSG:4326", from_origin(165, -10, 0.5, 1)),
    "global": ("EPSG:4326", from_origin(-180, 90, 6, 6)),
    "projected": ("EPSG:27700", from_origin(0, 9e5, 1e4, 3e4)),
    "polar": ("EPSG:3413", from_origin(-3e6, 3e6, 1e5, 2e5)),
}


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    monkeypatch.setattr("cartopy.io.Downloader.path", lambda *_: pytest.fail("a download"))
    yield
    pyplot.close("all")


def marked(tmp_path, name):
    """Zero, but for the north-east quarter."""
    values = np.zeros((30, 60))
    values[:15, 30:] = 1
    return rastersar.load(tiff(tmp_path / "a.tif", values, *reversed(GRIDS[name])))["a"]


def brighter_quarters(ax):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    (left, bottom), (right, top) = ax.get_window_extent().get_points().astype(int)
    green = pixels[bottom:top, left:right, 1][::-1]
    halves = (np.array_split(half, 2, axis=1) for half in np.array_split(green, 2))
    return [[bool(np.median(quarter) > 128) for quarter in half] for half in halves]


@pytest.mark.parametrize("name", GRIDS)
def test_map_has_north_east_at_top_right_with_coasts_and_a_scale_bar(tmp_path, name):
    ax = rastersar.plot_map(marked(tmp_path, name).isel(y=slice(None, None, -1)))
    assert brighter_quarters(ax) == [[False, True], [False, False]]
    assert sum(len(lines.get_paths()) for lines in ax.collections) > 3
    assert any(" km" in a.txt_label.get_text() for a in ax.artists if hasattr(a, "txt_label"))


@pytest.mark.parametrize("projection", [None, ccrs.Mercator()])
def test_map_draws_on_the_axes_that_it_is_given(tmp_path, projection):
    ax = pyplot.figure().add_subplot(projection=projection)
    assert rastersar.plot_map(marked(tmp_path, "regional"), ax, title="$1 to $2_") is ax
    assert brighter_quarters(ax) == [[False, True], [False, False]]
    assert ax.get_title() == "$1 to $2_"


def test_longitudes_on_plain_axes_do_not_run_into_each_other():
    _, (ax, _) = pyplot.subplots(1, 2, figsize=(11, 3.2), layout="compressed")
    rastersar.plot_map(rastersar.load(bundled("matimba_no2.tif"))["matimba_no2"], ax)
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert min(right.x0 - left.x1 for left, right in pairwise(boxes)) > 10


def test_scale_bar_has_the_length_that_it_claims(tmp_path):
    ax = rastersar.plot_map(marked(tmp_path, "regional"))
    [bar] = (artist for artist in ax.artists if hasattr(artist, "txt_label"))
    km = bar.size_bar.get_children()[0].get_width() * 111.32 * np.cos(np.radians(24))
    assert km == pytest.approx(float(bar.txt_label.get_text().removesuffix(" km")), rel=0.01)


def test_stencil_values_stand_at_their_offsets():
    ax = pyplot.figure().add_subplot()
    assert rastersar.plot_stencil(rastersar.Stencil({(1, -1): 0.5}), ax) is ax
    assert {text.get_position(): text.get_text() for text in ax.texts if text.get_text()} == {
        (1, -1): ".500"
    }
    assert ax.get_xlim() == ax.get_ylim() == (-1.5, 1.5)
    assert ax.collections[0].get_array()[0, 2] == 0.5  # The mesh's first row is the southern one.


def test_one_city_does_not_swamp_the_colour_scale():
    values = np.random.default_rng(0).uniform(0, 100, (50, 50))
    values[20:23, 20:23] = 1e7
    assert 90 < robust_scale(survey([values])[0]).high < 110
