"""What a table holds, column by column, for `rastersar inspect`."""

from pathlib import Path

import numpy as np

from rastersar.core.dates import some
from rastersar.core.tables import printable
from rastersar.errors import ChoiceNeededError, without_warnings
from rastersar.readers.spec import LayerSpec
from rastersar.readers.tables.numbers import Cells, decimal_mark, is_missing, numbers_in
from rastersar.readers.tables.table import axes_to_try, is_numeric, open_table, table_of
from rastersar.readers.tables.where import coded


def table_facts(path: Path, spec: LayerSpec) -> list[tuple[str, str]]:
    """As (heading, text). The columns are listed even if the coordinates are yet to be named."""
    text = open_table(path, spec)
    cells, mark, facts = text.cells, None, []
    try:
        with without_warnings():
            table = table_of(text, axes_to_try(text.header, spec)[0], spec)
    except ChoiceNeededError:
        pass
    else:
        cells, mark = table.cells, table.mark
        x, y = (
            " with ".join(text.header[i] or f"column {i + 1}" for i in axis.columns)
            for axis in (table.axes.x, table.axes.y)
        )
        facts.append(("Places from", f"{x}, and {y}"))
    if not {"measure", "field", "var"} & set(spec.keys):
        facts.append(("As points", "field=COLUMN for sources; add measure=mean for stations"))
    lines = (
        printable(f"{heading or index + 1}: {_content(cells[:, index], mark)}", lines=False)
        for index, heading in enumerate(text.header)
    )
    return [("Table", f"{len(cells):,} rows"), ("Columns", "\n".join(lines)), *facts]


def _content(cells: Cells, mark: str | None) -> str:
    texts = coded(cells)[1]
    first = [text[:30] for text in texts[:100] if not is_missing(text)]
    if len(first) <= 5 or not is_numeric(cells, mark):
        return some(first + texts[100:]) or "empty"
    values, words = numbers_in(cells, decimal_mark(cells) or mark or ".")
    others = list(dict.fromkeys(word[:30] for word in cells[words]))
    also = f", and {some(others, 3)}" * bool(others)
    return f"{np.nanmin(values):.10g} to {np.nanmax(values):.10g}{also}"
