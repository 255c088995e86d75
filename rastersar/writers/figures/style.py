"""Figures follow matplotlib's rcParams. This is what the written ones set on top of them."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib import rcParams, rcParamsDefault

_DPI = 140
# For pages of many panels, wherever the user has chosen nothing.
_COMPACT = {
    "axes.titlesize": "medium",
    "axes.labelsize": "small",
    "xtick.labelsize": "small",
    "ytick.labelsize": "small",
    "legend.fontsize": "small",
    "figure.titlesize": "medium",
    "pdf.fonttype": 42,  # Many journals refuse the default, Type 3.
}
# The pages are laid out by hand and cut into panels, and users' names are no TeX.
_NEEDED = {
    "savefig.bbox": "standard",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "text.usetex": False,
}


def page_style() -> AbstractContextManager[None]:
    own: Any = rcParams
    defaults: Any = rcParamsDefault
    settings: Any = {key: size for key, size in _COMPACT.items() if own[key] == defaults[key]}
    return matplotlib.rc_context(settings | _NEEDED)


def page_dpi() -> float:
    if rcParams["savefig.dpi"] != "figure":
        return float(rcParams["savefig.dpi"])
    chosen = rcParams["figure.dpi"] != rcParamsDefault["figure.dpi"]
    return float(rcParams["figure.dpi"]) if chosen else _DPI


def text_scale() -> float:
    """A page grows with a larger font, so that no label is cut off."""
    return max(float(rcParams["font.size"] / rcParamsDefault["font.size"]), 1)
