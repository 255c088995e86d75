"""The model's parameters, as one value with named parts."""

from dataclasses import dataclass

import numpy as np

from rastersar.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Parameters:
    """Of y = a + X g + (I - W)^-1 (X b + u) with u = M u + e, for m offsets and k covariates.

    Every part may have a leading axis, with a row for each bootstrap replicate. Only `flat` and
    `from_flat` know the order of the parts in a vector, which is also that of model.json.

    >>> lag = Parameters.of_lag_form(np.array([0.25, 0.5]), 3.0, np.array([2.0]))
    >>> lag.followed_by(lag).c
    array([0.75, 0.75])
    """

    weights: Floats  # (m,) in the order of `offsets(radius)`.
    intercept: Floats  # ()
    slopes: Floats  # (k,) b + g.
    local: Floats  # (k,) g.
    error_weights: Floats  # (2,) M's totals of the east-west and the north-south neighbours.
    lag_form: bool = False  # y = W y + a + X b + e, where g and M are 0 by assumption.

    @classmethod
    def of_lag_form(
        cls, weights: Floats, intercept: Floats | float, slopes: Floats
    ) -> "Parameters":
        no_errors = np.zeros((*slopes.shape[:-1], 2))
        return cls(weights, np.asarray(intercept), slopes, np.zeros(slopes.shape), no_errors, True)

    @classmethod
    def from_flat(cls, rows: Floats, offsets: int, covariates: int) -> "Parameters":
        ends = np.cumsum([offsets, 1, covariates, covariates])
        weights, intercept, slopes, local, error_weights = np.split(rows, ends, axis=-1)
        if not error_weights.shape[-1]:
            return cls.of_lag_form(weights, intercept[..., 0], slopes)
        return cls(weights, intercept[..., 0], slopes, local, error_weights)

    def flat(self) -> Floats:
        """The parts side by side. The lag form ends with the slopes."""
        parts = [self.weights, np.expand_dims(self.intercept, -1), self.slopes]
        parts += [] if self.lag_form else [self.local, self.error_weights]
        return np.concatenate(parts, axis=-1)

    def like(self, rows: Floats) -> "Parameters":
        """The inverse of `flat`, for other values of the same parameters."""
        return self.from_flat(rows, self.weights.shape[-1], self.slopes.shape[-1])

    def followed_by(self, *others: "Parameters") -> "Parameters":
        """With a row for each of these, as for an estimate and its replicates."""
        return self.like(np.vstack([own.flat() for own in (self, *others)]))

    def replicates(self, *replicates: "Parameters") -> "Parameters":
        """With a row for each replicate of this estimate. There may be none."""
        return self.followed_by(*replicates)[1:]

    def __len__(self) -> int:
        return len(self.intercept)

    def __getitem__(self, rows: int | slice) -> "Parameters":
        parts = self.weights, self.intercept, self.slopes, self.local, self.error_weights
        weights, intercept, slopes, local, error_weights = (part[rows] for part in parts)
        return Parameters(weights, intercept, slopes, local, error_weights, self.lag_form)

    @property
    def c(self) -> Floats:
        """The sum of the weights."""
        return np.asarray(self.weights.sum(axis=-1))

    @property
    def spreading(self) -> Floats:
        """b."""
        return self.slopes - self.local
