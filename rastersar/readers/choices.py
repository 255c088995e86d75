"""Picking a step along an extra dimension: by label, by `#INDEX`, by a range, or `mean`."""

import re

from rastersar.core.dates import in_full, is_date
from rastersar.errors import ChoiceNeededError, RasterSARError
from rastersar.readers.dates.axis import MISSING
from rastersar.readers.spec import LayerSpec

_DATE_PREFIX = re.compile(r"(\d{4}(-\d\d(-\d\d(T\d\d(:\d\d){0,2})?)?)?)?")


def span_text(labels: list[str]) -> str:
    return ", ".join(labels) if len(labels) <= 6 else f"{labels[0]} to {labels[-1]}"


def keeps_dates(wanted: str | None) -> bool:
    """Does this value of a key ask for a date axis?"""
    return wanted is not None and (wanted == "all" or ("/" in wanted and "mean:" not in wanted))


def require_stamped(labels: list[str], label: str, dimension: str) -> None:
    if MISSING in labels:
        raise RasterSARError(
            f"{label}: step #{labels.index(MISSING)} along '{dimension}' has no time stamp, so its "
            "date is unknown. Mend the stamp, or remove that step, as with xarray's drop_isel."
        )


def pick(spec: LayerSpec, dimension: str, labels: list[str]) -> list[int]:
    """The indices to read. Several are averaged, unless the key `keeps_dates`."""
    wanted = spec.keys.get(dimension)
    if not labels:
        raise RasterSARError(f"{spec.label} has no steps along '{dimension}'. Use another file.")
    if keeps_dates(wanted) or (wanted or "").startswith("mean:"):
        require_stamped(labels, spec.label, dimension)
    if wanted in ("mean", "all") or (wanted is None and len(labels) == 1):
        return list(range(len(labels)))
    if wanted and wanted not in labels and (keeps_dates(wanted) or wanted.startswith("mean:")):
        return _range(spec, dimension, labels)
    indices = [] if wanted is None else _matches(wanted, labels)
    if len(indices) == 1:
        return indices
    problem = f"{spec.label} has {len(labels)} steps along '{dimension}', {span_text(labels)}."
    if wanted is not None:
        problem += f" {len(indices) or 'None'} of them match '{wanted}'."
    example = labels[indices[0]] if indices else labels[0]
    forms = [spec.having(**{dimension: value}).text for value in (example, "#0", "mean")]
    message = f"{problem}\nPick one by label or index, or average them: {'  or  '.join(forms)}"
    if is_date(labels[0]):
        kept = spec.having(**{dimension: f"{wanted}/{wanted}" if indices else "all"}).text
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
    indices = [i for i, label in enumerate(full) if first <= label and label[: len(last)] <= last]
    if not indices:
        raise RasterSARError(
            f"{spec.label} has no date in {wanted}: its dates are {span_text(labels)}. Choose a "
            "range among them."
        )
    return indices


def _matches(wanted: str, labels: list[str]) -> list[int]:
    if re.fullmatch(r"#-?[0-9]{1,18}", wanted):
        index = int(wanted[1:])
        return [index % len(labels)] if -len(labels) <= index < len(labels) else []
    exact = [i for i, label in enumerate(labels) if _same(wanted, label)]
    if exact or not any(map(is_date, labels)):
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
