"""Dates as products and people write them, in names, axes, sidecars and tables."""

import json

import numpy as np
import pytest
import xarray as xr

import rastersar
from rastersar import RasterSARError, RasterSARWarning
from tests import files
from tests.files import FIELD, LAT, LON

PLANE = {"lat": LAT, "lon": LON}


def dates(layer):
    """In the order in which they were written: the planes are the field plus 0, 1, 2, ..."""
    layer = files.read(layer)
    labels = [str(date)[:16].replace(" ", "T").removesuffix("T00:00") for date in layer.time.values]
    return [labels[i] for i in np.argsort(layer.values[:, 0, 0])]


def planes(*shape):
    return FIELD + np.arange(np.prod(shape)).reshape(*shape, 1, 1)


def named(folder, names):
    for name, plane in zip(names, planes(len(names)), strict=True):
        (folder / name).parent.mkdir(exist_ok=True)
        files.tiff(folder / f"{name}.tif", plane)
    return f"{folder}/{'*/' * names[0].count('/')}*.tif,time=all"


@pytest.mark.parametrize(
    ("name", "parts", "expected"),
    [
        ("CHELSA_pr_{}_V.2.1", ["12_1999", "01_2000"], ["1999-12-01", "2000-01-01"]),
        ("CHELSA_pr_{}_V.2.1", ["13_01_2000", "01_02_2000"], ["2000-01-13", "2000-02-01"]),
        ("chirps-v2.0.{}", ["1990.12.31", "1991.01.01"], ["1990-12-31", "1991-01-01"]),
        ("chirps-v2.0.{}", ["1990", "1991"], ["1990-01-01", "1991-01-01"]),
        (
            "LST_doy{}_aid0001",
            ["2021060000000", "2021068103000"],
            ["2021-03-01", "2021-03-09T10:30"],
        ),
        (
            "3IMERG.20200101-S{}.V07B",
            ["003000-E005959.0030", "010000-E012959.0060"],
            ["2020-01-01T00:30", "2020-01-01T01:00"],
        ),
        (
            "LC09_L2SP_{}_T1_SR_B4",
            ["201011_20230704_20230706_02", "201012_20230720_20230722_01"],
            ["2023-07-04", "2023-07-20"],
        ),
        ("ndvi_{}_03", ["20200105", "20200121"], ["2020-01-05", "2020-01-21"]),
        ("ndvi_{}_10m", ["20200105", "20200121"], ["2020-01-05", "2020-01-21"]),
        ("gfs_20200101_{}", ["06", "12"], ["2020-01-01T06:00", "2020-01-01T12:00"]),
        (
            "VNL_v2_npp_{}",
            ["2019_global_c202102150000", "2020_global_c202101211500"],
            ["2019-01-01", "2020-01-01"],
        ),
        (
            "nlcd_{}",
            ["2016_land_l48_20230630", "2019_land_l48_20210604"],
            ["2016-01-01", "2019-01-01"],
        ),
        ("nlcd_{}_land_l48_20210604", ["2016", "2019"], ["2016-01-01", "2019-01-01"]),
        ("MCD12Q1_{}_061", ["2018", "2019"], ["2018-01-01", "2019-01-01"]),
        ("pm10_{}", ["2018", "2019"], ["2018-01-01", "2019-01-01"]),
        ("no2_{}", ["Dec2019", "Jan2020"], ["2019-12-01", "2020-01-01"]),
        ("rain_2020_{}", ["9", "10"], ["2020-09-01", "2020-10-01"]),
        ("{}/no2", ["2020-01-31", "2020-02-01"], ["2020-01-31", "2020-02-01"]),
    ],
)
def test_dates_in_the_names_of_products(tmp_path, name, parts, expected):
    assert dates(named(tmp_path, [name.format(part) for part in parts])) == expected


def test_a_pattern_settles_what_the_names_leave_open(tmp_path):
    layer = named(tmp_path, ["a_01-02-20", "a_01-03-20"])
    with pytest.raises(RasterSARError, match="date_format="):
        dates(layer)
    assert dates(f"{layer},date_format=%d-%m-%y") == ["2020-02-01", "2020-03-01"]
    assert dates(f"{layer},date_format=%m-%d-%y") == ["2020-01-02", "2020-01-03"]
    with pytest.raises(RasterSARError, match=r"'a_01-02-20\.tif' has no date of the form"):
        dates(f"{layer},date_format=%Y%j")


