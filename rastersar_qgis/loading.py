"""Results on the map. Processing itself loads them unstyled, and in the order of their paths."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QTimer

_alive: list[Finisher] = []  # QGIS keeps no Python reference to them.


class Described(NamedTuple):
    """A layer as the results' own project has it."""

    title: str = ""
    abstract: str = ""
    visible: bool = True


def described_layers(folder: Path) -> dict[str, Described]:
    """By source, within the folder."""
    with zipfile.ZipFile(folder / "project.qgz") as archive:
        project = ElementTree.fromstring(archive.read("project.qgs"))
    abstracts = {x.findtext("id"): x.findtext("abstract", "") for x in project.iter("maplayer")}
    return {
        node.attrib["source"].removeprefix("./"): Described(
            node.attrib["name"], abstracts[node.get("id")], node.get("checked") == "Qt::Checked"
        )
        for node in project.iterfind("layer-tree-group//layer-tree-layer")
    }


class Finisher(QgsProcessingLayerPostProcessorInterface):
    """The layers of one run share `loaded`: the id and the visibility of each, by its order."""

    def __init__(self, order: int, layer: Described, loaded: dict[int, tuple[str, bool]]) -> None:
        super().__init__()
        self.order, self.described, self.loaded = order, layer, loaded

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        if isinstance(layer, QgsRasterLayer):
            layer.loadNamedStyle(layer.source().removesuffix(".tif") + ".qml")
        else:
            layer.loadDefaultStyle()
        metadata = layer.metadata()
        metadata.setAbstract(self.described.abstract)
        layer.setMetadata(metadata)
        self.loaded[self.order] = layer.id(), self.described.visible
        root = context.project().layerTreeRoot()
        QTimer.singleShot(0, lambda: self._arrange(root))  # Once it is in the panel.

    def _arrange(self, root: Any) -> None:
        for _, (name, visible) in sorted(self.loaded.items()):
            if (node := root.findLayer(name)) is not None:
                moved, parent = node.clone(), node.parent()
                moved.setItemVisibilityChecked(visible)
                moved.setExpanded(visible)
                parent.insertChildNode(0, moved)
                parent.removeChildNode(node)


def load_when_done(folder: Path, layers: list[tuple[str, str]], context: Any) -> None:
    """Sources and titles, from the bottom up. Of these rasters, only the topmost is switched on.

    Any footprint that the folder's project opens on is laid over it.
    """
    described, loaded = described_layers(folder), dict[int, tuple[str, bool]]()
    rasters = [source for source, _ in layers if source.endswith(".tif")]
    footprints = [
        (source, own.title)
        for source, own in described.items()
        if source.startswith("footprint_") and own.visible
    ]
    for order, (source, title) in enumerate([*layers, *footprints]):
        own = described.get(source, Described())
        if source in rasters:
            own = own._replace(visible=source == rasters[-1])
        if source == "predicted.tif" and own.abstract.startswith("Warning:"):
            title = own.title  # It names the doubt.
        hints = QgsProcessingUtils.LayerHint
        hint = hints.Raster if source.endswith(".tif") else hints.Vector
        details = QgsProcessingContext.LayerDetails(title, context.project(), title, hint)
        details.forceName = True
        _alive.append(Finisher(order, own, loaded))
        details.setPostProcessor(_alive[-1])
        context.addLayerToLoadOnCompletion(f"{folder}/{source}", details)
