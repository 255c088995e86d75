"""Which covariates are lists of point sources, and which of their points are told apart."""

import numpy as np

from rastersar.analysis.fitting.prepare import Prepared
from rastersar.core import metadata
from rastersar.core.options import FitOptions
from rastersar.core.points import Points
from rastersar.core.stack import Stack
from rastersar.fitters.factors import MOST_SOURCES
from rastersar.terms.strengths import Strengths


def lists_of(prepared: Prepared, options: FitOptions) -> dict[int, Strengths]:
    """By their place among the covariates. One that may bend has its curve instead."""
    named = options.curves if isinstance(options.curves, tuple) else ()
    covariates = prepared.names[1:] if options.form == "auto" and options.strengths else []
    found = {k: as_listed(prepared.stack, n) for k, n in enumerate(covariates) if n not in named}
    return {k: own for k, own in found.items() if own and len(own.places) > 1}


def as_listed(stack: Stack, name: str) -> Strengths | None:
    """With factors of 1, if the layer is a sum of points with amounts.

    The points share what their cells hold now, since the user may have scaled or masked the layer.
    """
    attrs, raster = stack.attrs[name], stack.rasters[name]
    points = Points.of(attrs)
    if not points or {metadata.POINTS, metadata.TRANSFORM} & set(attrs) or raster.ndim == 3:
        return None
    from rastersar.readers.vectors.point_cells import PointCells  # It loads shapely.

    placed = PointCells.of(points, stack.grid)
    places, values = placed.vectors[placed.inside], placed.points.values[placed.inside]
    if not len(values) or values.min() < 0:
        return None
    columns, rows = placed.cells[placed.inside].astype(int).T
    cell_of = np.unique(rows * stack.grid.columns + columns, return_inverse=True)[1]
    sums = np.bincount(cell_of, values)[cell_of]
    now = raster[rows, columns] if isinstance(raster, np.ndarray) else raster.vindex[rows, columns]
    shares = values / np.where(sums > 0, sums, 1)
    amounts = np.nan_to_num(shares * np.asarray(now)).clip(0)
    order = np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts)]
    kept = np.sort(order[:MOST_SOURCES])
    listed = np.r_[amounts[kept], amounts[order[MOST_SOURCES:]].sum()]
    parts = places[kept], shares[kept], listed, np.ones((1, len(listed))), np.zeros(1)
    return Strengths(*parts) if len(kept) else None
