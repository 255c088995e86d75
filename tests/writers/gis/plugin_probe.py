"""Installs the plugin from its zip in real QGIS, and runs its tools.

Usage: plugin_probe.py FOLDER, which holds plugin.zip and the layers. Prints JSON.
"""

import json
import os
import sys
import zipfile
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
)
from qgis.gui import (
    QgsGui,
    QgsMessageBar,
    QgsProcessingContextGenerator,
    QgsProcessingGui,
    QgsProcessingParameterWidgetContext,
)


class Feedback(QgsProcessingFeedback):
    def __init__(self, cancel_at=None):
        super().__init__()
        self.warnings, self.steps, self.said, self.cancel_at = [], [], [], cancel_at

    def pushWarning(self, text):
        self.warnings.append(text)

    def setProgressText(self, text):
        self.steps.append(text)

    def pushInfo(self, text):
        self.said.append(text)

    def pushConsoleInfo(self, text):
        if self.cancel_at and self.cancel_at in text:
            while not list(FOLDER.glob(".rastersar-partial-*/*")):
                pass
            self.cancel()


def call(tool, feedback=None, **parameters):
    import processing

    feedback, context = feedback or Feedback(), QgsProcessingContext()
    context.setProject(QgsProject.instance())
    try:
        results = processing.run(
            f"rastersar:{tool}", parameters, feedback=feedback, context=context
        )
    except QgsProcessingException as error:
        return {"error": str(error)}
    styles, titles = {}, []
    for source, details in context.layersToLoadOnCompletion().items():  # As Processing does.
        layer = QgsProcessingUtils.mapLayerFromString(source, context)
        details.postProcessor().postProcessLayer(layer, context, feedback)
        renderer = layer.renderer()  # A table has none.
        styles[Path(source).name] = layer.isValid() and (renderer.type() if renderer else "table")
        titles.append(details.name)
    return results | {
        "styles": styles,
        "titles": titles,
        "said": feedback.said,
        "warnings": feedback.warnings,
        "steps": feedback.steps,
    }


def running_on(folder):
    found = []
    for process in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            found += [process] * (os.fsencode(folder) in process.read_bytes())
        except OSError:
            continue
    return len(found)


def sources():
    """What rastersar is told of layers on which QGIS has settings of its own."""
    from rastersar_qgis.layers import source_text

    (FOLDER / "a.csv").write_text('lon,lat,a,b,shape\n1,2,3,4,"POINT (5 6)"\n')
    table = f"{(FOLDER / 'a.csv').as_uri()}?type=csv&crs=EPSG:4326"
    (FOLDER / "b.csv").write_text("site,SITE X,up\nA,1,2\n")
    unusual = f"{(FOLDER / 'b.csv').as_uri()}?type=csv&crs=EPSG:4326&xField=SITE%20X&yField=up"
    masked = QgsRasterLayer(str(FOLDER / "x1.tif"), "masked")
    masked.dataProvider().setUserNoDataValue(1, [QgsRasterRange(-5, -1)])
    layers = {
        "own columns": QgsVectorLayer(f"{table}&xField=lon&yField=lat", "a", "delimitedtext"),
        "other columns": QgsVectorLayer(f"{table}&xField=a&yField=b", "a", "delimitedtext"),
        "unusual columns": QgsVectorLayer(unusual, "a", "delimitedtext"),
        "wkt": QgsVectorLayer(f"{table}&wktField=shape", "a", "delimitedtext"),
        "one type": QgsVectorLayer(f"{FOLDER}/plants.gpkg|geometrytype=Point", "a"),
        "nodata": masked,
        "geopackage": QgsRasterLayer(f"GPKG:{FOLDER}/grid.gpkg:grid", "a"),
    }
    texts = {}
    for name, layer in layers.items():
        try:
            texts[name] = source_text(layer)
        except QgsProcessingException as error:
            texts[name] = str(error)
    return texts


