"""All covariates in one table, which the background makes up to the whole."""

from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from rastersar.analysis.attribution import parties
from rastersar.analysis.attribution.doubts import doubts
from rastersar.analysis.attribution.entanglement import MOST_LEFT_OUT, inseparable, reliances
from rastersar.analysis.attribution.excess import as_fitted, notes_on_edges
from rastersar.analysis.attribution.findings import part_text
from rastersar.analysis.attribution.joint import Parts, Sectors
from rastersar.analysis.attribution.labels import ENDINGS, described
from rastersar.analysis.attribution.shares import Response
from rastersar.analysis.diagnostics.extrapolation import warn_of_extrapolation
from rastersar.analysis.diagnostics.skill import skill_here
from rastersar.analysis.prediction.results import is_own_data
from rastersar.core.arrays import Floats, Raster
from rastersar.core.stack import Stack
from rastersar.core.tables import listed
from rastersar.core.zones import Zones, unused
from rastersar.errors import warn
from rastersar.model.effect_sizes import expected_name
from rastersar.model.profiles import band
from rastersar.model.result import Model
from rastersar.model.terms import warn_of_changes
from rastersar.runtime.progress import busy

BACKGROUND = "background"


@busy("Attributing")
def by_sector(
    model: Model, layers: Stack, baselines: Mapping[str, float], receptors: Any
) -> xr.Dataset:
    """See `rastersar.attribute`."""
    names = [*model.covariates, unused(BACKGROUND, model.covariates)]
    fitted = {name: as_fitted(model, name, value) for name, value in baselines.items()}
    sectors, response = Sectors.of(model, layers, fitted), Response.of(model, layers)
    zones = parties.sources_and_receptors(None, receptors, layers.grid, response.predicted, None)[1]
    here = skill_here(model, layers, response.predicted)
    r2 = (here or model.diagnostics).get("predicted_r2")
    warn_of_extrapolation(model, layers)
    warn_of_changes(sectors.terms)
    parts = sectors.parts(response, zones)

    findings = _Findings(response, names, parts.means[..., -1])
    for name in model.covariates:
        findings.doubts[name] += doubts(model, name, fitted[name], r2)
    findings.add_inseparable()
    if len(fitted) > 1 and len(parts.means) > 1:
        findings.add_reliances(sectors, layers, fitted, is_own_data(model, layers, here))
    if response.floor < np.inf and np.fmin(*band(findings.draws))[-1] < 0:
        findings.doubts[names[-1]].append("the others may pass 100%")
    by_source = ["; ".join(findings.doubts[name]) for name in names]
    in_doubt = ". ".join(
        f"{name}: {own}" for name, own in zip(names, by_source, strict=True) if own
    )
    if in_doubt:
        warn(f"Some shares are in doubt. {in_doubt}.")

    result = _maps(layers, response, parts).assign(_tables(response, parts))
    attrs = {
        "predicted_r2": np.nan if r2 is None else r2,
        "doubts": in_doubt,
        "findings": "\n".join(findings.sentences),
        "notes": "\n".join(_notes(response, sectors, layers)),
    }
    result = result.assign_coords(_coords(names, baselines, by_source, zones)).assign_attrs(attrs)
    return described(result, expected_name(model), response.units)


class _Findings:
    """`sentences`, and short `doubts` by source, from the `draws` of the parts over the area."""

    def __init__(self, response: Response, names: Sequence[str], draws: Floats) -> None:
        self._response, self._names, self.draws = response, names, draws
        self.sentences, self.doubts = list[str](), {name: list[str]() for name in names}

    def add_inseparable(self) -> None:
        for group in inseparable(self.draws[:, :-1]):
            names = [self._names[k] for k in group]
            self.sentences.append(
                f"The data can hardly tell {listed(names)} apart: what one gains, another loses. "
                f"Together they make {self._text(self.draws[:, group].sum(axis=1))}."
            )
            for name in names:
                self.doubts[name].append(
                    f"hard to tell from {listed([n for n in names if n != name])}"
                )

    def add_reliances(
        self, sectors: Sectors, layers: Stack, baselines: Mapping[str, float], own_data: bool
    ) -> None:
        if not own_data:
            self.sentences.append(
                "Whether a share hangs on another covariate is checked only on the fit's layers."
            )
            return
        largest = np.argsort(-np.abs(self.draws[:, :-1]).mean(axis=0), kind="stable")
        left_out = [self._names[k] for k in largest[:MOST_LEFT_OUT]]
        for own in reliances(self._response, sectors, layers, baselines, self.draws, left_out):
            then = self._text(own.draws)
            now = self._text(self.draws[:, self._names.index(own.covariate)])
            self.sentences.append(
                f"The share of {own.covariate} hangs on {own.without} being in the model. Without "
                f"it, {own.covariate} would make {then}, and not {now}."
            )
            self.doubts[own.covariate].append(f"hangs on {own.without}")
        if len(largest) > MOST_LEFT_OUT:
            self.sentences.append(f"Only {listed(left_out)} were left out in turn.")

    def _text(self, draws: Floats) -> str:
        whole, row = self.draws[0].sum(), dict[str, float]()
        for ending, value in zip(ENDINGS, [draws[0], *band(draws[:, None])[:, 0]], strict=True):
            share = value / whole if whole > self._response.floor else np.nan
            row |= {"contribution" + ending: value, "share" + ending: share}
        return part_text(SimpleNamespace(**row))


def _maps(layers: Stack, response: Response, parts: Parts) -> xr.Dataset:
    count, each = parts.means.shape[1], []
    for source in range(count):
        maps = dict[str, Raster]()
        for ending, raster in zip(ENDINGS, parts.maps[source::count], strict=True):
            maps |= {"contribution" + ending: raster, "share" + ending: response.share(raster)}
        each.append(layers.labelled({name: (raster, {}) for name, raster in maps.items()}))
    return xr.concat(each, "source", coords="minimal", compat="override", join="override")


def _tables(response: Response, parts: Parts) -> dict[str, Any]:
    draws = parts.means[..., :-1]
    whole, variables = draws[0].sum(axis=0), dict[str, Any]()
    for ending, values in zip(ENDINGS, [draws[0], *band(draws)], strict=True):
        variables["matrix" + ending] = ("source", "receptor"), values
        variables["total" + ending] = "receptor", whole
    return variables | {
        "response_mean": ("receptor", np.where(whole > response.floor, whole, np.nan))
    }


def _coords(
    names: list[str], baselines: Mapping[str, float], by_source: list[str], receptors: Zones
) -> dict[str, Any]:
    return {
        "source": names,
        "receptor": receptors.names,
        "source_baseline": ("source", [*baselines.values(), np.nan]),
        "source_doubts": ("source", np.array(by_source, object)),
        "source_outline": ("source", np.full(len(names), "", object)),
        "receptor_outline": ("receptor", np.array(receptors.outlines, object)),
    }


def _notes(response: Response, sectors: Sectors, layers: Stack) -> Iterator[str]:
    yield "The background is the rest: what would stay with all covariates at their baselines."
    if cause := response.why_parts_multiply:
        yield (
            f"{cause} and what all of them take from {response.in_words.replace(',', '')} is split "
            "in proportion to their parts in the model. Removing one alone would take more."
        )
    yield from response.notes()
    if layers.dates:
        yield f"The table has means over {layers.dates}."
    yield from notes_on_edges(response.model, sectors.excess)
