"""From a layer of the project to rastersar's LAYER: `name=path,key=value`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from qgis.core import QgsProcessingException, QgsProviderRegistry, QgsVectorLayer

_MEASURES = "count", "length", "area"  # For points, lines and polygons.
_FEATURE_PARAMETERS = "SOURCES", "RECEPTORS", "REGION", "INSIDE"
# The pairs of columns that rastersar is sure to take as a table's coordinates, the likelier first.
_AXES = ("lon|long|lng|longitude", "lat|latitude"), ("x|easting|east", "y|northing|north")


def entries(typed: str) -> list[tuple[str, str]]:
    """The name and the keys of each part of what was typed as keys."""
    parts = (entry.partition(":") for entry in re.split("[;\n]", typed) if entry.strip())
    return [(name.strip(), keys.strip()) for name, _, keys in parts]


def is_its_file(layer: Any) -> bool:
    """Does this vector layer show its file as it is, with no setting or edit of the user's?"""
    data = layer.dataProvider()
    plain = (
        re.fullmatch(r"[^|]+(\|layername=[^|]+)?", layer.source()) and "/vsi" not in layer.source()
    )
    changed = layer.isModified() or layer.subsetString() or layer.crs() != data.crs()
    return bool(plain) and not changed and layer.fields().names() == data.fields().names()


def layer_texts(layers: list[Any], typed: str, measured: bool = True) -> list[str]:
    """`typed` has keys for some of them, as in "population: resampling=sum; roads: field=lanes"."""
    extra: dict[str, str] = {}
    for name, keys in entries(typed):
        if name in _FEATURE_PARAMETERS:
            continue
        if name not in [layer.name() for layer in layers] or "=" not in keys:
            raise QgsProcessingException(
                f"'{name}: {keys}' names no chosen layer with a key. Write it as in "
                f"{layers[-1].name()}: resampling=sum"
            )
        extra[name] = f"{extra[name]},{keys}" if name in extra else keys
    return [
        f"{name_of(layer.name())}={source_text(layer, extra.get(layer.name(), ''), measured)}"
        for layer in layers
    ]


def name_of(title: str) -> str:
    name = re.sub(r"[=,\s]+", lambda match: " " if match[0].isspace() else "_", title).strip(" -")
    return f"{name}_layer" if name in ("", "x", "y", "time", "spatial_ref") else name


def source_text(layer: Any, typed: str = "", measured: bool = True) -> str:
    """A vector layer is `measured` as suits its geometry, unless a model has the say."""
    path, keys = _file(layer)
    if layer.providerType() == "delimitedtext":
        keys.update(_coordinate_keys(layer, typed))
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
    if inner := re.fullmatch(r'(?i)GPKG:"?(.+?)"?:([^:]+)', layer.source()):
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
    if cause := _lost_in_the_file(layer, parts):
        raise QgsProcessingException(
            f"The layer {layer.name()} {cause}, which its file alone does not tell. Save it as a "
            "new layer (right-click > Export > Save As), and choose that."
        )
    if parts.get("layerName"):
        keys["layer" if provider == "ogr" else "var"] = parts["layerName"].lstrip("/")
    if provider == "gdal":
        keys.update(_user_nodata(layer))
    if parts.get("vsiSuffix"):
        keys["member"] = parts["vsiSuffix"].lstrip("/")
    if provider == "delimitedtext" and layer.crs().isValid():
        keys["crs"] = layer.crs().authid() or layer.crs().toWkt()
    return str(Path(path).absolute()), keys


def _lost_in_the_file(layer: Any, parts: dict[str, Any]) -> str:
    """What QGIS was told about the layer, and rastersar would not know."""
    if layer.providerType() == "ogr" and parts.get("geometryType"):
        return "shows only one type of the geometries in its file"
    if layer.providerType() != "delimitedtext":
        return ""
    options = _options(layer)
    if "wktField" in options or not (options.get("xField") and options.get("yField")):
        return "has geometries that are not two columns of numbers"
    if options.get("useHeader", "yes").lower() == "no":
        return "has a first line that QGIS does not take as its header"
    return ""


def _options(table: Any) -> dict[str, str]:
    return dict(parse_qsl(urlsplit(table.source()).query.replace("+", "%2B")))


def _coordinate_keys(table: Any, typed: str) -> dict[str, str]:
    """A table that has lon and lat, but is drawn by other columns, needs the user's word."""
    x, y = _options(table)["xField"], _options(table)["yField"]
    names = [field.name() for field in table.fields()]
    pairs = ([next((n for n in names if re.fullmatch(a, n, re.I)), None) for a in p] for p in _AXES)
    usual = next((pair for pair in pairs if all(pair)), None)
    if usual == [x, y] or re.search(r"\blon *=", typed):
        return {}
    if usual:
        raise QgsProcessingException(
            f"The layer {table.name()} takes its places from the columns {x} and {y}, though it "
            f"has {usual[0]} and {usual[1]}. If that is meant, give it the keys lon={x},lat={y}."
        )
    return {"lon": x, "lat": y}


def _user_nodata(layer: Any) -> dict[str, str]:
    """As set in the layer's properties, under Transparency."""
    data = layer.dataProvider()
    bands = range(1, layer.bandCount() + 1)
    ranges = {(own.min(), own.max()) for band in bands for own in data.userNoDataValues(band)}
    ignored = data.sourceHasNoDataValue(1) and not data.useSourceNoDataValue(1)
    unpacked = (data.bandScale(1), data.bandOffset(1)) != (1, 0)
    if len(ranges) + ignored > 1 or (ranges and unpacked):
        raise QgsProcessingException(
            f"The layer {layer.name()} has nodata values of your own that cannot be passed on. "
            "Save it as a new layer with them (right-click > Export > Save As), and choose that."
        )
    if not ranges:
        return {"nodata": "none"} if ignored else {}
    low, high = ranges.pop()
    return {"nodata": repr(low) if low == high else f"{low!r}:{high!r}"}
