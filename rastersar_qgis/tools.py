"""The tools. Each turns its form into the words of a command."""

from __future__ import annotations

import csv
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsVectorLayer,
)

from .base import REAL, WHOLE, Tool
from .layers import layer_texts, name_of, source_text

_FORMS = "auto", "lag", "error", "durbin", "general"
_FAMILIES = "normal", "count", "binary"
_ZONES = "SOURCES", "RECEPTORS"
_HATCHING = "extrapolation.gpkg|layername=extrapolation", "Extrapolation"


def _layers_parameter(name: str, label: str, optional: bool) -> Any:
    kind = QgsProcessing.SourceType.TypeMapLayer
    return QgsProcessingParameterMultipleLayers(name, label, kind, optional=optional)


def _number(name: str, label: str, default: int | None, least: int, most: int) -> Any:
    return QgsProcessingParameterNumber(name, label, WHOLE, default, default is None, least, most)


class _OnARaster(Tool):
    raster = ""

    def layer(self, parameters: dict[str, Any], context: Any) -> Any:
        layer = self.parameterAsRasterLayer(parameters, self.raster, context)
        if layer is None:
            raise QgsProcessingException(self.invalidRasterError(parameters, self.raster))
        return layer

    def grid_crs(self, parameters: dict[str, Any], context: Any) -> Any:
        return self.layer(parameters, context).crs()

    def add_bootstrap(self, replicates: int = 100) -> None:
        self.advanced(
            _number("BOOTSTRAP", "Bootstrap replicates (0 for none)", replicates, 0, 10_000)
        )
        self.advanced(_number("SEED", "Seed", 0, 0, 2**31 - 1))


class Fit(_OnARaster):
    command, title, raster = "fit", "Fit a model", "RESPONSE"
    about = (
        "<p>Explains a raster by other layers, and estimates which neighbouring cells matter. It "
        "also fills the raster's gaps.</p><p>The <b>response</b> sets the grid. <b>Covariates</b> "
        "may be rasters, class maps or vector layers, in any CRS. Lines count as km in each cell, "
        "polygons as the share covered, and points as their number.</p><p>With the <b>form</b> "
        "auto, each covariate gets a footprint: whether it spreads, how much, how far "
        "and which way. Its effect may also bend: see the curves in the report.</p>"
        "<p>The <b>family</b> is count for events in a cell, with any "
        "<b>exposure</b> that they are in proportion to, and binary for a map of 0 and 1. A "
        "response of points is put on the first raster's grid: as stations if you name their "
        "<b>field</b>, and otherwise as a count.</p><p>With a <b>wind</b>, sources blow with it: "
        "add its two layers to the covariates, and name them. Then run Estimate emissions.</p>"
    )
    shown: tuple[tuple[str, str], ...] = (
        ("residuals.tif", "Residuals"),
        ("predicted.tif", "Predicted from the covariates"),
        ("filled.tif", "Observed, with gaps filled"),
        ("stencil.gpkg|layername=stencil", "Weights of the neighbours"),
        ("stations.gpkg|layername=stations", "Stations"),
    )

    def add_own(self) -> None:
        kinds = [QgsProcessing.SourceType.TypeRaster, QgsProcessing.SourceType.TypeVectorPoint]
        self.addParameter(QgsProcessingParameterMapLayer("RESPONSE", "Response", types=kinds))
        # Typed, since a list of the response's fields can crash QGIS when that is a raster.
        label = "For stations: the name of the field with their measurements"
        self.addParameter(QgsProcessingParameterString("FIELD", label, optional=True))
        self.addParameter(_layers_parameter("COVARIATES", "Covariates", True))
        self.addParameter(QgsProcessingParameterEnum("FORM", "Form", _FORMS, False, 0))
        self.addParameter(QgsProcessingParameterEnum("FAMILY", "Family", _FAMILIES, False, 0))
        label = "For counts: the exposure"
        self.addParameter(QgsProcessingParameterRasterLayer("EXPOSURE", label, optional=True))
        label = "Wind: the names of its layers towards the east and the north, as in u,v"
        self.addParameter(QgsProcessingParameterString("WIND", label, optional=True))
        label = "Give each point source a factor of its own"
        self.advanced(QgsProcessingParameterBoolean("STRENGTHS", label, True))
        self.add_options()

    def add_options(self, replicates: int = 100) -> None:
        label = "Effects that may bend: auto, none, or names with commas"
        self.advanced(QgsProcessingParameterString("CURVES", label, "auto", optional=True))
        self.advanced(_number("RADIUS", "Radius of the stencil, in cells", 3, 1, 10))
        self.add_bootstrap(replicates)

    def own_words(self, parameters: dict[str, Any], context: Any, feedback: Any) -> list[str]:
        exposure = self.parameterAsRasterLayer(parameters, "EXPOSURE", context)
        if parameters.get("EXPOSURE") and exposure is None:
            raise QgsProcessingException(self.invalidRasterError(parameters, "EXPOSURE"))
        field = self.parameterAsString(parameters, "FIELD", context)
        wind = self.parameterAsString(parameters, "WIND", context).split(",")
        wind = [part if part.strip(" +-.0123456789") == "" else name_of(part) for part in wind]
        return [
            *self.fit_words(parameters, context, exposure, field),
            *[f"--wind={','.join(wind)}"] * any(wind),
            *["--no-strengths"] * (not self.parameterAsBoolean(parameters, "STRENGTHS", context)),
            *("--family", _FAMILIES[self.parameterAsEnum(parameters, "FAMILY", context)]),
            *(("--exposure", name_of(exposure.name())) if exposure else ()),
        ]

    def fit_words(
        self, parameters: dict[str, Any], context: Any, exposure: Any = None, field: str = ""
    ) -> list[str]:
        response = self.layer(parameters, context)
        others = self.parameterAsLayerList(parameters, "COVARIATES", context)
        if len(others) < len(_as_list(parameters.get("COVARIATES"))):
            raise QgsProcessingException("A covariate could not be opened. Check its path.")
        given = [response, *filter(None, [exposure])]
        sources = [layer.source() for layer in given]
        layers = [response, *(own for own in others if own.source() not in sources), *given[1:]]
        keys = self.parameterAsString(parameters, "KEYS", context)
        if field:
            keys += f";{response.name()}: field={field},measure=mean"
        curves = self.parameterAsString(parameters, "CURVES", context) or "auto"
        return [
            *layer_texts(layers, keys),
            *("--form", _FORMS[self.parameterAsEnum(parameters, "FORM", context)]),
            *("--curves", ",".join(map(name_of, curves.split(",")))) * (curves != "auto"),
            *self.numbers(parameters, context, "RADIUS", "BOOTSTRAP", "SEED"),
        ]

    def layer(self, parameters: dict[str, Any], context: Any) -> Any:
        return self.parameterAsLayer(parameters, self.raster, context) or super().layer(
            parameters, context
        )

    def grid_crs(self, parameters: dict[str, Any], context: Any) -> Any:
        """Points take the grid of a covariate."""
        response = self.layer(parameters, context)
        return None if isinstance(response, QgsVectorLayer) else response.crs()


