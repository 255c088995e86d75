"""Each covariate's total effect by place, and a test of one effect for the whole area."""

from dataclasses import dataclass

import numpy as np

from rastersar.analysis.fitting.prepare import Prepared
from rastersar.core.arrays import Floats
from rastersar.core.classes import ClassTerm
from rastersar.fitters.footprints.estimator import estimate_kernels
from rastersar.fitters.footprints.pieces import sample_of
from rastersar.fitters.footprints.verdict import footprints_of
from rastersar.fitters.footprints.waves import Waves
from rastersar.model.profiles import band
from rastersar.terms.ground import Ground
from rastersar.terms.sources import Source
from rastersar.terms.surroundings import beyond_of


@dataclass(frozen=True, eq=False)
class LocalEffects:
    """`effects` is (estimate and two limits, covariates, places). A class has no p-value."""

    effects: Floats
    p_values: Floats


def effects_at(prepared: Prepared, places: Floats, seed: int) -> LocalEffects:
    """`places` are (places, 2), in rows and columns from the grid's corner.

    In any form, each covariate gets a footprint here, so that a plume does not pass for a region.
    """
    stack, names, scaling = prepared.stack, prepared.names[1:], prepared.problem.scaling
    found = LocalEffects(np.empty((3, len(names), len(places))), np.full(len(names), np.nan))
    if not names:
        return found
    (response, *rasters), rng = prepared.problem.tiles.rasters, np.random.default_rng(seed)
    sources = [Source(own, beyond_of(stack, n)) for own, n in zip(rasters, names, strict=True)]
    waves = Waves(sample := sample_of(response, sources, scaling))
    bases = {k: waves.basis(k) for k, n in enumerate(names) if not ClassTerm.of(stack.attrs[n])}
    fit = estimate_kernels(sample, Ground.of(stack.grid), bases, rng)
    footprints, weights = footprints_of(fit, rng)
    for k, footprint in enumerate(footprints):
        draws = footprint.kernels.totals[:, None] * scaling.sd[0] / scaling.sd[1 + k]
        if departure := fit.covariates[k].departure:
            draws = draws * (weights[k] @ waves.at(*places.T))
            found.p_values[k] = departure.p_value(rng)
        found.effects[:, k] = np.vstack([draws[0], band(draws)])
    return found
