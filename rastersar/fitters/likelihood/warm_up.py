"""On a command's first run, two processes compile the likelihood's kernels side by side."""

import numpy as np

from rastersar.algebra.lag import correlate
from rastersar.algebra.spectral import coarsest_frequencies
from rastersar.fitters.likelihood.newton import drop_weakest, newton_step
from rastersar.fitters.likelihood.objective import FIRST_WEIGHT, Derivatives, Objective, loss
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
    others = np.delete(np.arange(9), 4)
    problem = Objective(np.eye(9), 3, others, terms, np.empty(0), coarsest_frequencies(1))
    loss(problem, np.zeros(FIRST_WEIGHT + 8), np.zeros(FIRST_WEIGHT + 8, bool))


def _compile_the_steps() -> None:
    point = np.zeros(FIRST_WEIGHT + 1)
    newton_step(Derivatives(0.0, point, np.eye(len(point)), point, 1.0, point), point, point == 0)
    drop_weakest(point, np.array([FIRST_WEIGHT]), np.eye(1), 1.0)
    correlate(np.eye(3), np.eye(3))
