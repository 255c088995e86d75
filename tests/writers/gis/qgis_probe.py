"""Asks real QGIS about an output folder. It runs in the Python that has the QGIS bindings.

Usage: qgis_probe.py FOLDER RENDER.png [ZOOM]. Prints JSON. The print layout is drawn beside the
render, as RENDER-layout.png.
"""

import json
import os
import sys
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsLayoutExporter,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsRenderContext,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize


def describe(layer):
    facts = {"name": layer.name(), "valid": layer.isValid(), "source": layer.source()}
    facts["abstract"] = layer.metadata().abstract()
    if layer.renderer() is None:  # A table.
        return facts
    facts |= {"crs": layer.crs().toWkt(), "renderer": layer.renderer().type()}
    if facts["renderer"] == "singlebandpseudocolor":
        items = layer.renderer().shader().rasterShaderFunction().colorRampItemList()
        facts |= {"limits": [items[0].value, items[-1].value], "label": items[0].label}
    elif isinstance(layer, QgsVectorLayer):
        symbols = layer.renderer().symbols(QgsRenderContext())
        facts["symbols"] = [[s.symbolLayer(0).layerType(), s.color().name()] for s in symbols]
        facts["labelled"] = layer.labelsEnabled()
        facts["hollow"] = symbols[0].symbolLayer(0).properties().get("style") == "no"
    return facts


def render(project, path, zoom):
    extent = QgsRectangle(project.viewSettings().defaultViewExtent())
    extent.scale(1 / zoom)
    settings = QgsMapSettings()
    settings.setLayers(project.layerTreeRoot().checkedLayers())
    settings.setDestinationCrs(project.crs())
    settings.setExtent(extent)
    settings.setOutputSize(QSize(1000, 800))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(path)


def printed(project, path):
    """Draws the layout, and returns the kinds of its items and the text of its labels."""
    [layout] = project.layoutManager().layouts()
    settings = QgsLayoutExporter.ImageExportSettings()
    settings.dpi = 110
    assert QgsLayoutExporter(layout).exportToImage(path, settings) == QgsLayoutExporter.Success
    items = [item for item in layout.items() if hasattr(item, "uuid")]
    texts = {item.id(): item.text() for item in items if hasattr(item, "text")}
    return {"items": sorted(type(item).__name__ for item in items), "texts": texts}


def alone(folder):
    layers = {path.name: QgsRasterLayer(str(path)) for path in folder.glob("*.tif")}
    for table in ("stencil", "arrows", "study_area") if (folder / "stencil.gpkg").exists() else ():
        layers[table] = QgsVectorLayer(f"{folder / 'stencil.gpkg'}|layername={table}")
    return {name: describe(layer) for name, layer in layers.items()}


def main(folder, image, zoom="1"):
    project = QgsProject.instance()
    assert project.read(str(Path(folder) / "project.qgz"))
    render(project, image, float(zoom))
    groups = {
        group.name(): [describe(node.layer()) for node in group.findLayers()]
        for group in project.layerTreeRoot().findGroups()
    }
    facts = {"crs": project.crs().toWkt(), "groups": groups, "alone": alone(Path(folder))}
    facts["shown"] = [Path(x.source()).name for x in project.layerTreeRoot().checkedLayers()]
    facts["layout"] = printed(project, image.removesuffix(".png") + "-layout.png")
    print(json.dumps(facts), flush=True)


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    main(*sys.argv[1:])
    os._exit(0)  # QGIS's own teardown can crash without a screen.