@pytest.mark.parametrize(
    ("name", "values", "attrs", "expected"),
    [
        ("date", [20191231, 20200101], {}, ["2019-12-31", "2020-01-01"]),
        ("time", [201912, 202001], {}, ["2019-12-01", "2020-01-01"]),
        ("time", [2020010106, 2020010118], {}, ["2020-01-01T06:00", "2020-01-01T18:00"]),
        ("year", [2019, 2020], {}, ["2019-01-01", "2020-01-01"]),
        ("time", [2019, 2020], {}, ["2019-01-01", "2020-01-01"]),
        (
            "time",
            [20200101.25, 20200101.75],
            {"units": "day as %Y%m%d.%f"},
            ["2020-01-01T06:00", "2020-01-01T18:00"],
        ),
        ("T", [2451545, 2451546], {"units": "julian_day"}, ["2000-01-01", "2000-01-02"]),
        ("time", [51544.5, 51545], {"units": "MJD"}, ["2000-01-01T12:00", "2000-01-02"]),
        (
            "time",
            [0, 86400 * 10**9],
            {"units": "nanoseconds since 2020-01-01"},
            ["2020-01-01", "2020-01-02"],
        ),
        (
            "time",
            [6.0, 30.0],
            {"units": "hours", "long_name": "FORECAST time from 20230228"},
            ["2023-02-28T06:00", "2023-03-01T06:00"],
        ),
    ],
)
def test_axes_whose_numbers_are_dates(tmp_path, name, values, attrs, expected):
    path = files.netcdf(tmp_path / "a.nc", planes(2), {name: (values, attrs)} | PLANE)
    assert dates(f"{path},time=all") == expected
    if "since" not in attrs.get("units", ""):
        own = str(values[1]).removesuffix(".0")
        np.testing.assert_allclose(files.read(f"{path},{name}={own}"), FIELD + 1)


def test_steps_without_an_origin_are_paired_with_a_warning(tmp_path):
    path = files.netcdf(
        tmp_path / "a.nc", planes(2), {"time": ([0, 6], {"units": "hours"})} | PLANE
    )
    with pytest.warns(RasterSARWarning, match="paired by number"):
        rastersar.load({"a": f"{path},time=all", "b": f"{path},time=all"})


def forecasts(starts, with_valid_time):
    time = np.datetime64("2020-01-01", "ns") + np.arange(starts) * np.timedelta64(1, "D")
    step = np.array([12, 48], "timedelta64[h]").astype("timedelta64[ns]")
    coords = {"time": ("time", time, {"standard_name": "forecast_reference_time"}), "step": step}
    coords |= {"valid_time": (("time", "step"), time[:, None] + step)} if with_valid_time else {}
    return xr.Dataset({"t": (("time", "step", *PLANE), planes(starts, 2))}, coords | PLANE)


@pytest.mark.parametrize("with_valid_time", [True, False])
def test_a_forecast_is_dated_by_what_it_is_for(tmp_path, with_valid_time):
    several, later = forecasts(2, with_valid_time), ["2020-01-03", "2020-01-04"]
    several.to_netcdf(tmp_path / "a.nc")
    assert dates(f"{tmp_path}/a.nc,time=all,step=#1") == dates(several.t.isel(step=1)) == later
    np.testing.assert_allclose(files.read(f"{tmp_path}/a.nc,time=2020-01-04,step=#1"), FIELD + 3)
    for start in (0, 1):  # One file a run, whose start is a scalar.
        several.isel(time=start).to_netcdf(tmp_path / f"run{start}.nc")
    assert dates(f"{tmp_path}/run0.nc,time=all") == ["2020-01-01T12:00", "2020-01-03"]
    assert dates(f"{tmp_path}/run?.nc,time=all,step=#1") == later
    one = forecasts(1, with_valid_time)
    one.to_netcdf(tmp_path / "one.nc")
    assert dates(f"{tmp_path}/one.nc,time=all") == ["2020-01-01T12:00", "2020-01-03"]
    np.testing.assert_allclose(files.read(f"{tmp_path}/one.nc,time=2020-01-01,step=#1"), FIELD + 1)


@pytest.mark.parametrize(("calendar", "ends"), [("standard", (31, 60)), ("360_day", (30, 60))])
def test_a_scalar_time_at_the_end_of_its_bounds_names_the_period(tmp_path, calendar, ends):
    attrs = {"units": "days since 2020-01-01", "calendar": calendar, "bounds": "span"}
    for month, (start, end) in enumerate(zip((0, *ends), ends, strict=False)):
        variables = {"v": (tuple(PLANE), FIELD + month, {"coordinates": "time"})}
        variables |= {"time": ((), end, attrs), "span": (("two",), [start, end], {})}
        files.netcdf(tmp_path / f"{'ab'[month]}.nc", variables, PLANE | {"two": [0, 1]})
    assert dates(f"{tmp_path}/?.nc,time=all") == ["2020-01-01", "2020-02-01"]


@pytest.mark.parametrize("stamps", [[0, -(2**63), 2], [0, np.nan, 2], [0, 9.969209968386869e36, 2]])
def test_a_step_without_a_stamp_is_named(tmp_path, stamps):
    time = {"time": (stamps, {"units": "days since 2020-01-01"})}
    path = files.netcdf(tmp_path / "a.nc", planes(3), time | PLANE)
    with pytest.raises(RasterSARError, match="step #1 along 'time' has no time stamp"):
        dates(f"{path},time=all")
    np.testing.assert_allclose(files.read(f"{path},time=2020-01-03"), FIELD + 2)


