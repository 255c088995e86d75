"""The dates along a time axis, by CF 4.4 and by the habits of files that do not follow it."""

import re
from collections.abc import Mapping
from typing import Any

import cftime
import numpy as np
from numpy.typing import NDArray

from rastersar.core.dates import STANDARD, is_date, shortened
from rastersar.core.encoding import numbers_in
from rastersar.readers.dates.names import dates_in
from rastersar.readers.dates.stamps import iso
from rastersar.readers.dates.text import dates_written, years_or_months

MISSING = "missing"  # The label of a step without a time stamp.
_MONTHS_SINCE = re.compile(r"(month|year)s? since (\d{1,4})(?:-(\d{1,2}))?(?:-(\d{1,2}))?")
_SPAN = re.compile(r"(second|sec|s|minute|min|hour|hr|h|day|d)s?")
_ZONE = re.compile(r"(:[\d.]+) *(?:UTC|GMT)? *([-+])(\d\d??):?(\d\d)?$")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}  # By the first letter of those.
_TIME_NAME = re.compile(r"(?i)time|date|year|month|^days?$|^t$")
# The calendar day that has the Julian day number 2440588, and the modified Julian date 40587.
_UNIX_EPOCH, _JULIAN_DAY, _MODIFIED_JULIAN_DATE = "days since 1970-01-01", 2440588, 40587


def labels_of(
    values: NDArray[Any],
    attrs: Mapping[str, Any],
    bounds: NDArray[Any] | None = None,
    name: str = "",
) -> list[str]:
    """The coordinates of the axis `name` as a user would type them: as dates if they are any.

    A date at the end of its `bounds`, which would name the next period, gives way to their start.

    >>> labels_of(np.array([0.5, 13]), {"units": "months since 2000-01-01"})
    ['2000-01-01', '2001-02-01']
    >>> labels_of(np.array([20200131]), {}, name="date"), labels_of(np.array([850.0]), {})
    (['2020-01-31'], ['850'])
    """
    timed = values.dtype.kind in "MO" or is_time(name, attrs)
    if timed and bounds is not None and bounds.shape == (len(values), 2):
        values = _starts(values, bounds)
    missing = _missing(values, attrs) if timed else np.zeros(len(values), bool)
    known = values[~missing]
    dates = _dates(known, attrs, name) if timed and len(known) else None
    labels = iter(shortened(dates) if dates and all(map(is_date, dates)) else _as_typed(known))
    return [MISSING if absent else next(labels) for absent in missing]


def is_time(name: str, attrs: Mapping[str, Any]) -> bool:
    units = str(attrs.get("units", "")).lower()
    marked = attrs.get("axis") == "T" or attrs.get("standard_name") == "time"
    return marked or bool(_TIME_NAME.search(name) or re.search("since|julian|%y", units))


def seconds_in(values: NDArray[Any], attrs: Mapping[str, Any]) -> NDArray[Any] | None:
    """Of a span of time, such as a forecast's step. None if the values are no such thing."""
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"))
    span = _SPAN.fullmatch(str(attrs.get("units", "")).strip().lower())
    return values.astype(float) * _SECONDS[span[1][0]] if span else None


def _starts(values: NDArray[Any], bounds: NDArray[Any]) -> NDArray[Any]:
    if (bounds.dtype.kind in "MO") != (values.dtype.kind in "MO"):
        return values
    low, high = bounds.min(axis=1), bounds.max(axis=1)
    return low if np.any(values >= high) and np.all(low < high) else values


def _missing(values: NDArray[Any], attrs: Mapping[str, Any]) -> NDArray[np.bool_]:
    if values.dtype.kind in "Mm":
        return np.asarray(np.isnat(values))
    if values.dtype.kind not in "iuf":
        return np.array([value is None or value != value or value == "" for value in values], bool)
    fills = [fill for key in ("_FillValue", "missing_value") for fill in numbers_in(attrs.get(key))]
    # netCDF's own fills, and numpy's "not a time", lie at the ends of their types.
    if values.dtype.kind == "f":
        never_written = ~(np.abs(values) < 1e30)
    else:
        ends = np.iinfo(values.dtype)
        never_written = (values <= ends.min + 2) if ends.min else (values >= ends.max - 1)
    return np.asarray(never_written | np.isin(values, fills))


def _as_typed(values: NDArray[Any]) -> list[str]:
    if values.dtype.kind not in "iuf":
        return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]
    return [str(value).removesuffix(".0") for value in values]


