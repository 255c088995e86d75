"""Direct, indirect and total effects of the covariates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rastersar.algebra.spectral import fine_enough, log_determinant
from rastersar.core.arrays import Floats
from rastersar.model.estimates import EFFECTS, Value
from rastersar.model.result import Model, require_model


def effects(model: Model) -> pd.DataFrame:
    """The change in the response for one unit more of each covariate.

    The total effect, b / (1 - c), is that of a rise everywhere. The direct effect, b times the
    mean over frequencies of 1 / (1 - w(omega)), is that of a rise in the cell itself, with its
    echo from the neighbours. The indirect effect is the difference.

    Returns
    -------
    pandas.DataFrame
        A row for each covariate. The columns are `direct`, `indirect` and `total`, each also with
        the endings `_se`, `_low` and `_high` (the bootstrap's 95% percentile interval).
    """
    require_model(model)
    endings = {"": "estimate", "_se": "se", "_low": "low", "_high": "high"}
    rows = {
        name: {
            kind + ending: getattr(kinds[kind], part)
            for kind in EFFECTS
            for ending, part in endings.items()
        }
        for name, kinds in model.estimates.effects.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").astype(float).rename_axis("covariate")


def compute_effects(
    names: Sequence[str], weights: Floats, slopes: Floats
) -> dict[str, dict[str, Value]]:
    """The first row of `weights` and `slopes` is the estimate, and the others are draws."""
    waves = fine_enough(weights[0], 1e-6)
    # 1 / (1 - w) = 1 + w / (1 - w), and the mean of the last term is in the gradient.
    echo = np.array([1 - row @ log_determinant(row, waves)[1] for row in weights])
    direct, total = slopes * echo[:, None], slopes / (1 - weights.sum(axis=1))[:, None]
    values = np.stack([direct, total - direct, total], axis=-1)
    parts = [values[0]]
    if len(values) > 1:
        parts += [values[1:].std(axis=0, ddof=1), *percentile_interval(values[1:])]
    table = np.stack(parts, axis=-1).tolist()
    return {
        name: {kind: Value(*numbers) for kind, numbers in zip(EFFECTS, row, strict=True)}
        for name, row in zip(names, table, strict=True)
    }


def percentile_interval(draws: Floats) -> Floats:
    """The ends of the middle 95% along the first axis, by the rule that keeps that coverage."""
    return np.asarray(np.quantile(draws, [0.025, 0.975], axis=0, method="weibull"))
