"""The strengths of point sources, and their advection, in model.json."""

from typing import Any

import numpy as np

from rastersar.core.arrays import Floats, Vectors
from rastersar.core.options import whole_number
from rastersar.model.packing import packed, unpacked
from rastersar.terms.strengths import Strengths
from rastersar.terms.wind.advection import Advection, Seen
from rastersar.terms.wind.paths import NUMBERS

_EXACT = "<f8"  # For places, and for amounts, whose units may be any.
_MOST_POINTS, _MOST_DATES, _MOST_MARGIN = 10_000, 100_000, 1000
_LARGEST = 30.0  # Of a plume's numbers. No fit gives as much.


def strengths_record(own: Strengths) -> dict[str, Any]:
    return {
        "points": len(own.places),
        "places": _packed_vectors(own.places),
        "shares": packed(own.shares, _EXACT),
        "listed": packed(own.listed, _EXACT),
        "factors": packed(own.factors),
        "spreads": packed(own.spreads),
    }


def strengths_from(record: dict[str, Any], rows: int) -> Strengths:
    points = whole_number("points", record["points"], 0, _MOST_POINTS)
    return Strengths(
        _vectors(record["places"], points),
        _finite(record["shares"], (points,), _EXACT),
        _finite(record["listed"], (points + 1,), _EXACT),
        _finite(record["factors"], (rows, points + 1)),
        _finite(record["spreads"], (rows,)),
    )


def advection_record(own: Advection) -> dict[str, Any]:
    assert own.seen
    return {
        **{key: getattr(own, key) for key in ("period", "flipped", "blur", "margin")},
        "unlisted": len(own.places),
        "places": _packed_vectors(own.places),
        "amounts": packed(np.column_stack([own.per_unit, own.unlisted]), _EXACT),
        **{key: packed(getattr(own, key)) for key in ("common", "speeds", "numbers")},
        "dates": len(own.seen.winds),
        "labels": list(own.seen.labels),
        "winds": _packed_vectors(own.seen.winds),
        "effects": packed(own.seen.effects),
    }


def advection_from(record: dict[str, Any], strengths: Strengths) -> Advection:
    unlisted = whole_number("unlisted", record["unlisted"], 0, _MOST_POINTS)
    dates, labels = whole_number("dates", record["dates"], 1, _MOST_DATES), record["labels"]
    rows, plumes = len(strengths.factors), strengths.factors.shape[1] + unlisted
    amounts = _finite(record["amounts"], (rows, 1 + unlisted), _EXACT)
    shapes = {"common": (rows,), "numbers": (plumes,), "effects": (dates, plumes)}
    common, numbers, effects = (unpacked(record[k], (*own, NUMBERS)) for k, own in shapes.items())
    period, blur = float(record["period"]), float(record["blur"])
    sound = all(np.abs(own).max() < _LARGEST for own in (common, numbers, effects, blur))
    if not (sound and 0 < period < np.inf and len(labels) in (0, dates)):
        raise ValueError("a plume has a number that it cannot have")
    return Advection(
        amounts[:, 0],
        amounts[:, 1:],
        common,
        _finite(record["speeds"], (rows,)),
        _vectors(record["places"], unlisted),
        numbers,
        Seen(tuple(map(str, labels)), _vectors(record["winds"], dates), effects),
        period,
        bool(record["flipped"]),
        blur,
        whole_number("margin", record["margin"], 0, _MOST_MARGIN),
    )


def _packed_vectors(values: Vectors) -> str:
    return packed(np.column_stack([values.real, values.imag]), _EXACT)


def _vectors(text: str, count: int) -> Vectors:
    return np.asarray(_finite(text, (count, 2), _EXACT) @ [1, 1j])


def _finite(text: str, shape: tuple[int, ...], kind: str = "<f4") -> Floats:
    if not np.isfinite(values := unpacked(text, shape, kind)).all():
        raise ValueError("a source has a number that it cannot have")
    return values
