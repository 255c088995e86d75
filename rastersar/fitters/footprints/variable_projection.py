"""Where a library needs more shapes: at the likelihood's peaks, found by Gauss-Newton steps.

Given the shapes, the amplitudes and the near field are linear and are solved for, so only the
shapes are searched: variable projection (Golub and Pereyra 1973).
"""

import numpy as np
from scipy.linalg import block_diag

from rastersar.core.arrays import Floats, Ints
from rastersar.fitters.footprints.library import Library, Proposal
from rastersar.fitters.footprints.posterior import Draws, Posterior, normal_posterior
from rastersar.fitters.footprints.priors import BEARING, KINDS, free_axes, kinds_of
from rastersar.runtime.parallel import ordered_map

_STEPS = 5
_DIFFERENCE = 2e-3  # Along an axis of the cube, for a derivative.
_LONGEST_STEP = 0.3
_SETTLED = 0.5  # A gain in twice the log-likelihood.
_PROMISING = 2.5  # Standard errors. Around a weaker shape, the library is fine enough already.
_WIDER = 1.5  # A proposal's variance over that of the peak.
_UNIFORM_PRECISION = 12.0


def proposals(
    library: Library, posterior: Posterior, covariate: int, draws: Draws
) -> list[Proposal]:
    """From the covariate's best shape of each kind, and from the mixture that was drawn last."""
    kernel, state = posterior.kernels[covariate], draws.coefficients.mean(axis=0)
    state[posterior.normal] = 0
    part = int(np.bincount(draws.outer_parts[:, covariate]).argmax())
    evidence = posterior.conditionals[covariate].evidence(state)[0]
    precisions = np.diag(evidence.precision[part]).clip(0) + evidence.scales[0] ** -2
    strengths, kinds = evidence.scores[part] / np.sqrt(precisions), kinds_of(library.points)
    gains = [(sign * strengths).clip(0).max() ** 2 / 2 for sign in (1, -1)]
    strengths *= (1, -1)[np.argmax(np.add(gains, evidence.signs))]
    best = [int(np.argmax(np.where(kinds == kind, strengths, -np.inf))) for kind in KINDS]
    starts = [[shape] for shape in best if strengths[shape] > _PROMISING]
    if not starts:
        return []
    if len(mixture := np.flatnonzero(draws.coefficients[-1, kernel.plumes]).tolist()) > 1:
        starts.append(mixture)
    search = _Search(library, posterior, covariate, part, state)
    peaks = ordered_map(search.peak, [library.points[start] for start in starts], None)
    return [proposal for peak in peaks for proposal in peak]


class _Search:
    """Among one covariate's shapes, given the others' `state` and one `part` of its near field.

    `given` has the whitened residuals, and then a root of all that is solved for.
    """

    def __init__(
        self, library: Library, posterior: Posterior, covariate: int, part: int, state: Floats
    ) -> None:
        kernel, regression = posterior.kernels[covariate], posterior.regression
        self.library, self.errors, self.sd = library, regression.errors, kernel.prior.plume_sds[0]
        linear = np.r_[posterior.normal, kernel.outer]
        prior = block_diag(posterior.prior_root, kernel.prior.outer_cells[part][0])
        root = normal_posterior(regression.gram[np.ix_(linear, linear)], prior)[0]
        solved_for, others = np.zeros((len(state), root.shape[1])), -state
        solved_for[linear], others[np.r_[kernel.outer, kernel.plumes]] = root, 0
        residuals = others - solved_for @ (others @ regression.gram @ solved_for)
        self.given = regression.times(np.c_[residuals, solved_for])

    def peak(self, points: Floats) -> list[Proposal]:
        """The Laplace approximation at the peak nearest to a mixture, for each of its shapes."""
        shape, axis = np.nonzero(np.arange(4) < np.c_[list(map(free_axes, points))])
        best, peak, length = -np.inf, points, 1.0
        for _ in range(_STEPS):
            gain, slope, covariance = self._linearised(points, shape, axis)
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

    def _linearised(self, points: Floats, shape: Ints, axis: Ints) -> tuple[float, Floats, Floats]:
        """Twice the log-likelihood that they gain, the step on each free axis, its covariance."""
        count, nudged = len(points), points[shape] + _DIFFERENCE * np.eye(5)[axis]
        columns = self.library.columns_at(np.vstack([points, nudged]))
        columns[:, count:] = (columns[:, count:] - columns[:, shape]) / _DIFFERENCE
        white = self.errors.whiten(columns).astype(float)
        products = self.given.T @ white
        scores, cross = products[0], products[1:]
        gram = white.T @ white - cross.T @ cross
        gram[:count, :count] += np.eye(count) / self.sd**2
        amplitudes = np.linalg.solve(gram[:count, :count], scores[:count])
        sizes = np.r_[np.ones(count), amplitudes[shape]]
        prior = np.diag(np.r_[np.zeros(count), np.full(len(axis), _UNIFORM_PRECISION)])
        values, vectors = np.linalg.eigh(gram * np.outer(sizes, sizes) + prior)
        covariance = vectors / np.maximum(values, 1e-13 * values[-1]) @ vectors.T
        step = covariance @ (sizes * (scores - gram[:, :count] @ amplitudes))
        gain = amplitudes @ scores[:count] if amplitudes.min() * amplitudes.max() > 0 else -np.inf
        return float(gain), step[count:], covariance[count:, count:] + 1e-10 * np.eye(len(axis))
