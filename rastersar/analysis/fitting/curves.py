"""Which covariates may bend, and what a model keeps to show their curves."""

from collections.abc import Sequence

import numpy as np

from rastersar.analysis.fitting.prepare import Prepared
from rastersar.core import metadata
from rastersar.core.arrays import Floats, as_saved
from rastersar.core.classes import ClassTerm
from rastersar.core.options import FitOptions
from rastersar.errors import RasterSARError
from rastersar.fitters.footprints.bends import Bendable
from rastersar.fitters.footprints.decomposition import Decomposition
from rastersar.model.estimates import CurveRecord
from rastersar.terms.sources import Beyond, Source

FEWEST_VALUES = 10  # That differ, for a covariate to count as continuous.
_POINTS = 1000
_GROUPS = 40


def bendable(
    prepared: Prepared, beyond: Sequence[Beyond | None], options: FitOptions
) -> dict[int, Bendable]:
    """By their place among the covariates.

    A list of point sources stays straight unless it is named: a curve would give each its own size.
    """
    raw, problem, found = prepared.raw, prepared.problem, {}
    named = options.curves if isinstance(options.curves, tuple) else ()
    for k, name in enumerate(prepared.names[1:] if options.form == "auto" else ()):
        values, is_list = raw.values[1 + k], metadata.PLACES in prepared.stack.attrs[name]
        if not (name in named or (options.curves == "auto" and not is_list)):
            continue
        if (count := len(np.unique(values))) >= FEWEST_VALUES:
            source = Source(raw.tiles.rasters[1 + k], beyond[k])
            sizes = raw.ranges[1 + k], float(problem.scaling.sd[1 + k])
            response = Source(problem.tiles.rasters[0])
            found[k] = Bendable(source, response, values, *sizes, problem.fixed)
        elif name in named:
            raise RasterSARError(
                f"{name} has only {count} different values where the response has data, and a "
                f"curve needs {FEWEST_VALUES}. Leave it out of --curves, or load it as classes."
            )
    return found


def curve_records(
    prepared: Prepared, parts: Decomposition, expected: Floats | None
) -> dict[str, CurveRecord]:
    """For each covariate of the auto form that is no class. `expected` is the map of a `link`."""
    records = {}
    for k, name in enumerate(prepared.names[1:]):
        if not ClassTerm.of(prepared.stack.attrs[name]):
            points = as_saved(_points(prepared, parts, expected, 1 + k))
            records[name] = CurveRecord(parts.curve_probabilities.get(k), *points)
    return records


def _points(
    prepared: Prepared, parts: Decomposition, expected: Floats | None, layer: int
) -> Floats:
    """(2, points): values of a covariate in rising order, and the residuals there.

    One event says next to nothing, so behind a link they are the working residuals of groups.
    """
    values, rest = prepared.raw.values[layer], parts.rest.values[0]
    # What spreads through the stencil is still in the `rest`.
    is_known = not parts.shared and len(rest) == len(values)
    residuals = rest - parts.rest.scaling.mean[0] if is_known else np.nan * values
    if (link := prepared.link) and expected is not None:
        values = np.asarray(prepared.raw.tiles.rasters[layer])[link.known]
        residuals = (link.observed - expected)[link.known]
        if link.family.ratio:
            variances = link.family.variance(expected[link.known])
            groups = np.array_split(np.argsort(values, kind="stable"), min(_GROUPS, len(values)))
            return np.transpose(
                [
                    (values[g].mean(), residuals[g].sum() / max(variances[g].sum(), 1))
                    for g in groups
                ]
            )
    ranks = np.linspace(0, len(values) - 1, min(_POINTS, len(values))).round().astype(int)
    return np.array([values, residuals])[:, np.argsort(values, kind="stable")[ranks]]
