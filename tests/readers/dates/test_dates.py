"""Dates from time axes, bands and file names, and their matching across layers."""

import numpy as np
import pytest

import rastersar
from rastersar import RasterSARError, RasterSARWarning
from tests import files
from tests.files import FIELD, LAT, LON


def series(path, days, calendar="standard", since="2020-01-01"):
    """Each plane is the field plus its day."""
    time = np.array(days, float), {"units": f"days since {since}", "calendar": calendar}
    values = FIELD + np.array(days)[:, None, None]
    return files.netcdf(path, values, {"time": time, "lat": LAT, "lon": LON})


def days_of(layer):
    return (layer.values[:, 0, 0] - FIELD[0, 0]).tolist()


def labels(stack):
    return np.datetime_as_string(stack.time, "D").tolist()


def test_all_a_range_and_its_mean(tmp_path):
    path = series(tmp_path / "a.nc", [70, 40, 0, 35])
    assert days_of(rastersar.load(f"{path},time=all")["field"]) == [0, 35, 40, 70]
    february = rastersar.load(f"{path},time=2020-02/2020-02")
    assert labels(february) == ["2020-02-05", "2020-02-10"]
    mean = rastersar.load(f"{path},time=mean:2020-01/2020-02")["field"]
    np.testing.assert_allclose(mean, FIELD + 25)
    with pytest.raises(RasterSARError, match=r"(?s)4 steps.*time=all"):
        rastersar.load(path)
    with pytest.raises(RasterSARError, match="no date in 2021/2022"):
        rastersar.load(f"{path},time=2021/2022")


def test_dated_bands(tmp_path):
    def edit(file):
        file.descriptions = "2020-03-01", "2020-01-01", "2020-02-01"

    path = files.tiff(tmp_path / "a.tif", FIELD + np.array([3, 1, 2])[:, None, None], edit=edit)
    assert days_of(rastersar.load(f"{path},time=all")["a"]) == [1, 2, 3]
    np.testing.assert_allclose(rastersar.load(f"{path},time=2020-02")["a"], FIELD + 2)


@pytest.mark.parametrize("name", ["no2_2020-01-0{}", "v2_2020010{}_x", "MOD.A202000{}.h17"])
def test_one_file_a_date_by_its_name(tmp_path, name):
    for day in (1, 2, 4):
        files.tiff(tmp_path / f"{name.format(day)}.tif", FIELD + day)
    stack = rastersar.load({"no2": f"{tmp_path}/*.tif,time=all"})
    assert labels(stack) == ["2020-01-01", "2020-01-02", "2020-01-04"]
    assert days_of(stack["no2"]) == [1, 2, 4]


def test_dates_in_the_files_outrank_their_names(tmp_path):
    for name, day in (("1999-01-01", 5), ("1999-01-02", 3)):
        series(tmp_path / f"{name}.nc", [day])
    assert labels(rastersar.load(f"{tmp_path}/*.nc,time=all")) == ["2020-01-04", "2020-01-06"]
    np.testing.assert_allclose(rastersar.load(f"{tmp_path}/*.nc,time=mean")["field"], FIELD + 4)


def test_names_that_could_be_day_or_month_first_are_refused(tmp_path):
    for name in ("01-02-2020", "01-03-2020"):
        files.tiff(tmp_path / f"{name}.tif")
    with pytest.raises(RasterSARError, match="year first"):
        rastersar.load(f"{tmp_path}/*.tif,time=all")


def test_a_duplicate_is_named(tmp_path):
    with pytest.raises(RasterSARError, match="2020-01-02 twice"):
        rastersar.load(f"{series(tmp_path / 'a.nc', [0, 1, 1])},time=all")


def two(tmp_path, first, second, **options):
    paths = series(tmp_path / "a.nc", first), series(tmp_path / "b.nc", second, **options)
    return rastersar.load(dict(zip("ab", (f"{path},time=all" for path in paths), strict=True)))


def test_missing_dates_are_named_and_left_out(tmp_path):
    with pytest.warns(RasterSARWarning, match="b lacks 2020-01-02"):
        stack = two(tmp_path, [0, 1, 2, 3], [3, 0, 2])
    assert days_of(stack["a"]) == days_of(stack["b"]) == [0, 2, 3]


def test_some_months_are_matched_with_all(tmp_path):
    assert days_of(two(tmp_path, [0, 31, 60, 91, 121, 152], [0, 60, 152])["a"]) == [0, 60, 152]


def test_months_stamped_differently_are_matched(tmp_path):
    with pytest.warns(RasterSARWarning, match="matched by the month"):
        assert days_of(two(tmp_path, [0, 31, 60], [15, 45, 75])["b"]) == [15, 45, 75]


@pytest.mark.parametrize(
    ("second", "options", "cause"),
    [
        ([0, 31, 60], {}, "steps of a day and b of a month"),
        ([0, 1, 2], {"calendar": "360_day"}, "360_day"),
        ([0, 1, 2], {"since": "2021-01-01"}, "share no date"),
    ],
)
def test_dates_that_do_not_match_are_refused(tmp_path, second, options, cause):
    with pytest.raises(RasterSARError, match=cause):
        two(tmp_path, range(70), second, **options)


def test_another_calendar_and_a_layer_without_dates_survive_a_stack(tmp_path, run):
    layers = f"{series(tmp_path / 'a.nc', [58, 59, 60], '360_day')},time=all"
    done = run("align", layers, files.tiff(tmp_path / "z.tif"), "--out", tmp_path / "s.nc")
    assert done.status == 0, done.err
    stack = rastersar.load(tmp_path / "s.nc")
    assert [(date.month, date.day) for date in stack.time.values] == [(2, 29), (2, 30), (3, 1)]
    assert stack["z"].dims == ("y", "x")
