"""Tables as LaTeX, ready for `\\input`. They need no package."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from rastersar.core.tables import Table, number, printable
from rastersar.model.effect_tables import effect_tables
from rastersar.model.fitted import FittedModel, heading
from rastersar.model.summary import coefficient_table, extent
from rastersar.writers.stamp import stamp

_ESCAPES = {letter: f"\\{letter}" for letter in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",  # After the end of a row, a bare one would open an argument.
    "*": "{*}",
    "\N{GREEK SMALL LETTER MU}": r"$\mu$",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{DEGREE SIGN}": r"$^\circ$",
}
_SCRIPTS = {"<sub>": "$_{{{}}}$", "<super>": "$^{{{}}}$"}
# A wide table is shrunk if graphicx is loaded, and otherwise overhangs both margins alike.
_FITTED_TO_THE_LINE = (
    r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi"
    r"\makebox[\linewidth]{\usebox0}"
)
_NUMBER = re.compile(r"(-?\d[\d.]*)(?:e([-+]\d+))?")


def write_model_table(model: FittedModel, path: Path) -> None:
    """The coefficients and the effects, with the size and the fit in the caption."""
    figures = [f"n = {model.n_cells:,}", f"RMSE {model.rmse:.4f} standard deviations"]
    if "aic" in model.diagnostics:
        figures.append(f"AIC {number(model.diagnostics['aic'], ',.1f')}")
    caption = f"{heading(model)}, on {extent(model)}: {', '.join(figures)}."
    write_tables(caption, [coefficient_table(model), *effect_tables(model)], path)


def write_tables(caption: str, tables: Sequence[Table], path: Path) -> None:
    """One float, with a panel for each table."""
    lines = [r"\begin{table}", r"\centering", r"\footnotesize", r"\setlength{\tabcolsep}{4pt}"]
    lines.append(rf"\caption{{{escaped(' '.join([caption, *stamp().values()]))}}}")
    for table in tables:
        lines += _panel(table, titled=len(tables) > 1)
    path.write_text("\n".join([*lines, r"\end{table}", ""]), "utf-8", "backslashreplace")


def _panel(table: Table, titled: bool) -> list[str]:
    def row(cells: Sequence[str], texts: int) -> str:
        typeset = [*map(escaped, cells[:texts]), *map(_with_maths, cells[texts:])]
        return " & ".join(typeset) + r" \\"

    width = len(table.header)
    sides = "l" * table.first_number + "r" * (width - table.first_number)
    return [
        *[rf"\par\medskip\textbf{{{escaped(table.title)}}}\par\smallskip"] * titled,
        rf"\sbox0{{\begin{{tabular}}{{{sides}}}",
        r"\hline",
        row(table.header, width),
        r"\hline",
        *(row(cells, table.first_number) for cells in table.rows),
        r"\hline",
        r"\end{tabular}}",
        _FITTED_TO_THE_LINE,
        *[rf"\par\smallskip\parbox{{\linewidth}}{{{escaped(table.note)}}}"] * bool(table.note),
    ]


def _with_maths(cell: str) -> str:
    """Numbers get a true minus sign, and powers of ten."""

    def typeset(match: re.Match[str]) -> str:
        return f"${match[1]}" + (rf"\times10^{{{int(match[2])}}}$" if match[2] else "$")

    return _NUMBER.sub(typeset, escaped(cell))


def escaped(text: str) -> str:
    r"""Text that LaTeX prints as it stands.

    >>> print(escaped("NO₂ & pm_25, 5%"))
    NO$_{2}$ \& pm\_25, 5\%
    """
    return "".join(map(_escaped_letter, printable(text, lines=False)))


def _escaped_letter(letter: str) -> str:
    kind = unicodedata.decomposition(letter).partition(" ")[0]
    if kind in _SCRIPTS:
        return _SCRIPTS[kind].format(unicodedata.normalize("NFKC", letter).replace("\u2212", "-"))
    return _ESCAPES.get(letter, letter)
