import warnings

import numpy as np
import pytest
from rasterio.transform import from_origin

from rastersar import RasterSARWarning
from tests import files


@pytest.fixture
def on_grid(tmp_path):
    """Loads lines of text as points. Gives {(west, south): value} on cells of a degree, and all
    that was warned of."""
    world = files.tiff(tmp_path / "world.tif", np.ones((180, 360)), from_origin(-180, 90, 1, 1))

    def load(lines, keys="field=v", name="a.csv"):
        if isinstance(lines, list):
            (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        layer = f"{tmp_path / name},{keys}" if isinstance(lines, list) else (lines, keys)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            values = files.read({"a": layer}, like=world).values
        cells = zip(*np.nonzero(np.nan_to_num(values)), strict=True)
        texts = [str(w.message) for w in said if w.category is RasterSARWarning]
        return {(j - 180, 89 - i): values[i, j] for i, j in cells}, " ".join(texts)

    return load