class Local(Fit):
    command, title = "local", "Map the effects by region"
    about = (
        "<p>Maps the total effect of each <b>covariate</b> on the <b>response</b> by place, and "
        "tests whether one effect serves the whole area. It does the same for the weights of the "
        "neighbours, in moving windows.</p><p>The tests are in the report, and the limits of each "
        "effect in the project.</p>"
    )
    shown = ("local_c.tif", "Local c"), ("local.gpkg", "Local directions")

    def add_own(self) -> None:
        self.addParameter(QgsProcessingParameterRasterLayer("RESPONSE", "Response"))
        self.addParameter(_layers_parameter("COVARIATES", "Covariates", True))
        self.addParameter(QgsProcessingParameterEnum("FORM", "Form", _FORMS, False, 0))
        self.advanced(_number("WINDOW", "Side of the moving windows, in cells", None, 10, 100_000))
        self.add_options(500)

    def own_words(self, parameters: dict[str, Any], context: Any, feedback: Any) -> list[str]:
        return self.fit_words(parameters, context) + self.numbers(parameters, context, "WINDOW")

    def results(self) -> list[tuple[str, str]]:
        return super().results() + _by_name(self.out, "local_effect", "Effect of")


def _by_name(folder: Path, kind: str, title: str) -> list[tuple[str, str]]:
    """The rasters of one kind that have limits beside them, each with its title."""
    names = (path.stem.removeprefix(f"{kind}_low_") for path in folder.glob(f"{kind}_low_*.tif"))
    pairs = ((f"{kind}_{name}.tif", f"{title} {name}") for name in sorted(names))
    return [pair for pair in pairs if (folder / pair[0]).exists()]


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, (list, tuple)) else [value] if value else []


