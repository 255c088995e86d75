"""Step 1 of `fit`: are these layers a response and its covariates?"""

from collections.abc import Sequence

from rastersar.analysis.fitting.observations import holds_stations, require_few_gaps
from rastersar.core import metadata
from rastersar.core.options import FitOptions
from rastersar.core.stack import Stack
from rastersar.errors import RasterSARError


def _named_layers(
    stack: Stack, response: str, covariates: Sequence[str] | None, form: str
) -> list[str]:
    if covariates is None:
        covariates = [name for name in stack.rasters if name != response]
    names = [response, *([covariates] if isinstance(covariates, str) else covariates)]
    stack.require(names)
    if len(names) < 2 and form == "lag" and not stack.dates:
        raise RasterSARError(
            f"There is no covariate for {response}, and the lag form needs one. Add a layer, or "
            "use --form auto, which then gives the stencil's axes and fills the gaps."
        )
    if twice := [name for name in names if names.count(name) > 1]:
        raise RasterSARError(f"{twice[0]} is given twice. Name each layer once.")
    return names


def checked(
    stack: Stack, response: str, covariates: Sequence[str] | None, options: FitOptions
) -> tuple[list[str], FitOptions]:
    """The response and its covariates, without any exposure; and options with their form."""
    stack.require([response, *filter(None, [options.exposure]), *options.wind_layers])
    if options.wind:
        covariates = _beside_wind(stack, response, covariates, options)
    if holds_stations(stack, response, options.form):
        options = options.at_stations()
    elif options.gaps != "skip":
        require_few_gaps(stack, response)
    names = _named_layers(stack, response, covariates, options.form)
    if options.exposure == response:
        raise RasterSARError(f"{response} cannot be its own exposure. Name another layer.")
    if options.exposure in names and covariates is not None:
        raise RasterSARError(
            f"{options.exposure} is the exposure, and cannot be a covariate too. To have it as "
            "both, load it a second time under another name."
        )
    names = [name for name in names if name != options.exposure]
    if options.family != "normal" and stack.tiles([*names, options.exposure or response]).dates:
        raise RasterSARError(
            f"The {options.family} family takes one date at a time. Pick one with time=."
        )
    if isinstance(options.curves, tuple):
        _check_curves(stack, options.curves, names[1:], options.form)
    return names, options


def _beside_wind(
    stack: Stack, response: str, covariates: Sequence[str] | None, options: FitOptions
) -> Sequence[str]:
    """The covariates, by default all other layers."""
    if covariates is None:
        covariates = [n for n in stack.rasters if n not in (response, *options.wind_layers)]
    named = [response, *([covariates] if isinstance(covariates, str) else covariates)]
    if both := [name for name in options.wind_layers if name in named]:
        raise RasterSARError(
            f"{both[0]} is the wind, and cannot be the response or a covariate too. Put the "
            "response first, and leave the wind out of the covariates."
        )
    if not covariates:
        raise RasterSARError(
            "There are no sources for the wind to carry. Add a layer of them, such as "
            "plants.csv,field=nox, or places.csv,measure=count if their amounts are unknown."
        )
    if transform := stack.attrs[response].get(metadata.TRANSFORM):
        raise RasterSARError(
            f"{response} has been through {transform}, but plumes add up in its own units. Leave "
            "out transform=, or --wind."
        )
    if holds_stations(stack, response, options.form):
        raise RasterSARError(
            f"{response} is known only at stations, and plumes are fitted to images. Leave out "
            "--wind, or give a raster."
        )
    return covariates


def _check_curves(stack: Stack, curves: Sequence[str], covariates: list[str], form: str) -> None:
    if form != "auto":
        raise RasterSARError(
            f"Only the auto form has curves, not {form}. Use --form auto, or leave out --curves."
        )
    for name in curves:
        if name not in covariates:
            raise RasterSARError(
                f"--curves names {name!r}, which is no covariate. Give auto, none, or some of "
                f"{', '.join(covariates) or 'the covariates'}."
            )
        if metadata.CLASSES in stack.attrs[name]:
            raise RasterSARError(
                f"{name} holds classes, which have an effect each and no curve. Leave it out of "
                "--curves."
            )
