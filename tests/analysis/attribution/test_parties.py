"""Sources and receptors of every kind. With a local effect of 1, a row counts its cells."""

import geopandas
import numpy as np
import pytest
import shapely
from rasterio.transform import from_origin

import rastersar
from rastersar import RasterSARError, RasterSARWarning, limits
from tests import files

SHAPE = 20, 30  # Cells of one degree, from 170 E, 20 N: across the date line.


@pytest.fixture(scope="module")
def cells_of(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("zones"), np.random.default_rng(0)
    x = rng.normal(size=SHAPE)
    layers = {"no2": x + 0.01 * rng.normal(size=SHAPE), "x1": x}
    stack = rastersar.load(
        [files.tiff(folder / f"{n}.tif", v, from_origin(170, 20, 1, 1)) for n, v in layers.items()]
    )
    model = rastersar.fit(stack, "no2", form="error", radius=1, bootstrap=0)
    ones = stack.assign(x1=0 * stack["x1"] + x.size / model.coefficients.estimate.x1)

    def count(sources, **options):
        matrix = rastersar.attribute(model, ones, "x1", sources=sources, **options)["matrix"]
        return matrix[:, 0].to_series().round(6).to_dict()

    return count


def table(crs=4326, **shapes):
    return geopandas.GeoDataFrame({"name": list(shapes)}, geometry=list(shapes.values()), crs=crs)


@pytest.mark.parametrize("crs", [4326, 3832])
def test_each_kind_of_feature_stands_for_its_cells(cells_of, crs):
    zones = table(
        ring=shapely.box(171, 1, 176, 6) - shapely.box(172, 2, 174, 4),
        east=shapely.box(-175, 10, -172, 12),
        point=shapely.Point(178.2, 15.2),
        points=shapely.multipoints([(171.5, 18.5), (171.6, 18.6), (-165.5, 3.5)]),
        road=shapely.LineString([(171.2, 9.5), (174.8, 9.6)]),
        yard=shapely.box(177.1, 3.1, 177.2, 3.2),
    )
    expected = {"ring": 21, "east": 6, "point": 1, "points": 2, "road": 4, "yard": 1}
    assert cells_of(zones.to_crs(crs)) == expected | {"rest of the area": 565, "beyond the area": 0}


def test_a_border_through_cell_centres_gives_each_cell_to_one_side(cells_of):
    corners = [(171.5, 2.5), (174.5, 2.5), (171.5, 5.5), (174.5, 5.5)]
    zones = table(**{str(i): shapely.box(x, y, x + 3, y + 3) for i, (x, y) in enumerate(corners)})
    assert list(cells_of(zones).values()) == [9, 9, 9, 9, 564, 0]


def test_overlapping_sources_each_get_their_cells_and_the_rows_still_add_up(cells_of):
    zones = table(
        state=shapely.box(171, 1, 176, 6),
        city=shapely.box(174, 4, 177, 6),
        plant=shapely.Point(175.5, 5.5),
        apart=shapely.Point(178.5, 5.5),
    )
    with pytest.warns(RasterSARWarning, match=r"overlap \(state, city, plant\)"):
        counts = cells_of(zones)
    assert list(counts.values()) == [25, 6, 1, 1, -5, 572, 0]


def test_zones_outside_are_left_out_and_those_partly_outside_are_named(cells_of):
    zones = table(far=shapely.box(0, 0, 5, 5), half=shapely.box(160, 0, 172, 3))
    with pytest.warns(RasterSARWarning) as said:
        assert cells_of(zones) == {"half": 6, "rest of the area": 594, "beyond the area": 0}
    text = " ".join(str(warning.message) for warning in said)
    assert "(far) lie outside" in text
    assert "beyond the area (half)" in text
    with pytest.raises(RasterSARError, match="All the receptors lie outside"):
        cells_of(None, receptors=zones[:1])


def test_names_stay_text_and_those_that_lack_or_repeat_are_told(cells_of, tmp_path):
    names = ["007", "NA", "", "twin", "twin", "rest of the area"]
    rows = [f"{name},{171.5 + i},5.5,{i}" for i, name in enumerate(names)]
    (path := tmp_path / "plants.csv").write_text("\n".join(["Name,lon,lat,id", *rows]))
    with pytest.warns(RasterSARWarning) as said:
        counts = cells_of(path)
    assert list(counts)[:6] == [*names[:2], "source 3", *names[4:], "(rest of the area)"]
    assert counts["twin"] == 2
    text = " ".join(str(warning.message) for warning in said)
    assert "1 features have no name" in text
    assert "(twin) count as one source" in text
    assert list(cells_of(f"{path},field=id"))[:2] == ["0", "1"]
    with pytest.raises(RasterSARError, match=r"no attribute label\. It has: Name, id"):
        cells_of(f"{path},field=label")
    with pytest.warns(RasterSARWarning, match="add field="):
        assert "source 1" in cells_of(table(a=shapely.Point(175, 5)).geometry)


def test_too_large_a_matrix_is_refused(cells_of, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MATRIX_ENTRIES", 3)
    zones = table(a=shapely.Point(175, 5), b=shapely.Point(176, 5))
    with pytest.raises(RasterSARError, match="Group them"):
        cells_of(zones, receptors=zones)
