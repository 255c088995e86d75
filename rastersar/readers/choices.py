"""Picking a step along an extra dimension: by label, by `#INDEX`, by a range, or `mean`."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import cftime
import numpy as np
from numpy.typing import NDArray

from rastersar.core.dates import in_full, is_date, shortened
from rastersar.errors import ChoiceNeededError, RasterSARError
from rastersar.readers.spec import LayerSpec

_CALENDAR_UNITS = re.compile(r"(month|year)s? since (\d{1,4})(?:-(\d{1,2}))?(?:-(\d{1,2}))?")
_DATE_PREFIX = re.compile(r"(\d{4}(-\d\d(-\d\d(T\d\d(:\d\d){0,2})?)?)?)?")


def labels_of(
    values: NDArray[Any], attrs: Mapping[str, Any], bounds: NDArray[Any] | None = None
) -> list[str]:
    """Coordinates as a user would type them: dates where the units allow.

    A date at the end of its `bounds`, which would name the next period, gives way to their start.

    >>> labels_of(np.array([0.5, 13]), {"units": "months since 2000-01-01"})
    ['2000-01-01', '2001-02-01']
    """
    units = str(attrs.get("units", ""))
    dated = "since" in units or values.dtype.kind in "MO"
    if dated and bounds is not None and bounds.shape == (len(values), 2):
        low, high = bounds.min(axis=1), bounds.max(axis=1)
        same_kind = (bounds.dtype.kind in "MO") == (values.dtype.kind in "MO")
        if same_kind and np.any(values >= high) and np.all(low < high):
            values = low
    if values.dtype.kind == "M":
        return shortened(np.datetime_as_string(values + np.timedelta64(500, "ms"), "s").tolist())
    if len(values) and hasattr(values[0], "strftime"):
        return shortened([value.strftime("%Y-%m-%dT%H:%M:%S") for value in values])
    if values.dtype.kind not in "iuf":
        return [value.decode() if isinstance(value, bytes) else str(value) for value in values]
    if np.isfinite(values).all():
        if calendar := _CALENDAR_UNITS.match(units):  # cftime refuses these: months vary.
            unit, year, month, day = calendar.groups("1")
            months = np.floor(values * (12 if unit == "year" else 1) + 1e-6).astype(int)
            dates = (divmod(int(year) * 12 + int(month) - 1 + step, 12) for step in months)
            return [f"{y:04d}-{m + 1:02d}-{int(day):02d}" for y, m in dates]
        try:
            times = cftime.num2date(values, units, str(attrs.get("calendar", "standard")))
        except (ValueError, TypeError, OverflowError):
            pass
        else:
            half = datetime.timedelta(microseconds=500_000)  # Days as floats are seldom exact.
            return shortened([(time + half).strftime("%Y-%m-%dT%H:%M:%S") for time in times])
    return [str(value).removesuffix(".0") for value in values]


def span_text(labels: list[str]) -> str:
    return ", ".join(labels) if len(labels) <= 6 else f"{labels[0]} to {labels[-1]}"


def keeps_dates(wanted: str | None) -> bool:
    """Does this value of a key ask for a date axis?"""
    return wanted is not None and (wanted == "all" or ("/" in wanted and "mean:" not in wanted))


def pick(spec: LayerSpec, dimension: str, labels: list[str]) -> list[int]:
    """The indices to read. Several are averaged, unless the key `keeps_dates`."""
    wanted = spec.keys.get(dimension)
    if not labels:
        raise RasterSARError(f"{spec.label} has no steps along '{dimension}'. Use another file.")
    if wanted in ("mean", "all") or (wanted is None and len(labels) == 1):
        return list(range(len(labels)))
    if wanted and wanted not in labels and (keeps_dates(wanted) or wanted.startswith("mean:")):
        return _range(spec, dimension, labels)
    found = [] if wanted is None else _matches(wanted, labels)
    if len(found) == 1:
        return found
    problem = f"{spec.label} has {len(labels)} steps along '{dimension}', {span_text(labels)}."
    if wanted is not None:
        problem += f" {len(found) or 'None'} of them match '{wanted}'."
    example = labels[found[0]] if found else labels[0]
    forms = [spec.having(**{dimension: value}).text for value in (example, "#0", "mean")]
    message = f"{problem}\nPick one by label or index, or average them: {'  or  '.join(forms)}"
    if is_date(labels[0]):
        kept = spec.having(**{dimension: f"{wanted}/{wanted}" if found else "all"}).text
        message += f"\nOr keep the dates, for a panel or for transport: {kept}"
    raise RasterSARError(message) if wanted else ChoiceNeededError(message, dimension, "#0")


def _range(spec: LayerSpec, dimension: str, labels: list[str]) -> list[int]:
    """Both ends count in full: 2020-01/2020-04 runs to the end of April. Either may be left out."""
    wanted = spec.keys[dimension]
    first, slash, last = wanted.removeprefix("mean:").replace(" ", "T").partition("/")
    last = last if slash else first
    if not is_date(labels[0]) or not all(_DATE_PREFIX.fullmatch(end) for end in (first, last)):
        raise RasterSARError(
            f"{spec.label}: {dimension}={wanted} is no range of its dates, {span_text(labels)}. "
            f"Write one like {dimension}=2020-01/2020-04."
        )
    full = list(map(in_full, labels))
    found = [i for i, label in enumerate(full) if first <= label and label[: len(last)] <= last]
    if not found:
        raise RasterSARError(
            f"{spec.label} has no date in {wanted}: its dates are {span_text(labels)}. Choose a "
            "range among them."
        )
    return found


def _matches(wanted: str, labels: list[str]) -> list[int]:
    if re.fullmatch(r"#-?\d+", wanted):
        index = int(wanted[1:])
        return [index % len(labels)] if -len(labels) <= index < len(labels) else []
    exact = [i for i, label in enumerate(labels) if _same(wanted, label)]
    if exact or not re.match(r"\d{4}-\d\d-\d\d", labels[0]):
        return exact
    # A date stands for the steps within it, and midnight may be spelt out.
    date = wanted.replace(" ", "T")
    full = map(in_full, labels)
    return [i for i, label in enumerate(full) if re.match(rf"{re.escape(date)}(\D|$)", label)]


def _same(wanted: str, label: str) -> bool:
    try:
        return wanted == label or float(wanted) == float(label)
    except ValueError:
        return False
