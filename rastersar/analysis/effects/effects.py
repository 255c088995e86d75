"""Direct, indirect and total effects of the covariates: the impacts of LeSage and Pace (2009)."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from rastersar.algebra.spectral import adequate_frequencies, direct_multiplier
from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.parameters import Parameters
from rastersar.model.effect_sizes import is_logged
from rastersar.model.estimates import EFFECTS, Value
from rastersar.model.fitted import require_model
from rastersar.model.result import Model


def effects(model: Model) -> pd.DataFrame:
    """The change in the response for one unit more of each covariate.

    The total effect, g + b / (1 - c), is that of a rise everywhere. The direct effect, g plus b
    times the mean over frequencies of 1 / (1 - w(omega)), is that of a rise in the cell itself,
    with the feedback from the neighbours. The indirect effect, or spillover, is the difference.

    For a covariate with a footprint, the total is the kernel's sum, and the direct effect its
    centre. If the verdict is `local`, the whole near field counts as direct.

    Parameters
    ----------
    model
        From `rastersar.fit` or `rastersar.load_model`.

    Returns
    -------
    pandas.DataFrame
        A row for each covariate. The columns are `direct`, `indirect` and `total`, each also with
        the endings `_se`, `_low` and `_high` (the 95% percentile interval of the draws). With a
        logged response, `direct_percent`, `indirect_percent` and `total_percent` give the change
        in per cent: for one unit more, or for 1% more of a logged covariate.

        For counts or yes or no, effects are on the scale of the link. `direct_ratio`,
        `indirect_ratio` and `total_ratio`, each also with `_low` and `_high`, are the rate or odds
        ratios for one unit more.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({(1, 0): 0.5}, shape=(60, 60), coefficients=[2])
    >>> model = rastersar.fit(stack, "response", radius=1, bootstrap=20)
    >>> rastersar.effects(model).loc["x1", ["direct", "indirect", "total"]].round().tolist()
    [2.0, 2.0, 4.0]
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
    columns = [kind + ending for kind in EFFECTS for ending in endings]
    table = pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)
    if is_logged(model):
        logged = [metadata.TRANSFORM in model.layers[name].attrs for name in rows]
        steps = np.where(logged, np.log(1.01), 1)
        for kind in EFFECTS:
            table[f"{kind}_percent"] = 100 * np.expm1((table[kind] * steps).clip(upper=700))
    for kind, ending in product(EFFECTS * (model.family != "normal"), ("", "_low", "_high")):
        table[f"{kind}_ratio{ending}"] = np.exp(table[kind + ending].clip(upper=700))
    return table.rename_axis("covariate")


def compute_effects(names: Sequence[str], rows: Parameters) -> dict[str, dict[str, Value]]:
    """By covariate and kind. The first of `rows` is the estimate, and the others are replicates."""
    weights, spreading, local = rows.weights, rows.spreading, rows.local
    frequency_grid = adequate_frequencies(weights[0], 1e-6)
    own = np.array(
        [
            direct_multiplier(row, frequency_grid) if b.any() else 1
            for row, b in zip(weights, spreading, strict=True)
        ]
    )
    whole = 1 / (1 - rows.c)
    direct, indirect = local + spreading * own[:, None], spreading * (whole - own)[:, None]
    values = np.stack([direct, indirect, direct + indirect], axis=-1)
    return {name: by_kind(values[:, index]) for index, name in enumerate(names)}


def by_kind(values: Floats) -> dict[str, Value]:
    """From (estimate and draws, 3), in the order of `EFFECTS`."""
    return dict(zip(EFFECTS, map(Value.of, values.T), strict=True))
