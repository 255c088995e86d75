"""Where the library needs more shapes: at the likelihood's peaks, found by Gauss-Newton steps.

Given the shapes, the amplitudes and the near field are linear and are solved for, so only the
shapes are searched: variable projection (Golub and Pereyra 1973).
"""

import numpy as np

from rastersar.core.arrays import Floats, Ints
from rastersar.fitters.footprints.library import (
    BEARING,
    KINDS,
    Library,
    Proposal,
    free_axes,
    kinds_of,
)
from rastersar.fitters.footprints.regression import Draws, Posterior

_STEPS = 5
_DIFFERENCE = 2e-3  # Along an axis of the cube, for a derivative.
_LONGEST_STEP = 0.3
_SETTLED = 0.5  # A gain in twice the log-likelihood.
_PROMISING = 2.5  # Standard errors. Around a weaker shape, the library is fine enough already.
_WIDER = 1.5  # A proposal's variance over that of the peak.
_UNIFORM_PRECISION = 12.0


def proposals(library: Library, posterior: Posterior, draws: Draws) -> list[Proposal]:
    """From the best shape of each kind, and the mixture that was drawn last."""
    near_prior, kinds = draws.usual_prior, kinds_of(library.points)
    strengths = posterior.sign * posterior.strengths(near_prior)
    best = [int(np.argmax(np.where(kinds == kind, strengths, -np.inf))) for kind in KINDS]
    starts = [[shape] for shape in best if strengths[shape] > _PROMISING]
    mixture = np.unique(draws.slots[-1][draws.slots[-1] >= 0]).tolist()
    if starts and len(mixture) > 1:
        starts.append(mixture)
    return [
        proposal
        for start in starts
        for proposal in _peak(library, posterior, near_prior, library.points[start])
    ]


def _peak(
    library: Library, posterior: Posterior, near_prior: int, points: Floats
) -> list[Proposal]:
    """The Laplace approximation at the peak nearest to a mixture, for each of its shapes."""
    shape, axis = np.array([(k, a) for k, p in enumerate(points) for a in range(free_axes(p))]).T
    best, peak, length = -np.inf, points, 1.0
    for _ in range(_STEPS):
        gain, slope, covariance = _linearised(library, posterior, near_prior, points, shape, axis)
        if gain > best or points is peak:
            settled = gain < best + _SETTLED
            best, peak, step, width = gain, points, slope, covariance
            length = min(1, _LONGEST_STEP / (np.abs(step).max() + 1e-12))
            if settled:
                break
        else:
            length /= 3
        moved = peak[shape, axis] + length * step
        points = peak.copy()
        points[shape, axis] = np.where(axis == BEARING, moved % 1, moved.clip(0, 1))
    blocks = (width[np.ix_(shape == k, shape == k)] for k in range(len(peak)))
    return [Proposal(point, _WIDER * block) for point, block in zip(peak, blocks, strict=True)]


def _linearised(
    library: Library,
    posterior: Posterior,
    near_prior: int,
    points: Floats,
    shape: Ints,
    axis: Ints,
) -> tuple[float, Floats, Floats]:
    """Twice the log-likelihood that the plumes gain, the step on each free axis, its covariance."""
    count, regression, fixed = len(points), posterior.regression, posterior.fixed[near_prior]
    nudged = points[shape] + _DIFFERENCE * np.eye(5)[axis]
    columns = library.columns_at(np.vstack([points, nudged]))
    columns[:, count:] = (columns[:, count:] - columns[:, shape]) / _DIFFERENCE
    white = regression.errors.whiten(columns)
    cross = regression.base.T @ white
    gram = white.T @ white - cross[1:].T @ fixed.covariance @ cross[1:]
    scores = cross[0] - fixed.mean @ cross[1:]
    gram[:count, :count] += np.eye(count) / posterior.prior.scale**2
    amplitudes = np.linalg.solve(gram[:count, :count], scores[:count])
    sizes = np.r_[np.ones(count), amplitudes[shape]]
    values, vectors = np.linalg.eigh(
        gram * np.outer(sizes, sizes)
        + np.diag(np.r_[np.zeros(count), np.full(len(axis), _UNIFORM_PRECISION)])
    )
    covariance = vectors / np.maximum(values, 1e-13 * values[-1]) @ vectors.T
    step = covariance @ (sizes * (scores - gram[:, :count] @ amplitudes))
    gain = amplitudes @ scores[:count] if amplitudes.min() * amplitudes.max() > 0 else -np.inf
    return float(gain), step[count:], covariance[count:, count:] + 1e-10 * np.eye(len(axis))
