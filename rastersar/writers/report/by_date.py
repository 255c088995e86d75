"""The part of a report that follows a stack through its dates."""

from pathlib import Path

import numpy as np
import pandas as pd

from rastersar.analysis.prediction.results import Results
from rastersar.core.arrays import Floats
from rastersar.core.tiles import Tiles
from rastersar.writers.report.sections import Section
from rastersar.writers.text import write_csv


def date_section(results: Results, folder: Path) -> tuple[int, list[Section]]:
    """The date for maps to show, which is the cloudiest that is half observed, and a section."""
    dates, response = results.stack.dates, results.model.response
    if not dates:
        return 0, []
    text = (
        "Each raster has a band for each date, named after it. The maps above and the QGIS project "
        "show {}; for another date, choose its band under Symbology."
    )
    if "filled" not in results.rasters or results.stack.rasters[response].ndim == 2:
        return 0, [Section("Dates", [text.format(dates.labels[0])])]
    kinds = "filled", "predicted", "residuals"
    tiles = Tiles([results.stack.rasters[response], *(results.rasters[kind][0] for kind in kinds)])
    rows = [_figures(tiles.on(date).whole("The report")) for date in range(len(dates))]
    table = pd.DataFrame(rows).assign(date=dates.labels)
    write_csv(table[["date", *rows[0]]], folder / "dates.csv")
    _draw(table, response, folder / "dates.png")
    shown = int(np.argmax(np.where(table.gap_share <= 0.5, table.gap_share, -table.gap_share)))
    texts = [text.format(dates.labels[shown]), "dates.csv has the figures of this chart."]
    return shown, [Section("Dates", texts, figures=["dates.png"])]


def _figures(layers: Floats) -> dict[str, float]:
    observed, filled, predicted, residuals = (layer[~np.isnan(layer)] for layer in layers)

    def mean(values: Floats) -> float:
        return float(values.mean()) if len(values) else np.nan

    return {
        "mean_filled": mean(filled),
        "mean_predicted": mean(predicted),
        "rmse_fitted": mean(residuals**2) ** 0.5,
        "gap_share": 1 - len(observed) / max(len(filled), 1),
    }


def _draw(table: pd.DataFrame, response: str, path: Path) -> None:
    from rastersar.writers.figures.labels import literal
    from rastersar.writers.figures.pages import saved_figure

    with saved_figure(path, 8, 4.6, tidy=True) as figure:
        means, errors, gaps = figure.subplots(3, sharex=True, height_ratios=[2, 1, 1])
        marker = "o" if len(table) <= 60 else None
        means.plot(
            table.mean_filled, marker=marker, markersize=3, label="observed, with gaps filled"
        )
        means.plot(table.mean_predicted, "--", label="predicted")
        means.legend()
        means.set_title("").set(**literal(f"Mean of {response} over the area", 90))
        errors.plot(table.rmse_fitted, color="#555", marker=marker, markersize=3)
        errors.set(ylabel="RMSE, fitted", ylim=(0, None))
        gaps.bar(table.index, 100 * table.gap_share, color="#999")
        gaps.set(ylabel="gaps, %", ylim=(0, max(105 * table.gap_share.max(), 1)))
        ticks = np.arange(0, len(table), -(-len(table) // 5))
        gaps.set_xticks(ticks, table.date[ticks])
