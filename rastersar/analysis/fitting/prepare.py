"""Step 2 of `fit`: from named layers to a problem for the fitters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rastersar.analysis.fitting.observations import holds_stations, link_of
from rastersar.analysis.layers.class_terms import with_terms
from rastersar.core import metadata
from rastersar.core.families import FAMILY_NAMED
from rastersar.core.options import FitOptions
from rastersar.core.stack import Stack
from rastersar.core.tiles import Tiles
from rastersar.errors import RasterSARError
from rastersar.fitters.footprints.reweighting import Link
from rastersar.fitters.panels.fixed_effects import Effects, within
from rastersar.fitters.problem import Problem, Scaling, pose, pose_stations
from rastersar.runtime.parallel import serial_blas


@dataclass(frozen=True)
class Prepared:
    """Layers that are ready to fit. In `stack`, each class layer has become its terms."""

    stack: Stack
    names: list[str]  # The response, then the covariates.
    absorbed: list[str]  # The covariates that are left out, since fixed effects absorb them.
    problem: Problem  # Without any fixed effects.
    raw: Problem  # With them.
    effects: Effects | None
    link: Link | None = None  # For counts, yes or no, and stations.
    stations: bool = False


def prepare(stack: Stack, names: Sequence[str], options: FitOptions) -> Prepared:
    """Turn classes into terms, take out a panel's fixed effects, and measure the layers."""
    if options.family != "normal":  # Its numbers are what counts, whatever they are called.
        plain = {
            key: text for key, text in stack.attrs[names[0]].items() if key != metadata.CLASSES
        }
        stack = replace(stack, attrs=stack.attrs | {names[0]: plain})
    stack, names = with_terms(stack, names, filter(None, [options.exposure]))
    tiles = stack.tiles(names, options.jobs)
    if tiles.dates and tiles.rasters[0].ndim == 2:
        raise RasterSARError(
            f"{names[0]} has no dates, though a covariate has. Give {names[0]} time=all too, "
            "or the covariate one date or time=mean."
        )
    stations = options.form == "auto" and holds_stations(stack, names[0], options.form)
    with serial_blas():
        if stations or options.family != "normal":
            return _about_a_mean(stack, names, options, stations)
        if not tiles.dates:
            problem = pose(tiles, names)
            return Prepared(stack, names, [], problem, problem, None)
        panel = within(tiles, names, options.fixed, options.form == "auto")
    absorbed = [name for name in names if name not in panel.names]
    return Prepared(stack, panel.names, absorbed, panel.problem, panel.raw, panel.effects)


def _about_a_mean(stack: Stack, names: list[str], options: FitOptions, stations: bool) -> Prepared:
    """Behind a link the response needs no scale: a change of 1 is large, as it is in log-odds."""
    link = link_of(stack, names, FAMILY_NAMED[options.family], options.exposure)
    covariates = [np.asarray(stack.rasters[name], float) for name in names[1:]]
    tiles = Tiles([link.observed, *covariates], options.jobs)
    raw = (pose_stations if stations else pose)(tiles, names)
    mean, sd = raw.scaling.mean, raw.scaling.sd
    scaling = Scaling(np.r_[0, mean[1:]], np.r_[1 if link.family.ratio else sd[0], sd[1:]])
    return Prepared(stack, names, [], replace(raw, scaling=scaling), raw, None, link, stations)
