"""What the model's maps are, in words: for the report, and for each layer in QGIS."""

from collections.abc import Iterator

from rastersar.analysis.prediction.results import Results
from rastersar.core import metadata
from rastersar.model.effect_sizes import expected_name
from rastersar.model.fitted import has_fair_rival, has_fixed_effects, with_fixed_effects
from rastersar.model.result import Model
from rastersar.writers.sheets import Sheet

_ABOUT = {
    "fitted": "Each cell from its covariates and the observations around it. It nearly always "
    "looks good, so it proves little.",
    "residuals": "Observed minus fitted. Speckle is fine; a broad pattern means that the model "
    "misses something.",
    "predicted": "What the covariates alone give. It is the real test of the model.",
    "filled": "The observations, with predictions only in the gaps.",
    "filled_se": "The standard error of the filled cells. It is 0 where there is an observation.",
    "extrapolation": "How many covariates lie outside the range that the fit saw.",
}
_NOTHING_FILLED = {
    "filled": "There was no gap to fill, so it repeats the observations.",
    "filled_se": "There was no gap to fill, so it is 0 everywhere.",
}


def about_result(kind: str, has_gaps: bool) -> str:
    plain = kind.removesuffix("_median")
    text = (_ABOUT if has_gaps else _ABOUT | _NOTHING_FILLED)[plain]
    return text + " This is its median, in the response's original units." * (plain != kind)


def about_input(sheet: Sheet) -> str:
    attrs = sheet.attrs
    source = f" from {attrs[metadata.SOURCE]}" if metadata.SOURCE in attrs else ""
    how = f" Resampling: {attrs[metadata.RESAMPLING]}." if metadata.RESAMPLING in attrs else ""
    notes = " ".join(attrs.get(metadata.NOTES, "").splitlines())
    return f"An input{source}, on the common grid.{how} {notes}".strip()


def remarks(results: Results, has_gaps: bool) -> Iterator[str]:
    model = results.model
    if doubts := results.rasters["predicted"][1].get(metadata.DOUBTS):
        yield doubts
    if results.skill and model.family != "normal":
        yield (
            f"The predicted map is the {expected_name(model)}, from the covariates alone. It "
            f"explains {results.skill['predicted_r2']:.0%} of the deviance here. The fitted map "
            "also draws on the events in the cells around."
        )
    elif results.skill and model.covariates:
        at_home = has_fair_rival(model) and not results.applied
        plain = results.skill.get("ols_r2", model.diagnostics.get("ols_r2") if at_home else None)
        same = " with the same effects" * has_fixed_effects(model)
        rivals = (
            "" if plain is None else f" Least squares{same} has {plain:.2f}, and the flat mean 0."
        )
        yield with_fixed_effects(
            model,
            "The predicted map, from the covariates alone, has an R2 of "
            f"{results.skill['predicted_r2']:.2f} against the observations here.{rivals}",
        )
    if model.covariance and has_gaps:
        yield (
            "The discs are the stations, each at the centre of its cell and on the map's own "
            "scale. A residual is a station's value less its prediction from the other stations."
        )
    elif has_gaps:
        yield "The filled map keeps every observed cell, and predicts only in the gaps."
    if any(kind.endswith("_median") for kind in results.rasters):
        yield (
            f"{model.response} was fitted as a logarithm. The files that end in _median are in its "
            "original units. They hold medians, which lie below the means, so their sum "
            "understates a total."
        )
    yield "Colour scales leave out the extremes, as their pointed ends show."


def of_use(model: Model, used: Sheet) -> str:
    if model.n_cells >= used.survey.count:
        return f"The fit used all {model.n_cells:,} cells that have a value in every layer."
    verb = "drew its samples from" if model.method == "two-step" else "used"
    return (
        f"Of the {used.survey.count:,} cells with a value in every layer, the fit {verb} "
        f"{model.n_cells:,}. The others lie too near an edge, a coast or a hole to have all their "
        "neighbours, and count only as the neighbours of other cells."
    )
