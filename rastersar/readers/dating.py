"""Dates in names, and matching the dates of several layers."""

import datetime
import re
from collections.abc import Mapping

from rastersar.core.dates import STEPS, Dates, some
from rastersar.errors import RasterSARError, warn

_YEAR = r"(?<!\d)(?P<year>1[89]\d\d|2[01]\d\d)"
_MONTH, _DAY = r"(?P<month>0[1-9]|1[0-2])", r"(?P<day>0[1-9]|[12]\d|3[01])"
_CLOCK = r"(?P<hour>[01]\d|2[0-3])(?:[-:h_]?(?P<minute>[0-5]\d)(?:[-:m_]?(?P<second>[0-5]\d))?)?"
# The most exact first.
_FORMS = [
    re.compile(form + r"(?!\d)")
    for form in (
        rf"{_YEAR}(?P<mark>[-_./m]?){_MONTH}(?P=mark){_DAY}(?:[Tt_ .-]?{_CLOCK})?",
        rf"(?:(?<=A)|(?<=doy)){_YEAR}(?P<ordinal>[0-3]\d\d)",
        rf"{_YEAR}[-_./m]?{_MONTH}",
        rf"{_YEAR}[-_.]?(?P<ordinal>[0-3]\d\d)",
        _YEAR,
    )
]
_DAY_FIRST = re.compile(r"(?<![\d.])\d\d?[-_./]\d\d?[-_./](1[89]|2[01])\d\d(?!\d)")


def dates_in(names: list[str]) -> list[str] | None:
    """The date in each name, if all have one in the same form. Of several, the first that varies.

    >>> dates_in(["no2_v2010_20200131.tif", "no2_v2010_20200201.tif"])
    ['2020-01-31T00:00:00', '2020-02-01T00:00:00']
    >>> dates_in(["MOD11A1.A2019246.h17v04"]), dates_in(["a_01-02-2020"])
    (['2019-09-03T00:00:00'], None)
    """
    for form in _FORMS:
        found = [list(form.finditer(name)) for name in names]
        if form is not _FORMS[0] and any(map(_DAY_FIRST.search, names)):
            return None  # The day and the month could be either way round.
        options = [[_stamp(match) for match in column] for column in zip(*found, strict=False)]
        options = [stamps for stamps in options if all(stamps)]
        if varying := [stamps for stamps in options if len(set(stamps)) > 1 or len(names) == 1]:
            return varying[0]
        if options and form is _FORMS[0]:
            return options[0]
    return None


def without_date(name: str) -> str:
    """
    >>> without_date("no2_2020-01-31")
    'no2'
    """
    match = next((found for form in _FORMS if (found := form.search(name))), None)
    rest = name[: match.start()].rstrip("-_. ") + name[match.end() :] if match else name
    return rest.strip("-_. ") or name


def _stamp(match: re.Match[str]) -> str:
    parts = {k: int(v) for k, v in match.groupdict().items() if v and k != "mark"}
    ordinal = parts.pop("ordinal", 1)
    try:
        date = datetime.datetime(**{"month": 1, "day": 1} | parts)  # type: ignore[arg-type]
    except ValueError:
        return ""
    later = date + datetime.timedelta(ordinal - 1)
    return later.isoformat() if later.year == date.year else ""


def shared_dates(layers: Mapping[str, Dates]) -> tuple[Dates, dict[str, list[int]]]:
    """The dates that all layers have, as the first stamps them, and their indices in each."""
    (first, own), *others = layers.items()
    for name, dates in others:
        _require_alike(first, own, name, dates)
    period = None
    if any(dates.labels != own.labels for _, dates in others):
        exact = set.intersection(*(set(dates.keys(None)) for dates in layers.values()))
        period = own.period() if len(exact) < min(map(len, layers.values())) else None
    keys = {name: dates.keys(period) for name, dates in layers.items()}
    common = set.intersection(*map(set, keys.values()))
    if len(common) < 2:
        spans = "; ".join(f"{name} has {dates}" for name, dates in layers.items())
        raise RasterSARError(
            f"The layers share {'one date' if common else 'no date'}: {spans}. Use layers of the "
            "same dates, or time=mean for one that shall hold for all."
        )
    if period:
        warn(f"The layers stamp their dates differently, and were matched by the {period}.")
    for name, has in keys.items():
        if lacking := sorted(set().union(*keys.values()) - set(has)):
            warn(f"{name} lacks {some(lacking)}, so those dates are left out.")
    picks = {n: [i for i, key in enumerate(has) if key in common] for n, has in keys.items()}
    return Dates.of([own.labels[i] for i in picks[first]], own.calendar), picks


def _require_alike(first: str, own: Dates, name: str, dates: Dates) -> None:
    if own.calendar != dates.calendar:
        calendars = {own.calendar, dates.calendar}
        coarse = {own.period(), dates.period()} <= {"month", "year"}
        if STEPS in calendars or ("360_day" in calendars and not coarse):
            raise RasterSARError(
                f"{first} has the calendar '{own.calendar}' and {name} '{dates.calendar}', so "
                "their dates are not the same days. Convert one, as with xarray's "
                "convert_calendar, or use monthly means."
            )
        warn(
            f"{first} has the calendar '{own.calendar}' and {name} '{dates.calendar}'. Their "
            "dates were matched by name."
        )
    if own.step_text() != dates.step_text() and not _only_holes(own, dates):
        raise RasterSARError(
            f"{first} has steps of {own.step_text()} and {name} of {dates.step_text()}, so their "
            "dates do not stand for the same spans of time. Average the finer one to the other's "
            "steps first, or use time=mean for one that shall hold for all."
        )


def _only_holes(one: Dates, other: Dates) -> bool:
    """Scenes on odd days may be set against daily weather. A month is not its first day."""
    finer, coarser = sorted((one, other), key=lambda dates: min(_steps(dates)))
    irregular = len(set(_steps(coarser))) > 1 and coarser.period() is None
    return irregular and set(coarser.keys(None)) <= set(finer.keys(None))


def _steps(dates: Dates) -> list[float]:
    seconds = dates.seconds()
    return list(seconds[1:] - seconds[:-1])
