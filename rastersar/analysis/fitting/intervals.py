"""From a fit on standardised layers to estimates and intervals in the layers' own units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from rastersar.analysis.effects.effects import by_kind, compute_effects
from rastersar.core.arrays import Floats
from rastersar.core.intervals import percentile_interval
from rastersar.fitters.footprints.kernel import Footprint
from rastersar.fitters.footprints.plumes import Ground
from rastersar.fitters.problem import Estimate, Scaling
from rastersar.limits import MAX_C
from rastersar.model.estimates import Estimates, Value


def in_own_units(fit: Estimate, scaling: Scaling, covariates: Sequence[str]) -> Estimates:
    """Intervals are the estimate plus or minus a multiple of the standard error, but for c.

    Its replicates are skewed, since an offset selected by chance can only add weight. A symmetric
    interval then covers too often, so c takes the percentiles.
    """
    rows = np.vstack([np.concatenate([fit.weights, fit.beta]), fit.draws])
    weights, beta = np.hsplit(rows, [len(fit.weights)])
    weights = np.ascontiguousarray(weights)
    c = np.minimum(weights.sum(axis=1), MAX_C)
    beta = scaling.restore(c, beta)
    count = len(covariates)
    scalars = np.column_stack([c, beta[:, : 1 + count]])
    slopes, extra = beta[:, 1 : 1 + count], beta[:, 1 + count :]
    extra = extra if extra.size else np.zeros((len(rows), count + 2))

    se = weight_se = None
    if fit.covariance is not None:

        def restored(row: Floats) -> Floats:
            return np.append(row[0], scaling.restore(row[0], row[1:])[: 1 + count])

        centre = np.r_[c[0], fit.beta]
        steps = 1e-4 * (1 - c[0]) * np.eye(len(centre))
        jacobian = np.array([restored(centre + h) - restored(centre - h) for h in steps])
        jacobian /= 2 * steps[0, 0]
        se, reach = np.sqrt(np.diag(jacobian.T @ fit.covariance @ jacobian)), ndtri(0.975)
        weight_se = fit.weights * se[0] / (c[0] or 1)
    elif len(fit.draws):
        se, reach = scalars[1:].std(axis=0, ddof=1), stdtrit(len(fit.draws) - 1, 0.975)
        weight_se = weights[1:].std(axis=0, ddof=1)

    parts = [scalars[0]]
    if se is not None:
        low, high = scalars[0] - reach * se, scalars[0] + reach * se
        if fit.covariance is None:
            low[0], high[0] = percentile_interval(c[1:])
        low[0], high[0] = np.clip(low[0], 0, c[0]), np.clip(high[0], c[0], MAX_C)
        parts += [se, low, high]
    values = [Value(*numbers) for numbers in np.column_stack(parts).tolist()]
    draws = np.hstack([weights, beta])[1:]
    draws.flags.writeable = False
    return Estimates(
        values[0],
        values[1],
        dict(zip(covariates, values[2:], strict=True)),
        compute_effects(covariates, weights, slopes - extra[:, :count], extra[:, :count]),
        (None,) * len(fit.weights) if weight_se is None else tuple(weight_se.tolist()),
        tuple((weights[1 if len(fit.draws) else 0 :] > 0).mean(axis=0).tolist()),
        draws,
        dict(zip(covariates, extra[0, :count].tolist(), strict=True)),
        (float(extra[0, -2]), float(extra[0, -1])),
    )


def with_footprints(
    found: Estimates, footprints: Mapping[str, Footprint], ground: Ground
) -> Estimates:
    """A covariate that has one takes its effects and their intervals from its kernels."""
    effects = {name: by_kind(footprint.effects(ground)) for name, footprint in footprints.items()}
    return replace(
        found,
        slopes={**found.slopes, **{name: kinds["total"] for name, kinds in effects.items()}},
        local={**found.local, **{n: kinds["direct"].estimate for n, kinds in effects.items()}},
        effects={**found.effects, **effects},
    )
