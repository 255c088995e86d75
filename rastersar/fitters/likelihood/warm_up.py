"""On a command's first run, two processes compile the likelihood's kernels side by side."""

from collections.abc import Callable

import numpy as np

from rastersar.algebra.lag import correlate
from rastersar.algebra.spectral import coarsest_frequencies, error_log_determinant, log_determinant
from rastersar.core.options import FitOptions
from rastersar.fitters.likelihood.newton import drop_weakest, newton_step
from rastersar.fitters.likelihood.objective import FIRST_WEIGHT, Derivatives, Objective, loss
from rastersar.runtime.aside import aside, has_side_process
from rastersar.runtime.jit import awaits_cache
from rastersar.runtime.progress import busy

_pending: list[Callable[[], None]] = []


def warm_up(options: FitOptions) -> None:
    """Set the side process to work. It hands its kernels over through the cache.

    In the auto form it takes the loss too, since this one first has those of the footprints.
    """
    if has_side_process() and awaits_cache(newton_step):
        steps = aside(_compile_the_steps)
        rest = aside(_compile_the_loss) if options.form == "auto" else _compile_the_loss
        _pending[:] = [_compile_the_determinants, rest, steps]


def await_kernels() -> None:
    """Compile this process's share of any `warm_up`, and wait for the other's."""
    while _pending:
        with busy("Compiling"):
            _pending.pop(0)()


def _compile_the_determinants() -> None:
    log_determinant(np.zeros(8), coarsest_frequencies(1))
    error_log_determinant(0.0, 0.0)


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
