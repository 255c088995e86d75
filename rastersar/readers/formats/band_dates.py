"""The dates of a raster's bands: in tags, in descriptions, or in the sidecar of R's terra."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from rastersar.core.dates import CALENDARS, STANDARD, Dates, is_date
from rastersar.core.encoding import numbers_in
from rastersar.readers.dates.axis import labels_of
from rastersar.readers.dates.names import dates_in
from rastersar.readers.dates.patterns import KEY, dates_by_pattern
from rastersar.readers.dates.text import dates_written
from rastersar.readers.files.local import LocalFile
from rastersar.readers.spec import LayerSpec

_DATE_TAGS = ("time", "date", "datetime", "acquisition_date", "time_coverage_start")


@dataclass(frozen=True)
class BandDates:
    """`variables` are what the bands' descriptions say besides their dates."""

    dates: list[str]
    dated_by: str
    calendar: str = STANDARD
    variables: tuple[str, ...] = ()


def band_dates(dataset: Any, bands: list[int], file: LocalFile, spec: LayerSpec) -> BandDates:
    """No dates, unless each band has one."""
    own, tags = dataset.tags(), [dataset.tags(band) for band in bands]
    stated = own.get("time#calendar") or own.get("calendar") or STANDARD
    calendar = Dates.of([], stated).calendar
    calendar = calendar if calendar in CALENDARS else STANDARD
    described = [dataset.descriptions[band - 1] or "" for band in bands]
    if KEY in spec.keys and len(bands) > 1 and "band" not in spec.keys:
        dates = dates_by_pattern(described, spec.keys[KEY], spec.label, calendar)
        return BandDates(dates, f"its bands' descriptions, by {KEY}=", calendar)
    values = [v for tag in tags for v in numbers_in(tag.get("NETCDF_DIM_time"))]
    if "time#units" in own and len(values) == len(bands):
        labels = labels_of(np.array(values), {"units": own["time#units"], "calendar": calendar})
        dates = labels if all(map(is_date, labels)) else []
        return BandDates(dates, "the time axis in its tags", calendar)
    if len(bands) == 1:
        tags[0] = own | tags[0]
    texts = [next((v for k, v in tag.items() if k.lower() in _DATE_TAGS), "") for tag in tags]
    # A lone band's description may cite a year that is not its date.
    named = dates_in(described, calendar) if len(bands) > 1 else None
    variables = tuple(named.rest(described) if named else described)
    # Releases before the tag `calendar` wrote 30 February without it.
    for tried in dict.fromkeys([calendar, "360_day"]) if all(texts) else ():
        if written := dates_written(texts, tried):
            return BandDates(written, "its bands' tags", tried, variables)
    if tagged := dates_in(texts, calendar):
        return BandDates(tagged.dates, "its bands' tags", calendar, variables)
    if beside := _terra_dates(file, len(bands)):
        return BandDates(beside, f"{file.path.name}.aux.json", STANDARD, variables)
    return BandDates(named.dates if named else [], "its bands' descriptions", calendar, variables)


def _terra_dates(file: LocalFile, count: int) -> list[str] | None:
    """terra writes a whole date for a year or a month too, with zeros for what it lacks."""
    try:
        sidecar = json.loads(file.path.with_name(f"{file.path.name}.aux.json").read_bytes())
        times = sidecar["time"] if isinstance(sidecar["time"], list) else [sidecar["time"]]
        parts = {"years": 1, "yearmonths": 2}.get(sidecar.get("timestep"), 3)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if file.address or len(times) != count or sidecar.get("timestep") in ("raw", "months"):
        return None
    texts = ["-".join(str(time).split("-", 2)[:parts]) for time in times]
    return dates_written(texts)
