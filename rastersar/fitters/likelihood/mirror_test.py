"""The likelihood ratio of a stencil to its mirror image: the evidence for a direction.

The likelihood takes the errors for independent and equally large. Real ones are neither, so each
figure here is also set against its spread between blocks.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import chdtri, stdtrit

from rastersar.fitters.likelihood.moments import Moments, PartialCovariance
from rastersar.fitters.likelihood.profile import (
    SPREADS,
    ProfileLikelihood,
    SpatialParameters,
    Terms,
    filters,
    on_window,
    smoothed,
)

AGREEMENT_NEEDED = 3.0


def direction_evidence(
    moments: Moments, likelihood: ProfileLikelihood, spatial: SpatialParameters
) -> dict[str, float]:
    """How much likelier the stencil is than its mirror image, which has the same determinant.

    Without b, the two differ only through noise along the edges of the area, and that grows with
    the area. `mirror_gap_covariates` leaves it out, and is the part that is evidence.
    `mirror_agreement` is that part in standard errors, from its spread between blocks.
    """

    def gap(on: ProfileLikelihood, at: SpatialParameters) -> float:
        return float(on.data.cells * (on.evaluated(at.mirrored()).loss - on.evaluated(at).loss))

    layout, bare = moments.layout, likelihood
    if not layout.wide:
        keep = np.r_[0, layout.lead : layout.columns]
        total = moments.blocks.sum(axis=0)[np.ix_(keep, keep)]
        bare = replace(
            likelihood,
            data=PartialCovariance.of(total, replace(layout, covariates=0), moments.share),
        )
    roles = tuple(role.replace(SPREADS, "") for role in spatial.terms.roles)
    whole = gap(likelihood, spatial)
    edges = gap(bare, spatial.with_terms(Terms(roles, spatial.terms.correlated)))
    return {
        "mirror_gap": whole,
        "mirror_gap_covariates": whole - edges,
        "mirror_agreement": _agreement(moments, likelihood, spatial),
    }


def _agreement(
    moments: Moments, likelihood: ProfileLikelihood, spatial: SpatialParameters
) -> float:
    """To first order, the gap is the covariance of X b with (W' - W)(y - X g), both times I - M."""
    layout, solution = moments.layout, likelihood.solve(spatial)
    tilt = smoothed(layout, spatial, on_window(layout, spatial.weights[::-1] - spatial.weights))
    if layout.wide:
        b, g = solution.spreading, solution.local
        # X b has no covariance with (W' - W) X b. So the part of g that cancels b adds only noise,
        # along the blocks' edges, and near c = 0 that would drown the rest.
        g = g + b * np.clip(-(g @ b) / (b @ b or 1), 0, 1)
        source = np.r_[0, np.outer(np.r_[0, b], filters(layout, spatial)[0]).ravel()]
        tilted = np.r_[0, np.outer(np.r_[1, -g], tilt).ravel()]
    else:
        source = np.r_[0, solution.spreading, np.zeros(len(tilt))]
        tilted = np.r_[np.zeros(layout.lead), tilt]
    sums, cells = moments.blocks[:, 0].sum(axis=0), moments.blocks[:, 0, 0]
    for coefficients in (source, tilted):
        coefficients[0] = -coefficients @ sums / sums[0]
    parts = moments.blocks @ tilted @ source
    spread = np.linalg.norm(parts - cells * parts.sum() / cells.sum())
    if not spread > 0 or len(parts) < 3:
        return 0.0
    # With few blocks the spread is itself uncertain.
    discount = stdtrit(1e6, 0.995) / stdtrit(len(parts) - 1, 0.995)
    return float(discount * parts.sum() / spread)


def gap_needed(covariates: int) -> float:
    """The gap that covariates without any effect reach once in a thousand fits."""
    return float(chdtri(max(covariates, 1), 0.001)) / 2


def mirror_gap(evidence: Mapping[str, float]) -> float:
    return max(min(evidence.get(key, np.inf) for key in ("mirror_gap", "mirror_gap_covariates")), 0)


def shows_direction(figures: Mapping[str, float], covariates: int) -> bool:
    """Does the stencil beat its mirror image, and all over the area?"""
    agreement = figures.get("mirror_agreement", np.inf)
    return mirror_gap(figures) >= gap_needed(covariates) and agreement >= AGREEMENT_NEEDED
