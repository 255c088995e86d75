"""An attribute of features as numbers, or as the codes of classes."""

from typing import Any

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.classes import Legend
from rastersar.core.encoding import Encoding
from rastersar.errors import RasterSARError, warn
from rastersar.readers.spec import LayerSpec
from rastersar.readers.tables.numbers import cure_for, numbers_in
from rastersar.readers.values.codes import MOST_CLASSES
from rastersar.readers.values.fills import leaves_fills_open, undeclared_fills


def attribute_values(
    column: Any, spec: LayerSpec, label: str, may_be_classes: bool
) -> tuple[Floats, Legend | None]:
    """`column` is a pandas Series. NaN marks the features that have no value."""
    import pandas as pd

    field, nodata = spec.keys["field"], spec.keys.get("nodata", "")
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
    blank = column.isna().to_numpy(copy=True)
    words = np.flatnonzero(np.isnan(numbers) & ~blank)
    texts = np.array([str(word).strip() for word in column.iloc[words]], object)
    blank[words] = (texts == "") | (texts == nodata)
    words, texts = words[~blank[words]], texts[~blank[words]]
    if len(words) and not np.isnan(numbers).all():  # Beside numbers, "n/a" is no class.
        words = words[numbers_in(texts, ".")[1]]
        if len(words) and "kind" not in spec.keys:
            word = str(column.iloc[words[0]])
            problem = f"{label}: {field} holds numbers, but also '{word}'"
            if not may_be_classes:
                raise RasterSARError(f"{problem}. {cure_for(word)}")
            if len(words) < np.count_nonzero(~np.isnan(numbers)):
                warn(f"{problem}, so it is taken as classes. {cure_for(word)}")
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
    """Those of the key `nodata`, and the common ones such as -9999."""
    if not spec.nodata_word:
        numbers = spec.applied_to(Encoding()).masked(numbers)
    if not leaves_fills_open(spec):
        return numbers
    return Encoding(undeclared_fills(numbers, label)).masked(numbers)
