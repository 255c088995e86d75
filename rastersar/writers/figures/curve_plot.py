"""A covariate's curve, with its band, the partial residuals and where the data lie."""

import numpy as np
from matplotlib.axes import Axes

from rastersar.analysis.effects.footprint import require_covariate
from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.model.curves import CURVED, STRAIGHT, EffectCurve, curve_of
from rastersar.model.effect_sizes import link_name
from rastersar.model.fitted import bends
from rastersar.model.misfit import misfit
from rastersar.model.result import Model
from rastersar.writers.colours import INK
from rastersar.writers.figures.labels import literal

_FEW_POINTS = 200


def plot_curve(model: Model, covariate: str, ax: Axes | None = None) -> Axes:
    """Draw a covariate's total effect along its values, with its 95% band.

    In the auto form, the points are partial residuals: the curve plus what the predicted map
    misses, in a sample of the cells. For counts and for yes or no, each stands for a group of
    cells. The ticks along the bottom are the percentiles of the data.

    Parameters
    ----------
    model, covariate
        As for `rastersar.curve`.
    ax
        Matplotlib axes. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({}, shape=(60, 60), coefficients=[2])
    >>> model = rastersar.fit(stack, "response", form="auto", bootstrap=0)
    >>> rastersar.plot_curve(model, "x1").get_title()
    'x1: straight'
    """
    require_covariate(model, covariate)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(6, 4.4), layout="constrained").add_subplot()
    own = curve_of(model, covariate)
    effect, low, high = own.at(own.values)
    ax.axhline(0, color="#999", linewidth=0.6)
    ax.plot(own.values, effect, color=INK, label="estimate", zorder=3)
    if not np.isnan(low).all():
        ax.fill_between(
            own.values, low, high, color=INK, alpha=0.25, lw=0, label="95% band", zorder=2
        )
    if record := model.curves.get(covariate):
        _draw_data(ax, own, record.values, record.residuals)
    ax.set_xlabel("").set(**literal(_with_units(model, covariate, covariate), 50))
    against = "mean" if model.layers[covariate].median is None else "median"
    response = _with_units(model, model.response, link_name(model))
    ax.set_ylabel("").set(**literal(f"Effect on {response},\nagainst the {against}", 42))
    ax.set_title("").set(**literal(f"{covariate}: {_headline(own)}", 52))
    ax.legend(loc="best")
    return ax


def _draw_data(ax: Axes, own: EffectCurve, values: Floats, residuals: Floats) -> None:
    percentiles, bottom = np.quantile(values, np.linspace(0, 1, 101)), ax.get_xaxis_transform()
    ax.vlines(percentiles, 0, 0.03, "#333", linewidth=0.5, transform=bottom)
    if not np.isnan(residuals).all():
        size, alpha = (14, 0.8) if len(values) < _FEW_POINTS else (5, 0.4)
        partial = own.at(values)[0] + residuals
        ax.scatter(values, partial, size, "#666", alpha=alpha, lw=0, label="partial residuals")


def _with_units(model: Model, layer: str, name: str) -> str:
    attrs = model.layers[layer].attrs
    if layer == model.response and (model.family != "normal" or metadata.TRANSFORM in attrs):
        return name
    units = attrs.get("units", "1")
    return f"{name} ({attrs.get(metadata.TRANSFORM) if units == '1' else units})".removesuffix(
        " (None)"
    )


def _headline(own: EffectCurve) -> str:
    if cause := misfit(own.model, own.covariate):
        return f"not to be trusted, since {cause}"
    if own.probability is None:
        return "straight by assumption"
    if bends(own.model, own.covariate):
        return f"the response {own.shape}" + " (undecided)" * (own.verdict != CURVED)
    return STRAIGHT + ", but a bend is not ruled out" * (own.verdict != STRAIGHT)
