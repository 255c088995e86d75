"""On a command's first run, two processes compile the likelihood's kernels side by side."""

import numpy as np

from rastersar.algebra.lag import correlate
from rastersar.algebra.spectral import coarsest
from rastersar.fitters.likelihood.newton import newton_step, thinned_out
from rastersar.fitters.likelihood.objective import PAIRS, Objective, Slope, loss
from rastersar.runtime.aside import aside, has_side_process
from rastersar.runtime.jit import awaits_cache
from rastersar.runtime.progress import busy


def warm_up() -> None:
    """The side process hands its kernels over through the cache."""
    if has_side_process() and awaits_cache(newton_step):
        compiled = aside(_compile_the_steps)
        with busy("Compiling"):
            _compile_the_loss()
            compiled()


def _compile_the_loss() -> None:
    terms = np.empty((0, 2), np.int64)
    problem = Objective(np.eye(9), 3, np.delete(np.arange(9), 4), terms, np.empty(0), coarsest(1))
    loss(problem, np.zeros(PAIRS + 8), np.zeros(PAIRS + 8, bool))


def _compile_the_steps() -> None:
    point = np.zeros(PAIRS + 1)
    newton_step(Slope(0.0, point, np.eye(len(point)), point, 1.0, point), point, point == 0)
    thinned_out(point, np.array([PAIRS]), np.eye(1), 1.0)
    correlate(np.eye(3), np.eye(3))
