"""The steps along a NetCDF variable's other dimensions, and above all its dates."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rastersar.core.dates import STANDARD, in_full, is_date, shortened
from rastersar.readers.dates.axis import MISSING, is_time, labels_of, seconds_in
from rastersar.readers.dates.names import dates_in
from rastersar.readers.dates.text import dates_written
from rastersar.readers.formats.netcdf_variables import attrs_of, bounds_of, visible_from

_START_NAMES = ("forecast_reference_time", "reftime", "reference_time", "init", "initial_time")
_STEP_NAMES = ("forecast_period", "step", "leadtime", "lead_time", "lead", "leadtime_hour")
_ORIGIN_ATTRS = ("ANALYSIS", "FORECAST")  # CAMS's, as in "Europe, 20230101+[0H_18H]".


def steps_of(variable: Any, dimension: str) -> list[str]:
    return _labelled(variable, dimension)[0]


def other_labels(variable: Any, clock: str) -> Iterator[list[str]]:
    """By which a date may also be picked: the axis' own numbers, or a forecast's one start."""
    axis = visible_from(variable).get(clock)
    if axis is None or axis.dimensions != (clock,):
        return
    numeric = getattr(axis.dtype, "kind", "") in ("i", "u", "f")
    if numeric and "since" not in str(attrs_of(axis).get("units")):
        yield labels_of(np.ravel(axis[...]), {})
    if axis.size == 1:
        yield _labels(axis)


def _labelled(variable: Any, dimension: str) -> tuple[list[str], Any]:
    """The labels, and the variable that gave them: the dimension's own, or one of dates on it."""
    visible = visible_from(variable)
    if dates := _model_dates(visible, dimension):
        return dates, visible.get("Times", visible.get("TFLAG"))
    own = visible.get(dimension)
    own = own if own is not None and own.dimensions == (dimension,) else None
    labels = None if own is None else _labels(own)
    spans = own is not None and _is(own, _STEP_NAMES)
    if labels and (spans or not is_time(dimension, attrs_of(own)) or any(map(is_date, labels))):
        return labels, own
    for other in visible.values():
        along = other.dimensions == (dimension,) and _holds_times(other)
        if along and (any(map(is_date, beside := _labels(other))) or not labels):
            return beside, other
    size = variable.shape[variable.dimensions.index(dimension)]
    return labels or [f"#{i}" for i in range(size)], own


def _holds_times(variable: Any) -> bool:
    attrs = attrs_of(variable)
    counted = re.search("since|julian|%Y", str(attrs.get("units")))
    named = variable.name.lower() in ("date", "time")
    return bool(counted or named or getattr(variable.dtype, "kind", "") == "M")


def _labels(axis: Any) -> list[str]:
    attrs, values, bounds = attrs_of(axis), np.ravel(axis[...]), bounds_of(axis)
    origin = next(filter(None, map(attrs_of(axis.group()).get, _ORIGIN_ATTRS)), None)
    if origin and axis.name == "time":
        attrs["long_name"] = f"{attrs.get('long_name', '')} {origin}"
    fitting = bounds is not None and bounds.size == 2 * len(values)
    return labels_of(values, attrs, bounds.reshape(-1, 2) if fitting else None, axis.name)


def _is(variable: Any, names: tuple[str, ...]) -> bool:
    """By its standard name, which is the first of `names`, or by its own."""
    return bool(attrs_of(variable).get("standard_name") == names[0] or variable.name in names)


def time_dimension(variable: Any, extra: list[str], picked: list[str]) -> str | None:
    """The dimension that the key `time` means, whatever the file calls it.

    `picked` are those along which the user chose one step, or the mean.
    """
    visible = visible_from(variable)
    dated = [d for d in extra if d == "time" or any(map(is_date, steps_of(variable, d)[:2]))]
    leads = [d for d in extra if d not in picked and d in visible and _is(visible[d], _STEP_NAMES)]
    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    several = [d for d in dated if sizes[d] > 1]
    started = dated or any(_holds_times(other) and other.size == 1 for other in visible.values())
    if not several and leads and started and (sizes[leads[0]] > 1 or not dated):
        return leads[0]  # A single forecast runs along its steps.
    return "time" if "time" in (several or dated) else next(iter(several or dated), None)


