"""The dates that several layers share."""

from collections.abc import Mapping

import numpy as np

from rastersar.core.dates import DAY, STEPS, Dates, some
from rastersar.errors import RasterSARError, warn

_HOURLY = DAY / 8  # The longest step of weather that a pass may be matched to.


def shared_dates(layers: Mapping[str, Dates]) -> tuple[Dates, dict[str, list[int]]]:
    """The dates that all layers have, as the first stamps them, and their indices in each."""
    (first, own), *others = layers.items()
    if nearest := {name: found for name, dates in others if (found := _nearest_hours(own, dates))}:
        warn(f"Each date of {first} takes the nearest hour of {some(list(nearest))}.")
        scenes = {
            n: Dates.of([own.labels[i] for i in at], own.calendar) for n, at in nearest.items()
        }
        dates, picks = shared_dates({**layers, **scenes})
        steps = {name: list(found.values()) for name, found in nearest.items()}
        return dates, picks | {name: [steps[name][i] for i in picks[name]] for name in nearest}
    for name, dates in others:
        _require_alike(first, own, name, dates)
    period = _common_period(list(layers.values()))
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
    if others and own.calendar == STEPS:
        warn(
            f"The steps of {some(list(layers))} have numbers but no dates, and were paired by "
            "number. If they count from different starts, give their time axes units such as "
            "'hours since 2020-01-01'."
        )
    for name, has in keys.items():
        if lacking := sorted(set().union(*keys.values()) - set(has)):
            warn(f"{name} lacks {some(lacking)}, so those dates are left out.")
    picks = {n: [i for i, key in enumerate(has) if key in common] for n, has in keys.items()}
    return Dates.of([own.labels[i] for i in picks[first]], own.calendar), picks


def _nearest_hours(scenes: Dates, weather: Dates) -> dict[int, int]:
    """For satellite passes against hourly weather: the step of each pass that has one."""
    off_the_hour = any(key[14:] != "00:00" for key in scenes.keys(None))
    if STEPS in (scenes.calendar, weather.calendar) or scenes.calendar != weather.calendar:
        return {}
    if not off_the_hour or set(scenes.keys(None)) & set(weather.keys(None)):
        return {}
    both = Dates.of([*scenes.labels, *weather.labels], scenes.calendar).seconds()
    passes, hours = np.split(both, [len(scenes)])
    step = np.diff(hours).min()
    if step > _HOURLY or np.median(np.diff(passes)) <= step:
        return {}
    apart = np.abs(np.subtract.outer(passes, hours))
    found = {i: int(row.argmin()) for i, row in enumerate(apart) if row.min() <= step / 2}
    return found if len(found) > 1 else {}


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


def _common_period(layers: list[Dates]) -> str | None:
    """The year, month or day by which to pair dates, if their stamps alone pair fewer."""

    def shared(period: str | None) -> int:
        return len(set.intersection(*(set(dates.keys(period)) for dates in layers)))

    periods = {dates.period() for dates in layers}
    period = periods.pop() if periods in ({"month"}, {"year"}) else "day"
    once = all(len(set(dates.keys(period))) == len(dates) for dates in layers)
    return (
        period if layers[0].calendar != STEPS and once and shared(period) > shared(None) else None
    )


def _only_holes(one: Dates, other: Dates) -> bool:
    """Scenes on odd days may be set against daily weather. A month is not its first day."""
    finer, coarser = sorted((one, other), key=lambda dates: np.diff(dates.seconds()).min())
    steps = np.diff(coarser.seconds())
    irregular = len(set(steps)) > 1 and coarser.period() is None
    if irregular and set(coarser.keys(None)) <= set(finer.keys(None)):
        return True
    if {finer.period(), coarser.period()} & {"month", "year"}:
        return False
    # Means over 8 or 10 days are stamped at midnight or noon; a scene has the hour of its pass.
    clocked = any(key[11:] not in ("00:00:00", "12:00:00") for key in coarser.keys(None))
    whole_days = set(np.round(steps / DAY).tolist())
    by_day = coarser.calendar != STEPS and np.diff(finer.seconds()).min() > 0.9 * DAY
    return bool(by_day and (clocked or len(whole_days) > 1))
