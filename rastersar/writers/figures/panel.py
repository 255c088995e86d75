"""One map of a figure, as a value that another process can draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from rastersar.core.grid import Grid
from rastersar.writers.colours import Scale
from rastersar.writers.sheets import Survey

Overlay: TypeAlias = Callable[[Any], None]


@dataclass(frozen=True)
class Panel:
    """`overlay` draws on the map's axes. `spots` are the x, y and value of cells to enlarge."""

    title: str
    grid: Grid
    survey: Survey
    scale: Scale
    units: str
    overlay: Overlay | None = None
    spots: tuple[tuple[float, float, float], ...] = ()


def together(overlays: Sequence[Overlay | None]) -> Overlay:
    return partial(_draw_all, tuple(filter(None, overlays)))


def _draw_all(overlays: Sequence[Overlay], ax: Any) -> None:
    for overlay in overlays:
        overlay(ax)
