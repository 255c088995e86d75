"""A raster layer seen on the target grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from rastersar import limits
from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.grid import TOLERANCE, Grid, crs_name, same_crs
from rastersar.core.units import is_amount
from rastersar.errors import RasterSARError, warn
from rastersar.readers.alignment import boxes, resample
from rastersar.readers.alignment.region import Region
from rastersar.readers.alignment.target import cell_size_ratio
from rastersar.readers.alignment.view import View, transformed_attrs
from rastersar.readers.layer import CELLS_AT_ONCE, Layer
from rastersar.readers.values.fills import screened

_WORDS = {
    "mean": "area mean",
    "sum": "sum",
    "bilinear": "bilinear",
    "nearest": "nearest cell",
    "mode": "mode",
}
_REPROJECTED_AT_ONCE = 250_000  # Target cells: each has some twenty numbers of geometry.


@dataclass(frozen=True, eq=False)
class Aligned(View):
    layer: Layer
    source: Grid  # The layer's grid, on the same turn of longitude as the target.
    target: Grid
    methods: tuple[str, str]  # Down and across.
    region: Region | None

    @property
    def reprojects(self) -> bool:
        return not same_crs(self.source.crs, self.target.crs)

    def _fill(self, values: Floats, rows: range, columns: range) -> None:
        """Resample into `values`, halving the window until the source's part of it is small."""
        window = self.target.window(rows, columns)
        if not self.reprojects:
            down, across = resample.edges_in(self.source, self.target)
            edges = down[rows.start : rows.stop + 1], across[columns.start : columns.stop + 1]
            if values.size == 1 or _cells(*map(resample.reach, edges)) <= CELLS_AT_ONCE:
                methods = tuple(m.replace("mode", "mean") for m in self.methods)
                values[:] = self._by(lambda read: resample.resample(read, *edges, methods))
                return
        elif values.size <= _REPROJECTED_AT_ONCE:
            from rastersar.readers.alignment.reproject import Quads, reproject

            quads = Quads.of(self.source, window)
            if values.size == 1 or _cells(*quads.reach()) <= CELLS_AT_ONCE:
                method = self.methods[0].replace("mode", "mean")
                values[:] = self._by(lambda read: reproject(read, quads, method))
                return
        # Rows first, since files are stored by rows.
        if len(rows) > 1 and len(rows) * 64 > len(columns):
            half = len(rows) // 2
            self._fill(values[:half], rows[:half], columns)
            self._fill(values[half:], rows[half:], columns)
        else:
            half = len(columns) // 2
            self._fill(values[:, :half], rows, columns[:half])
            self._fill(values[:, half:], rows, columns[half:])

    def _by(self, work: Callable[[resample.Reader], Floats]) -> Floats:
        if "mode" in self.methods:
            return resample.mode(self.layer.read, work, self.layer.label)
        return work(self.layer.read)

    def attrs(self) -> dict[str, str]:
        """What the stack records of the layer."""
        layer = self.layer
        attrs = layer.sources[0].attrs | self._origin()
        attrs[metadata.RESAMPLING] = "none: already on the grid"
        if layer.is_swath:
            attrs[metadata.RESAMPLING] = "area mean of a swath's pixels"
        if units := layer.spec.keys.get("units"):
            done = attrs.get(metadata.TRANSFORM)
            attrs["units"] = f"{done}({units})" if done else units
        if self.methods != ("none", "none"):
            words = " and ".join(dict.fromkeys(_WORDS[m] for m in self.methods if m != "none"))
            attrs[metadata.RESAMPLING] = f"{words} from {self.source.cell_text()}" + (
                f", {crs_name(self.source.crs)}" if self.reprojects else ""
            )
        if _refines(self.source, self.target):
            attrs[metadata.REFINED] = self.source.cell_text()
        elif "mean" in self.methods or "sum" in self.methods:
            attrs.pop(metadata.REFINED, None)
        if "resampling" in layer.spec.keys:
            attrs[metadata.METHOD] = layer.spec.keys["resampling"]
        if layer.notes:
            attrs[metadata.NOTES] = "\n".join(layer.notes)
        name = layer.spec.keys.get("transform")
        return transformed_attrs(attrs, name, layer.label) if name else attrs


def align(layer: Layer, target: Grid, region: Region | None) -> Aligned:
    """Choose how to resample, and screen the part of the layer that will be read."""
    layer = layer.onto(target)
    source, asked = layer.grid, layer.spec.keys.get("resampling")
    too_wide = target.crs.is_geographic and max(target.dx, target.dy) > 180
    if too_wide or math.prod(cell_size_ratio(source, target)) > limits.MAX_CELLS_MERGED:
        raise RasterSARError(
            f"Cells of {target.cell_text()} are far too large for {layer.label}, which has cells "
            f"of {source.cell_text()}. Use a finer --resolution, in the units of the grid's CRS."
        )
    inherited = layer.sources[0].attrs
    if metadata.TRANSFORM not in inherited:  # The logarithm of a count is no count.
        asked = asked or inherited.get(metadata.METHOD)
    if same_crs(source.crs, target.crs):
        source = boxes.near(source, target.bounds)
        edges = resample.edges_in(source, target)
        down, across = (
            "none"
            if resample.coincide(e)
            else asked or ("bilinear" if e[1] - e[0] < 1 - TOLERANCE else "mean")
            for e in edges
        )
        rows, columns = (range(math.floor(e[0] + 1e-6), math.ceil(e[-1] - 1e-6)) for e in edges)
        if "bilinear" in (down, across):
            rows, columns = map(resample.reach, edges)
    else:
        down = across = asked or ("bilinear" if _refines(source, target) else "mean")
        rows, columns = _window_under(source, target)
    rows = range(max(rows.start, 0), min(rows.stop, source.rows))
    layer = screened(layer, [rows], columns)
    if metadata.CLASSES in layer.sources[0].attrs:
        if any("read at the mean of" in note for note in layer.notes):
            raise RasterSARError(f"{layer.label} holds classes, which have no mean. Pick one step.")
        down, across = (m if m in ("none", "nearest") else "mode" for m in (down, across))
    elif not asked and {down, across} != {"none"} and is_amount(units := _units(layer)):
        warn(
            f"{layer.label} is in '{units}', which looks like a count or an amount in each cell, "
            "and was averaged onto the grid. To keep its total, add resampling=sum; "
            "resampling=mean ends this warning."
        )
    return Aligned(layer, source, target, (down, across), region)


def _units(layer: Layer) -> str:
    attrs = layer.sources[0].attrs
    return (
        "" if metadata.TRANSFORM in attrs else layer.spec.keys.get("units", attrs.get("units", ""))
    )


def _refines(source: Grid, target: Grid) -> bool:
    ratio = cell_size_ratio(source, target)
    same = same_crs(source.crs, target.crs)
    return min(ratio) < 1 - TOLERANCE if same else math.prod(ratio) < 0.9


def _window_under(source: Grid, target: Grid) -> tuple[range, range]:
    box = boxes.footprint(target.bounds, target.crs, source.crs)
    box = box and boxes.intersection(box, source.bounds, source.crs.is_geographic)
    if box is None:
        return range(source.rows), range(source.columns)
    frame = replace(source, rows=1, columns=1, west=box[0], north=box[3])
    frame = replace(frame, dx=box[2] - box[0], dy=box[3] - box[1])
    rows, columns = map(resample.reach, resample.edges_in(boxes.near(source, box), frame))
    return rows, columns


def _cells(rows: range, columns: range) -> int:
    return len(rows) * len(columns)
