"""The frozen result of a fit."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from rastersar.core.grid import Grid
from rastersar.core.options import FitOptions
from rastersar.core.stencil import Stencil, offsets, vector_of
from rastersar.core.tables import Text
from rastersar.errors import RasterSARError
from rastersar.model.estimates import Estimates, LayerRecord, Value
from rastersar.model.summary import as_html, as_text


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted `y = W y + a + X b + e`, from `rastersar.fit` or `rastersar.load_model`.

    Attributes
    ----------
    response
        The name of y.
    stencil
        The weights that every row of W repeats.
    n_cells
        The cells that the estimator could use.
    rmse
        Of the `fitted` values, in standard deviations of y.
    sigma
        The standard deviation of e, in the units of y.
    diagnostics, warnings, notes
        Figures that tell how far to trust the fit, reasons for doubt, and how it was made.

    The other fields serve rastersar itself, and are no part of the public interface.
    """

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

        All but the last are in units of the response for each unit of the covariate.
        """
        rows = {name: asdict(value) for name, value in self.estimates.slopes.items()}
        table = pd.DataFrame.from_dict(rows, orient="index").astype(float)
        table["standardized"] = [standardized(self, name).estimate for name in rows]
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

    def summary(self) -> str:
        """The fit as text for a person to read."""
        return Text(as_text(self))

    def _repr_html_(self) -> str:
        return as_html(self)

    def __repr__(self) -> str:
        terms = " + ".join(self.covariates)
        return f"<Model {self.response} ~ {terms}, {self.method}/{self.weights}, c = {self.c:.4f}>"


def standardized(model: Model, covariate: str) -> Value:
    """A slope in standard deviations of the response for each one of the covariate."""
    ratio = model.layers[covariate].sd / model.layers[model.response].sd
    parts = asdict(model.estimates.slopes[covariate])
    return Value(**{key: part and part * ratio for key, part in parts.items()})


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise RasterSARError(
            f"A model was expected, not a {type(model).__name__}. Make one with rastersar.fit, "
            "or read one with rastersar.load_model."
        )
