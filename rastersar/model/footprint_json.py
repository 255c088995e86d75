"""Footprints and curves in model.json."""

from dataclasses import replace
from typing import Any

import numpy as np

from rastersar.core.grid import Grid
from rastersar.core.options import one_of, whole_number
from rastersar.model.estimates import CurveRecord
from rastersar.model.packing import packed, unpacked
from rastersar.model.sources_json import (
    advection_from,
    advection_record,
    strengths_from,
    strengths_record,
)
from rastersar.terms.curve import Curve
from rastersar.terms.footprint import VERDICTS, Footprint
from rastersar.terms.ground import NEAR
from rastersar.terms.kernels import Kernels
from rastersar.terms.plumes import MAX_REACH
from rastersar.terms.sources import LAGS

_MOST = 10_000  # Kernels, and shapes.
_SHAPE = 6


def footprint_record(footprint: Footprint, grid: Grid) -> dict[str, Any]:
    kernels, beyond, curve = footprint.kernels, footprint.beyond, footprint.curve
    return {
        "verdict": footprint.verdict,
        "probability": footprint.probability,
        "noisy": footprint.noisy,
        "reach": kernels.reach,
        "persistence": footprint.persistence.tolist(),
        "kernels": len(kernels),
        "plumes": len(kernels.shapes),
        "shapes": packed(kernels.shapes),
        "near": packed(kernels.near),
        "amplitudes": packed(kernels.amplitudes),
        "margin": 0 if beyond is None else (len(beyond) - grid.rows) // 2,
        "beyond": None if beyond is None else packed(beyond),
        **({"discrepancy": True} if footprint.discrepancy else {}),
        **({"knots": curve.knots.tolist(), "curves": packed(curve.values)} if curve else {}),
        **({"strengths": strengths_record(footprint.strengths)} if footprint.strengths else {}),
        **({"advection": advection_record(footprint.advection)} if footprint.advection else {}),
    }


def footprint_from(record: dict[str, Any], grid: Grid) -> Footprint:
    one_of("verdict", record["verdict"], VERDICTS)
    count = whole_number("kernels", record["kernels"], 3, _MOST)
    plumes = whole_number("plumes", record["plumes"], 0, _MOST)
    kernels = Kernels(
        unpacked(record["near"], (count, len(NEAR))),
        unpacked(record["amplitudes"], (count, plumes)),
        unpacked(record["shapes"], (plumes, _SHAPE)),
        whole_number("reach", record["reach"], 3, MAX_REACH),
    )
    shares = np.array([record["probability"], *record["persistence"]], float).reshape(1 + len(LAGS))
    numbers = kernels.near, kernels.amplitudes, kernels.shapes
    sound = all(np.isfinite(part).all() for part in numbers) and (kernels.shapes[:, :2] > 0).all()
    if not (sound and (np.abs(shares - 0.5) <= 0.5).all()):
        raise ValueError("a footprint has a number that it cannot have")
    beyond, margin = None, whole_number("margin", record["margin"], 0, MAX_REACH)
    if record["beyond"] is not None:
        beyond = unpacked(record["beyond"], (grid.rows + 2 * margin, grid.columns + 2 * margin))
    noisy, rest = bool(record["noisy"]), (shares[1:], beyond, bool(record["discrepancy"]))
    curve = _curve(record, count) if "knots" in record else None
    footprint = Footprint(kernels, record["verdict"], float(shares[0]), noisy, *rest, curve)
    if "strengths" not in record and "advection" not in record:
        return footprint
    strengths = strengths_from(record["strengths"], count)
    advection = advection_from(record["advection"], strengths) if "advection" in record else None
    return replace(footprint, strengths=strengths, advection=advection)


def _curve(record: dict[str, Any], count: int) -> Curve:
    knots = np.array(record["knots"], float).ravel()
    values = unpacked(record["curves"], (count, whole_number("knots", len(knots), 2, _MOST)))
    if not ((np.diff(knots) > 0).all() and np.isfinite([knots, *values]).all() and values[0].any()):
        raise ValueError("a curve has a number that it cannot have")
    return Curve(knots, values)


def curve_record(own: CurveRecord) -> dict[str, Any]:
    points = packed(np.array([own.values, own.residuals]))
    return {"probability": own.probability, "points": len(own.values), "residuals": points}


def curve_from(record: dict[str, Any]) -> CurveRecord:
    points = unpacked(record["residuals"], (2, whole_number("points", record["points"], 1, _MOST)))
    if (probability := record["probability"]) is not None and not 0 <= probability <= 1:
        raise ValueError("a curve has a probability that it cannot have")
    return CurveRecord(probability, *points)
