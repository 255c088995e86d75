"""Step 3 of `fit`: the footprints, if the form has any, and then the stencil."""

from rastersar.analysis.fitting.curves import bendable
from rastersar.analysis.fitting.intercept import calibrated
from rastersar.analysis.fitting.lists import lists_of
from rastersar.analysis.fitting.prepare import Prepared
from rastersar.analysis.fitting.residual_fit import Estimated, fit_about_mean
from rastersar.core.options import FitOptions
from rastersar.errors import RasterSARError
from rastersar.fitters.footprints.decomposition import Decomposition, decompose, fit_rest
from rastersar.runtime.parallel import serial_blas
from rastersar.terms.ground import Ground
from rastersar.terms.surroundings import beyond_of


def estimate(prepared: Prepared, options: FitOptions) -> Estimated:
    if prepared.link:
        with serial_blas():
            return fit_about_mean(prepared, prepared.link, options)
    parts = estimate_footprints(prepared, options)
    with serial_blas():
        fit = calibrated(parts.rest, fit_rest(parts, options), bool(parts.footprints))
    return Estimated(parts, parts.whole(fit))


def estimate_footprints(prepared: Prepared, options: FitOptions) -> Decomposition:
    """Those of the `auto` form, with the sources known beyond the area. Other forms have none."""
    stack, covariates = prepared.stack, prepared.names[1:]
    if prepared.stations:
        raise RasterSARError(
            f"{prepared.names[0]} is known only at stations, which have no stencil. Use fit."
        )
    beyond = [beyond_of(stack, name) if options.form == "auto" else None for name in covariates]
    with serial_blas():
        return decompose(
            prepared.problem,
            beyond,
            bendable(prepared, beyond, options),
            lists_of(prepared, options),
            Ground.of(stack.grid),
            options,
        )
