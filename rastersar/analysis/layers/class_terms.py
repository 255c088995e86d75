"""A class layer enters a fit as a term for each class, against the commonest."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rastersar.core import metadata
from rastersar.core.arrays import Floats, Raster, present
from rastersar.core.classes import NO_NAMES, ClassTerm, Legend
from rastersar.core.dates import some
from rastersar.core.stack import Stack
from rastersar.core.tiles import Tiles
from rastersar.errors import RasterSARError, warn
from rastersar.model.result import Model
from rastersar.readers.values.codes import MOST_CLASSES

_RARE = 0.005  # Of the cells.
_FEWEST = 20  # Cells, for a term of its own.
_MOST_TERMS = 12


def with_terms(
    stack: Stack, names: Sequence[str], also: Iterable[str] = ()
) -> tuple[Stack, list[str]]:
    """The stack and the names, with terms in place of each class layer. It keeps those `also`."""
    stack.require(names)
    coded = [
        n
        for n in names
        if metadata.CLASSES in stack.attrs[n] and metadata.TERM not in stack.attrs[n]
    ]
    if not coded:
        return stack, list(names)
    if names[0] in coded:
        raise RasterSARError(
            f"The response, {names[0]}, holds classes, and must be a quantity. Put another layer "
            "first, or give it kind=values if its numbers are measurements. For a map of 0 and 1, "
            "use --family binary."
        )
    pairs = {}
    for name in names:
        raster, attrs = stack.rasters[name], stack.attrs[name]
        if name not in coded:
            pairs[name] = raster, attrs
            continue
        at_stations = metadata.POINTS in stack.attrs[names[0]]  # A class may act from between them.
        counts = _census(name, stack.tiles([name, *names[at_stations:]]))
        for label, term in _terms(name, counts, Legend.of(attrs) or NO_NAMES).items():
            own = {key: text for key, text in attrs.items() if key != "units"}
            pairs[label] = indicator(raster, term.codes, tuple(counts)), own | term.attrs()
    classes = {name: (stack.rasters[name], stack.attrs[name]) for name in coded}
    kept = {name: (stack.rasters[name], stack.attrs[name]) for name in also}
    return replace(stack.holding(pairs | kept), classes=classes), list(pairs)


def _census(name: str, tiles: Tiles) -> Counter[int]:
    """Of the first layer, on the cells that have all."""
    counts = sum(tiles.map(_count, 0, "Counting classes"), Counter[float]())
    if len(counts) > MOST_CLASSES or not all(code.is_integer() for code in counts):
        raise RasterSARError(
            f"{name} cannot be classes: those are whole numbers, and at most {MOST_CLASSES} "
            "different ones. Load it with kind=values, or with kind=classes before any resampling."
        )
    return Counter({int(code): count for code, count in sorted(counts.items())})


def _count(tile: Floats, rows: range) -> Counter[float]:
    codes, counts = np.unique(tile[0][present(tile)], return_counts=True)
    return Counter(dict(zip(codes[: MOST_CLASSES + 1].tolist(), counts.tolist(), strict=False)))


def _terms(name: str, counts: Counter[int], legend: Legend) -> dict[str, ClassTerm]:
    ranked, least = [code for code, _ in counts.most_common()], max(_RARE * counts.total(), _FEWEST)
    own = [code for code in ranked[1 : 1 + _MOST_TERMS] if counts[code] >= least]
    rare = tuple(sorted(ranked[1 + len(own) :]))
    groups = {legend.label(code): (code,) for code in sorted(own)}
    # Too few cells would fit their own noise. They then count with the commonest.
    pooled = sum(counts[code] for code in rare) >= _FEWEST
    if not (own or pooled):
        raise RasterSARError(
            f"{name} is all but one class in the study area, so it carries no information. Leave "
            "it out, or choose a larger area."
        )
    reference = (ranked[0], *(() if pooled else rare))
    against = legend.label(ranked[0])
    every: dict[str, tuple[int, ...]] = dict(groups)
    if pooled:
        every[legend.label(rare[0]) if len(rare) == 1 else "rare classes"] = rare
    return {
        f"{name}={label}": ClassTerm(name, codes, reference, against)
        for label, codes in every.items()
    }


def indicator(raster: Raster, codes: Sequence[int], seen: Sequence[int]) -> Raster:
    """NaN where the class is not among those `seen`."""
    if isinstance(raster, np.ndarray):
        return np.where(np.isin(raster, seen), np.isin(raster, codes), np.nan)
    return raster.map_blocks(partial(indicator, codes=codes, seen=seen), dtype=float)


def terms_of(model: Model, layer: str) -> dict[str, ClassTerm]:
    """Empty if that layer is no class layer."""
    terms = {name: ClassTerm.of(record.attrs) for name, record in model.layers.items()}
    return {name: term for name, term in terms.items() if term and term.layer == layer}


def given_layers(model: Model) -> dict[str, Mapping[str, str]]:
    """The layers that a user gives, response first, with the attributes that they had."""
    pairs = ((name, ClassTerm.of(r.attrs), r.attrs) for name, r in model.layers.items())
    return {term.layer if term else name: attrs for name, term, attrs in pairs}


def given_covariates(model: Model) -> list[str]:
    return [name for name in list(given_layers(model))[1:] if name != model.settings.exposure]


def as_terms(
    model: Model, layer: str, raster: Raster, attrs: Mapping[str, str]
) -> dict[str, Raster]:
    """A class layer as the model's terms, masked where the fit never saw the class."""
    terms = terms_of(model, layer)
    seen = sorted({code for term in terms.values() for code in (*term.codes, *term.reference)})
    counts = sum(Tiles([raster]).map(_count, 0, "Counting classes"), Counter[float]())
    if new := sorted(set(counts) - set(seen)):
        legend = Legend.of(attrs) or NO_NAMES
        labels = [legend.label(int(code)) if code.is_integer() else f"{code:.4g}" for code in new]
        cure = "To have results there, fit on an area that has them."
        if not all(code.is_integer() for code in new):
            cure = "They look averaged: load it with kind=classes."
        warn(
            f"{layer} has classes that the fit never saw ({some(labels)}), so they are masked: "
            f"{100 * sum(counts[code] for code in new) / counts.total():.2g}% of its cells. {cure}"
        )
    return {name: indicator(raster, term.codes, seen) for name, term in terms.items()}


