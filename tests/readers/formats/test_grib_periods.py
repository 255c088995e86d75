"""GRIB fields that cover a period, or are one of several statistics."""

import datetime

import numpy as np
import pytest

import rastersar
from rastersar import RasterSARError
from tests.files import FIELD, assert_reads_as
from tests.grib import grib, message, retemplated

RAIN = 1, 8


def over(days, since=0, statistic=1, kind=RAIN):
    """From `since` days after 1 January 2020, until `days` after it."""
    end = (datetime.date(2020, 1, 1) + datetime.timedelta(days)).timetuple()[:3]
    plain = message(FIELD + days + 100 * statistic, kind=kind, hour=24 * since)
    return retemplated(plain, 8, end=end, statistic=statistic, hours=24 * (days - since))


def dates(layer):
    return np.datetime_as_string(rastersar.load(f"{layer},time=all").time, "D").tolist()


def test_totals_since_the_first_of_a_month_are_one_variable_dated_by_their_ends(tmp_path):
    path = grib(tmp_path / "a", *(over(days) for days in (29, 30, 31, 32)))
    assert dates(f"{path},var=APCP") == ["2020-01-30", "2020-01-31", "2020-02-01", "2020-02-02"]
    assert_reads_as(f"{path},time=2020-02-01", FIELD + 131)
    assert_reads_as(f"{path},var=APCP744", FIELD + 131)  # GDAL's name for that step.
    for days in (30, 31):
        grib(tmp_path / f"step{days}", over(days))
    assert dates(f"{tmp_path}/step*") == ["2020-01-31", "2020-02-01"]


def test_monthly_totals_go_by_their_months(tmp_path):
    assert dates(grib(tmp_path / "a", over(31), over(60, since=31))) == ["2020-01-01", "2020-02-01"]


def test_periods_of_two_lengths_that_end_together_are_two_variables(tmp_path):
    with pytest.raises(RasterSARError, match=r"APCP_48h.*APCP_24h"):
        rastersar.load(grib(tmp_path / "a", over(2), over(2, since=1)))


def aerosol(values, micrometres):
    sizes = bytes([0, 7]) + int(10 * micrometres).to_bytes(4) + b"\xff" * 5
    return retemplated(message(values), 48, (62001).to_bytes(2) + sizes + b"\xff" * 11)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("TMP_min", lambda: [over(1, statistic=code, kind=(0, 0)) for code in (2, 3)]),
        (
            "TMP_spread",
            lambda: [
                retemplated(message(FIELD + value), 2, suffix=bytes([code, 51]))
                for code, value in ((0, 0), (4, 301))
            ],
        ),
        ("TMP_10um", lambda: [aerosol(FIELD, 2.5), aerosol(FIELD + 301, 10)]),
    ],
)
def test_statistics_and_sizes_are_variables_and_no_members(tmp_path, name, make):
    path = grib(tmp_path / "a", *make())
    with pytest.raises(RasterSARError, match=f"several variables.*{name}"):
        rastersar.load(f"{path},number=mean")
    assert_reads_as(f"{path},var={name}", FIELD + 301)
