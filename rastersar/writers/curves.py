"""A model's curves as a table and a figure."""

from pathlib import Path

import pandas as pd

from rastersar.analysis.effects.curve import curve
from rastersar.model.result import Model
from rastersar.writers.figures.orders import Curves, Order, order_figure
from rastersar.writers.text import write_csv


def write_curves(model: Model, folder: Path) -> dict[str, Order]:
    """Those of the auto form. Returns the figure, which is still being drawn."""
    if not model.curves:
        return {}
    order = order_figure(Curves(model, tuple(model.curves)), folder / "curves.png")
    tables = [
        own.to_dataframe().assign(verdict=own.verdict, reference=own.reference, doubts=own.doubts)
        for own in (curve(model, name) for name in model.curves)
    ]
    table = pd.concat(tables, keys=list(model.curves), names=["covariate"])
    write_csv(table.reset_index(), folder / "curves.csv")
    return {"curves.png": order}
