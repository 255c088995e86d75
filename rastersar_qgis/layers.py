"""From a layer of the project to rastersar's LAYER: `name=path,key=value`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException, QgsProviderRegistry, QgsVectorLayer

_MEASURES = "count", "length", "area"  # For points, lines and polygons.


def layer_texts(layers: list[Any], typed: str, measured: bool = True) -> list[str]:
    """`typed` has keys for some of them, as in "population: resampling=sum; roads: field=lanes"."""
    extra = {}
    for entry in filter(str.strip, re.split("[;\n]", typed)):
        name, _, keys = (part.strip() for part in entry.partition(":"))
        if name not in [layer.name() for layer in layers] or "=" not in keys:
            raise QgsProcessingException(
                f"'{entry.strip()}' names no chosen layer with a key. Write it as in "
                f"{layers[-1].name()}: resampling=sum"
            )
        extra[name] = keys
    return [
        f"{name_of(layer.name())}={source_text(layer, extra.get(layer.name(), ''), measured)}"
        for layer in layers
    ]


def name_of(title: str) -> str:
    name = re.sub(r"[=,\s]+", lambda found: " " if found[0].isspace() else "_", title).strip(" -")
    return f"{name}_layer" if name in ("", "x", "y", "time", "spatial_ref") else name


def source_text(layer: Any, typed: str = "", measured: bool = True) -> str:
    """A vector layer is `measured` as suits its geometry, unless a model has the say."""
    path, keys = _file(layer)
    if layer.crs().isValid() and layer.crs() != layer.dataProvider().crs():  # Set by the user.
        code = layer.crs().authid()
        keys["crs"] = code if code.startswith(("EPSG", "ESRI")) else layer.crs().toWkt()
    if (
        isinstance(layer, QgsVectorLayer)
        and measured
        and not re.search("(measure|field) *=", typed)
    ):
        kind = layer.geometryType()
        keys["measure"] = _MEASURES[min(int(getattr(kind, "value", kind)), 2)]
    own = [f"{key}={value}" for key, value in keys.items() if not re.search(rf"\b{key} *=", typed)]
    return ",".join([path, *own, *filter(None, [typed])])


def _file(layer: Any) -> tuple[str, dict[str, str]]:
    provider = layer.providerType()
    parts = QgsProviderRegistry.instance().decodeUri(provider, layer.source())
    path, keys = parts.get("path") or "", {}
    if inner := re.fullmatch(r'(?i)(?:NETCDF|HDF5|ZARR):"(.+)":(.+)', layer.source()):
        path, parts = inner[1], {"layerName": inner[2]}
    if provider not in ("gdal", "ogr", "delimitedtext") or not Path(path).exists():
        raise QgsProcessingException(
            f"The layer {layer.name()} is not a file on this computer, so rastersar cannot read "
            "it. Save it first (right-click > Export > Save As), and choose the saved layer."
        )
    if isinstance(layer, QgsVectorLayer) and (layer.subsetString() or layer.isModified()):
        raise QgsProcessingException(
            f"The layer {layer.name()} has a filter or unsaved edits, which its file lacks. Save "
            "what it shows as a new layer, and choose that."
        )
    if parts.get("layerName"):
        keys["layer" if provider == "ogr" else "var"] = parts["layerName"].lstrip("/")
    if parts.get("vsiSuffix"):
        keys["member"] = parts["vsiSuffix"].lstrip("/")
    if provider == "delimitedtext" and layer.crs().isValid():
        keys["crs"] = layer.crs().authid() or layer.crs().toWkt()
    return str(Path(path).absolute()), keys
