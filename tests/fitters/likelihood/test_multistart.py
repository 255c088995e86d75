"""The search ends at the true optimum, and never below a model that it contains."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import rastersar
from benchmarks import forms
from benchmarks.reference import BUNDLED, SETS
from rastersar.algebra.spectral import frequencies
from rastersar.core.options import FitOptions
from rastersar.core.stencil import contiguity
from rastersar.core.tiles import Tiles
from rastersar.fitters.likelihood.estimator import search
from rastersar.fitters.likelihood.moments import Layout, block_moments
from rastersar.fitters.likelihood.multistart import find_local_maxima
from rastersar.fitters.likelihood.profile import ProfileLikelihood, SpatialParameters, Terms
from rastersar.fitters.problem import pose


def moments_of(stack, form, radius=3):
    problem = pose(Tiles([layer.values for layer in stack.values()]), list(stack))
    return block_moments(problem, Layout.of(form, radius, problem.covariates))


@pytest.mark.parametrize("form", ["lag", "general"])
def test_smooth_fields_end_no_lower_than_queen_or_rook(form):
    leads = [forms.lead_over_contiguity(forms.smooth_field(seed), form) for seed in range(3)]
    assert min(leads) > -0.01


@pytest.mark.parametrize("name", SETS)
def test_real_sets_end_no_lower_than_queen_or_rook(real_set, name):
    stack = real_set(name)
    assert forms.lead_over_contiguity(stack, "lag") > 0
    if name in BUNDLED:
        assert forms.lead_over_contiguity(stack, "general") > 0


def test_isotropic_smooth_field_gets_no_lopsided_stencil_in_any_replicate_or_window():
    stack = forms.smooth_field(0)
    model = rastersar.fit(stack, "response", bootstrap=20)
    draws = model.estimates.draws[:, :48]
    assert np.abs(draws - contiguity("rook", 3)).max() < 0.02
    windows = rastersar.local(stack, "response", window=50, bootstrap=0)
    assert float(windows["c"].min()) > 0.99
    assert float(np.hypot(windows["east"], windows["north"]).max()) < 0.05


def test_general_ends_no_lower_than_each_simpler_form_and_smaller_radius(real_set):
    data = moments_of(real_set("haze"), "general").partial_covariance()
    maxima = find_local_maxima(data, Terms.of("general", 3))
    best = maxima.of[Terms.of("general", 3)][0]
    for form in ("lag", "error", "durbin"):
        simpler = find_local_maxima(data, Terms.of(form, 3)).of[Terms.of(form, 3)][0]
        assert best.loss <= maxima.likelihood.evaluated(simpler).loss
    near, rng = contiguity("queen", 3) > 0, np.random.default_rng(0)
    for _ in range(5):
        start = np.zeros(48)
        start[near] = 0.9 * rng.dirichlet(np.ones(8))
        assert (
            best.loss
            <= maxima.likelihood.maximise(SpatialParameters.at(best.terms, start), near).loss
        )


def test_replicate_whose_starts_are_all_poor_still_reaches_rook():
    moments = moments_of(forms.smooth_field(0), "lag")
    best = search(moments, FitOptions())
    poor = SpatialParameters.at(best.spatial.terms, np.eye(48)[0] * 0.5)
    _, spatial = replace(best, starts=[poor]).refit(moments.partial_covariance())
    assert spatial.loss == pytest.approx(best.spatial.loss, abs=1e-3)


def test_loss_is_the_likelihood_written_out_plainly_and_has_its_derivatives():
    stack = forms.draw("general", "smooth", 40, 0)
    data = moments_of(stack, "general", 1).partial_covariance()
    likelihood, terms = (
        ProfileLikelihood(data, frequencies(1, 128), 1e-13),
        Terms(("gb", "g"), True),
    )
    weights, (across, down) = np.random.default_rng(0).dirichlet(np.ones(8)) * 0.8, (0.4, -0.3)
    spatial = SpatialParameters.at(terms, weights, (across, down))

    def transfer(omega_east, omega_north):
        steps = rastersar.Stencil.queen(0.5).weights.stack(at=("north", "east")).at.values
        steps = [(north, east) for north, east in steps if north or east]
        terms_of_w = zip(steps, weights, strict=True)
        return 1 - sum(
            w * np.exp(1j * (e * omega_east + n * omega_north)) for (n, e), w in terms_of_w
        )

    def filtered(layer, *gains):
        return np.fft.ifft2(np.fft.fft2(layer) * np.prod(gains, axis=0)).real[2:-2, 2:-2].ravel()

    omega = 2 * np.pi * np.fft.fftfreq(40)
    a, m = (
        transfer(omega, -omega[:, None]),
        1 - across * np.cos(omega) - down * np.cos(omega[:, None]),
    )
    y, x1, x2 = (layer.values / layer.values.std() for layer in stack.values())
    design = np.column_stack(
        [np.ones(36**2), filtered(x1, a, m), filtered(x1, m), filtered(x2, a, m)]
    )
    squares = np.linalg.lstsq(design, filtered(y, a, m))[1][0]
    expected = np.log(squares / 36**2) / 2 - np.log(np.abs(a * m)).mean()
    at = likelihood.derivatives(spatial)
    assert at.loss == pytest.approx(expected, abs=1e-6)
    for name, exact in (("loss", at.gradient), ("gradient", at.hessian)):
        numeric = optimize.approx_fprime(
            spatial.point,
            lambda x, name=name: getattr(likelihood.derivatives(SpatialParameters(terms, x)), name),
        )
        np.testing.assert_allclose(exact, numeric, atol=1e-4)
