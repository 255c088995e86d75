"""From a fit on standardised layers to estimates and intervals in the layers' own units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from rastersar.analysis.effects.effects import by_kind, compute_effects
from rastersar.core.arrays import Floats
from rastersar.core.intervals import percentile_interval
from rastersar.core.parameters import Parameters
from rastersar.fitters.problem import Estimate, Scaling
from rastersar.limits import MAX_C
from rastersar.model.estimates import Estimates, Value
from rastersar.terms.footprint import Footprint
from rastersar.terms.ground import Ground


def in_own_units(fit: Estimate, scaling: Scaling, covariates: Sequence[str]) -> Estimates:
    """Intervals are the estimate plus or minus a multiple of the standard error, but for c.

    Its replicates are skewed, since an offset selected by chance can only add weight. A symmetric
    interval then covers too often, so c takes the percentiles.
    """
    rows = scaling.restore(fit.parameters.followed_by(fit.replicates))
    point, replicates = rows[0], rows[1:]
    c = np.minimum(rows.c, MAX_C)
    scalars = np.column_stack([c, rows.intercept, rows.slopes])

    se = weight_se = None
    if fit.covariance is not None:
        se, reach = _delta_method(fit.parameters, fit.covariance, scaling), ndtri(0.975)
        weight_se = point.weights * se[0] / (c[0] or 1)
    elif len(replicates):
        se, reach = scalars[1:].std(axis=0, ddof=1), stdtrit(len(replicates) - 1, 0.975)
        weight_se = replicates.weights.std(axis=0, ddof=1)

    parts = [scalars[0]]
    if se is not None:
        low, high = scalars[0] - reach * se, scalars[0] + reach * se
        if fit.covariance is None:
            low[0], high[0] = percentile_interval(c[1:])
        low[0], high[0] = np.clip(low[0], 0, c[0]), np.clip(high[0], c[0], MAX_C)
        parts += [se, low, high]
    values = [Value(*numbers) for numbers in np.column_stack(parts).tolist()]
    across, down = point.error_weights.tolist()
    slopes = dict(zip(covariates, values[2:], strict=True))
    effects = compute_effects(covariates, rows)
    for name, kinds in effects.items():
        if kinds["indirect"].estimate:
            continue
        # Without a spillover the slope is the direct effect, and so must have its interval.
        if fit.covariance is None:
            slopes[name] = replace(kinds["direct"], estimate=slopes[name].estimate)
        else:
            kinds["direct"] = slopes[name]
            kinds["total"] = kinds["total"] if kinds["indirect"].se else slopes[name]
    return Estimates(
        c=values[0],
        intercept=values[1],
        slopes=slopes,
        effects=effects,
        weight_se=(None,) * len(point.weights) if weight_se is None else tuple(weight_se.tolist()),
        selected=tuple(
            ((replicates if len(replicates) else rows).weights > 0).mean(axis=0).tolist()
        ),
        replicates=replicates,
        local=dict(zip(covariates, point.local.tolist(), strict=True)),
        error_weights=(across, down),
    )


def _delta_method(standardised: Parameters, covariance: Floats, scaling: Scaling) -> Floats:
    """The standard errors of c, the intercept and the slopes in original units."""
    with_c = replace(standardised, weights=standardised.c[None])
    centre, step = with_c.flat(), 1e-4 * (1 - with_c.c)

    def restored(rows: Floats) -> Floats:
        own = scaling.restore(with_c.like(rows))
        return np.column_stack([own.c, own.intercept, own.slopes])

    steps = step * np.eye(len(centre))
    jacobian = (restored(centre + steps) - restored(centre - steps)) / (2 * step)
    return np.asarray(np.sqrt(np.diag(jacobian.T @ covariance @ jacobian)))


def with_footprints(
    estimates: Estimates, footprints: Mapping[str, Footprint], ground: Ground
) -> Estimates:
    """A covariate that has one takes its effects and their intervals from its kernels."""
    effects = {name: by_kind(footprint.effects(ground)) for name, footprint in footprints.items()}
    return replace(
        estimates,
        slopes={**estimates.slopes, **{name: kinds["total"] for name, kinds in effects.items()}},
        local={**estimates.local, **{n: kinds["direct"].estimate for n, kinds in effects.items()}},
        effects={**estimates.effects, **effects},
    )
