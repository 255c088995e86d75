"""An attribute of features as numbers, or as the codes of classes."""

from dataclasses import replace
from typing import Any

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.classes import Legend
from rastersar.core.encoding import Encoding
from rastersar.errors import RasterSARError, warn
from rastersar.readers.spec import LayerSpec
from rastersar.readers.values.codes import MOST_CLASSES
from rastersar.readers.values.fills import undeclared_fills


def attribute_values(column: Any, spec: LayerSpec, label: str) -> tuple[Floats, Legend | None]:
    """`column` is a pandas Series. NaN marks the features that have no value."""
    import pandas as pd

    from rastersar.readers.formats.table_numbers import Column

    field, nodata = spec.keys["field"], spec.keys.get("nodata", "")
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
    blank = (column.isna() | column.astype(str).str.strip().isin(["", nodata])).to_numpy()
    words = np.flatnonzero(np.isnan(numbers) & ~blank)
    if len(words) and not np.isnan(numbers).all():  # Beside numbers, "n/a" is no class.
        words = words[Column.of(list(map(str, column.iloc[words]))).numbers(".")[1]]
        if 0 < len(words) < np.count_nonzero(~np.isnan(numbers)) and "kind" not in spec.keys:
            word = column.iloc[words[0]]
            warn(
                f"{label}: {field} holds numbers, but also '{word}', so it is taken as classes. "
                f"If that means no value, add nodata={word}."
            )
    if not len(words):
        numbers = _without_fills(np.where(blank, np.nan, numbers), spec, label)
        blank = np.isnan(numbers)
    if (missing := int(blank.sum())) and "fill" not in spec.keys:
        warn(f"{label}: {missing:,} features have no {field}, and are left out.")
    if not len(words) and spec.keys.get("kind") != "classes":
        return numbers, None
    codes, names = pd.factorize(column.astype(str).where(~blank), sort=True)
    if len(names) > MOST_CLASSES:
        raise RasterSARError(
            f"{label}: {field} has {len(names):,} different texts, over the limit of "
            f"{MOST_CLASSES} classes. Use a field of numbers, or group them."
        )
    if np.all((numbers == np.round(numbers)) | blank):
        return np.where(blank, np.nan, numbers), Legend({}, {})
    return np.where(codes < 0, np.nan, codes + 1.0), Legend(dict(enumerate(names, 1)), {})


def _without_fills(numbers: Floats, spec: LayerSpec, label: str) -> Floats:
    """Those of the key `nodata`, or else the common ones such as -9999."""
    encoding = Encoding()
    if "nodata" not in spec.keys:
        encoding = replace(encoding, fills=undeclared_fills(numbers, label))
    elif spec.keys["nodata"].lstrip("-+.")[:1].isdigit():
        encoding = spec.applied_to(encoding)
    return encoding.masked(numbers)
