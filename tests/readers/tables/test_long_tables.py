"""Several rows for a place, and the key that chooses among them."""

import geopandas
import numpy as np
import pandas as pd
import pytest

from rastersar import RasterSARError
from tests import files

SITES = ("A", 6.1, 41.1), ("B", 7.1, 42.1)


def long(heading, *labels):
    rows = [(*site, label, 10**i) for site in SITES for i, label in enumerate(labels)]
    return pd.DataFrame(rows, columns=["site", "lon", "lat", heading, "v"]).reset_index(names="id")


@pytest.fixture(params=["table", "frame"])
def given(request):
    def convert(rows):
        if request.param == "table":
            return rows.to_csv(index=False).splitlines()
        places = geopandas.points_from_xy(rows.pop("lon"), rows.pop("lat"))
        return geopandas.GeoDataFrame(rows, geometry=places, crs=4326)

    return convert


@pytest.mark.parametrize("measure", ["count", "mean"])
@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        ("parameter", ["no2", "o3"]),
        ("Schadstoff", ["NOx", "SO2"]),
        ("Units of Measure", ["ppb", "ug/m3"]),
        ("reportingYear", [2020, 2021]),
        ("Parameter Code", [42602, 44201]),
    ],
)
def test_the_column_that_tells_rows_apart_is_named(on_grid, given, heading, labels, measure):
    table, keys = given(long(heading, *labels)), f"field=v,measure={measure}"
    assert f"where={heading}:{labels[0]}" in on_grid(table, keys)[1]
    assert on_grid(table, f"{keys},where={heading}:{labels[1]}") == ({(6, 41): 10, (7, 42): 10}, "")
    both = 11 if measure == "count" else 5.5
    for choice in (f"{heading}:*", f"{heading}:{labels[0]},where={heading}:{labels[1]}"):
        assert on_grid(table, f"{keys},where={choice}") == ({(6, 41): both, (7, 42): both}, "")


def test_dates_may_be_averaged_but_not_added_unasked(on_grid, given):
    table = given(long("date", "2021-01-05", "2021-02-05"))
    assert on_grid(table, "field=v,measure=mean") == ({(6, 41): 5.5, (7, 42): 5.5}, "")
    assert "each date" in on_grid(table)[1]
    assert "each date" in on_grid(table, "measure=count")[1]
    assert on_grid(table, "field=v,where=date:2021-02,where=site:B") == ({(7, 42): 10}, "")


def test_neighbours_in_a_cell_or_at_an_address_draw_no_warning(on_grid):
    lines = ["name,lon,lat,fuel,built,v", "A,6.1,41.1,gas,1990,1", "B,6.1,41.1,coal,1970,2"]
    assert on_grid([*lines, "C,6.2,41.2,gas,1990,4"]) == ({(6, 41): 7}, "")


@pytest.mark.parametrize(
    ("heading", "labels", "message"),
    [
        ("unit", ("ppb", "µg/m³"), "differ in unit (ppb, µg/m³)"),
        ("Pollutant", ("NO2", "O3"), "differ in Pollutant"),
        ("remark_cd", ("", "<"), "remark_cd marks values as below a detection limit"),
    ],
)
def test_rows_of_different_kinds_at_different_places(on_grid, heading, labels, message):
    lines = [f"lon,lat,{heading},v", f"6.1,41.1,{labels[0]},1", f"7.1,42.1,{labels[1]},2"]
    assert message in on_grid(lines, "field=v,measure=mean")[1]


def test_a_source_that_is_listed_twice(on_grid):
    assert "listed twice" in on_grid(["name,lon,lat,v", *["A,6.1,41.1,1"] * 2, "B,7,42,1"])[1]


def test_a_choice_that_matches_nothing_lists_what_there_is(on_grid, given, tmp_path):
    table = given(long("parameter", "no2", "o3"))
    for choice, message in (
        ("parameter:so2", "Choose one of: no2, o3"),
        ("gas:no2", "no attribute gas"),
        ("no2", "where=COLUMN:VALUE"),
    ):
        with pytest.raises(RasterSARError, match=message):
            on_grid(table, f"field=v,where={choice}")
    with pytest.raises(RasterSARError, match="is a raster"):
        files.read(f"{files.tiff(tmp_path / 'b.tif')},where=a:b")


def test_rows_that_are_not_chosen_are_not_read(on_grid):
    lines = ["lon,lat,gas,v", "6.1,41.1,no2,3", "6.1,41.1,pb,<0.5", ",,pb,1"]
    assert on_grid(lines, "field=v,where=gas:no2") == ({(6, 41): 3}, "")


def test_cells_with_a_row_for_each_sector(tmp_path, run):
    rows = [
        f"{x},{y},{sector},{size * files.FIELD[i, j]}"
        for sector, size in (("road", 1), ("power", 3))
        for i, y in enumerate(files.LAT)
        for j, x in enumerate(files.LON)
    ]
    (path := tmp_path / "a.csv").write_text("\n".join(["lon,lat,sector,nox", *rows]))
    with pytest.raises(RasterSARError, match=r"(?s)each sector \(road, power\).*where=sector:road"):
        files.read(str(path))
    assert "where=sector:road" in run("inspect", path).out
    files.assert_reads_as(f"{path},where=sector:power", 3 * files.FIELD)
    summed = files.read(f"{path},field=nox,where=sector:*", like=path)
    np.testing.assert_allclose(summed, 4 * files.FIELD)


def test_inspect_shows_the_columns_and_the_keys_that_are_needed(tmp_path, run):
    long("parameter", "no2", "o3").to_csv(path := tmp_path / "a.csv", index=False)
    done = run("inspect", path)
    for text in ("4 rows", "parameter: no2, o3", "measure=mean", "where=parameter:no2"):
        assert text in done.out, done.err
    path.write_text("site,across,up,v\nA,6.1,41.1,12\n")
    done = run("inspect", path)
    assert "across: 6.1" in done.out
    assert "lon=COLUMN,lat=COLUMN" in done.out


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("Jahr", ["A,6.1,41.1,2019", "A,6.1,41.1,2020", "B,7.1,42.1,2020"]),
        ("year", ["A,6.1,41.1,2019", "A,6.1001,41.1,2020"]),
    ],
)
def test_a_plant_with_two_rows_is_known_by_its_name(on_grid, heading, rows):
    lines = [f"plant,lon,lat,{heading},v", *(f"{row},1" for row in rows)]
    assert f"where={heading}:2019" in on_grid(lines)[1]


def test_the_units_of_a_plant_add_up_without_a_word(on_grid, given):
    assert on_grid(given(long("unit", "Unit 1", "Unit 2"))) == ({(6, 41): 11, (7, 42): 11}, "")


def test_a_grid_whose_rows_no_key_can_tell_apart_is_refused_as_like(tmp_path):
    rows = (f"{x},{y},{s},{len(s)}" for x in (1, 2) for y in (1, 2) for s in ("road", "road "))
    (path := tmp_path / "a.csv").write_text("\n".join(["lon,lat,sector,v", *rows]))
    with pytest.raises(RasterSARError, match="each sector"):
        files.read(files.tiff(tmp_path / "a.tif"), like=path)
