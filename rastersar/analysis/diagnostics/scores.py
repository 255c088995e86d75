"""How good are expected counts or probabilities? All arrays are (cells,)."""

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.families import BINARY, Family
from rastersar.fitters.glm import fit_glm


def scores(family: Family, observed: Floats, expected: Floats) -> dict[str, float]:
    """The mean deviance, two measures of calibration, and for yes or no the AUC.

    `calibration` is the expected sum over the observed one. `calibration_slope` is that of the
    observations on the predictor (Cox 1958): below 1, the predictions are too extreme. A score that
    these cells cannot give is left out.
    """
    figures = {"deviance": mean_deviance(family, observed, expected)}
    if not np.ptp(observed):
        return figures
    figures["calibration"] = float(expected.sum() / observed.sum())
    possible = expected > 0
    predictor = family.link(expected[possible])
    if (sd := predictor.std()) > 1e-9:
        columns = (predictor - predictor.mean())[None] / sd
        slope = fit_glm(family, observed[possible], columns, 0 * predictor)[1] / sd
        figures["calibration_slope"] = float(slope)
    return figures | ({"auc": area_under_curve(observed, expected)} if family is BINARY else {})


def mean_deviance(family: Family, observed: Floats, expected: Floats) -> float:
    return float(family.deviance(observed, expected).mean())


def deviance_explained(
    family: Family, observed: Floats, expected: Floats, exposure: Floats
) -> float:
    """The share of that of one rate for all cells: the R2 of Cameron and Windmeijer (1997)."""
    flat = mean_deviance(family, observed, exposure * observed.sum() / exposure.sum())
    return 1 - mean_deviance(family, observed, expected) / flat if flat > 0 else 0.0


def area_under_curve(observed: Floats, expected: Floats) -> float:
    """The chance that a yes has a higher probability than a no. A tie counts half.

    >>> area_under_curve(np.array([0, 0, 1, 1]), np.array([0.1, 0.4, 0.4, 0.8]))
    0.875
    """
    yes, no = expected[observed == 1], np.sort(expected[observed == 0])
    below = sum(np.searchsorted(no, np.sort(yes), side).sum() for side in ("left", "right"))
    return float(below / (2 * len(yes) * len(no)))