def shown():
    """For settings that a file lacks: the count and the CRS of what rastersar is given."""
    from qgis.core import QgsCoordinateReferenceSystem

    tool = QgsApplication.processingRegistry().createAlgorithmById("rastersar:attribute")
    context, found = QgsProcessingContext(), {}
    context.setProject(QgsProject.instance())
    changes = {
        "plain": lambda layer: None,
        "crs": lambda layer: layer.setCrs(QgsCoordinateReferenceSystem("EPSG:4230")),
        "edit": lambda layer: layer.startEditing() and layer.deleteFeature(1),
        "filter": lambda layer: layer.setSubsetString("fid < 11"),
    }
    for name, change in changes.items():
        QgsProject.instance().addMapLayer(layer := QgsVectorLayer(f"{FOLDER}/plants.gpkg", name))
        change(layer)
        given = {"SOURCES": layer.id(), "KEYS": "x1: fill=0; SOURCES: where=year:2021"}
        path, *keys = tool.features(given, "SOURCES", context, Feedback()).split(",")
        file = QgsVectorLayer(path, "file")
        found[name] = [file.featureCount(), file.crs().authid(), keys[-1], path == layer.source()]
        layer.rollBack()
    return found


class Contexts(QgsProcessingContextGenerator):
    """How a dialog's widgets find the project's layers."""

    def __init__(self):
        super().__init__()
        self.context = QgsProcessingContext()
        self.context.setProject(QgsProject.instance())

    def processingContext(self):
        return self.context


def form(tool, **choices):
    """Makes the tool's widgets as its dialog does, chooses those values, and reads them back."""
    contexts, dialog = Contexts(), QgsProcessingGui.WidgetType.Standard
    context = contexts.context
    surroundings = QgsProcessingParameterWidgetContext()
    surroundings.setProject(QgsProject.instance())
    surroundings.setMessageBar(bar := QgsMessageBar())
    algorithm = QgsApplication.processingRegistry().algorithmById(f"rastersar:{tool}")
    wrappers, widgets = {}, []
    for parameter in algorithm.parameterDefinitions():
        wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(parameter, dialog)
        wrapper.setWidgetContext(surroundings)
        wrapper.registerProcessingContextGenerator(contexts)
        widgets.append(wrapper.createWrappedWidget(context))
        wrappers[parameter.name()] = wrapper
    for wrapper in wrappers.values():
        wrapper.postInitialize(list(wrappers.values()))
    for name, layer in choices.items():
        QgsProject.instance().addMapLayer(layer)
        wrappers[name].setParameterValue(layer.id(), context)
    kept = all(wrappers[name].parameterValue() == layer.id() for name, layer in choices.items())
    return {"kept": kept, "complaints": [item.text() for item in bar.items()]}


def emissions():
    """As the manual does it, with the wind's two layers from one NetCDF file."""
    table = f"{(FOLDER / 'plants.csv').as_uri()}?type=csv&crs=EPSG:4326&xField=lon&yField=lat"
    layers = [QgsRasterLayer(f'NETCDF:"{FOLDER}/wind.nc":{part}', part) for part in "uv"]
    layers.append(QgsVectorLayer(table, "NOx", "delimitedtext"))
    QgsProject.instance().addMapLayers(layers)
    given = {"COVARIATES": layers, "KEYS": "NOx: field=nox_kt", "WIND": "u, v", "BOOTSTRAP": 0}
    fitted = call("fit", OUTPUT=str(FOLDER / "windy"), RESPONSE=str(FOLDER / "no2.tif"), **given)
    given = {"MODEL": str(FOLDER / "windy/model.json"), "MOLAR_MASS": 46, "RATIO": 1.32}
    return call("emissions", OUTPUT=str(FOLDER / "rates"), COVARIATE="NOx", **given) | {
        "fit": fitted
    }


