"""The Mexico application as a folder. Its report goes in the order of the paper's own section."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rastersar.analysis.prediction.predict import rasters, result_attrs
from rastersar.analysis.prediction.results import Results, results_of
from rastersar.core import metadata
from rastersar.core.tables import listed
from rastersar.errors import without_warnings
from rastersar.model.effect_tables import effect_tables
from rastersar.model.model_json import to_json
from rastersar.model.summary import where_the_weight_lies
from rastersar.studies.mexico import AUTO, HOME, Application
from rastersar.studies.mexico_account import OURS, STAND_INS, differences, form_alert
from rastersar.writers.chapters import Chapter, comparison_chapter, panel_of
from rastersar.writers.colours import field_scale
from rastersar.writers.export import write_files
from rastersar.writers.figures.pages import write_maps, write_stencil_figure
from rastersar.writers.figures.panel import Panel
from rastersar.writers.gis.project import write_project
from rastersar.writers.gis.qgis import ProjectLayer, styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.latex import write_tables
from rastersar.writers.opening import Opening
from rastersar.writers.report.files import files_section
from rastersar.writers.report.page import place, write_report
from rastersar.writers.report.sections import BOOTSTRAP, FOOTPRINTS, Section, input_section
from rastersar.writers.sheets import make_sheets
from rastersar.writers.stamp import stamped
from rastersar.writers.text import write_csv


def write_application(
    study: Application, folder: Path, command: str, warnings: Sequence[str]
) -> None:
    """The usual files are those of the paper's estimator, but the footprints are `auto`'s."""
    stack, label = study.regions[HOME], STAND_INS * study.stand_ins
    with without_warnings():  # They are of the map from the covariates, which the paper lacks.
        outcome = results_of(study.model, stack)
    title = "The paper's Mexico application" + ", on stand-in data" * study.stand_ins
    subtitle = f"Fitted on {stack}. {label}".strip()
    opening = Opening(title, subtitle, "", study.results(), form_alert(study.model))
    with stamped(label):
        _write_tables_and_models(study, folder)
        regions = _regions_chapter(study, folder)
        whole, orders = write_files(outcome, folder, [regions], study.auto)
        others = [w for w in study.model.warnings if w not in warnings]
        write_project(
            opening, [*warnings, *others], whole.groups, stack.grid, folder / "project.qgz"
        )
        sections = [
            regions.sections[0],
            *_stencil_sections(study, folder),
            Section("The table, beside the paper's", tables=[study.table()]),
            _prediction_section(outcome),
            Section("Why the results differ", list(differences(study.model, study.stand_ins))),
            *_footprint_sections(study),
            *comparison_chapter(study.comparison, folder).sections,
            input_section(stack, ["inputs.png"]),
        ]
        sections.append(files_section(whole.groups, folder))
        write_report(opening, warnings, sections, command, folder, orders)


def _write_tables_and_models(study: Application, folder: Path) -> None:
    write_csv(study.table2().reset_index(), folder / "table2.csv")
    write_tables(f"{study.table().title}.", [study.table()], folder / "table2.tex")
    (folder / "models").mkdir()
    for label, model in (study.models | ({AUTO: study.auto} if study.auto else {})).items():
        (folder / "models" / f"{_stem(label)}.json").write_text(to_json(model), "utf-8")


def _stencil_sections(study: Application, folder: Path) -> list[Section]:
    model = study.model
    about = (
        f"Each cell's {model.response} is a weighted sum of its {len(model.offsets)} "
        "nearest neighbours' values, plus the effects of the covariates. The cross marks the cell. "
        "The paper finds most weight on the next cell to the east, and less to the west and south."
    )
    here = f"This is what its two-step lasso finds here. {where_the_weight_lies(model)} {BOOTSTRAP}"
    sections = [Section("The stencil", [about, here], figures=["stencil.png"])]
    if ours := study.models.get(OURS):
        write_stencil_figure(ours, folder / "stencil_likelihood.png")
        text = (
            f"The same model by our likelihood, which needs no instruments. "
            f"{where_the_weight_lies(ours)}"
        )
        sections.append(
            Section("The stencil by likelihood", [text], [], ["stencil_likelihood.png"])
        )
    return sections


def _prediction_section(outcome: Results) -> Section:
    texts = [
        "As in the paper, each cell is predicted from its covariates and its observed neighbours: "
        "we call that the fitted map. All models were fitted on Mexico (left), and are applied "
        "unchanged to the other regions. Each column has one colour scale, and each RMSE is in "
        "standard deviations of the response in Mexico."
    ]
    if doubts := outcome.rasters["predicted"][1].get(metadata.DOUBTS):
        texts.append(
            "The folder also has predicted.tif, from the covariates alone, which the paper does "
            f"not use. {doubts}"
        )
    return Section("The prediction", texts, figures=["panel.png"])


def _footprint_sections(study: Application) -> list[Section]:
    if study.auto is None:
        return []
    texts, tables = [*study.auto_texts(), FOOTPRINTS], effect_tables(study.auto)
    return [Section("Beyond the paper: what spreads?", texts, tables, ["footprint.png"])]


def _regions_chapter(study: Application, folder: Path) -> Chapter:
    (folder / "regions").mkdir()
    drawn = {name: _region(study, name, folder) for name in study.regions}
    columns = [panels for panels, _ in drawn.values()]
    panels = [panel for row in zip(*columns, strict=True) for panel in row]
    write_maps(panels, folder / "panel.png", len(columns))
    write_maps(panels[: len(columns)], folder / "regions.png", len(columns))
    model, (home, *others) = study.model, (place(s.grid) for s in study.regions.values())
    text = (
        f"The models explain {model.response} by {listed(model.covariates)} over central Mexico "
        f"({home}), in cells of 0.1 degree."
    )
    if others:
        text += f" The paper also tries them elsewhere: {'; and '.join(others)}."
    return Chapter(
        {f"Region: {name}": layers for name, (_, layers) in drawn.items()},
        [Section("The regions", [text], figures=["regions.png"])],
    )


def _region(study: Application, name: str, folder: Path) -> tuple[list[Panel], list[ProjectLayer]]:
    stack, response = study.regions[name], study.model.response
    observed = stack.rasters[response]
    attrs = stack.attrs[response] | {"long_name": f"{name.capitalize()}: {response}, observed"}
    entries = [(response, f"regions/{name}/observed", observed, attrs)]
    abouts = ["The observations in this region."]
    for label, model in study.models.items():
        fitted = rasters(model, stack, ["fitted"])["fitted"]
        error = np.sqrt(np.nanmean((observed - fitted) ** 2)) / model.layers[response].sd
        attrs = result_attrs(model, "fitted") | {"long_name": f"{label}, RMSE {error:.3f}"}
        entries.append((label, f"regions/{name}/{_stem(label)}", fitted, attrs))
        abouts.append("Each cell from its covariates and observed neighbours, by Mexico's model.")
    sheets = make_sheets(stack.grid, entries)
    write_rasters(sheets, folder, None, {})
    scale = field_scale(sheets[0].survey)
    layers = [styled_raster(s, scale, folder, a) for s, a in zip(sheets, abouts, strict=True)]
    # The warnings are those of one model, and each model's JSON file has its own.
    return [panel_of(s, scale, response) for s in sheets], [
        replace(x, is_given=True) for x in layers
    ]


def _stem(label: str) -> str:
    return label.replace("/", "_")
