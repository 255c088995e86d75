"""The paper's application: NO2 over Mexico, and the fit of its models in two other regions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rastersar.analysis.prediction.predict import rasters, result_attrs
from rastersar.analysis.validation.compare import compare_stack
from rastersar.bundle import bundled
from rastersar.core.options import FitOptions
from rastersar.core.stack import Stack
from rastersar.core.tables import Table, number, paragraph
from rastersar.errors import RasterSARError, warn
from rastersar.model.fitted import standardized
from rastersar.model.model_json import to_json
from rastersar.model.result import Model
from rastersar.model.roles import role_sentences
from rastersar.readers.dataset import as_stack
from rastersar.readers.load import load_opened, open_layers
from rastersar.writers.chapters import Chapter, comparison_chapter, panel_of
from rastersar.writers.colours import robust_scale
from rastersar.writers.figures.pages import write_maps, write_stencil_figure
from rastersar.writers.figures.panel import Panel
from rastersar.writers.gis.qgis import ProjectLayer, styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.report.sections import Section, comparison_table
from rastersar.writers.sheets import make_sheets
from rastersar.writers.text import write_csv

HOME = "mexico"
REGIONS = {HOME: (-105, 21, -99, 27), "border": (-105, 27, -97.5, 30), "west": (-120, 40, -114, 45)}
PAPERS_MODEL = "two-step/estimated"
_OURS = "likelihood/estimated"
_AUTO = "likelihood/estimated/auto"
_CELL = 0.1
_CAVEAT = (
    "Rows marked 'here' come from the files listed as inputs. Rows marked 'paper' are the "
    "published values (Merk and Otto 2022, Table 2), from the authors' own files. Other files "
    "give other values, which are not the paper's Table 2."
)


def load_regions(layers: Mapping[str, str]) -> dict[str, Stack]:
    """The stack of each region that the layers cover. They must cover Mexico."""
    opened, stacks = open_layers(layers), {}
    for name, bounds in REGIONS.items():
        try:
            stack = load_opened(opened, bounds=bounds, resolution=_CELL, crs="EPSG:4326")
        except RasterSARError as error:
            if name == HOME:
                raise
            warn(f"The region '{name}' is left out. {error}")
        else:
            stacks[name] = as_stack(stack)
    return stacks


def run(regions: dict[str, Stack], options: FitOptions) -> "Application":
    """The default options are the paper's: m = 48, and 100 bootstraps of r = 600."""
    names = list(regions[HOME].rasters)
    auto = replace(options, method="likelihood", form="auto")
    comparison, models = compare_stack(regions[HOME], names, options, also=[auto])
    published = pd.read_csv(bundled("paper/table2.csv"), index_col="model")
    shown = {label: models[label] for label in (*published.index, _OURS) if label in models}
    return Application(regions, comparison, shown, published, models.get(_AUTO))


