"""Each kind of term keeps the promises of the interface."""

from dataclasses import replace

import numpy as np
import pytest

from rastersar.core.patches import Box, Patch
from rastersar.core.tiles import Tiles
from rastersar.terms.changes import changes
from rastersar.terms.footprint import Footprint, FootprintTerm
from rastersar.terms.ground import Ground
from rastersar.terms.kernels import Kernels
from rastersar.terms.multiplier import Multiplier
from rastersar.terms.sources import Source
from rastersar.terms.stencil import StencilTerm

SHAPE, ROWS = (90, 100), 41


def footprint_term(rng):
    shapes = np.array([[1.0, 2, 3, -1, 0, 0], [1.5, 1, 0, 0, 0.5, 1]])
    kernels = Kernels(rng.normal(size=(ROWS, 21)), rng.random((ROWS, 2)), shapes, 12)
    return FootprintTerm(("x",), Footprint(kernels, "spreads", 1.0, False, np.zeros(5)), Ground())


def stencil_term(rng, either_way=False):
    weights = rng.random((ROWS, 8)) * [0.2, 0.1, 0, 0.02, 0, 0.05, 0, 0]
    multiplier = Multiplier(weights, 1, Ground(), not either_way, either_way)
    return StencilTerm(("x",), multiplier, *rng.normal(size=(2, ROWS, 1)))


@pytest.fixture(params=["footprint", "stencil", "stencil either way"])
def term(request):
    rng = np.random.default_rng(0)
    return (
        footprint_term(rng)
        if request.param == "footprint"
        else stencil_term(rng, "way" in request.param)
    )


def source_of(values):
    return Source(values, lambda rows, columns, own: np.nan_to_num(own))


@pytest.mark.parametrize("top", [0, 40], ids=["at an edge and a hole", "inland"])
def test_the_adjoint_passes_the_dot_test_for_the_estimate_and_every_draw(term, top):
    rng, area = np.random.default_rng(1), np.ones(SHAPE)
    area[:3, 45:48] = np.nan
    boxes = Box(range(top, top + 7), range(42, 51)), Box(range(top + 2, top + 8), range(45, 56))
    x, y = (
        Patch(rng.normal(size=box.shape) * np.nan_to_num(area[box.slices]), box) for box in boxes
    )
    operators = term.operators(Tiles([area]), 1, ROWS)
    assert sum(map(len, operators)) == ROWS
    for operator in operators:
        forward = [np.vdot(f, y.values) for f in operator.fields(Source(area), x, y.box, False)]
        backward = [np.vdot(f, x.values) for f in operator.fields(Source(area), y, x.box, True)]
        np.testing.assert_allclose(forward, backward, atol=1e-4)


def test_one_unit_makes_the_kernel_and_the_interval_is_that_of_the_draws(term):
    unit = np.zeros(SHAPE)
    unit[45, 50] = 1
    found, middle = changes([term], {"x": source_of(unit)}), term.window.radius
    near = term.kernel()[middle - 5 : middle + 6, middle - 5 : middle + 6]
    np.testing.assert_allclose(found["change"][40:51, 45:56], near, atol=1e-6)
    own_cell = term.within()[:, 0]
    ends = np.quantile(own_cell[1:], [0.025, 0.975], method="weibull")
    assert [found[f"change_{end}"][45, 50] for end in ("low", "high")] == pytest.approx(ends, 1e-4)


def test_terms_of_one_kind_add_up_draw_by_draw():
    one = footprint_term(np.random.default_rng(0))
    opposite = replace(one, covariates=("z",), footprint=one.footprint.times(-1))
    step = source_of(np.random.default_rng(1).normal(size=SHAPE))
    for values in changes([one, opposite], {"x": step, "z": step}).values():
        np.testing.assert_allclose(values, 0, atol=1e-4)
