"""The public `Model`: a fit's numbers, with its summary."""

import os
from dataclasses import dataclass
from pathlib import Path

from rastersar.core.tables import Text
from rastersar.model.fitted import FittedModel
from rastersar.model.model_json import write_model
from rastersar.model.summary import as_html, as_text


@dataclass(frozen=True, eq=False, repr=False)
class Model(FittedModel):
    """A fit, from `rastersar.fit` or `rastersar.load_model`.

    Attributes
    ----------
    response
        The name of y.
    stencil
        The weights that every row of W repeats. In the `auto` form they describe the errors, and
        the spread of those covariates that have no footprint of their own.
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

    def summary(self) -> str:
        """The fit as text for a person to read."""
        return Text(as_text(self))

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the model as JSON, for `rastersar.load_model`, and return the file's path.

        Parameters
        ----------
        path
            The file, or an existing folder for a `model.json`. An earlier model there is replaced.
        """
        return write_model(self, path)

    def _repr_html_(self) -> str:
        return as_html(self)
