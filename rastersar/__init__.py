"""Spatial regression for rasters that estimates which neighbours matter.

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rastersar.errors import RasterSARError, RasterSARWarning
from rastersar.version import __version__

if TYPE_CHECKING:
    from rastersar.analysis.attribution.attribute import attribute
    from rastersar.analysis.effects.curve import curve
    from rastersar.analysis.effects.effects import effects
    from rastersar.analysis.effects.footprint import footprint
    from rastersar.analysis.emissions.emissions import emissions
    from rastersar.analysis.fitting.fit import fit
    from rastersar.analysis.local.local import local
    from rastersar.analysis.prediction.predict import predict
    from rastersar.analysis.scenarios.scenario import scenario
    from rastersar.analysis.simulate import simulate
    from rastersar.analysis.transport.transport import transport
    from rastersar.analysis.validation.compare import compare
    from rastersar.core.stencil import Stencil
    from rastersar.model.loading import load_model
    from rastersar.model.result import Model
    from rastersar.readers.load import load
    from rastersar.writers.export import export
    from rastersar.writers.figures.curve_plot import plot_curve
    from rastersar.writers.figures.footprint_plot import plot_footprint
    from rastersar.writers.figures.map_plot import plot_map
    from rastersar.writers.figures.stencil_plot import plot_stencil

_HOMES = {
    "Model": "model.result",
    "Stencil": "core.stencil",
    "attribute": "analysis.attribution.attribute",
    "compare": "analysis.validation.compare",
    "curve": "analysis.effects.curve",
    "emissions": "analysis.emissions.emissions",
    "effects": "analysis.effects.effects",
    "export": "writers.export",
    "fit": "analysis.fitting.fit",
    "footprint": "analysis.effects.footprint",
    "load": "readers.load",
    "load_model": "model.loading",
    "local": "analysis.local.local",
    "plot_curve": "writers.figures.curve_plot",
    "plot_footprint": "writers.figures.footprint_plot",
    "plot_map": "writers.figures.map_plot",
    "plot_stencil": "writers.figures.stencil_plot",
    "predict": "analysis.prediction.predict",
    "scenario": "analysis.scenarios.scenario",
    "simulate": "analysis.simulate",
    "transport": "analysis.transport.transport",
}

__all__ = [
    "Model",
    "RasterSARError",
    "RasterSARWarning",
    "Stencil",
    "__version__",
    "attribute",
    "compare",
    "curve",
    "effects",
    "emissions",
    "export",
    "fit",
    "footprint",
    "load",
    "load_model",
    "local",
    "plot_curve",
    "plot_footprint",
    "plot_map",
    "plot_stencil",
    "predict",
    "scenario",
    "simulate",
    "transport",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rastersar' has no attribute {name!r}")
    return getattr(import_module(f"rastersar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
