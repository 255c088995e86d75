"""The numbers of a fit, and the tables that show them."""

from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field, fields

import numpy as np
import pandas as pd

from rastersar.core.classes import ClassTerm
from rastersar.core.grid import Grid
from rastersar.core.options import FitOptions
from rastersar.core.stencil import Stencil, offsets, vector_of
from rastersar.core.tables import listed
from rastersar.covariance.stations import Covariance
from rastersar.errors import RasterSARError
from rastersar.model.estimates import CurveRecord, Estimates, LayerRecord, Panel, Value
from rastersar.terms.footprint import Footprint

MODEL_FORMAT = 3
LINK_FORMAT = 4  # Of counts, yes or no, and stations, which an earlier reader would misread.
CURVE_FORMAT = 5  # The same, of a model in which an effect bends.
SOURCE_FORMAT = 6  # And of one with a wind, or with strengths of point sources.
SEEN_DEVIATIONS = 4  # Format 1 has no range, only each layer's mean and deviation.


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    """A fit's numbers. Summaries and JSON are built on it, and the public `Model` adds those."""

    response: str
    stencil: Stencil
    n_cells: int
    rmse: float
    sigma: float
    diagnostics: Mapping[str, float]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    estimates: Estimates
    settings: FitOptions
    grid: Grid
    layers: Mapping[str, LayerRecord]
    version: int = MODEL_FORMAT  # An earlier format keeps the results that it had.
    panel: Panel | None = None
    footprints: Mapping[str, Footprint] = field(default_factory=dict)  # Of those that have one.
    covariance: Covariance | None = None  # Of the errors at stations, which have no stencil.
    curves: Mapping[str, CurveRecord] = field(default_factory=dict)  # In the auto form.

    @property
    def form(self) -> str:
        """The form that was asked for: "lag", "error", "durbin", "general" or "auto"."""
        return self.settings.form

    @property
    def family(self) -> str:
        """The distribution of the response: "normal", "count" or "binary"."""
        return self.settings.family

    @property
    def error_weights(self) -> tuple[float, float]:
        """M: how far an error follows its east-west neighbours, and its north-south ones."""
        return self.estimates.error_weights

    @property
    def method(self) -> str:
        return self.settings.method

    @property
    def weights(self) -> str:
        """How W was chosen: "estimated", "queen" or "rook"."""
        return self.settings.weights

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(self.estimates.slopes)

    @property
    def c(self) -> float:
        """The strength of dependence: the sum of the weights."""
        return self.stencil.c

    @property
    def c_se(self) -> float | None:
        return self.estimates.c.se

    @property
    def c_interval(self) -> tuple[float, float] | None:
        """The 95% interval of c."""
        low, high = self.estimates.c.low, self.estimates.c.high
        return None if low is None or high is None else (low, high)

    @property
    def intercept(self) -> float:
        return self.estimates.intercept.estimate

    @property
    def coefficients(self) -> pd.DataFrame:
        """For each covariate: `estimate`, `se`, the 95% interval `low` to `high`, `standardized`.

        `estimate` is the coefficient of the cell's own covariate. It is the sum of `local` (g),
        which stays in the cell, and `spreading` (b), which passes through the stencil. All but
        `standardized` are in units of the response for each unit of the covariate.

        For a covariate with a footprint of its own, `estimate` is the coefficient of its mean under
        that footprint: the total effect. `local` is the direct effect, and `spreading` the rest.
        If its effect bends, they are for one more unit in every cell: the curve's mean slope.

        For counts they are on the scale of the logarithm, and for yes or no of the log-odds.

        `p_value` is two-sided, for an `estimate` of 0. It is under 0.05 just when the interval
        excludes 0.
        """
        rows = {name: astuple(value) for name, value in self.estimates.slopes.items()}
        columns = [part.name for part in fields(Value)]
        table = pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)
        table["standardized"] = [standardized(self, name).estimate for name in rows]
        table["local"] = [self.estimates.local[name] for name in rows]
        table["spreading"] = table["estimate"] - table["local"]
        table["p_value"] = [value.p_value for value in self.estimates.slopes.values()]
        return table.rename_axis("covariate")

    @property
    def offsets(self) -> pd.DataFrame:
        """For each offset: `east`, `north`, `weight`, `se` and `selected`.

        `selected` is the share of the bootstrap's replicates that kept the offset.
        """
        table = pd.DataFrame(offsets(self.stencil.radius), columns=["east", "north"])
        return table.assign(
            weight=vector_of(self.stencil),
            se=np.array(self.estimates.weight_se, dtype=float),
            selected=self.estimates.selected,
        )

    def __repr__(self) -> str:
        terms = " + ".join(self.covariates) or "1"
        return f"<Model {self.response} ~ {terms}, {label(self.settings)}, c = {self.c:.4f}>"