class Transport(_OnARaster):
    command, title, raster = "transport", "Estimate the drift between dates", "LAYER"
    about = (
        "<p>Estimates how the patterns of a raster with several dates move, and forecasts the next "
        "step. The dates come from its time axis or the descriptions of its bands.</p><p>Patterns "
        "need not move with the air.</p>"
    )
    shown = (
        ("forecast.tif", "Forecast"),
        ("drift.gpkg|layername=arrows", "Drift"),
        ("drift.gpkg|layername=key", "Key to the arrows"),
    )

    def add_own(self) -> None:
        self.addParameter(QgsProcessingParameterRasterLayer("LAYER", "Raster with dates"))
        self.advanced(_number("RADIUS", "Radius, in cells (by default as needed)", None, 1, 10))
        self.advanced(_number("WINDOW", "Side of the moving windows, in cells", None, 6, 100_000))
        self.add_bootstrap()

    def own_words(self, parameters: dict[str, Any], context: Any, feedback: Any) -> list[str]:
        keys = self.parameterAsString(parameters, "KEYS", context)
        [text] = layer_texts([self.layer(parameters, context)], keys)
        options = self.numbers(parameters, context, "RADIUS", "WINDOW", "BOOTSTRAP", "SEED")
        return [text if "time=" in keys else f"{text},time=all", *options]


class _WithAModel(Tool):
    def add_model(self, label: str, optional: bool) -> None:
        model = QgsProcessingParameterFile("MODEL", "Model (model.json of a fit)", extension="json")
        self.addParameter(model)
        self.addParameter(_layers_parameter("LAYERS", label, optional))

    def model_words(self, parameters: dict[str, Any], context: Any) -> list[str]:
        model = Path(self.parameterAsFile(parameters, "MODEL", context)).absolute()
        layers = self.parameterAsLayerList(parameters, "LAYERS", context)
        keys = self.parameterAsString(parameters, "KEYS", context)
        texts = layer_texts(layers, keys, measured=False) if layers else []
        return [str(model), *(texts or [str(model.with_name("results.nc"))])]


class Predict(_WithAModel):
    command, title = "predict", "Predict with a model"
    about = (
        "<p>Applies a fitted model to other layers or another area. Each layer must have the name "
        "that it had in the fit: rename it in the Layers panel if need be. With the response among "
        "them, the prediction is scored.</p><p>Hatching marks where a covariate lies outside what "
        "the fit saw.</p>"
    )
    shown = ("predicted.tif", "Predicted"), _HATCHING

    def add_own(self) -> None:
        self.add_model("Layers, named as in the fit", False)

    def own_words(self, parameters: dict[str, Any], context: Any, feedback: Any) -> list[str]:
        return self.model_words(parameters, context)


class Scenario(_WithAModel):
    command, title = "scenario", "Map a scenario"
    about = (
        "<p>Maps what a changed covariate would do to the response, spillover included. Give one "
        "of a factor, an amount to add, or a layer of new values.</p><p>The result is an "
        "association in the model, not a proven cause.</p>"
    )
    shown = ("scenario.tif", "Change"), ("scenario_percent.tif", "Change in per cent"), _HATCHING

    def add_own(self) -> None:
        self.add_model("Layers (by default those of the fit)", True)
        self.addParameter(QgsProcessingParameterString("CHANGE", "Name of the covariate to change"))
        for name, label in (("FACTOR", "Multiply it by"), ("ADD", "Or add to it")):
            self.addParameter(QgsProcessingParameterNumber(name, label, REAL, optional=True))
        self.addParameter(
            QgsProcessingParameterMapLayer("RASTER", "Or replace it by", optional=True)
        )
        self.add_polygons("INSIDE", "Change it only inside")

    def own_words(self, parameters: dict[str, Any], context: Any, feedback: Any) -> list[str]:
        words = self.model_words(parameters, context)
        words += ["--change", name_of(self.parameterAsString(parameters, "CHANGE", context))]
        if parameters.get("RASTER"):
            new = self.parameterAsLayer(parameters, "RASTER", context)
            words += ["--raster", source_text(new, measured=False)]
        if inside := self.features(parameters, "INSIDE", context, feedback):
            words += ["--inside", inside]
        return words + self.numbers(parameters, context, "FACTOR", "ADD")


