"""The QGIS plugin. It runs in QGIS's own Python, and never imports rastersar."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    from .provider import Plugin

    return Plugin()