def format_needed(footprints: Mapping[str, Footprint], about_mean: bool) -> int:
    """The earliest that holds a new model."""
    if any(own.strengths for own in footprints.values()):
        return SOURCE_FORMAT
    if any(own.curve for own in footprints.values()):
        return CURVE_FORMAT
    return LINK_FORMAT if about_mean else MODEL_FORMAT


def bends(model: FittedModel, covariate: str) -> bool:
    """Does the estimate of its effect follow a curve?"""
    return bool((own := model.footprints.get(covariate)) and own.curve)


def blows(model: FittedModel, covariate: str) -> bool:
    """Does it follow the wind?"""
    return bool((own := model.footprints.get(covariate)) and own.advection)


def seen_range(model: FittedModel, name: str) -> tuple[float, float]:
    layer = model.layers[name]
    if layer.low is None or layer.high is None:
        return layer.mean - SEEN_DEVIATIONS * layer.sd, layer.mean + SEEN_DEVIATIONS * layer.sd
    return layer.low, layer.high


def label(options: FitOptions) -> str:
    """As in the rows of a comparison."""
    return f"{options.method}/{options.weights}" + f"/{options.form}" * (options.form != "lag")


def standardized(model: FittedModel, covariate: str) -> Value:
    """For a standard deviation of the covariate: in those of the response, or behind its link."""
    scale = model.layers[model.response].sd if model.family == "normal" else 1
    ratio = model.layers[covariate].sd / scale
    parts = asdict(model.estimates.slopes[covariate])
    return Value(**{key: part and part * ratio for key, part in parts.items()})


def require_model(model: object) -> None:
    if not isinstance(model, FittedModel):
        raise RasterSARError(
            f"A model was expected, not a {type(model).__name__}. Make one with rastersar.fit, "
            "or read one with rastersar.load_model."
        )


def is_about_mean(model: FittedModel) -> bool:
    """Is it of counts, of yes or no, or of stations? Its errors then have a model of their own."""
    return model.family != "normal" or model.covariance is not None


def has_fixed_effects(model: FittedModel) -> bool:
    return bool(model.panel) and model.settings.fixed != "none"


def has_fair_rival(model: FittedModel) -> bool:
    """Did its least squares have any fixed effects too? In some stored panels it did not."""
    return not has_fixed_effects(model) or "fixed_effects_r2" in model.diagnostics


def with_fixed_effects(model: FittedModel, text: str) -> str:
    """`text`, which speaks of the covariates alone, with the fixed effects if there are any."""
    both = text.replace("covariates alone", "covariates and fixed effects")
    return both if has_fixed_effects(model) else text


def heading(model: FittedModel) -> str:
    terms = ((name, ClassTerm.of(model.layers[name].attrs)) for name in model.covariates)
    given = list(dict.fromkeys(term.layer if term else name for name, term in terms))
    sources = f" from {listed(given)}" if given else ""
    if is_about_mean(model):
        exposure = f"exposure {model.settings.exposure}" * bool(model.settings.exposure)
        stations = f"{model.n_cells:,} stations" * bool(model.covariance)
        family = f"{model.family} family" * (model.family != "normal")
        parts = filter(None, [family, exposure, stations])
        return f"{model.response}{sources} ({', '.join(parts)})"
    form = f", {model.form} form" * (model.form != "lag")
    return f"{model.response}{sources} ({model.method}, {model.weights} weights{form})"
