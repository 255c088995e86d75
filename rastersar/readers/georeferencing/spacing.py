"""The even steps behind an axis, whose values may be rounded or wrap round the Earth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rastersar.core.arrays import Floats, Ints

_JITTER = 0.02  # Of a step. Gaussian latitudes stay within it.
_SHORTEST_PART = 8


@dataclass(frozen=True, eq=False)
class Spacing:
    """The low edge, the step, and the stored indices in rising order.

    `cut` counts the cells below and above that are left out, since their steps are uneven.
    """

    edge: float
    step: float
    order: Ints
    cut: tuple[int, int] = (0, 0)


def even_spacing(
    stored: NDArray[Any],
    factor: float,
    longitude: bool,
    hint: tuple[float, ...],
    near: float | None,
) -> Spacing | None:
    """Of all values, or else of their even part: around `near`, or the longest.

    `hint` is an edge and a step that the file also states, which only lend their last digits.
    """
    values = stored.astype(float) * factor
    single = np.array_equal(stored.astype(np.float32), stored)
    # Doubles often hold float32 coordinates, and so their rounding.
    noise = float(np.abs(values).max() * (np.finfo(np.float32).eps if single else 1e-14))
    order = np.argsort(values, kind="stable")
    if longitude:
        values, order = _unwrapped(values)
    values, rounding = values[order], _rounding(stored) * factor
    if spacing := _fitted(values, noise, rounding, hint):
        return Spacing(*spacing, order)
    if longitude and near is not None:
        near += 360 * round((values.mean() - near) / 360)
    part = _even_part(values, noise, near)
    if len(part) >= _SHORTEST_PART and (spacing := _fitted(values[part], noise, 0, hint)):
        return Spacing(*spacing, order[part], (part.start, len(values) - part.stop))
    return None


def _rounding(stored: NDArray[Any]) -> float:
    """Half the last decimal, if the values have only a few."""
    if len(stored) < _SHORTEST_PART or stored.dtype.kind != "f":
        return 0.0
    digits = (n for n in range(6) if np.allclose(stored, stored.astype(float).round(n), 1.2e-7, 0))
    return 0.5 * 10.0 ** -next(digits, 20)


def _fitted(
    values: Floats, noise: float, rounding: float, hint: tuple[float, ...]
) -> tuple[float, float] | None:
    count = len(values)
    steps = np.arange(count) - (count - 1) / 2
    step = float(steps @ (values - values.mean()) / (steps @ steps))
    jitter = float(np.abs(values - values.mean() - step * steps).max())
    rounding = 1.3 * rounding + noise if rounding <= 0.21 * step else 0
    if step <= 0 or jitter > max(_JITTER * step, min(noise, 0.4 * step), rounding):
        return None
    # Exactly even values are taken at their word. Otherwise the roundest grid within the noise.
    slack = max(noise, jitter) if jitter > 1e-9 * step else 1e-9 * step
    step = hint[1] if abs(hint[1] - step) * count < 1e-6 * step else tidy(step, 2 * slack / count)
    edge = float(values.mean() - step * count / 2)
    if abs(hint[0] - edge) < 1e-6 * step:
        return hint[0], step
    halves = round(2 * edge / step) * step / 2
    return tidy(halves, 1e-9 * step) if abs(halves - edge) <= slack else tidy(edge, slack), step


def _even_part(values: Floats, noise: float, near: float | None) -> range:
    gaps, starts = np.diff(values), [0]
    for index, gap in enumerate(gaps):
        if abs(gap - gaps[starts[-1]]) > max(0.01 * gap, 2 * noise):
            starts.append(index)
    parts = [range(a, b + 1) for a, b in zip(starts, [*starts[1:], len(gaps)], strict=True)]
    long = [part for part in parts if len(part) >= _SHORTEST_PART]
    if near is None or not long:
        return max(parts, key=len)
    return min(long, key=lambda part: max(values[part[0]] - near, near - values[part[-1]]))


def _unwrapped(longitudes: Floats) -> tuple[Floats, Ints]:
    """Longitudes made continuous across a seam inside the axis, and their rising order."""
    values = np.unwrap(longitudes, period=360)
    order = np.argsort(values, kind="stable")
    gaps = np.diff(values[order])
    if gaps.max() > max(360 - np.ptp(values), 1.75 * np.median(gaps)):
        # Sorted as numbers, not as places: the widest hole is the outside of the area.
        values = longitudes.copy()
        order = np.argsort(values, kind="stable")
        cut = int(np.diff(values[order]).argmax()) + 1
        values[order[:cut]] += 360
        order = np.roll(order, -cut)
    return values, order


def tidy(value: float, slack: float) -> float:
    """The simplest number within `slack`: few decimals, or whole arc seconds."""
    decimals = [round(value, digits) for digits in range(13)]
    forms = [*decimals[:4], round(value * 3600) / 3600, *decimals[4:]]
    return next((form for form in forms if abs(form - value) <= slack), value)
