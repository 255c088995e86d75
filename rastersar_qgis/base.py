"""What the tools share: the area, the output folder, the run, and loading the results."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputHtml,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from .layers import entries, is_its_file
from .loading import load_when_done
from .program import findings, program, run

WHOLE, REAL = QgsProcessingParameterNumber.Type.Integer, QgsProcessingParameterNumber.Type.Double
_KEYS_HELP = (
    "<p><b>Keys</b> say how to read a layer. Give its name, a colon and its keys, with semicolons "
    "between layers:<br><code>population: resampling=sum; era5: time=mean; roads: "
    "measure=distance; cover: kind=classes; plants: where=year:2021</code></p><p>For the sources, "
    "the receptors or the study area, write SOURCES, RECEPTORS or REGION in place of a name.</p>"
    "<p>Warnings appear in the log and at the top of the report. Read them first.</p>"
)


class Tool(QgsProcessingAlgorithm):
    """`shown` are the results to load, from the bottom of the map up, each with its name."""

    command = title = about = ""
    shown: tuple[tuple[str, str], ...] = ()

    def name(self) -> str:
        return self.command

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return self.about + _KEYS_HELP

    def createInstance(self) -> Tool:
        return type(self)()

    def add_own(self) -> None:
        raise NotImplementedError

    def own_words(self, parameters: dict[str, Any], context: Any, feedback: Any) -> list[str]:
        raise NotImplementedError

    def grid_crs(self, parameters: dict[str, Any], context: Any) -> Any:
        """That of the results, if it is known beforehand."""
        return None

    def results(self) -> list[tuple[str, str]]:
        """Those of `shown` that the run has written."""
        return [pair for pair in self.shown if (self.out / pair[0].split("|")[0]).exists()]

    def advanced(self, parameter: Any) -> None:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        self.addParameter(parameter)

    def initAlgorithm(self, config: Any = None) -> None:
        self.add_own()
        self.addParameter(
            QgsProcessingParameterString("KEYS", "Keys for the layers", optional=True)
        )
        self.addParameter(QgsProcessingParameterExtent("EXTENT", "Extent", optional=True))
        self.add_polygons("REGION", "Study area (polygons)")
        label = "Formats of the figures: any of png, pdf and svg, with commas"
        self.advanced(QgsProcessingParameterString("FIGURES", label, "png", optional=True))
        self.advanced(QgsProcessingParameterBoolean("OVERWRITE", "Replace earlier results", False))
        self.addParameter(
            QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the results")
        )
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))

    def add_polygons(self, name: str, label: str) -> None:
        kinds = [QgsProcessing.SourceType.TypeVectorPolygon]
        self.addParameter(QgsProcessingParameterFeatureSource(name, label, kinds, optional=True))

    def features(self, parameters: dict[str, Any], name: str, context: Any, feedback: Any) -> str:
        """As a LAYER. What QGIS shows is saved first, unless that is just what its file holds."""
        if not parameters.get(name):
            return ""
        shown = self.parameterAsVectorLayer(parameters, name, context)
        formats = ["gpkg", "shp", "geojson"] if shown is None or is_its_file(shown) else []
        path, layer = self.parameterAsCompatibleSourceLayerPathAndLayerName(
            parameters, name, context, formats, "gpkg", feedback
        )
        if not path:
            raise QgsProcessingException(self.invalidSourceError(parameters, name))
        typed = self.parameterAsString(parameters, "KEYS", context)
        keys = [own for label, own in entries(typed) if label == name]
        return ",".join([str(Path(path).absolute()), *[f"layer={layer}"] * bool(layer), *keys])

    def numbers(self, parameters: dict[str, Any], context: Any, *names: str) -> list[str]:
        """As options of the same names, where they have a value."""
        words = []
        for name in names:
            default = self.parameterDefinition(name).defaultValue()
            if parameters.get(name, default) not in (None, ""):
                words += [
                    f"--{name.lower().replace('_', '-')}",
                    f"{self.parameterAsDouble(parameters, name, context):.15g}",
                ]
        return words

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        """Layers may only be asked here, on the main thread."""
        self.out = Path(self.parameterAsString(parameters, "OUTPUT", context)).absolute()
        self.problem = None
        try:
            self.words = [*program(), self.command, *self.own_words(parameters, context, feedback)]
            self.words += [*self._area(parameters, context, feedback), "--out", str(self.out)]
            figures = self.parameterAsString(parameters, "FIGURES", context)
            self.words += ["--figures", figures] * (figures not in ("", "png"))
        except QgsProcessingException as problem:
            self.problem = problem  # Raised here, it would not reach a script that calls the tool.
        return True

    def _area(self, parameters: dict[str, Any], context: Any, feedback: Any) -> list[str]:
        words = ["--overwrite"] * self.parameterAsBool(parameters, "OVERWRITE", context)
        if parameters.get("EXTENT"):
            own = self.grid_crs(parameters, context)
            known = own is not None and own.isValid()
            crs = own if known else QgsCoordinateReferenceSystem("EPSG:4326")
            box = self.parameterAsExtent(parameters, "EXTENT", context, crs)
            edges = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
            words += ["--bounds" if known else "--lonlat-bounds", *map(repr, edges)]
        if region := self.features(parameters, "REGION", context, feedback):
            words += ["--region", region]
        return words

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, str]:
        if self.problem:
            raise self.problem
        said = run(self.words, self.out, feedback)
        if feedback.isCanceled():
            return {}
        feedback.setProgress(100)
        for sentence in findings(said):
            feedback.pushInfo(sentence)
        feedback.pushInfo(f"Report: {(self.out / 'report.html').as_uri()}")
        if context.project():
            load_when_done(self.out, self.results(), context)
        return {"OUTPUT": str(self.out), "REPORT": str(self.out / "report.html")}
