"""The names and colours of classes in a raster that GDAL reads."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio.shutil
from rasterio.enums import ColorInterp
from rasterio.io import MemoryFile

from rastersar.core import metadata
from rastersar.core.classes import Legend, flagged

_NAME_COLUMN = re.compile("(?i)class|name|label|categ|cover|descr")


def legend_attrs(dataset: Any, band: int) -> dict[str, str]:
    """Empty, unless the band has a colour table, category names or CF's flags."""
    tags = dataset.tags() | dataset.tags(band)
    if metadata.CLASSES in tags:
        return flagged(tags)
    if dataset.scales[band - 1] != 1:
        return {}
    flags = Legend.of(flagged(tags | {"units": dataset.units[band - 1] or tags.get("units", "")}))
    names, colours = dict(flags.names if flags else {}), {}
    if np.dtype(dataset.dtypes[band - 1]).kind in "iu":
        names |= _category_names(dataset, band) or _table_names(Path(f"{dataset.name}.vat.dbf"))
    if dataset.colorinterp[band - 1] == ColorInterp.palette:
        with suppress(ValueError):
            table = dataset.colormap(band).items()
            colours = {code: "#{:02x}{:02x}{:02x}".format(*colour[:3]) for code, colour in table}
    return Legend(names, colours).attrs() if flags or names or colours else {}


def _category_names(dataset: Any, band: int) -> dict[int, str]:
    """rasterio has no call for them, nor for an attribute table, but a VRT copy lists both."""
    if dataset.driver == "GTiff" and len(dataset.files) == 1 and dataset.count > 1:
        return {}
    with MemoryFile(ext=".vrt") as memory:
        rasterio.shutil.copy(dataset, memory.name, driver="VRT")
        text = memory.read().decode(errors="replace")
    with suppress(ElementTree.ParseError, ValueError, IndexError):
        own = ElementTree.fromstring(text).findall("VRTRasterBand")[band - 1]
        names = {code: (item.text or "").strip() for code, item in enumerate(own.iter("Category"))}
        heads = [(f.findtext("Name", ""), f.findtext("Type") == "2") for f in own.iter("FieldDefn")]
        rows = [[cell.text or "" for cell in row] for row in own.iter("Row")]
        return {code: name for code, name in names.items() if name} or _named_rows(heads, rows)
    return {}


def _table_names(path: Path) -> dict[int, str]:
    """From the attribute table that ArcGIS keeps beside a raster."""
    if not path.is_file():
        return {}
    import pyogrio
    from pyogrio.errors import DataSourceError

    with suppress(DataSourceError, ValueError):
        table = pyogrio.read_dataframe(path, read_geometry=False)
        heads = [(name, table[name].dtype.kind not in "iuf") for name in table]
        return _named_rows(heads, table.fillna("").astype(str).to_numpy().tolist())
    return {}


def _named_rows(heads: list[tuple[str, bool]], rows: list[list[str]]) -> dict[int, str]:
    """`heads` are each column's name, and whether it holds text."""
    texts = [index for index, (_, text) in enumerate(heads) if text]
    if not texts:
        return {}
    name = next((index for index in texts if _NAME_COLUMN.search(heads[index][0])), texts[0])
    value = next((i for i, (head, _) in enumerate(heads) if head.lower() == "value"), None)
    codes = (number if value is None else int(float(row[value])) for number, row in enumerate(rows))
    return {c: row[name].strip() for c, row in zip(codes, rows, strict=True) if row[name].strip()}