class Attribute(_WithAModel):
    command, title = "attribute", "Attribute to sources"
    about = (
        "<p>Says how much of the response is due to a covariate, where that comes from, and who "
        "affects whom. With no covariate, one table has all of them and the background.</p>"
        "<p><b>Sources</b> and <b>receptors</b> are vector layers with a feature "
        "for each, named by the field <i>name</i> or by the one that you choose. Without them, the "
        "whole area is the one source or receptor.</p><p>This is attribution by a regression, and "
        "is only as causal as that.</p>"
    )
    shown = (
        ("origin.tif", "Origins (a band for each receptor)"),
        ("share.tif", "Share"),
        ("contribution.tif", "Contribution"),
    )

    def add_own(self) -> None:
        self.add_model("Layers (by default those of the fit)", True)
        label = "Name of the covariate (empty for a table of all)"
        self.addParameter(QgsProcessingParameterString("COVARIATE", label, optional=True))
        label = "Its baseline: the value where there is no source"
        self.addParameter(QgsProcessingParameterNumber("BASELINE", label, REAL, 0))
        label = "Baselines by name, as in elevation=100; temperature=280"
        self.advanced(QgsProcessingParameterString("BASELINES", label, optional=True))
        kinds = [QgsProcessing.SourceType.TypeVectorAnyGeometry]
        for name in _ZONES:
            self.addParameter(
                QgsProcessingParameterFeatureSource(name, name.capitalize(), kinds, optional=True)
            )
            label = f"Field that names the {name.lower()}"
            self.addParameter(
                QgsProcessingParameterField(f"{name}_FIELD", label, None, name, optional=True)
            )

    def own_words(self, parameters: dict[str, Any], context: Any, feedback: Any) -> list[str]:
        words = self.model_words(parameters, context)
        if covariate := self.parameterAsString(parameters, "COVARIATE", context):
            words += ["--covariate", name_of(covariate)]
        for text in self.parameterAsString(parameters, "BASELINES", context).split(";"):
            name, _, value = text.rpartition("=")
            words += ["--baseline", f"{name_of(name)}={value}" if name else value] * bool(
                text.strip()
            )
        for name in _ZONES:
            if zones := self.features(parameters, name, context, feedback):
                field = self.parameterAsString(parameters, f"{name}_FIELD", context)
                words += [f"--{name.lower()}", zones + f",field={field}" * bool(field)]
        return words + self.numbers(parameters, context, "BASELINE")

    def results(self) -> list[tuple[str, str]]:
        table, zones = ("matrix.csv", "Sources and receptors (table)"), self.out / "zones.gpkg"
        if not (self.out / "receptors.csv").exists():
            return [table, *_by_name(self.out, "contribution", "From"), *_tables_of(zones)]
        with (self.out / "receptors.csv").open(encoding="utf-8", newline="") as file:
            doubts = next(csv.DictReader(file))["doubts"]
        mark = f" (in doubt: {doubts})" * bool(doubts)
        rasters = [(file, title + mark * (title == "Share")) for file, title in super().results()]
        return [table, *rasters, *_tables_of(zones)]


class Emissions(_WithAModel):
    command, title = "emissions", "Estimate emissions"
    about = (
        "<p>Says what each source of a covariate emits, and finds sources that its list lacks.</p>"
        "<p>Rates need a fit with a <b>wind</b>, of a response that is a column, such as mol/m2. "
        "Without one, each point has a factor on its listed amount.</p>"
    )
    shown = (("emissions.gpkg|layername=emissions", "Emissions"),)

    def add_own(self) -> None:
        self.add_model("Layers (by default those of the fit)", True)
        self.addParameter(QgsProcessingParameterString("COVARIATE", "Name of the layer of sources"))
        label = "Molar mass in g/mol, for rates in kg/s (NO2 has 46)"
        self.addParameter(QgsProcessingParameterNumber("MOLAR_MASS", label, REAL, optional=True))
        label = "Ratio to multiply the rates by, as from NO2 to NOx"
        self.addParameter(QgsProcessingParameterNumber("RATIO", label, REAL, 1))

    def own_words(self, parameters: dict[str, Any], context: Any, feedback: Any) -> list[str]:
        words = self.model_words(parameters, context)
        words += ["--covariate", name_of(self.parameterAsString(parameters, "COVARIATE", context))]
        return words + self.numbers(parameters, context, "MOLAR_MASS", "RATIO")


def _tables_of(path: Path) -> list[tuple[str, str]]:
    """Those of one of our GeoPackages, with their titles."""
    if not path.exists():
        return []
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT f_table_name, description FROM layer_styles").fetchall()
    return [(f"{path.name}|layername={table}", title) for table, title in reversed(rows)]
