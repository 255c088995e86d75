"""The options of a fit, as one checked value."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal

from rastersar import limits
from rastersar.errors import RasterSARError

METHODS = ("likelihood", "two-step")
FORMS = ("lag", "error", "durbin", "general", "auto")
FAMILIES = ("normal", "count", "binary")  # As in families.py, which would load numpy for --help.
WEIGHTS = ("estimated", "queen", "rook")
FIXED = ("both", "cells", "dates", "none")
CRITERIA = ("bic", "aic")
GAPS = ("auto", "fill", "skip")
TRANSFORMS = ("log", "log1p")
# Ten folds of three cells: the smallest sample in the paper.
MIN_SAMPLE = 30


class _Unnamed(str):
    """A default, which can be told from the same word when a caller gives it."""

    __slots__ = ()


DEFAULT_FORM: str = _Unnamed("lag")


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    """`value` as an int, or an error that gives the range."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    allowed = f"of {least:,} or more" if most is None else f"from {least:,} to {most:,}"
    raise RasterSARError(f"{name} must be a whole number {allowed}, not {value!r}.")


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise RasterSARError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


_CURVE_WORDS: dict[str, str | bool] = {"auto": "auto", "none": False}


def _curves(given: Any) -> str | bool | tuple[str, ...]:
    if isinstance(given, bool):
        return "auto" if given else False
    if isinstance(given, str):
        return _CURVE_WORDS.get(given, (given,))
    names = tuple(given) if isinstance(given, Iterable) else (None,)
    if not all(isinstance(name, str) for name in names):
        raise RasterSARError(
            f'curves must be "auto", False, or a list of covariates\' names, not {given!r}.'
        )
    return names or False


def _wind(given: Any) -> tuple[Any, ...]:
    def part(own: Any) -> Any:
        if isinstance(own, str):
            return own
        numbers = (
            tuple(map(float, own)) if getattr(own, "ndim", isinstance(own, Iterable)) else None
        )
        return float(own) if numbers is None else numbers

    with suppress(TypeError, ValueError):
        if not isinstance(given, str):
            east, north = map(part, given)
            if east != north or not isinstance(east, str):
                return east, north
    raise RasterSARError(
        "The wind is two different layers, towards the east and the north, as in --wind u,v or "
        f'wind=("u", "v"). Each may also be numbers in m/s. It cannot be {given!r:.60}.'
    )


@dataclass(frozen=True)
class FitOptions:
    """See `rastersar.fit`."""

    method: str = "likelihood"
    weights: str = "estimated"
    radius: int = 3
    bootstrap: int = 100
    seed: int = 0
    sample: int | Literal["all"] = 600
    gamma: float = 1.0
    criterion: str = "bic"
    gaps: str = "auto"
    jobs: int | None = None
    form: str = DEFAULT_FORM
    fixed: str = "both"
    family: str = "normal"
    exposure: str | None = None
    curves: str | bool | Sequence[str] = "auto"  # Kept as "auto", False, or a tuple of names.
    wind: Sequence[Any] | None = None  # Kept as two of: a name, a number, a tuple of numbers.
    strengths: bool = True

    def __post_init__(self) -> None:
        one_of("method", self.method, METHODS)
        one_of("weights", self.weights, WEIGHTS)
        one_of("form", self.form, FORMS)
        one_of("fixed", self.fixed, FIXED)
        one_of("criterion", self.criterion, CRITERIA)
        one_of("gaps", self.gaps, GAPS)
        one_of("family", self.family, FAMILIES)
        if self.exposure is not None and not (isinstance(self.exposure, str) and self.exposure):
            raise RasterSARError("exposure is the name of one of the layers, such as 'people'.")
        if self.exposure and self.family != "count":
            raise RasterSARError(
                f"An exposure goes with --family count, not {self.family}. Use that, or leave out "
                f"--exposure, and {self.exposure} is a covariate."
            )
        if self.family != "normal":
            self._require_auto(f"The {self.family} family")
            object.__setattr__(self, "form", "auto")
        object.__setattr__(self, "curves", _curves(self.curves))
        self._check_wind()
        self._check("radius", 1, limits.MAX_RADIUS)
        self._check("bootstrap", 0, limits.MAX_BOOTSTRAP)
        self._check("seed", 0)
        if self.sample != "all":
            self._check("sample", MIN_SAMPLE)
        if self.jobs is not None:
            self._check("jobs", 1, limits.MAX_JOBS)
        if self.bootstrap == 1:
            raise RasterSARError("bootstrap 1 gives no spread. Use 0 for none, or 2 or more.")
        if not (isinstance(self.gamma, Real) and 0 < self.gamma <= 10):
            raise RasterSARError(f"gamma must be above 0 and at most 10, not {self.gamma!r}.")
        object.__setattr__(self, "gamma", float(self.gamma))
        if self.method == "two-step" and self.form != "lag":
            raise RasterSARError(
                f"two-step is the paper's estimator, and has only its lag form, not {self.form}. "
                "Use --method likelihood, or leave out --form."
            )
        if self.gaps == "fill" and (self.method, self.weights) != ("likelihood", "estimated"):
            raise RasterSARError(
                "Only the likelihood method with estimated weights can fill gaps while it fits. "
                "Use that, or leave gaps at auto."
            )

    def _check_wind(self) -> None:
        if not isinstance(self.strengths, bool):
            raise RasterSARError(f"strengths must be True or False, not {self.strengths!r}.")
        if self.wind is None:
            return
        object.__setattr__(self, "wind", _wind(self.wind))
        if self.family != "normal":
            raise RasterSARError(
                f"Plumes add to a measurement, so a wind does not go with the {self.family} "
                "family. Leave out --wind or --family."
            )
        if self.form != "auto":
            raise RasterSARError(f"A wind needs the auto form, not {self.form}. Use --form auto.")

    @property
    def wind_layers(self) -> list[str]:
        return [part for part in self.wind or () if isinstance(part, str)]

    def at_stations(self) -> "FitOptions":
        """For a response that has no neighbouring cells, and so no stencil."""
        self._require_auto("A response at stations")
        if self.weights != "estimated":
            raise RasterSARError(
                f"Stations have no {self.weights} neighbours. Leave out --weights."
            )
        return replace(self, form="auto")

    def _require_auto(self, subject: str) -> None:
        if self.form != "auto" and not isinstance(self.form, _Unnamed):
            raise RasterSARError(
                f"{subject} has only the auto form, not {self.form}. Leave out --form."
            )
        if self.method != "likelihood":
            raise RasterSARError(
                f"{subject} has only the auto form, which {self.method} lacks. Leave out --method."
            )

    def _check(self, name: str, least: int, most: int | None = None) -> None:
        # Stored as a plain int, so that a numpy integer reaches model.json.
        object.__setattr__(self, name, whole_number(name, getattr(self, name), least, most))
