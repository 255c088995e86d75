"""A few wild cells never change a footprint unnoticed, and sound ones raise no alarm."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import rastersar
from benchmarks import planted
from rastersar.analysis.diagnostics.model_warnings import fit_warnings
from rastersar.analysis.diagnostics.wild_cells import WildCell, wild_cells
from rastersar.readers.dataset import as_stack

CASE = planted.case("chimney", 100)


def fit(stack):
    return rastersar.fit(stack, "response", form="auto", bootstrap=0, radius=1)


@pytest.mark.parametrize("layer", ["response", "source"])
@pytest.mark.parametrize("side", [1, 2])
def test_a_warning_names_the_cells_and_gives_the_answer_without_them(layer, side):
    stack = CASE.stack()
    wild = -9999 * float(stack[layer].std().round(1))
    stack[layer][40 : 40 + side, 30 : 30 + side] = wild
    warning = fit(stack.chunk(y=41)).warnings[0]
    assert f"{layer} is {wild:g} in row 4" in warning
    assert ("and has 1 more" in warning) == (side == 2)
    total = float(warning.split("total effect of source is ")[1].split(" (spreads)")[0])
    assert total == pytest.approx(CASE.kernel.sum(), rel=0.25)


def test_a_huge_source_that_the_other_cells_agree_with_is_no_fault():
    stack, huge = CASE.stack(), np.zeros(CASE.source.shape)
    huge[40, 30] = 200 * CASE.source.std()
    stack["source"] += huge
    stack["response"] += signal.fftconvolve(huge, CASE.kernel, "same")
    assert list(wild_cells(as_stack(stack), {"source": CASE.source.mean()})) == ["source"]
    assert not any("wild" in warning for warning in fit(stack).warnings)


def test_a_spike_in_a_smooth_layer_is_wild_though_it_lies_within_the_layer_s_range():
    stack = CASE.stack()
    stack["source"][:] = np.arange(80) + np.random.default_rng(0).normal(0, 0.1, (80, 80))
    assert not wild_cells(as_stack(stack), {"source": 39.5})
    stack["source"][7, 2] = 78
    assert wild_cells(as_stack(stack), {"source": 39.5}) == {"source": [WildCell(7, 2, 78)]}


def test_draws_that_are_worth_few_are_warned_of():
    model = fit(CASE.stack())
    assert model.diagnostics["effective_sample_size"] > 50
    assert "Effective sample size" in model.summary()
    stuck = replace(model, diagnostics=model.diagnostics | {"effective_sample_size": 6})
    for own, expected in ((model, False), (stuck, True)):
        said = " ".join(fit_warnings(own, np.eye(2), False, ()))
        assert ("worth only" in said) == expected
