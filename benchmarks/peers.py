"""The same work in other tools. Each function returns seconds, without set-up."""

import contextlib
import io
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[np.float64]


def _standardised(stack: xr.Dataset) -> Array:
    layers = stack.to_dataarray().values
    mean, sd = (f(layers, axis=(1, 2), keepdims=True) for f in (np.nanmean, np.nanstd))
    return (layers - mean) / sd


def spreg_ml(stack: xr.Dataset) -> float:
    """ML_Lag with queen weights and the sparse LU determinant."""
    import libpysal
    import spreg

    layers = _standardised(stack)
    table = layers.reshape(len(layers), -1).T
    weights = libpysal.weights.lat2W(*layers.shape[1:], rook=False)
    weights.transform = "r"
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        spreg.ML_Lag(table[:, :1], table[:, 1:], weights, method="LU", spat_impacts=None)
    return time.perf_counter() - start


def _adaptive_lasso(x: Array, y: Array, positive: bool) -> tuple[float, Array]:
    from sklearn.linear_model import LassoCV, RidgeCV

    strength = np.abs(RidgeCV(alphas=len(y) * np.logspace(-6, 3, 37)).fit(x, y).coef_)
    lasso = LassoCV(cv=10, eps=1e-4, positive=positive).fit(x * strength, y)
    return lasso.intercept_, lasso.coef_ * strength


def sklearn_two_step(stack: xr.Dataset, replicates: int) -> float:
    """Radius 3 and r = 600. It leaves out the cap on c, which scikit-learn cannot express."""
    layers, rng = _standardised(stack), np.random.default_rng(0)
    start = time.perf_counter()
    windows = np.moveaxis(sliding_window_view(layers[1:], (7, 7), axis=(1, 2)), 0, 2)
    first = windows.reshape(*windows.shape[:2], -1)
    own = np.moveaxis(layers[1:, 6:-6, 6:-6], 0, 2)

    def sample(x: Array, y: Array) -> tuple[Array, Array]:
        usable = np.flatnonzero(~np.isnan(x.sum(axis=2) + y))
        cells = np.unravel_index(rng.choice(usable, 600, replace=False), y.shape)
        return x[cells], y[cells]

    for _ in range(replicates):
        intercept, slopes = _adaptive_lasso(*sample(first, layers[0, 3:-3, 3:-3]), positive=False)
        lags = sliding_window_view(intercept + first @ slopes, (7, 7)).reshape(*own.shape[:2], 49)
        # With both signs of each covariate, only the weights are held above zero.
        second = np.concatenate([own, -own, np.delete(lags, 24, axis=2)], axis=2)
        _adaptive_lasso(*sample(second, layers[0, 6:-6, 6:-6]), positive=True)
    return time.perf_counter() - start


def has_r(package: str) -> bool:
    probe = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def in_r(
    package: str, stack: xr.Dataset, replicates: int = 1, model: str = "lagsarlm"
) -> float | None:
    """The function of peers.R for "spatialreg" or "glmnet", or None if that is not installed."""
    if not has_r(package):
        return None
    layers = _standardised(stack)
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "layers.bin"
        layers.T.ravel(order="F").tofile(data)
        words = [Path(__file__).with_suffix(".R"), package, data, *layers.T.shape]
        done = subprocess.run(
            ["Rscript", *map(str, (*words, replicates, model))], capture_output=True, check=True
        )
    return float(done.stdout.split()[-1])
