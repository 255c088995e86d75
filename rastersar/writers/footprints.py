"""The chapter of an export that holds the footprints: as rasters, a table and a figure."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rastersar.core import metadata
from rastersar.core.grid import Grid
from rastersar.model.effect_sizes import effect_units, link_name
from rastersar.model.fitted import heading
from rastersar.model.misfit import misfit
from rastersar.model.profiles import Profile, band, profile_of
from rastersar.model.result import Model
from rastersar.model.roles import role_of
from rastersar.terms.footprint import SPREADS
from rastersar.writers.chapters import Chapter, provenance
from rastersar.writers.colours import Scale, overlay_scale
from rastersar.writers.gis.qgis import ProjectLayer, styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.sheets import Sheet, Survey, make_sheets
from rastersar.writers.text import file_stems, write_csv

_FAINT = 0.01  # Of a footprint's peak. A close-up leaves out what is fainter.


def footprints_chapter(
    model: Model, grid: Grid, surveys: Mapping[str, Survey], folder: Path, is_answer: bool
) -> Chapter:
    """`surveys` are of the covariates. If it `is_answer`, the largest spillover is switched on."""
    profiles = [profile_of(model, name) for name in model.covariates]
    if not profiles:
        return Chapter()
    write_csv(pd.concat(map(_table, profiles)), folder / "footprint.csv")
    shown, layers = _strongest_spreader(profiles) if is_answer else None, list[ProjectLayer]()
    for profile, stem in zip(profiles, file_stems(model.covariates), strict=True):
        source = surveys[profile.covariate].peak
        sheet = _sheet(profile, grid, source, f"footprint_{stem}")
        write_rasters([sheet], folder, None, provenance(model))
        about = (
            f"What one unit of {profile.covariate}, in the cell where it is highest, adds to "
            f"{link_name(model)} around it, by the fit of {heading(model)}. "
            + role_of(model, profile.covariate).sentence
        )
        scale = overlay_scale(profile.effect)
        layer = styled_raster(sheet, scale, folder, about, profile is shown)
        layers.append(replace(layer, focus=_focus(profile, scale, grid, source)))
    return Chapter({"Footprints": layers})


def _strongest_spreader(profiles: Sequence[Profile]) -> Profile | None:
    return max(
        (p for p in profiles if p.verdict == SPREADS),
        key=lambda p: abs(p.effects["indirect"].estimate) * p.model.layers[p.covariate].sd,
        default=None,
    )


def _table(profile: Profile) -> pd.DataFrame:
    """The effect within each distance, as far as the data can show it."""
    low, high = band(profile.within)
    table = pd.DataFrame(
        {
            "covariate": profile.covariate,
            "distance_km": profile.distances,
            "within": profile.within[0],
            "within_low": low,
            "within_high": high,
            "verdict": profile.verdict,
            "doubts": misfit(profile.model, profile.covariate),
        }
    )
    return table[table.distance_km <= profile.horizon]


def _sheet(profile: Profile, grid: Grid, source: tuple[int, int], stem: str) -> Sheet:
    """It is centred on the source, and has no value beyond the horizon or a pole."""
    model, window = profile.model, profile.window
    seen = window.distance * window.ground.unit <= profile.horizon
    down, across = (np.flatnonzero(seen.any(axis=axis)) - window.radius for axis in (1, 0))
    if grid.crs.is_geographic:
        down = down[np.abs(grid.y[source[0]] - down * grid.dy) <= 90]
    values = np.where(seen, profile.effect, np.nan)[
        np.ix_(down + window.radius, across + window.radius)
    ]
    rows, columns = (
        range(centre + steps[0], centre + steps[-1] + 1)
        for centre, steps in zip(source, (down.tolist(), across.tolist()), strict=True)
    )
    attrs = {
        "long_name": f"Footprint: {role_of(model, profile.covariate).headline}",
        "units": effect_units(model, profile.covariate),
    }
    if cause := misfit(model, profile.covariate):
        attrs[metadata.DOUBTS] = f"Only the nearest cells are given, since {cause}."
    return make_sheets(grid.window(rows, columns), [(stem, stem, values, attrs)])[0]


def _focus(profile: Profile, scale: Scale, grid: Grid, source: tuple[int, int]) -> Grid:
    seen = np.abs(profile.effect) > _FAINT * scale.reach
    radius = round(profile.window.cells[seen].max(initial=3))
    rows, columns = (range(centre - radius, centre + radius + 1) for centre in source)
    return grid.window(rows, columns)
