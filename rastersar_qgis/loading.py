"""Results on the map. Processing itself loads them unstyled, and in the order of their paths."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingLayerPostProcessorInterface, QgsRasterLayer
from qgis.PyQt.QtCore import QTimer

_alive: list[Finisher] = []  # QGIS keeps no Python reference to them.


class Finisher(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, order: int, visible: bool) -> None:
        super().__init__()
        self.order, self.visible = order, visible

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        if isinstance(layer, QgsRasterLayer):
            layer.loadNamedStyle(layer.source().removesuffix(".tif") + ".qml")
        else:
            layer.loadDefaultStyle()
        root, name = context.project().layerTreeRoot(), layer.id()
        # Once all are in the panel.
        QTimer.singleShot(30 * self.order, lambda: self._to_the_top(root.findLayer(name)))

    def _to_the_top(self, node: Any) -> None:
        if node is not None:
            moved, parent = node.clone(), node.parent()
            moved.setItemVisibilityChecked(self.visible)
            moved.setExpanded(self.visible)
            parent.insertChildNode(0, moved)
            parent.removeChildNode(node)


def load_when_done(layers: list[tuple[str, str]], context: Any) -> None:
    """Sources and titles, from the bottom up. Of the rasters, only the topmost is switched on."""
    top = [source for source, _ in layers if source.endswith(".tif")][-1:]
    for order, (source, title) in enumerate(layers):
        details = QgsProcessingContext.LayerDetails(title, context.project(), title)
        details.forceName = True
        _alive.append(Finisher(order, source in top or not source.endswith(".tif")))
        details.setPostProcessor(_alive[-1])
        context.addLayerToLoadOnCompletion(source, details)
