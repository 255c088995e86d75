"""ddeq's rates for the images in a folder that wind.py wrote. It runs in ddeq's own environment.

Each method takes the plumes that ddeq detects. The decay time is fitted, but for the integrated
mass enhancement, which is given the true one.
"""

import contextlib
import io
import json
import sys
import warnings
from pathlib import Path

import cartopy.crs
import ddeq
import numpy as np
import xarray as xr

MOLAR_MASS = 0.046  # kg


def prepared(given, date, sources, crs):
    pixels, shape = ("nobs", "nrows"), given["lon"].shape
    variables = {
        "NO2": (pixels, given["images"][date] * 1e-6 * MOLAR_MASS, {"units": "kg m-2"}),
        "NO2_std": (pixels, np.full(shape, given["noise"] * 1e-6 * MOLAR_MASS)),
        **{name: (pixels, given[name]) for name in ("lon", "lat")},
        **{name: ((*pixels, "corner"), given[name]) for name in ("lonc", "latc")},
    }
    data = xr.Dataset(variables, {"time": np.datetime64("2022-01-01T12", "ns")})
    data["NO2"].attrs["noise_level"] = float(data["NO2_std"][0, 0])
    data = ddeq.dplume.detect_plumes(data, sources, "NO2", "NO2_std", filter_size=1, crs=crs)
    data = data.isel(source=(data["detected_plume"].sum(pixels) > 3).values)
    data = ddeq.curves.fit_to_detections(data, n_nodes=3, force_origin=True, use_weights=True)
    data = ddeq.curves.compute_plume_areas(ddeq.curves.compute_natural_coords(data))
    data = ddeq.background.estimate(data, "NO2")
    data["NO2_minus_estimated_background_mass"] = data["NO2"] - data["NO2_estimated_background"]
    data["NO2_minus_estimated_background_mass"].attrs = data["NO2"].attrs
    data["NO2_mass"] = data["NO2"]
    data["NO2_isfinite"] = np.isfinite(data["NO2"])
    return data


def by_method(method, data, winds, source, given, crs):
    name = str(source["source"].item())
    if ddeq.misc.has_multiple_sources(data, name):
        return np.nan
    if method == "cross-sectional flux":
        step = 2.5 * float(data["pixel_area"].mean()) ** 0.5
        found = ddeq.csf.estimate_emissions(data, winds, source, "NO2", dx=step, crs=crs)
    elif method == "integrated mass enhancement":
        decay = 3600 * float(given["lifetime"])
        found = ddeq.ime.estimate_emissions(data, winds, source, "NO2", decay_time=decay)
    else:
        priors, own = {name: {"NO2": {"Q": 0.2, "tau": 4 * 3600.0}}}, data.sel(source=[name])
        found = ddeq.gauss.estimate_emissions(
            own, winds, source, "NO2", priors, fit_decay_times=True
        )[1]
    return found["NO2_emissions"].item() / MOLAR_MASS


def rates_of(given):
    """By method: (dates, sources) in mol/s, and NaN where ddeq has no answer."""
    names = [f"s{k}" for k in range(len(given["source_lon"]))]
    columns = {"lon": given["source_lon"], "lat": given["source_lat"], "label": names}
    columns["diameter"] = given["diameter"]
    sources = xr.Dataset({key: ("source", own) for key, own in columns.items()}, {"source": names})
    crs = cartopy.crs.epsg(int(given["epsg"]))
    methods = "cross-sectional flux", "integrated mass enhancement", "Gaussian plume"
    rates = {method: np.full(given["winds"].shape, np.nan) for method in methods}
    for date, wind in enumerate(given["winds"]):
        comes_from = np.degrees(np.arctan2(-wind.real, -wind.imag)) % 360
        parts = {
            "speed": np.abs(wind),
            "speed_precision": 0.12 * np.abs(wind),
            "direction": comes_from,
        }
        winds = xr.Dataset({key: ("source", own) for key, own in parts.items()}, {"source": names})
        with contextlib.suppress(Exception):  # It raises many kinds where it has no answer.
            data = prepared(given, date, sources, crs)
            for method, k in ((method, k) for method in methods for k in range(len(names))):
                with contextlib.suppress(Exception):
                    source = sources.isel(source=[k])
                    rates[method][date, k] = by_method(
                        method, data.copy(), winds, source, given, crs
                    )
    return {method: own.tolist() for method, own in rates.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for path in sorted(Path(sys.argv[1]).glob("*.npz")):
        with contextlib.redirect_stdout(io.StringIO()):
            path.with_suffix(".json").write_text(json.dumps(rates_of(dict(np.load(path)))))