def _dates(values: NDArray[Any], attrs: Mapping[str, Any], name: str) -> list[str] | None:
    units = str(attrs.get("units", "")).strip()
    calendar = str(attrs.get("calendar", "")).lower() or STANDARD
    if values.dtype.kind == "M":
        stamps: list[str] = np.datetime_as_string(values + np.timedelta64(500, "ms"), "s").tolist()
        return stamps
    if hasattr(values[0], "strftime"):
        return [iso(value) for value in values]
    if values.dtype.kind in "OSU":
        return dates_written(_as_typed(values))
    if "since" in units:
        return _since(values, units, calendar)
    if (seconds := seconds_in(values, attrs)) is not None:
        # CAMS names the origin in words: "ANALYSIS time from 20230101".
        origin = dates_in([str(attrs.get("long_name", ""))])
        if origin and origin.precision >= len("2023-01-01"):
            return _since(seconds, f"seconds since {origin.dates[0]}", calendar)
    if values.dtype.kind == "m":
        return None
    words = f"{name} {units} {attrs.get('long_name', '')}".lower()
    if "julian" in words or "mjd" in words:
        return _julian(values.astype(float), "modified" in words or "mjd" in words)
    return _spelt_out(values.astype(float), words, calendar) if seconds is None else None


def _since(values: NDArray[Any], units: str, calendar: str) -> list[str] | None:
    if monthly := _MONTHS_SINCE.match(units):  # cftime refuses these, since months vary.
        unit, year, month, day = monthly.groups("1")
        months = np.floor(values * (12.0 if unit == "year" else 1.0) + 1e-6).clip(-1e6, 1e6)
        dates = (divmod(int(year) * 12 + int(month) - 1 + int(step), 12) for step in months)
        return [f"{y:04d}-{m + 1:02d}-{int(day):02d}T00:00:00" for y, m in dates]
    if units.lower().startswith(("nanosecond", "ns ")):
        values, units = values // 1000, "microseconds " + units.partition(" ")[2]
    if units.lower().startswith("week"):
        values, units = 7.0 * values, "days " + units.partition(" ")[2]
    try:
        return [iso(time) for time in cftime.num2date(values, _with_full_zone(units), calendar)]
    except (ValueError, TypeError, OverflowError):
        return None


def _with_full_zone(units: str) -> str:
    """CF 4.4 allows an hour of one digit, which cftime before 1.6.7 ignores.

    >>> _with_full_zone("days since 1992-10-8 15:15:42.5 -6:00"), _with_full_zone("0:0 UTC+530")
    ('days since 1992-10-8 15:15:42.5 -06:00', '0:0 +05:30')
    """
    if not (zone := _ZONE.search(units)):
        return units
    clock, sign, hours, minutes = zone.groups("00")
    return f"{units[: zone.start()]}{clock} {sign}{int(hours):02d}:{minutes}"


def _julian(days: NDArray[Any], modified: bool) -> list[str] | None:
    """A Julian day starts at noon. Whole ones number calendar days, and small ones are no dates."""
    if modified:
        return _since(days - _MODIFIED_JULIAN_DATE, _UNIX_EPOCH, STANDARD)
    if not np.all((days > 2.3e6) & (days < 2.6e6)):
        return _spelt_out(days, "", STANDARD)
    noon = 0.5 * np.any(days % 1)
    return _since(days - _JULIAN_DAY + noon, _UNIX_EPOCH, STANDARD)


def _spelt_out(values: NDArray[Any], words: str, calendar: str) -> list[str] | None:
    """Numbers such as 20200131, 202001 or 2020. CDO gives the part of a day as decimals."""
    digits = {len(str(int(value))) for value in values}
    years = values // 10.0 ** (max(digits) - 4)
    if len(digits) > 1 or not np.all((years >= 1800) & (years < 2400)):
        return None
    if digits == {4}:  # Such numbers may as well count steps, or give the time of day.
        counts = "year" not in words and (values.max() > 2100 or not np.any(values % 100))
        return None if counts else years_or_months(values.tolist())
    calendar = calendar if calendar == "360_day" else STANDARD
    dates = dates_written([str(int(value)) for value in values], calendar)
    if dates is None or digits != {8} or not np.any(values % 1):
        return dates
    seconds = np.minimum(np.round(values % 1 * 1440) * 60, 86399).astype(int).tolist()
    clocks = [f"T{s // 3600:02d}:{s // 60 % 60:02d}:{s % 60:02d}" for s in seconds]
    return [date[:10] + clock for date, clock in zip(dates, clocks, strict=True)]
