"""W as a file for SciPy, PySAL and R, with the cell that each of its rows stands for."""

import zipfile
from pathlib import Path

import numpy as np

from rastersar import limits
from rastersar.core.arrays import present
from rastersar.core.stack import Stack
from rastersar.core.stencil import kernel_of, sparse_weights
from rastersar.model.fitted import FittedModel
from rastersar.writers.stamp import stamp


def write_weights(model: FittedModel, stack: Stack, path: Path) -> None:
    """In the layout of `scipy.sparse.save_npz`. Stations and large grids get none.

    The cells are those with a value in every layer, on any date, row by row from the north-west.
    """
    grid, tiles = stack.grid, stack.tiles(list(stack.rasters))
    if model.covariance or grid.rows * grid.columns > limits.MAX_CELLS_IN_WEIGHTS:
        return
    cells = np.zeros(grid.shape, dtype=bool)
    for rows, known in tiles.map(lambda tile, rows: (rows, present(tile)), 0, "Writing W"):
        cells[rows.start : rows.stop] |= known
    matrix, (down, across) = sparse_weights(kernel_of(model.stencil), cells), np.nonzero(cells)
    arrays = {
        **{name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")},
        "format": b"csr",
        "rows": down.astype(np.int32),
        "columns": across.astype(np.int32),
        "x": grid.x[across],
        "y": grid.y[down],
        **stamp(),
    }
    # numpy's own compression takes several times as long.
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asarray(values))
