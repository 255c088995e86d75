"""What each covariate does, in plain words: whether it spreads, how far and which way."""

from functools import lru_cache

import numpy as np
from scipy import fft

from rastersar.algebra.spectral import transfer
from rastersar.core.stencil import Stencil, compass, kernel_of, offsets, vector_of
from rastersar.model.direction import is_directed
from rastersar.model.estimates import Value
from rastersar.model.result import Model
from rastersar.model.rise import Rise

_PROBABLE = 0.8
_NOTICEABLE = 0.15  # A net drift, as a share of the mean length of a step.


def role_sentences(model: Model) -> list[str]:
    """One for each covariate."""
    return [_role(model, name) for name in model.covariates]


def excludes_zero(value: Value) -> bool | None:
    """None without an interval."""
    return None if value.low is None or value.high is None else value.low * value.high > 0


def _role(model: Model, name: str) -> str:
    direct, indirect, total = model.estimates.effects[name].values()
    rise = Rise.of(model, name)
    own = f"{rise.words} goes with {rise.change(direct)} in its own cell"
    if not indirect.estimate and model.form == "error":
        return f"{name} acts locally, as the error form assumes: {own}{_doubt(direct)}."
    if not indirect.estimate:
        return f"{name} acts locally: {own}{_doubt(direct)}."
    agree = _agreement(model, name)
    if agree is not None and agree < _PROBABLE:
        if not excludes_zero(direct):
            return f"{name} has no clear effect, in its own cell or beyond it."
        return (
            f"{name} acts locally as far as the data tell: {own}. Its spillover is not "
            f"established, since only {agree:.0%} of the replicates find it."
        )
    verb = "spreads"
    if agree is not None and not excludes_zero(indirect):
        verb = f"probably spreads ({agree:.0%} of the replicates agree)"
    if model.form == "lag":
        rejected = model.diagnostics.get("lag_rejected")
        verb += ", as the lag form assumes" + (" but the data reject" if rejected else "")
    elif agree is None:
        verb += " (untested, without a bootstrap)"
    return (
        f"{name} {verb}: {own}, and with {rise.change(total)} if it {rise.verb} everywhere. "
        f"{reach_sentence(model)}{_mere_blur(model, name)}"
    )


def _mere_blur(model: Model, name: str) -> str:
    east, north = (model.grid.reach(*step)[1] for step in ((1, 0), (0, 1)))
    near = _distances(model.stencil, east, north)[0] <= 1.01 * np.hypot(east, north)
    blurred = near and model.form != "lag" and model.estimates.local[name]
    return " A blur or a small shift between the layers would look the same." * bool(blurred)


def _agreement(model: Model, name: str) -> float | None:
    """The share of replicates in which b has the sign of the estimate."""
    count, draws = len(model.covariates), model.estimates.draws
    if not len(draws):
        return None
    column = len(vector_of(model.stencil)) + 1 + model.covariates.index(name)
    spreading = draws[:, column] - (0 if model.form == "lag" else draws[:, column + count])
    return float(np.mean(spreading * model.estimates.effects[name]["indirect"].estimate > 0))


def _doubt(value: Value) -> str:
    return ", though the interval includes zero" if excludes_zero(value) is False else ""


def reach_sentence(model: Model) -> str:
    east, north = (model.grid.reach(*step)[1] for step in ((1, 0), (0, 1)))
    half, most = _distances(model.stencil, east, north)
    far = f"Half of the spillover stays within {_km(half)}, and 90% within {_km(most)}"
    if model.weights != "estimated":
        return f"{far}, alike in all directions by assumption."
    if not is_directed(model):
        return f"{far}; no direction is established."
    steps, weights = np.array(offsets(model.stencil.radius)), vector_of(model.stencil)
    # A cell follows its neighbours, so an effect travels against the offsets.
    drift = -weights @ steps
    if np.hypot(*drift) < _NOTICEABLE * weights @ np.hypot(*steps.T):
        return f"{far}, with little net direction."
    bearing = np.radians(model.grid.reach(*drift)[0])
    return f"{far}; it moves towards the {compass(np.sin(bearing), np.cos(bearing))}."


def _km(distance: float) -> str:
    return f"{float(f'{distance:.2g}'):,g} km"


@lru_cache(maxsize=8)
def _distances(stencil: Stencil, east: float, north: float) -> tuple[float, float]:
    """The median and the 90th percentile of where a change in one cell ends up, beyond it."""
    steps = np.array(offsets(stencil.radius))
    moves = vector_of(stencil) / (1 - stencil.c)
    extent = np.abs(moves @ steps).max() + np.sqrt(moves @ steps**2).max()
    size = int(np.clip(2 ** np.ceil(np.log2(12 * extent + 1)), 64, 1024))
    response = fft.irfft2(1 / (1 - transfer(kernel_of(stencil), (size, size))), (size, size))
    response[0, 0] = 0
    cells = fft.fftfreq(size, 1 / size)
    distance = np.hypot(cells[:, None] * north, cells * east).ravel()
    half, most = np.quantile(
        distance, [0.5, 0.9], weights=response.ravel().clip(0), method="inverted_cdf"
    )
    return float(half), float(most)
