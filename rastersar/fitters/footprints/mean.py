"""Footprints of a response that no stencil can spread: counts, yes or no, or stations.

`fit_mean` runs `estimator.py` and `verdict.py`, as `decomposition.py` does for a normal raster.
"""

from dataclasses import dataclass

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.fitters.footprints.convolution import Source, contribution
from rastersar.fitters.footprints.estimator import estimate_kernels
from rastersar.fitters.footprints.kernel import Footprint
from rastersar.fitters.footprints.pieces import sample_of, station_sample
from rastersar.fitters.footprints.plain_fit import with_plain_fit
from rastersar.fitters.footprints.plumes import Ground
from rastersar.fitters.footprints.reweighting import Link, Reweighting
from rastersar.fitters.footprints.verdict import footprint_with_verdict
from rastersar.fitters.problem import Problem


@dataclass(frozen=True, eq=False)
class Mean:
    """On the scale of the link: the `level`, plus each covariate's part about its own mean."""

    footprints: list[Footprint]
    parts: list[Floats]
    level: float
    level_se: float

    def predictor(self, link: Link) -> Floats:
        return np.asarray(link.offset + self.level + sum(self.parts))


def fit_mean(
    problem: Problem, sources: list[Source], ground: Ground, link: Link, stations: bool, seed: int
) -> Mean:
    """The `problem`'s response has a scale of 1 if it is behind a link."""
    rng, scaling = np.random.default_rng(seed), problem.scaling
    if stations:
        sample = station_sample(link.observed, sources, scaling, ground)
    else:
        sample = sample_of(link.observed, sources, scaling, link.family)
    reweighting = Reweighting(link, sample, sources, scaling) if link.family.ratio else None
    states, errors = estimate_kernels(sample, ground, rng, reweighting)
    units = float(scaling.sd[0])
    footprints = [
        footprint_with_verdict(state, states, errors, persistence, rng).finished(0, units / sd)
        for state, persistence, sd in zip(states, sample.persistence, scaling.sd[1:], strict=True)
    ]

    parts = [
        np.asarray(contribution(source, footprint, ground, mean))
        for source, footprint, mean in zip(sources, footprints, scaling.mean[1:], strict=True)
    ]
    if reweighting:
        footprints, parts = with_plain_fit(
            link, footprints, parts, reweighting.attenuation(errors.sample)
        )
    ones = errors.whiten(np.ones((len(sample.response), 1)))
    level = link.intercept(sum(parts, np.zeros(link.observed.shape)))
    return Mean(footprints, parts, level, units / float(np.linalg.norm(ones)))
