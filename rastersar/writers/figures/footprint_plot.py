"""A footprint as a map in km, and as the effect within each distance."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import FuncNorm
from mpl_toolkits.axes_grid1 import make_axes_locatable

from rastersar.analysis.effects.footprint import require_covariate
from rastersar.core.arrays import Floats, trim
from rastersar.model.effect_sizes import effect_units, length
from rastersar.model.misfit import misfit
from rastersar.model.profiles import Profile, band, profile_of
from rastersar.model.result import Model
from rastersar.model.roles import role_of
from rastersar.terms.footprint import LOCAL, SPREADS
from rastersar.writers.colours import INK, Scale, overlay_scale
from rastersar.writers.figures.labels import literal

_SHOWN = 0.96  # Of the effect on other cells.
_LEAST_RADIUS = 4  # Cells.


def plot_footprint(model: Model, covariate: str, ax: Axes | None = None) -> Axes:
    """Draw what one unit of a covariate does around it, in km, with true north up.

    Beside that is the effect summed within each distance, with its 95% band. Neither goes further
    than the area of the fit is long. If the data reject the form, or c is at its cap, only the
    nearest cells are drawn, in grey.

    Parameters
    ----------
    model, covariate
        As for `rastersar.footprint`.
    ax
        Matplotlib axes, whose space the two panels share. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Those of the map.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({(1, 0): 0.6}, shape=(60, 60), coefficients=[2])
    >>> model = rastersar.fit(stack, "response", radius=1, bootstrap=20)
    >>> rastersar.plot_footprint(model, "x1").get_title()
    'x1 spreads towards 270°'
    """
    require_covariate(model, covariate)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(10.5, 4.4)).add_axes((0.08, 0.1, 0.9, 0.82))
    draw_footprint(model, covariate, ax, make_axes_locatable(ax).append_axes("right", "100%", 1.9))
    return ax


def draw_footprint(model: Model, covariate: str, kernel: Axes, curve: Axes) -> None:
    draw_kernel(kernel, model, covariate)
    _draw_within(curve, profile_of(model, covariate), effect_units(model, covariate))


def draw_kernel(ax: Axes, model: Model, covariate: str) -> None:
    profile, label = profile_of(model, covariate), effect_units(model, covariate)
    window, unit = profile.window, profile.window.ground.unit
    others = np.where(window.cells > 0, profile.effect, 0)
    far = max(profile.holding(_SHOWN) * others.any(), _LEAST_RADIUS * unit)
    far = min(far, profile.horizon + unit / 2)
    radius = int(window.cells[window.distance * unit <= 1.5 * far].max().clip(0, window.radius))
    values, (east, north) = (
        trim(a, window.radius - radius) for a in (profile.effect, window.places)
    )
    scale = overlay_scale(values, with_source=profile.verdict == LOCAL)
    top = scale.reach
    above = bool(np.abs(values).max() > top)
    if misfit(model, covariate):
        values, label = np.abs(values), f"size, in {label}"
        scale = Scale("Greys", 0, 2 * top)
    norm = FuncNorm((scale.bent, scale.unbent), scale.low, scale.high)
    style: dict[str, Any] = {"cmap": scale.colours, "norm": norm}
    shown = np.ma.masked_where(np.abs(values) < 1e-3 * top, values)
    mesh = ax.pcolormesh(
        east * unit, north * unit, shown, shading="nearest", rasterized=True, **style
    )
    side = "neither" if not above else "max" if values[radius, radius] > 0 else "min"
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), extend=side)
    bar.ax.yaxis.label.set(**literal(label, 45))
    ax.plot(0, 0, "+", color="black", markersize=9)
    if profile.bearing:
        angle = np.radians(profile.bearing.estimate)
        tip = 0.8 * far * np.sin(angle), 0.8 * far * np.cos(angle)
        ax.annotate("", tip, (0, 0), arrowprops={"color": INK, "arrowstyle": "-|>"})
    ax.set(aspect=1, xlim=(-far, far), ylim=(-far, far))
    ax.locator_params(nbins=6)
    ax.set_xlabel("km east of the source")
    ax.set_ylabel("km north of the source")
    ax.set_title("").set(**literal(role_of(model, covariate).headline, 48))


def _draw_within(ax: Axes, profile: Profile, label: str) -> None:
    seen = profile.distances <= profile.horizon
    distances, within = profile.distances[seen], profile.within[0, seen]
    ends, void = band(profile.within)[:, seen], misfit(profile.model, profile.covariate)
    ink = "#777" if void else INK
    ax.axhline(0, color="#999", linewidth=0.6)
    if not np.isnan(ends).all():
        ax.fill_between(
            distances, ends[0], ends[1], step="post", color=ink, alpha=0.2, lw=0, label="95% band"
        )
    ax.step(distances, within, where="post", color=ink, label="estimate")
    if profile.verdict == SPREADS and (half := profile.holding(0.5)) <= profile.horizon:
        ax.axvline(half, color="#555", ls=":", label=f"half of the spillover: {length(half)}")
    least = min(_LEAST_RADIUS * profile.window.ground.unit, profile.horizon)
    ax.set_xlim(0, max(min(1.15 * _settled(distances, [within, *ends]), distances[-1]), least))
    ax.set_xlabel("km from the source")
    ax.set_ylabel("").set(**literal(label, 45))
    ax.legend(loc="best")
    ax.set_title("The effect summed within each distance" + "\n(not to be trusted)" * bool(void))


def _settled(distances: Floats, curves: list[Floats]) -> float:
    """Where the last of them comes within 2% of its end."""
    values = np.nan_to_num(curves)
    moving = np.abs(values - values[:, -1:]).max(axis=0) > 0.02 * np.abs(values).max()
    return float(distances[moving].max(initial=0))
