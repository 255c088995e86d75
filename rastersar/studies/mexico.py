"""The paper's application: NO2 over Mexico, and the fit of its models in two other regions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from rastersar.analysis.diagnostics.input_warnings import input_warnings
from rastersar.analysis.fitting.prepare import prepare
from rastersar.analysis.validation.compare import compare_stack
from rastersar.bundle import bundled
from rastersar.core.options import FitOptions
from rastersar.core.stack import Stack
from rastersar.core.tables import Table, number, paragraph
from rastersar.errors import RasterSARError, warn
from rastersar.model.fitted import standardized
from rastersar.model.result import Model
from rastersar.model.roles import role_sentences
from rastersar.readers.dataset import as_stack
from rastersar.readers.load import load_opened, open_layers
from rastersar.studies.mexico_account import (
    OURS,
    PAPERS_MODEL,
    STAND_INS,
    differences,
    form_alert,
    our_result,
    papers_result,
)
from rastersar.writers.report.sections import comparison_table

HOME = "mexico"
REGIONS = {HOME: (-105, 21, -99, 27), "border": (-105, 27, -97.5, 30), "west": (-120, 40, -114, 45)}
AUTO = "likelihood/estimated/auto"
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
    return Application(regions, comparison, shown, published, models.get(AUTO), stand_ins)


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
        parts = [*map(paragraph, filter(None, [form_alert(self.model), *self.results()]))]
        parts += [self.table().text(), "\n".join(["Why they differ", *why])]
        parts += map(paragraph, self.auto_texts())
        return "\n\n".join([*parts, comparison_table(self.comparison).text()])

    def auto_texts(self) -> list[str]:
        if self.auto is None:
            return []
        about = (
            "The paper's models make every covariate spread. In our auto form, the data choose for "
            "each:"
        )
        return [about, *role_sentences(self.auto)]


def _column(model: Model) -> dict[str, float | None]:
    values = {"c": model.estimates.c} | {
        name: standardized(model, name) for name in model.covariates
    }
    column: dict[str, float | None] = {}
    for name, value in values.items():
        column |= {name: value.estimate, f"{name}_se": value.se}
    return column | {"rmse": model.rmse}
