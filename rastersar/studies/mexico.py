"""The paper's application: NO2 over Mexico, and the fit of its models in two other regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rastersar.analysis.diagnostics.input_warnings import input_warnings
from rastersar.analysis.fitting.prepare import prepare
from rastersar.analysis.prediction.predict import rasters, result_attrs
from rastersar.analysis.prediction.results import results_of
from rastersar.analysis.validation.compare import compare_stack
from rastersar.bundle import bundled
from rastersar.core.options import FitOptions
from rastersar.core.stack import Stack
from rastersar.core.tables import Table, number, paragraph
from rastersar.errors import RasterSARError, warn, without_warnings
from rastersar.model.fitted import standardized
from rastersar.model.model_json import to_json
from rastersar.model.result import Model
from rastersar.model.roles import role_sentences
from rastersar.readers.dataset import as_stack
from rastersar.readers.load import load_opened, open_layers
from rastersar.studies.mexico_account import (
    OURS,
    PAPERS_MODEL,
    STAND_INS,
    differences,
    our_result,
    papers_result,
)
from rastersar.writers.chapters import Chapter, comparison_chapter, panel_of
from rastersar.writers.colours import robust_scale
from rastersar.writers.export import write_files
from rastersar.writers.figures.pages import write_maps, write_stencil_figure
from rastersar.writers.figures.panel import Panel
from rastersar.writers.gis.qgis import ProjectLayer, styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.report.page import Opening, write_report
from rastersar.writers.report.sections import Section, comparison_table, input_section
from rastersar.writers.sheets import make_sheets
from rastersar.writers.stamp import stamped
from rastersar.writers.text import write_csv

HOME = "mexico"
REGIONS = {HOME: (-105, 21, -99, 27), "border": (-105, 27, -97.5, 30), "west": (-120, 40, -114, 45)}
_AUTO = "likelihood/estimated/auto"
_CELL = 0.1
_CAVEAT = (
    "Rows marked 'here' come from the files listed as inputs. Rows marked 'paper' are the "
    "published values (Merk and Otto 2022, Table 2), from the authors' own files. Other files "
    "give other values, which are not the paper's Table 2."
)


def load_regions(layers: Mapping[str, str]) -> dict[str, Stack]:
    """The stack of each region that the layers cover. They must cover Mexico."""
    # All five are measurements, even if a file holds only a few whole numbers.
    opened = [replace(own, spec=own.spec.having(kind="values")) for own in open_layers(layers)]
    stacks = {}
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


def run(regions: dict[str, Stack], options: FitOptions, stand_ins: bool) -> "Application":
    """The default options are the paper's: m = 48, and 100 bootstraps of r = 600."""
    names = list(regions[HOME].rasters)
    # Those of the layers are the user's to mend. Those of the fit are why the results differ.
    for warning in input_warnings(regions[HOME], names, prepare(regions[HOME], names, options).raw):
        warn(warning)
    auto = replace(options, method="likelihood", form="auto")
    comparison, models = compare_stack(regions[HOME], names, options, also=[auto])
    if stand_ins:
        models = {label: replace(m, notes=(STAND_INS, *m.notes)) for label, m in models.items()}
    published = pd.read_csv(bundled("paper/table2.csv"), index_col="model")
    shown = {label: models[label] for label in (*published.index, OURS) if label in models}
    return Application(regions, comparison, shown, published, models.get(_AUTO), stand_ins)


@dataclass(frozen=True, eq=False)
class Application:
    regions: dict[str, Stack]
    comparison: pd.DataFrame
    models: dict[str, Model]
    published: pd.DataFrame
    auto: Model | None
    stand_ins: bool

    @property
    def model(self) -> Model:
        return self.models[PAPERS_MODEL]

    def results(self) -> list[str]:
        return [papers_result(self.published), our_result(self.models, self.stand_ins)]

    def table2(self) -> pd.DataFrame:
        """The paper's layout: a column for each model, and standardised coefficients."""
        here = pd.DataFrame({label: _column(model) for label, model in self.models.items()})
        here = here.reindex(self.published.columns)  # The stand-ins have no PM2.5.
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
        title = (
            f"{'The stand-ins' if self.stand_ins else 'These layers'} beside the paper's Table 2"
        )
        return Table(title, ["", "", *methods], [["", "", *weights], *rows], note, 2)

    def text(self) -> str:
        why = (paragraph(text, "  - ") for text in differences(self.model, self.stand_ins))
        parts = [*map(paragraph, self.results()), "\n".join(["Why they differ", *why])]
        parts += [self.table().text(), comparison_table(self.comparison).text()]
        return "\n\n".join([*parts, *map(paragraph, self._auto_texts())])

    def write(self, folder: Path, command: str, warnings: Sequence[str]) -> None:
        """The files of the paper's estimator, and a report that reads as a reproduction."""
        stack, label = self.regions[HOME], STAND_INS * self.stand_ins
        with without_warnings():  # They are of the map from the covariates, which the paper lacks.
            outcome = replace(results_of(self.model, stack), undrawn=("predicted",))
        title = "The paper's Mexico application" + ", on stand-in data" * self.stand_ins
        opening = Opening(title, f"Fitted on {stack}", label, self.results())
        with stamped(label):
            chapter = self.chapter(folder)
            orders = write_files(outcome, folder, [chapter])[1]
            sections = [*chapter.sections, input_section(stack, ["inputs.png"])]
            write_report(opening, warnings, sections, command, folder, orders)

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
            Section("Why they differ", list(differences(self.model, self.stand_ins))),
            Section("Beside the paper", tables=[self.table()]),
            *comparison_chapter(self.comparison, folder).sections,
            Section("Observations and fits", [fits], figures=["panel.png"]),
        ]
        stencil = "The weight of each neighbour, and how often the bootstrap kept it."
        sections.append(Section("The paper's estimator", [stencil], figures=["stencil.png"]))
        if OURS in self.models:
            write_stencil_figure(self.models[OURS], folder / "stencil_likelihood.png")
            texts = ["The same, by likelihood. Each model's JSON file lists all its warnings."]
            sections.append(Section("Our estimator", texts, figures=["stencil_likelihood.png"]))
        if self.auto:
            (folder / "models" / f"{_stem(_AUTO)}.json").write_text(to_json(self.auto), "utf-8")
            sections.append(Section("Local or spreading?", self._auto_texts()))
        return Chapter({f"Region: {name}": layers for name, (_, layers) in drawn.items()}, sections)

    def _region(self, name: str, folder: Path) -> tuple[list[Panel], list[ProjectLayer]]:
        stack, response = self.regions[name], self.model.response
        observed = stack.rasters[response]
        attrs = stack.attrs[response] | {"long_name": f"{response}, observed"}
        entries = [(response, f"regions/{name}/observed", observed, attrs)]
        errors = []
        for label, model in self.models.items():
            fitted = rasters(model, stack, ["fitted"])["fitted"]
            attrs = result_attrs(model, "fitted") | {"long_name": label}
            entries.append((label, f"regions/{name}/{_stem(label)}", fitted, attrs))
            errors.append(np.sqrt(np.nanmean((observed - fitted) ** 2)) / model.layers[response].sd)
        sheets = make_sheets(stack.grid, entries)
        write_rasters(sheets, folder, None, {})
        scale = robust_scale(sheets[0].survey)
        panels = [panel_of(sheet, scale, response) for sheet in sheets]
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
