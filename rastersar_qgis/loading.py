"""Results on the map. Processing itself loads them unstyled, and in the order of their paths."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QTimer

_alive: list[Finisher] = []  # QGIS keeps no Python reference to them.


class Finisher(QgsProcessingLayerPostProcessorInterface):
    """The layers of one run share `loaded`: the id and the visibility of each, by its order."""

    def __init__(self, order: int, visible: bool, loaded: dict[int, tuple[str, bool]]) -> None:
        super().__init__()
        self.order, self.visible, self.loaded = order, visible, loaded

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        if isinstance(layer, QgsRasterLayer):
            layer.loadNamedStyle(layer.source().removesuffix(".tif") + ".qml")
        else:
            layer.loadDefaultStyle()
        self.loaded[self.order] = layer.id(), self.visible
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


def load_when_done(layers: list[tuple[str, str]], context: Any) -> None:
    """Sources and titles, from the bottom up. Of the rasters, only the topmost is switched on."""
    rasters = [source for source, _ in layers if source.endswith(".tif")]
    loaded: dict[int, tuple[str, bool]] = {}
    for order, (source, title) in enumerate(layers):
        hints = QgsProcessingUtils.LayerHint
        hint = hints.Raster if source in rasters else hints.Vector
        details = QgsProcessingContext.LayerDetails(title, context.project(), title, hint)
        details.forceName = True
        _alive.append(Finisher(order, source not in rasters[:-1], loaded))
        details.setPostProcessor(_alive[-1])
        context.addLayerToLoadOnCompletion(source, details)
