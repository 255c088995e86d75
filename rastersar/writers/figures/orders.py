"""Figures that are drawn aside while other files are written. This module needs no cartopy."""

import io
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias
from warnings import catch_warnings

from rastersar.errors import RasterSARWarning, recording, warn
from rastersar.model.result import Model
from rastersar.runtime.aside import aside, has_side_process
from rastersar.writers.figures.formats import drawn_formats, figures_as
from rastersar.writers.figures.panel import Panel

Order: TypeAlias = Callable[[], None]  # Waits for a figure, and saves it.
_early: dict[Hashable, Callable[[], tuple[bytes, list[str]]]] = {}


@dataclass(frozen=True)
class Footprints:
    """Those of some of a model's covariates, as the subject of a figure."""

    model: Model
    covariates: tuple[str, ...]


@dataclass(frozen=True)
class Curves:
    """The same for their curves."""

    model: Model
    covariates: tuple[str, ...]


Subject: TypeAlias = Model | Footprints | Curves | Sequence[Panel]


def order_figure(subject: Subject, path: Path) -> Order:
    """Of a model's stencil, of its footprints or curves, or of maps."""
    early = _early.pop(_look(subject), None) if _early else None
    drawings = {
        kind: early if early and kind == "png" else aside(_drawn, subject, kind)
        for kind in drawn_formats()
    }

    def collect() -> None:
        for kind, drawn in drawings.items():
            content, said = drawn()
            path.with_suffix(f".{kind}").write_bytes(content)
            for warning in said if kind == "png" else ():
                warn(warning)

    return collect


def draw_early(subject: Subject) -> None:
    """For a later order of the very same figure, while the side process has nothing to do."""
    if has_side_process():
        _early[_look(subject)] = aside(_drawn, subject, "png")


def _look(subject: Subject) -> Hashable:
    if not isinstance(subject, Sequence):
        return subject
    return tuple(
        (
            p.title,
            p.grid,
            p.scale,
            p.units,
            p.overlay,
            p.spots,
            hash(p.survey.preview.tobytes()),
        )
        for p in subject
    )


def _drawn(subject: Subject, kind: str) -> tuple[bytes, list[str]]:
    from rastersar.writers.figures import pages

    content = io.BytesIO()
    with (
        figures_as(kind),
        recording() as said,
        catch_warnings(action="ignore", category=RasterSARWarning),
    ):
        if isinstance(subject, Model):
            pages.write_stencil_figure(subject, content)
        elif isinstance(subject, Footprints):
            pages.write_footprint_figure(subject.model, subject.covariates, content)
        elif isinstance(subject, Curves):
            pages.write_curve_figure(subject.model, subject.covariates, content)
        else:
            pages.write_maps(subject, content)
    return content.getvalue(), said
