"""What a file holds, and how it will be read."""

import warnings
from dataclasses import replace

import numpy as np

from rastersar.core.classes import Legend
from rastersar.core.dates import STANDARD, STEPS, some
from rastersar.core.encoding import ANY_VALUE
from rastersar.core.grid import bounds_text, crs_name
from rastersar.core.tables import printable
from rastersar.errors import ChoiceNeededError, RasterSARError, RasterSARWarning, recording
from rastersar.readers.alignment import boxes
from rastersar.readers.files.archives import raster_members
from rastersar.readers.files.kinds import kind_of
from rastersar.readers.files.local import LocalFile
from rastersar.readers.files.resolve import local_files
from rastersar.readers.formats.dispatch import contents
from rastersar.readers.layer import Layer, bands_of_rows, open_layer
from rastersar.readers.spec import LayerSpec, files_of, parse_layer
from rastersar.readers.tables.cells import ScatteredError
from rastersar.readers.tables.summary import table_facts
from rastersar.readers.values.fills import screened
from rastersar.readers.vectors.layer import VectorLayer, dimension_of, grid_around, is_vector
from rastersar.readers.vectors.view import measured

_CELLS_SURVEYED = 50_000_000


def describe(text: str) -> list[tuple[str, str]]:
    """Facts about a LAYER, as (heading, text). A choice that is still open is one of them."""
    spec = parse_layer(text)
    facts = []
    try:
        files = local_files(spec)
        if kind_of(files[0]) == "table":
            facts += table_facts(files[0].path, spec)
        if is_vector(spec, files):
            return facts + _vector_facts(spec, files)
        if members := [name for path in files_of(spec.path)[:1] for name in raster_members(path)]:
            facts.append(("In the zip", "\n".join(members)))
        with warnings.catch_warnings(action="ignore", category=RasterSARWarning):
            facts.append(
                (
                    "Holds",
                    "\n".join(printable(line, lines=False) for line in contents(files[0], spec)),
                )
            )
            with recording() as said:
                facts += _layer_facts(open_layer(spec, files))
        # What is warned of is mostly among the notes already.
        more = [
            text for text in said if text.partition(": ")[2] not in facts[-1][1] or ": " not in text
        ]
        return facts + [("Doubts", "\n".join(more))] * bool(more)
    except ScatteredError:
        return facts + _vector_facts(spec.without("var"), files)
    except ChoiceNeededError as choice:
        return [*facts, ("To choose", str(choice))]


def _vector_facts(spec: LayerSpec, files: list[LocalFile]) -> list[tuple[str, str]]:
    with warnings.catch_warnings(action="ignore", category=RasterSARWarning), recording() as said:
        layer = VectorLayer.of(spec, files)
        facts = layer.facts(table := layer.table(every_column=True))
        try:  # Measuring it shows what else it needs, such as where=.
            if "field" in spec.keys:
                measured(layer, grid_around(table), None)
            elif dimension_of(table) == 0:
                measured(
                    replace(layer, spec=spec.having(measure="count")), grid_around(table), None
                )
        except RasterSARError as error:
            said.append(str(error))
    return facts + [("Doubts", "\n".join(dict.fromkeys(said)))] * bool(said)


def _date_facts(layer: Layer) -> list[tuple[str, str]]:
    facts = []
    if dates := layer.dates:
        listed = dates.labels if len(dates) <= 8 else (*dates.labels[:5], "...", *dates.labels[-2:])
        lines = f"{dates}; the values below are their mean", ", ".join(listed)
        facts.append(("Dates", "\n".join(lines)))
    if layer.dated_by:
        other = dates and dates.calendar not in (STANDARD, STEPS)
        calendar = f", in the calendar {dates.calendar}" if dates and other else ""
        facts.append(("Dated by", layer.dated_by + calendar))
    return facts


def _layer_facts(layer: Layer) -> list[tuple[str, str]]:
    grid, source = layer.grid, layer.sources[0]
    columns = range(grid.columns)
    bands = bands_of_rows(range(grid.rows), grid.columns)
    step = -(-grid.rows * grid.columns // _CELLS_SURVEYED)
    bands = bands[step // 2 :: step] or bands
    layer = screened(layer, bands, columns)
    low, high, missing, cells = np.inf, -np.inf, 0, 0
    for rows in bands:
        values = layer.read(rows, columns)
        low, high = (
            np.fmin.reduce(values, None, initial=low),
            np.fmax.reduce(values, None, initial=high),
        )
        missing, cells = missing + int(np.isnan(values).sum()), cells + values.size
    part = f" (from {cells / grid.rows / grid.columns:.0%} of the rows)" * (step > 1)
    legend = Legend.of(layer.sources[0].attrs)
    encoding, notes = source.encoding, list(layer.notes)
    if (encoding.scale, encoding.offset) != (1, 0):
        notes.append(f"Stored values are times {encoding.scale:g}, plus {encoding.offset:g}.")
    if boxes.conventional(grid) != grid:
        notes.append("Its longitudes are wrapped to run from -180.")
    fills = [f"{fill:g}" for fill in encoding.fills] + [
        f"{a:g} to {b:g}" for a, b in encoding.holes
    ]
    if encoding.valid != ANY_VALUE:
        fills.append("all outside {:g} to {:g}".format(*encoding.valid))
    return [
        ("Name", layer.name),
        ("Size", f"{grid.rows:,} rows x {grid.columns:,} columns"),
        *_date_facts(layer),
        ("CRS", crs_name(grid.crs)),
        ("Cell size", grid.cell_text()),
        ("Extent", f"{bounds_text(boxes.conventional(grid).bounds)} (west, south, east, north)"),
        ("Units", source.attrs.get("units", "not stated")),
        *(
            [
                (
                    "Classes",
                    some([legend.label(c) for c in legend.colours or legend.names], 20)
                    or "unnamed",
                )
            ]
            if legend
            else []
        ),
        ("Values", (f"{low:.6g} to {high:.6g}" if missing < cells else "none") + part),
        (
            "Nodata",
            f"{missing / cells:.1%} of cells{part}; declared as {', '.join(fills) or 'none'}",
        ),
        ("Assumed", "\n".join(notes) or "nothing"),
    ]
