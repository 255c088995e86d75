"""A QGIS project with a print layout, as XML. Writing it needs no QGIS."""

import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rastersar.core.grid import Bounds, Grid
from rastersar.model.misfit import REJECTED
from rastersar.writers.gis.qgis import ProjectLayer
from rastersar.writers.opening import Opening
from rastersar.writers.stamp import stamp
from rastersar.writers.text import render

Groups = Mapping[str, Sequence[ProjectLayer]]

_FRAME = 195, 128  # The printed map, in mm.
# Of the area's side. A smaller answer gets a close-up in print, and a speck is zoomed to at first.
_SMALL, _SPECK = 0.3, 0.1
_ANSWER = "Answer"
_PRINTED_LETTERS = 1500  # What fits under the map.


def answer_first(groups: Groups) -> Groups:
    """The layers that are switched on move to a group on top, with the rasters at its foot."""
    shown = [layer for layers in groups.values() for layer in layers if layer.visible]
    shown.sort(key=lambda layer: (layer.is_opaque, not layer.geometry, not layer.in_legend))
    hidden = {name: [x for x in layers if not x.visible] for name, layers in groups.items()}
    return {_ANSWER: shown, **hidden}


def write_project(
    opening: Opening, warnings: Iterable[str], groups: Groups, grid: Grid, path: Path
) -> None:
    """Groups and their layers are listed from the top of the map down.

    Every layer of results carries the `warnings` in its abstract.
    """
    alert = [f"Warning: {opening.alert}"] * bool(opening.alert)
    others = [f"Warning: {text}" for text in opening.others(warnings)]
    findings = [*filter(None, [*opening.lead, opening.finding]), *others]

    def described(layer: ProjectLayer) -> ProjectLayer:
        parts = [layer.abstract, *stamp().values(), *([] if layer.is_given else alert + others)]
        return replace(layer, about="\n\n".join(dict.fromkeys(parts)), doubts="")

    shown = (layer for layers in groups.values() for layer in layers if layer.visible)
    focus = next((layer.focus for layer in shown if layer.focus), grid)
    part, whole = max(focus.shape) / max(grid.shape), _widened(grid.bounds, 1.06, 1.06)
    names = {_ANSWER: f"{_ANSWER} (in doubt: {REJECTED})"} if alert else {}
    authority = grid.crs.to_authority(min_confidence=100)
    xml = render(
        "project.qgs",
        title=". ".join([opening.title, *stamp().values()]),
        abstract="\n\n".join(alert + findings),
        alert=opening.alert,
        findings=_printed(findings, _PRINTED_LETTERS - len(opening.alert)),
        groups={names.get(n, n): list(map(described, own)) for n, own in groups.items() if own},
        extent=_widened(focus.bounds, 3, 3) if part < _SPECK and not alert else whole,
        frame=_FRAME,
        printed=_in_frame(whole, _FRAME[0] / _FRAME[1]),
        closeup=_in_frame(_widened(focus.bounds, 1.1, 1.1), 1) if part < _SMALL else None,
        wide=grid.reach(grid.columns / 4, 0)[1] > 2,
        wkt=grid.crs.to_wkt(),
        authid=":".join(authority) if authority else "",
        crs_name=grid.crs.name,
        geographic=grid.crs.is_geographic,
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{path.stem}.qgs", xml)


def _in_frame(extent: Bounds, shape: float) -> Bounds:
    """Widened to that width over height. QGIS would otherwise cut it to the shape of the frame."""
    ratio = (extent[2] - extent[0]) / (extent[3] - extent[1]) / shape
    return _widened(extent, max(1 / ratio, 1), max(ratio, 1))


def _widened(bounds: Bounds, across: float, down: float) -> Bounds:
    corners = np.reshape(bounds, (2, 2))
    middle = corners.mean(axis=0)
    west, south, east, north = (middle + (corners - middle) * [across, down]).ravel().tolist()
    return west, south, east, north


def _printed(texts: Sequence[str], letters: int) -> str:
    """As many as fit, whole."""
    fit = int(np.sum(np.cumsum([len(text) + 80 for text in texts]) <= letters))
    rest = ["Read report.html for the other findings and warnings."] * (fit < len(texts))
    return "\n".join([*texts[:fit], *rest])
