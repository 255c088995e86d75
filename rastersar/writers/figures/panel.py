"""One map of a figure, as a value that another process can draw."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rastersar.core.grid import Grid
from rastersar.writers.colours import Scale
from rastersar.writers.sheets import Survey


@dataclass(frozen=True)
class Panel:
    """`overlay` draws on the map's axes."""

    title: str
    grid: Grid
    survey: Survey
    scale: Scale
    units: str
    overlay: Callable[[Any], None] | None = None
