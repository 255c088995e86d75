"""The Mexico application in words: the paper's result, ours, and why they differ."""

from collections.abc import Iterator, Mapping

import pandas as pd

from rastersar.analysis.diagnostics.model_warnings import is_weakly_instrumented, outer_share
from rastersar.core.tables import listed
from rastersar.model.direction import is_directed
from rastersar.model.misfit import cap_statement, is_rejected, rejected_by_test
from rastersar.model.result import Model
from rastersar.model.summary import where_the_weight_lies

PAPERS_MODEL = "two-step/estimated"
OURS = "likelihood/estimated"
STAND_INS = "Stand-in data (haze, not NO2), which cannot give the paper's Table 2."
_ASSUMED = "two-step/queen", "two-step/rook"


def form_alert(model: Model) -> str:
    """That the data reject the paper's model, if they do. The paper made no such test."""
    if not is_rejected(model):
        return ""
    return (
        f"{rejected_by_test(model)}, which all the paper's models have; it made no such test. "
        "Their stencils and fitted maps still describe the data, but say nothing of what spreads. "
        "For that, see the fit with --form auto, after the paper's analysis."
    )


def papers_result(published: pd.DataFrame) -> str:
    own, (queen, rook) = published.loc[PAPERS_MODEL], published.rmse[list(_ASSUMED)]
    return (
        f"The paper: NO2 over Mexico follows its neighbours with c = {own.c:.4f}, mainly those to "
        f"the east. The estimated weights fit best, with an RMSE of {own.rmse:.4f} against "
        f"{queen:.4f} for queen and {rook:.4f} for rook weights."
    )


def our_result(models: Mapping[str, Model], stand_ins: bool) -> str:
    own = models[PAPERS_MODEL]
    rivals = {label.partition("/")[2]: models[label].rmse for label in _ASSUMED if label in models}
    best = all(own.rmse < rmse for rmse in rivals.values())
    against = listed([f"{rmse:.4f} for {name}" for name, rmse in rivals.items()])
    text = (
        f"Here, on {'the stand-ins' if stand_ins else 'these layers'}: the paper's estimator gives "
        f"a weight of c = {own.c:.4f} in all. {where_the_weight_lies(own)} "
        f"The estimated weights {'fit' if best else 'do not fit'} best, with an RMSE of "
        f"{own.rmse:.4f}{f' against {against} weights' * bool(rivals)}."
    )
    if ours := models.get(OURS):
        text += f" Our likelihood estimator gives c = {ours.c:.4f} and an RMSE of {ours.rmse:.4f}."
    return text


def differences(model: Model, stand_ins: bool) -> Iterator[str]:
    """Of the paper's estimator, the largest cause first."""
    if stand_ins:
        yield (
            "The data. The paper's layers need a login, so these are stand-ins: haze, an "
            "interpolated climatology, in place of NO2; no PM2.5; and other maps of temperature, "
            "population and elevation. They show the analysis, and say nothing of NO2."
        )
    else:
        yield (
            "The data. The paper names no files, and other products or years give other values. "
            "Check the inputs against its description."
        )
    if is_weakly_instrumented(model):
        strength = max(model.diagnostics["first_step_strength"], 0)
        yield (
            "Weak instruments. The paper's estimator finds the stencil from the covariates of the "
            f"neighbours. Here those explain only {strength:.1%} "
            "of what a cell's own leave open, so the stencil is blurred."
        )
    elif (share := outer_share(model)) > 0.5:
        yield (
            f"The estimator. It puts {share:.0%} of the weight on the furthest neighbours. It "
            "knows the neighbours only through their covariates, which hardly differ between the "
            "nearest cells if they are smooth."
        )
    if statement := cap_statement(model):
        yield (
            f"The strength. This estimator overstates strong dependence, and here {statement}. The "
            "fitted values stand, but the model's spillovers and its map from the covariates alone "
            "(predicted.tif) mean nothing."
        )
    if not is_directed(model):
        yield (
            "Direction. We name a side only if the stencil fits clearly better than its mirror "
            "image, and here it does not. The paper made no such test."
        )
    yield (
        "The scoring. We score all models with one predictor on the same cells. The paper's "
        "likelihood rows have up to twice the RMSE of its lasso rows at nearly the same c, so it "
        "may have used two."
    )
