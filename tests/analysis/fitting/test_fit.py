import numpy as np
import pytest
import xarray as xr

import rastersar
from rastersar import RasterSARError
from rastersar.model.model_json import to_json
from tests import dense, files

BACKWARDS = slice(None, None, -1)
ARRANGEMENTS = {
    "north-up": lambda stack: stack,
    "south-up": lambda stack: stack.isel(y=BACKWARDS),
    "east to west": lambda stack: stack.isel(x=BACKWARDS),
    "transposed": lambda stack: stack.transpose("x", "y"),
}


@pytest.mark.parametrize("method", ["likelihood", "two-step"])
@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
def test_order_of_storage_does_not_turn_the_stencil(eastward, tmp_path, arrangement, method):
    stack = ARRANGEMENTS[arrangement](eastward)
    stack.to_netcdf(tmp_path / "all.nc")
    from_file = rastersar.load([f"{tmp_path}/all.nc,var={name}" for name in stack])
    for given in (stack, from_file):
        model = rastersar.fit(given, "response", method=method, bootstrap=5)
        assert set(list(model.stencil.to_dict())[:2]) == {(1, 0), (1, -1)}


def test_stencil_of_a_field_made_by_hand_points_to_the_neighbour(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 60))
    y = x + rng.normal(size=x.shape)
    for column in range(58, -1, -1):  # Rows run north here, so south-east is one row back.
        y[1:, column] += 0.4 * y[1:, column + 1] + 0.4 * y[:-1, column + 1]
    south_up = files.TRANSFORM * files.TRANSFORM.scale(1, -1)
    layers = [files.tiff(tmp_path / f"{n}.tif", v, south_up) for n, v in (("a", y), ("b", x))]
    model = rastersar.fit(rastersar.load(layers), "a", bootstrap=0)
    assert model.stencil.to_dict() == pytest.approx({(1, 0): 0.4, (1, -1): 0.4}, abs=0.03)


@pytest.mark.parametrize("options", [{}, {"method": "two-step"}, {"gaps": "fill"}])
def test_seed_gives_the_same_result_for_any_jobs(eastward, options):
    eastward["response"][30, 30] = np.nan

    def result(**more):
        return to_json(rastersar.fit(eastward, "response", bootstrap=24, **options, **more))

    assert result(jobs=1) == result(jobs=2) == result(jobs=5) != result(jobs=1, seed=1)


@pytest.mark.parametrize("method", ["likelihood", "two-step"])
@pytest.mark.parametrize("name", ["response", "x2"])
@pytest.mark.parametrize(("factor", "shift"), [(1e15, 0), (1e-15, 0), (1, 1e6)])
def test_units_of_a_layer_do_not_matter(eastward, method, name, factor, shift):
    changed = eastward.assign({name: eastward[name] * factor + shift})
    one, other = (
        rastersar.fit(s, "response", method=method, bootstrap=2) for s in (eastward, changed)
    )
    xr.testing.assert_allclose(one.stencil.weights, other.stencil.weights, atol=1e-6, rtol=0)
    np.testing.assert_allclose(*(m.coefficients["standardized"] for m in (one, other)), atol=1e-6)


def test_estimates_are_in_the_layers_own_units(eastward):
    model = rastersar.fit(eastward.assign(x2=eastward["x2"] * 100), "response")
    np.testing.assert_allclose(model.coefficients["estimate"], [2, -0.01], rtol=0.05)
    assert (model.intercept, model.sigma) == pytest.approx((3, 1), rel=0.1)


def test_rmse_and_morans_i_equal_their_definitions(eastward):
    stack = eastward.isel(x=slice(30), y=slice(30)).copy(deep=True)
    stack["x1"][4:7, 4:7] = np.nan
    stack["x1"][5, 5] = 0  # A cell whose residual has no neighbour.
    model = rastersar.fit(stack, "response", weights="queen")
    residuals = rastersar.predict(model, stack, "residuals").values
    valid = ~np.isnan(residuals)
    queen = dense.weights_matrix(rastersar.Stencil.queen(0.5).to_dict(), valid)
    queen, z = queen[valid.ravel()][:, valid.ravel()], residuals[valid] - residuals[valid].mean()
    assert model.diagnostics["morans_i"] == pytest.approx(
        len(z) / queen.sum() * z @ queen @ z / (z @ z)
    )
    spread = stack["response"].values[valid].std()
    assert model.rmse == pytest.approx(np.sqrt(np.mean(residuals[valid] ** 2)) / spread)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s[["response"]], "no covariate"),
        (lambda s: s.drop_vars("response"), "no layer named response"),
        (lambda s: s.assign(x2=s["x2"] * 0 + 7), r"x2 is constant \(7\)"),
        (lambda s: s.assign(x2=s["x2"] * np.nan), "x2 has no data"),
        (lambda s: s.assign(a=s["x1"] * 2 + 1), "covariates x1, a are perfectly collinear"),
        (lambda s: s.assign(a=s["response"]), "layers response, a are perfectly collinear"),
        (lambda s: s.isel(x=slice(13), y=slice(13)), "radius 3.*Use --radius 2"),
        (lambda s: s.isel(x=slice(4), y=slice(4)), "No radius would do"),
        (lambda s: s.drop_vars("spatial_ref"), "no CRS"),
        (lambda s: s.drop_vars(["x", "y"]), "north is unknown"),
        (lambda s: s.expand_dims(time=2), "2 steps along 'time'"),
        (lambda s: s["response"], "not a DataArray"),
    ],
)
def test_stack_that_cannot_be_fitted_is_refused(eastward, change, message):
    with pytest.raises(RasterSARError, match=message):
        rastersar.fit(change(eastward), "response")


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *(("radius", value) for value in (0, 11, 2.5)),
        *(("bootstrap", value) for value in (-1, 1, 10**6)),
        *(("gamma", value) for value in (0, np.nan)),
        *(("sample", value) for value in (5, "most")),
        *((name, "other") for name in ("method", "weights", "criterion", "gaps")),
        ("seed", -1),
        ("jobs", 0),
    ],
)
def test_option_out_of_range_is_refused(eastward, option, value):
    with pytest.raises(RasterSARError, match=f"^{option} "):
        rastersar.fit(eastward, "response", **{option: value})