def dates_along(
    variable: Any, clock: str | None, picks: Mapping[str, list[int]]
) -> tuple[list[str], str, str]:
    """The dates, where they were found, and their calendar. Without a `clock` there is one at most.

    `picks` are the indices that were chosen along the other dimensions.
    """
    labels, axis = _labelled(variable, clock) if clock else _own_date(variable)
    visible = visible_from(variable)
    if valid := valid_times(visible, clock, picks):
        timed = next(other for other in visible.values() if _holds_times(other))
        return valid, "the valid times of the forecast", _calendar(timed)
    if axis is None:
        return labels, "its attribute time_coverage_start", STANDARD
    units = attrs_of(axis).get("units")
    return labels, f"its variable '{axis.name}'" + f", in {units}" * bool(units), _calendar(axis)


def _calendar(axis: Any) -> str:
    stated = attrs_of(axis).get("calendar", STANDARD)
    return str(getattr(np.ravel(axis[...])[0], "calendar", stated) if axis.size else stated)


def _own_date(variable: Any) -> tuple[list[str], Any]:
    """Of a variable without a time dimension: that of a scalar coordinate, or of the file."""
    named = str(attrs_of(variable).get("coordinates", "")).split()
    for name, other in visible_from(variable).items():
        if name in (*named, "time") and other.size == 1 and _holds_times(other):
            return list(filter(is_date, _labels(other))), other
    start = [str(attrs_of(variable.group()).get("time_coverage_start", ""))]
    within = dates_in(start)
    return dates_written(start) or (within.dates if within else []), None


def valid_times(
    visible: Mapping[str, Any], clock: str | None, picks: Mapping[str, list[int]]
) -> list[str] | None:
    """The times that a forecast is for, or None if this is no forecast.

    They are a variable of their own, or else the time of the start plus the step (CF 5.7).
    """
    own = [o for o in visible.values() if set(o.dimensions) <= {*picks, clock} and o.size]
    timed = [other for other in own if _holds_times(other)]
    step = next((other for other in own if _is(other, _STEP_NAMES)), None)
    start = next((other for other in timed if _is(other, _START_NAMES)), None)
    valid = [
        o for o in timed if o.name == "valid_time" or (start is not None and o.name != start.name)
    ]
    valid = [o for o in valid if o.name in ("valid_time", "time") or _is(o, ("time",))]
    valid.sort(key=lambda other: other.name != "valid_time")
    if valid and (valid[0].name == clock or len(timed) + (step is not None) == 1):
        return None
    if valid and (clock is None or clock in valid[0].dimensions):
        dates = _along(valid[0], np.array(_labels(valid[0])), clock, picks)
    elif start is not None and step is not None:
        seconds = seconds_in(np.ravel(step[...]), attrs_of(step))
        if seconds is None:
            return None
        starts = _along(start, np.array(_labels(start)), clock, picks)
        pairs = np.broadcast(starts, _along(step, seconds, clock, picks))
        dates = np.array([_later(str(date), float(s), _calendar(start)) for date, s in pairs])
    else:
        return None
    dated = [in_full(str(date)) for date in dates]
    if not any(map(is_date, dated)):
        return None
    return dated if MISSING in dated else shortened(dated)


def _along(variable: Any, flat: Any, clock: str | None, picks: Mapping[str, list[int]]) -> Any:
    """The variable's values along the clock. Where steps are averaged, those of the first."""
    key = tuple(slice(None) if d == clock else picks[d][0] for d in variable.dimensions)
    return np.ravel(flat.reshape(variable.shape)[key])


def _later(date: str, seconds: float, calendar: str) -> str:
    if not (is_date(date) and abs(seconds) < 1e10):
        return MISSING
    attrs = {"units": f"seconds since {in_full(date)}", "calendar": calendar}
    return labels_of(np.array([seconds]), attrs)[0]


def _model_dates(variables: Mapping[str, Any], dimension: str) -> list[str] | None:
    """From WRF's `Times` or IOAPI's `TFLAG`."""
    dates = None
    if "Times" in variables and variables["Times"].dimensions[:1] == (dimension,):
        rows = np.asarray(variables["Times"][...])
        texts = [row.tobytes().decode("ascii", "ignore").replace("\0", "") for row in rows]
        dates = dates_written(texts)
    elif "TFLAG" in variables and dimension == "TSTEP":  # YYYYDDD and HHMMSS, or 0 for all times.
        flags = np.asarray(variables["TFLAG"][...])[:, 0].tolist()
        named = dates_in([f"A{day}T{clock:06d}" for day, clock in flags])
        dates = named.dates if named else None
    return shortened(dates) if dates else None