def main():
    import qgis.utils
    from processing.core.Processing import Processing
    from processing.core.ProcessingConfig import ProcessingConfig

    Processing.initialize()
    with zipfile.ZipFile(FOLDER / "plugin.zip") as archive:
        archive.extractall(FOLDER / "plugins")
    sys.path.insert(0, str(FOLDER / "plugins"))
    qgis.utils.plugin_paths = [str(FOLDER / "plugins")]
    qgis.utils.updateAvailablePlugins()
    assert qgis.utils.loadPlugin("rastersar_qgis")
    assert qgis.utils.startProcessingPlugin("rastersar_qgis")
    # They would break any other Python, GDAL and PROJ.
    os.environ.update(dict.fromkeys(("PYTHONHOME", "PYTHONPATH", "GDAL_DRIVER_PATH"), "/nowhere"))
    response, x1, plants, area = (
        str(FOLDER / name) for name in ("response.tif", "x1.tif", "plants.gpkg", "area.json")
    )
    given, model = {"RESPONSE": response, "COVARIATES": [x1]}, str(FOLDER / "fit/model.json")
    scratch = QgsVectorLayer("Point?crs=EPSG:4326", "sketch", "memory")
    QgsProject.instance().addMapLayer(scratch)
    towns = QgsVectorLayer("Point?crs=EPSG:4326&field=code:string", "towns", "memory")
    for code, place in (("007", "0.05 0.05"), ("008", "-0.05 0")):
        feature = QgsFeature(towns.fields())
        feature.setAttributes([code])
        feature.setGeometry(QgsGeometry.fromWkt(f"POINT ({place})"))
        towns.dataProvider().addFeature(feature)
    QgsProject.instance().addMapLayer(towns)
    calls = {
        "fit": given
        | {"COVARIATES": [x1, plants], "EXTENT": "-20000,20000,-15000,15000 [EPSG:3857]"},
        "predict": {"MODEL": model, "LAYERS": [x1, plants], "REGION": area},
        "scenario": {"MODEL": model, "CHANGE": "x1", "ADD": 9, "INSIDE": area},
        "attribute": {
            "MODEL": model,
            "COVARIATE": "x1",
            "BASELINE": -50,
            "SOURCES": area,
            "RECEPTORS": towns,
            "RECEPTORS_FIELD": "code",
        },
        "local": {"RESPONSE": response, "COVARIATES": [x1], "CURVES": "none", "BOOTSTRAP": 0},
        "transport": {
            "LAYER": QgsRasterLayer(f'NETCDF:"{FOLDER}/dates.nc":tracer', "t"),
            "BOOTSTRAP": 10,
        },
    }
    facts = {tool: call(tool, OUTPUT=str(FOLDER / tool), **own) for tool, own in calls.items()}
    sectors = {"MODEL": model, "BASELINES": "x1=-1", "OUTPUT": str(FOLDER / "sectors")}
    facts["sectors"] = call("attribute", **sectors)
    points = {"RESPONSE": str(FOLDER / "stations.gpkg"), "COVARIATES": [x1], "BOOTSTRAP": 0}
    facts["stations"] = call("fit", OUTPUT=str(FOLDER / "stations"), FIELD="no2", **points)
    days = str(FOLDER / "days.tif")
    facts["counts"] = call("fit", OUTPUT=str(FOLDER / "counts"), FAMILY=1, EXPOSURE=days, **points)
    matrix = QgsVectorLayer(str(FOLDER / "attribute/matrix.csv"))
    facts["receptors"] = [row["receptor"] for row in matrix.getFeatures()]
    never = str(FOLDER / "never")
    facts["cancelled"] = call("fit", Feedback("Writing rasters"), OUTPUT=never, **given)
    facts["processes"] = running_on(never)
    facts["scratch"] = call("fit", OUTPUT=never, **given | {"COVARIATES": [scratch]})
    facts["refused"] = call("fit", OUTPUT=never, KEYS="x1: transform=log", **given)
    facts["emissions"] = emissions()
    facts["sources"] = sources()
    facts["shown"] = shown()
    facts["forms"] = {
        "points": form("fit", RESPONSE=towns),
        "raster": form("fit", RESPONSE=QgsRasterLayer(response, "response")),
        "zones": form("attribute", SOURCES=towns, RECEPTORS=towns),
    }
    ProcessingConfig.setSettingValue("RASTERSAR_PROGRAM", str(FOLDER / "gone"))
    facts["missing"] = call("fit", OUTPUT=never, **given)
    print(json.dumps(facts), flush=True)


if __name__ == "__main__":
    FOLDER = Path(sys.argv[1])
    application = QgsApplication([], True)
    application.initQgis()
    sys.path.append(f"{QgsApplication.pkgDataPath()}/python/plugins")
    main()
    os._exit(0)  # QGIS's own teardown can crash without a screen.
