"""Footprints of a response that no stencil can spread: counts, yes or no, or stations.

`fit_mean` runs `estimator.py` and `verdict.py`, as `decomposition.py` does for a normal raster.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.fitters.footprints.bends import Bendable, in_own_units
from rastersar.fitters.footprints.columns import INTERCEPT
from rastersar.fitters.footprints.estimator import KernelFit, estimate_kernels
from rastersar.fitters.footprints.lists import fit_with_lists
from rastersar.fitters.footprints.pieces import sample_of
from rastersar.fitters.footprints.plain_fit import pooling_factors
from rastersar.fitters.footprints.reweighting import Link, Reweighting
from rastersar.fitters.footprints.verdict import footprints_of
from rastersar.fitters.problem import Problem
from rastersar.terms.footprint import Footprint, contribution
from rastersar.terms.ground import Ground
from rastersar.terms.sources import Source
from rastersar.terms.strengths import Strengths


@dataclass(frozen=True, eq=False)
class Mean:
    """On the scale of the link: the `level`, plus each covariate's part about its own mean."""

    footprints: list[Footprint]
    parts: list[Floats]
    level: float
    level_se: float
    diagnostics: dict[str, float]
    curve_probabilities: dict[int, float]


def fit_mean(
    problem: Problem,
    sources: list[Source],
    bendable: Mapping[int, Bendable],
    lists: Mapping[int, Strengths],
    ground: Ground,
    link: Link,
    stations: bool,
    seed: int,
) -> Mean:
    """The `problem`'s response has a scale of 1 if it is behind a link."""
    rng, scaling = np.random.default_rng(seed), problem.scaling

    def kernels_of(layers: Sequence[Source]) -> KernelFit:
        sample = sample_of(
            link.observed, layers, scaling, link.family, ground if stations else None
        )
        reweighting = Reweighting(link, sample, [*layers], scaling) if link.family.ratio else None
        bases = {k: own.basis(sample, k) for k, own in bendable.items()}
        return estimate_kernels(sample, ground, bases, rng, reweighting)

    fit, weighed = fit_with_lists(kernels_of, sources, lists, scaling.sd[1:], seed)
    footprints = in_own_units(*footprints_of(fit, rng), bendable, scaling)
    footprints = [weighed[k].applied_to(f) if k in weighed else f for k, f in enumerate(footprints)]
    parts = [
        np.asarray(contribution(source, footprint, ground, mean))
        for source, footprint, mean in zip(sources, footprints, scaling.mean[1:], strict=True)
    ]
    for k, factor in enumerate(
        pooling_factors(link, footprints, parts) if link.family.ratio else ()
    ):
        footprints[k], parts[k] = footprints[k].with_estimate(factor), factor * parts[k]
    level = link.intercept(sum(parts, np.zeros(link.observed.shape)))
    level_se = float(scaling.sd[0] / np.sqrt(fit.posterior.regression.gram[INTERCEPT, INTERCEPT]))
    return Mean(footprints, parts, level, level_se, fit.diagnostics, fit.probabilities)
