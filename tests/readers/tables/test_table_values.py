"""Codes, words and units in a table's column of values."""

import warnings

import geopandas
import numpy as np
import pytest
import shapely

from rastersar import RasterSARError, RasterSARWarning
from tests import files
from tests.files import FIELD, LAT, LON


def stations(*values, heading="v"):
    return [f"lon,lat,{heading}", *(f"{i}.5,41.5,{value}" for i, value in enumerate(values))]


def cells(path, heading="v", *first, above=""):
    values = [*first, *FIELD.ravel()[len(first) :]]
    places = ((x, y) for y in LAT for x in LON)
    rows = (f"{x},{y},{value}" for (x, y), value in zip(places, values, strict=True))
    path.write_text("\n".join([f"{above}lon,lat,{heading}", *rows]))
    return str(path)


@pytest.mark.parametrize("codes", [(-999, -998), (-9999, -9998), (-998, -888), (9999, -777)])
def test_several_codes_are_all_masked(on_grid, tmp_path, codes):
    found, said = on_grid(stations(12, *codes, 22))
    assert found == {(0, 41): 12, (3, 41): 22}
    assert all(f"{code} is a common fill" in said for code in codes)
    assert files.read(cells(tmp_path / "b.csv", "v", *codes)).count() == FIELD.size - 2


@pytest.mark.parametrize("code", [999.9, 999, 99.99])
def test_a_doubtful_code_is_named(on_grid, code):
    assert f"nodata={code}" in on_grid(stations(3.1, 4.6, code))[1]
    assert on_grid(stations(3.1, 4.6, code), f"field=v,nodata={code}")[0].keys() == {
        (0, 41),
        (1, 41),
    }


@pytest.mark.parametrize("values", [(3, 4, 25_000), (2, 255, 1), (80, 95, 99.9), (-998, -700, -5)])
def test_large_values_are_no_codes(on_grid, values):
    assert on_grid(stations(*values)) == ({(i, 41): v for i, v in enumerate(values)}, "")


@pytest.mark.parametrize("word", ["ND", "no data", "-1"])
def test_nodata_leaves_the_search_for_other_codes_open(on_grid, tmp_path, word):
    assert on_grid(stations(12, word, -9999), f"field=v,nodata={word}")[0] == {(0, 41): 12}
    layer = files.read(cells(tmp_path / "b.csv", "v", word, -9999) + f",nodata={word}")
    np.testing.assert_array_equal(layer.values.ravel(), [np.nan, np.nan, *FIELD.ravel()[2:]])


@pytest.mark.parametrize("word", ["<0.5", "< LOD", ">100", "BDL"])
def test_a_detection_limit_is_called_one(on_grid, tmp_path, word):
    points = shapely.points([(1, 1), (2, 2), (3, 3)])
    frame = geopandas.GeoDataFrame({"v": ["1.2", word, "3"]}, geometry=points, crs=4326)
    for table in (stations(1.2, word, 3), frame):
        with pytest.raises(RasterSARError, match=f"{word}.*detection limit"):
            on_grid(table, "field=v,measure=mean")
    with pytest.raises(RasterSARError, match=r"line 2.*detection limit"):
        files.read(cells(tmp_path / "b.csv", "v", word))


def test_headings_that_differ_only_in_their_units(on_grid, tmp_path):
    heading = "NO2 (ppb),NO2 (ug/m3)"
    lines = stations("10,19.1", heading=heading)
    assert on_grid(lines, "field=NO2 (ppb)")[0] == {(0, 41): 10}
    path = cells(tmp_path / "b.csv", heading, *(f"{v},{2 * v}" for v in FIELD.ravel()))
    assert files.assert_reads_as(f"{path},var=NO2 (ug/m3)", 2 * FIELD).attrs["units"] == "ug/m3"
    for read in (lambda: on_grid(lines, "field=NO2"), lambda: files.read(f"{path},var=NO2")):
        with pytest.raises(RasterSARError, match=r"NO2 \(ppb\), NO2 \(ug/m3\)"):
            read()


@pytest.mark.parametrize(
    ("heading", "above"),
    [
        *((f"v ({units})", "") for units in ("Tonnes", "Mg/year", "kg s-1", "kt CO2e/a", "t/cell")),
        ("nox_tonnes", ""),
        ("emission", "Compound: NOx   Unit: tons/yr   Year: 2018\n"),
    ],
)
def test_amounts_are_not_averaged_in_silence(tmp_path, heading, above):
    path = cells(tmp_path / "a.csv", heading, above=above)
    with pytest.warns(RasterSARWarning, match="resampling=sum"):
        files.read(path, resolution=1)


@pytest.mark.parametrize("units", ["kg/m2/s", "mg/L", "t/ha", "kg kg-1", "mol m-2", "K", "mm/day"])
def test_densities_are_averaged_without_a_word(tmp_path, units):
    with warnings.catch_warnings(action="error", category=RasterSARWarning):
        layer = files.read(cells(tmp_path / "a.csv", f"v ({units})"), resolution=1)
    assert float(layer.mean()) == pytest.approx(FIELD.mean())


def test_a_lone_negative_among_amounts_is_named(on_grid):
    assert "nodata=-200" in on_grid(stations(12, -200, 15, -200))[1]


def test_a_value_with_its_quality_code_has_no_decimal_comma(on_grid):
    with pytest.raises(RasterSARError, match="code for its quality"):
        on_grid(stations('"+0123,1"', '"-0011,1"'))