def recoded(name: str, raster: Raster, now: Legend, then: Legend) -> tuple[Raster, Legend]:
    """If the two share names, each class gets the fit's code for its name, or an unused one."""
    known = {label: code for code, label in then.names.items()}
    if len(known) < len(then.names) or not set(known) & set(now.names.values()):
        return raster, Legend({**then.names, **now.names}, {**then.colours, **now.colours})
    spare = max(*then.names, *now.names)
    table = {
        code: known.get(label, code + (spare + 1) * (code in then.names))
        for code, label in now.names.items()
    }
    names = {**then.names, **{table[code]: label for code, label in now.names.items()}}
    legend = Legend(names, {**then.colours, **{table.get(c, c): v for c, v in now.colours.items()}})
    if all(code == other for code, other in table.items()):
        return raster, legend
    warn(f"{name} numbers its classes otherwise than the fit's layer, so they are matched by name.")
    work = partial(_looked_up, table)
    coded = work(raster) if isinstance(raster, np.ndarray) else raster.map_blocks(work, dtype=float)
    return coded, legend


def _looked_up(table: dict[int, int], values: Floats) -> Floats:
    result = values.astype(float)
    for code, other in table.items():
        result[values == code] = other
    return result


def class_notes(stack: Stack) -> Iterator[str]:
    for layer, (_, attrs) in stack.classes.items():
        terms = [t for own in stack.attrs.values() if (t := ClassTerm.of(own)) and t.layer == layer]
        label, first = (Legend.of(attrs) or NO_NAMES).label, terms[0]
        note = f"Each class of {layer} is set against the commonest, {first.against}."
        if len(rare := terms[-1].codes) > 1:
            note += f" The rare classes {some(list(map(label, rare)), 12)} are pooled in one term."
        if few := first.reference[1:]:
            note += (
                f" Too rare for a term, and so pooled with it: {some(list(map(label, few)), 12)}."
            )
        yield note
