"""A ridge regression that averages over its penalty, by the marginal likelihood of each."""

import numpy as np
from scipy.special import logsumexp

from rastersar.core.arrays import Floats

_NULL_DRAWS = 1999


class Ridge:
    """`gram` has the whitened cross products of the response, which is first, and the columns.

    The weights' prior is normal. Its standard deviations are one row of `sds` times one of `sizes`,
    and all such pairs are equally likely.
    """

    def __init__(self, gram: Floats, sds: Floats, sizes: Floats) -> None:
        self._gram, self._sizes = gram, sizes[:, None]
        values, vectors = np.linalg.eigh(sds[:, :, None] * gram[1:, 1:] * sds[:, None])
        self._axes = sds[:, :, None] * vectors  # (priors, weights, axes)
        self._variances = 1 / (values.clip(0)[:, None] + self._sizes**-2)  # (priors, sizes, axes)
        self._means = self._variances * (gram[0, 1:] @ self._axes)[:, None]
        logs = self._log_factors(gram[:1, 1:])[..., 0]
        self._shares = np.exp(logs - logsumexp(logs))
        self.log_bayes_factor = float(logsumexp(logs) - np.log(logs.size))  # Against no weights.
        self.mean = np.einsum("ps,psa,pwa->w", self._shares, self._means, self._axes)
        self.sds = np.sqrt(self._shares @ sizes**2 @ sds**2)  # One prior that stands for all.

    def _log_factors(self, scores: Floats) -> Floats:
        """(priors, sizes, responses), for each row of cross products with the columns."""
        occam = np.log(self._variances / self._sizes**2).sum(axis=2, keepdims=True)
        return np.asarray((self._variances @ np.square(scores @ self._axes).mT + occam) / 2)

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, weights), from the posterior."""
        chosen = rng.choice(self._shares.size, count, p=self._shares.ravel())
        at = np.unravel_index(chosen, self._shares.shape)
        noise = np.sqrt(self._variances[at]) * rng.standard_normal(self._means[at].shape)
        return np.asarray(np.einsum("da,dwa->dw", self._means[at] + noise, self._axes[at[0]]))

    def p_value(self, scores: Floats, rng: np.random.Generator) -> float:
        """How often errors alone give as large a Bayes factor. It is the larger of two answers.

        One takes the model's errors (Crainiceanu and Ruppert 2004). The other allows any within a
        block: it leaves to chance the signs of the `scores`, which are (blocks, weights) parts of
        the response's cross products (Kline and Santos 2012).
        """
        values, vectors = np.linalg.eigh(self._gram[1:, 1:])
        noise = rng.standard_normal((_NULL_DRAWS, len(values))) * np.sqrt(values.clip(0))
        signs = rng.choice([-1, 1], (_NULL_DRAWS, len(scores)))
        pairs = (self._gram[0, 1:], noise @ vectors.T), (scores.sum(axis=0), signs @ scores)
        logs = (logsumexp(self._log_factors(np.vstack(pair)), axis=(0, 1)) for pair in pairs)
        return float(max(np.mean(own >= own[0]) for own in logs))
