"""Curves and effects by region against known truths, beside R's mgcv if that is installed.

python -m benchmarks.curves [planted] [regions] [real]
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import rastersar
from benchmarks import bent, reference
from benchmarks.peers import has_r
from benchmarks.scale import TRIAL, repeats
from rastersar.model.curves import curve_of


def by_mgcv(kind: str, problem: bent.Case) -> tuple[np.ndarray, float]:
    """The map of the "curve", or of the slope by "region", and the seconds of the fit."""
    south, east = np.indices(problem.source.shape).reshape(2, -1)
    layers = {"response": problem.response.ravel(), "source": problem.source.ravel()}
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "in.csv"), Path(folder, "out.csv")
        pd.DataFrame(layers | {"east": east, "south": south}).to_csv(given, index=False)
        words = ["Rscript", Path(__file__).with_suffix(".R"), kind, given, found]
        seconds = float(subprocess.check_output(words, text=True))
        return pd.read_csv(found).to_numpy().reshape(problem.source.shape), seconds


def curve_scores(problem: bent.Case, with_mgcv: bool = False) -> dict:
    """A map's error is a standard deviation, over that of the true map."""
    stack, start = problem.stack(), time.perf_counter()
    model = rastersar.fit(stack, "response", form="auto")
    seconds, curve = time.perf_counter() - start, rastersar.curve(model, "source")
    truth = problem.curve(curve["value"].values) - problem.curve(curve.attrs["reference"])
    scores = {
        "error": np.nanstd(rastersar.predict(model, stack, "predicted").values - problem.effect),
        "seconds": seconds,
        "spreads": rastersar.footprint(model, "source").attrs["verdict"] == "spreads",
        "curved": curve.attrs["verdict"] == "curved",
        "covered": np.mean(
            (curve["effect_low"].values <= truth) & (truth <= curve["effect_high"].values)
        ),
    }
    if with_mgcv:
        found, scores["mgcv's seconds"] = by_mgcv("curve", problem)
        scores["mgcv's error"] = np.std(found - problem.effect)
    return scores


def region_scores(problem: bent.Case, slope: np.ndarray, with_mgcv: bool = False) -> dict:
    """The error is the median over the cells, as a share of the mean slope."""
    stack, start = problem.stack(), time.perf_counter()
    result = rastersar.local(stack, "response", radius=1, bootstrap=0).sel(covariate="source")
    seconds, maps = time.perf_counter() - start, ["effect", "effect_low", "effect_high"]
    effect, low, high = result[maps].interp(x=stack["x"], y=stack["y"]).to_array().values
    scores = {
        "error": np.nanmedian(np.abs(effect - slope)) / slope.mean(),
        "seconds": seconds,
        "rejected": float(result["effect_p_value"]) <= 0.05,
        "covered": np.mean(((low <= slope) & (slope <= high))[~np.isnan(effect)]),
    }
    if with_mgcv:
        found, scores["mgcv's seconds"] = by_mgcv("region", problem)
        scores["mgcv's error"] = np.nanmedian(np.abs(found + 0 * effect - slope)) / slope.mean()
    return scores


def summary(runs: dict[str, list[dict]]) -> str:
    """Medians of the errors and the times, and shares of the runs for the rest."""
    table = pd.concat({kind: pd.DataFrame(own) for kind, own in runs.items()}).astype(float)
    how = {name: "median" if "error" in name or "seconds" in name else "mean" for name in table}
    return table.groupby(level=0, sort=False).agg(how).round(3).to_string()


def _show_planted(with_mgcv: bool) -> None:
    seeds = range(repeats(16))
    runs = {
        ", ".join(kind): [curve_scores(bent.case(*kind, seed), with_mgcv) for seed in seeds]
        for kind in (bent.KINDS[-1:] if TRIAL else bent.KINDS)
    }
    print(summary(runs))


def _show_regions(with_mgcv: bool) -> None:
    runs = {
        name: [
            region_scores(*bent.by_region(seed, contrast), with_mgcv and contrast > 0)
            for seed in range(repeats(count))
        ]
        for name, contrast, count in (("differs", 1, 16), ("the same", 0, 60))
    }
    print(summary(runs))


def _show_real(with_mgcv: bool) -> None:
    for name in sorted({"amazon-landsat", "cameroon-evi"} & set(reference.available())):
        stack = reference.load(name)
        for curves in (False, "auto"):
            model = rastersar.fit(stack, next(iter(stack)), form="auto", curves=curves)
            print(f"{name}, curves={curves}: an R2 of {model.diagnostics['predicted_r2']:.2f}")
        print(curve_of(model, "elevation").sentence)


PARTS = {"planted": _show_planted, "regions": _show_regions, "real": _show_real}

if __name__ == "__main__":
    warnings.simplefilter("ignore", rastersar.RasterSARWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part](has_r("mgcv") and not TRIAL)