@pytest.mark.parametrize(
    ("step", "times", "expected"),
    [
        ("days", ["2022-12-31", "2023-1-1"], ["2022-12-31", "2023-01-01"]),
        (
            "seconds",
            ["2023-1-1 6:0:0", "2023-1-1 18:5:0"],
            ["2023-01-01T06:00", "2023-01-01T18:05"],
        ),
        ("years", ["2001-0-0", "2002-0-0"], ["2001-01-01", "2002-01-01"]),
    ],
)
def test_the_sidecar_of_terra(tmp_path, step, times, expected):
    path = files.tiff(tmp_path / "a.tif", planes(2))
    (tmp_path / "a.tif.aux.json").write_text(json.dumps({"time": times, "timestep": step}))
    assert dates(f"{path},time=all") == expected


def test_two_variables_a_date_are_not_mixed(tmp_path):
    def edit(file):
        file.descriptions = "2020_01_01_red", "2020_01_01_nir", "2020_02_01_red", "2020_02_01_nir"

    path = files.tiff(tmp_path / "a.tif", planes(4), edit=edit)
    for keys in ("time=all", "band=mean"):
        with pytest.raises(RasterSARError, match="several variables: red, nir"):
            files.read(f"{path},{keys}")
    np.testing.assert_allclose(files.read(f"{path},var=nir,time=all"), planes(4)[1::2])


def table(path, stamps):
    cells = [(x, y, FIELD[i, j]) for i, y in enumerate(LAT) for j, x in enumerate(LON)]
    rows = (f"{x};{y};{stamp};{v + t}" for t, stamp in enumerate(stamps) for x, y, v in cells)
    path.write_text("\n".join(["lon;lat;time;v", *rows]))
    return f"{path},time=all"


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        (["2020-01-01 6:00", "2020-01-01 06:00 PM"], ["2020-01-01T06:00", "2020-01-01T18:00"]),
        (
            ["2020-01-01T12:00+01:00", "2020-01-01 12:00-0530"],
            ["2020-01-01T11:00", "2020-01-01T17:30"],
        ),
        (["2020/10/5", "2020/10/15"], ["2020-10-05", "2020-10-15"]),
        (["2020.04", "2020.5"], ["2020-01-15T15:21", "2020-07-02"]),
        (["2020.09", "2020.1"], ["2020-09-01", "2020-10-01"]),
        (["5 Oct 2020", "Oct 6, 2020"], ["2020-10-05", "2020-10-06"]),
        (["01/13/2020", "02/01/2020"], ["2020-01-13", "2020-02-01"]),
    ],
)
def test_dates_in_a_table_are_read_as_written(tmp_path, stamps, expected):
    assert dates(table(tmp_path / "a.csv", stamps)) == expected


def test_a_table_s_unclear_dates_are_named_with_their_line(tmp_path):
    with pytest.raises(RasterSARError, match="line 98: '2020-01-01 noon'"):
        dates(table(tmp_path / "a.csv", ["2020-01-01", "2020-01-01 noon"]))
    layer = table(tmp_path / "a.csv", ["01/02/2020", "01/03/2020"])
    with pytest.raises(RasterSARError, match="date_format="):
        dates(layer)
    assert dates(f"{layer},date_format=%d/%m/%Y") == ["2020-02-01", "2020-03-01"]


@pytest.mark.parametrize("weather", [[0, 5, 10, 15], range(20)])
def test_scenes_are_matched_with_days(tmp_path, weather):
    layers = {}
    for name, days in (("scenes", np.arange(0, 20, 5) + 0.438), ("days", np.array(weather))):
        time = {"time": (days, {"units": "days since 2020-01-01"})}
        values = FIELD + np.floor(days)[:, None, None]
        layers[name] = files.netcdf(tmp_path / f"{name}.nc", values, time | PLANE) + ",time=all"
    with pytest.warns(RasterSARWarning, match="matched by the day"):
        stack = rastersar.load(layers)
    assert stack.sizes["time"] == 4
    np.testing.assert_allclose(stack["scenes"], stack["days"])


def test_inspect_shows_the_dates_and_where_they_were_found(tmp_path, run):
    shown = run("inspect", named(tmp_path, ["a_2020-01-31", "a_2020-02-01"])).out
    assert "2020-01-31, 2020-02-01" in shown
    assert "the files' names" in shown


@pytest.mark.parametrize("zone", ["-06:00", "-6:00", "-6", "-600", "UTC-6"])
def test_a_time_zone_of_one_digit_is_applied(tmp_path, zone):
    """The example of CF 4.4."""
    time = {"time": ([0, 3600], {"units": f"seconds since 1992-10-8 15:15:00 {zone}"})}
    path = files.netcdf(tmp_path / "a.nc", [FIELD, FIELD], time | PLANE)
    assert dates(f"{path},time=all") == ["1992-10-08T21:15", "1992-10-08T22:15"]