@dataclass(frozen=True, eq=False)
class Application:
    regions: dict[str, Stack]
    comparison: pd.DataFrame
    models: dict[str, Model]
    published: pd.DataFrame
    auto: Model | None

    def table2(self) -> pd.DataFrame:
        """The paper's layout: a column for each model, and standardised coefficients."""
        here = pd.DataFrame({label: _column(model) for label, model in self.models.items()})
        both = pd.concat({"here": here, "paper": self.published.T}, names=["source", "parameter"])
        order = [(source, row) for row in self.published.columns for source in ("here", "paper")]
        return both.loc[order, list(self.models)].swaplevel()

    def table(self) -> Table:
        values, rows = self.table2(), []
        for name, source in values.index:
            if not name.endswith("_se"):
                cells = [number(value, ".4f") for value in values.loc[name, source]]
                rows.append([name if source == "here" else "", source, *cells])
                if name != "rmse":
                    errors = (number(se, ".4f") for se in values.loc[f"{name}_se", source])
                    rows.append(["", "", *(f"({se})" if se != "-" else "" for se in errors)])
        methods, weights = zip(*(label.split("/") for label in values.columns), strict=True)
        note = f"Variables are standardised. Standard errors are in brackets. {_CAVEAT}"
        title = "These layers beside the paper's Table 2"
        return Table(title, ["", "", *methods], [["", "", *weights], *rows], note, 2)

    def text(self) -> str:
        return f"{self.table().text()}\n\n{comparison_table(self.comparison).text()}" + "".join(
            f"\n\n{paragraph(text)}" for text in self._auto_texts()
        )

    def _auto_texts(self) -> list[str]:
        if self.auto is None:
            return []
        about = (
            "The paper's models make every covariate spread. In the auto form, the last likelihood "
            "row of the comparison, the data choose:"
        )
        return [about, *role_sentences(self.auto)]

    def chapter(self, folder: Path) -> Chapter:
        write_csv(self.table2().reset_index(), folder / "table2.csv")
        (folder / "models").mkdir()
        for label, model in self.models.items():
            (folder / "models" / f"{_stem(label)}.json").write_text(to_json(model), "utf-8")
        (folder / "regions").mkdir()
        drawn = {name: self._region(name, folder) for name in self.regions}
        columns = [panels for panels, _ in drawn.values()]
        panels = [panel for row in zip(*columns, strict=True) for panel in row]
        write_maps(panels, folder / "panel.png", len(columns))
        fits = (
            "All models were fitted on Mexico (left). Each column has one colour scale, and each "
            "RMSE is in standard deviations of the response in Mexico."
        )
        sections = [
            Section("Beside the paper", tables=[self.table()]),
            *comparison_chapter(self.comparison, folder).sections,
            Section("Observations and fits", [fits], figures=["panel.png"]),
        ]
        if _OURS in self.models:
            write_stencil_figure(self.models[_OURS], folder / "stencil_likelihood.png")
            texts = [
                "The likelihood estimator on the same cells. The sections below are of the paper's "
                "two-step estimator. The paper found mainly east, and less west and south.",
                *self.models[_OURS].warnings,
            ]
            sections.append(Section("Our estimator", texts, figures=["stencil_likelihood.png"]))
        if self.auto:
            (folder / "models" / f"{_stem(_AUTO)}.json").write_text(to_json(self.auto), "utf-8")
            sections.append(
                Section("Local or spreading?", [*self._auto_texts(), *self.auto.warnings])
            )
        return Chapter({f"Region: {name}": layers for name, (_, layers) in drawn.items()}, sections)

    def _region(self, name: str, folder: Path) -> tuple[list[Panel], list[ProjectLayer]]:
        stack = self.regions[name]
        observed = stack.rasters["no2"]
        attrs = stack.attrs["no2"] | {"long_name": "no2, observed"}
        entries = [("no2", f"regions/{name}/observed", observed, attrs)]
        errors = []
        for label, model in self.models.items():
            fitted = rasters(model, stack, ["fitted"])["fitted"]
            attrs = result_attrs(model, "fitted") | {"long_name": label}
            entries.append((label, f"regions/{name}/{_stem(label)}", fitted, attrs))
            errors.append(np.sqrt(np.nanmean((observed - fitted) ** 2)) / model.layers["no2"].sd)
        sheets = make_sheets(stack.grid, entries)
        write_rasters(sheets, folder, None, {})
        scale = robust_scale(sheets[0].survey)
        panels = [panel_of(sheet, scale, "no2") for sheet in sheets]
        panels[1:] = [
            replace(panel, title=f"{panel.title}, RMSE {error:.3f}")
            for panel, error in zip(panels[1:], errors, strict=True)
        ]
        return panels, [styled_raster(sheet, scale, folder) for sheet in sheets]


def _stem(label: str) -> str:
    return label.replace("/", "_")


def _column(model: Model) -> dict[str, float | None]:
    values = {"c": model.estimates.c} | {
        name: standardized(model, name) for name in model.covariates
    }
    column: dict[str, float | None] = {}
    for name, value in values.items():
        column |= {name: value.estimate, f"{name}_se": value.se}
    return column | {"rmse": model.rmse}
