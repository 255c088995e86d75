"""Class maps, from the file to the exported project."""

import warnings
import zipfile

import numpy as np
import pytest
from rasterio.transform import from_origin
from scipy import ndimage

import rastersar
from rastersar import RasterSARError, RasterSARWarning
from tests.files import netcdf, read, tiff

pytestmark = pytest.mark.usefixtures("blank_figures")

NAMES = {11: "water", 21: "town", 41: "forest", 82: "crops", 90: "marsh", 95: "dunes"}
EFFECTS = {11: -2.0, 21: 3.0, 41: 0.0, 82: 1.0, 90: 0.5, 95: 0.5}
FLAGS = {"flag_values": np.array(list(NAMES), "u1"), "flag_meanings": " ".join(NAMES.values())}


def simulated(seed=0, side=80):
    """Patches of classes with local effects. Forest is the commonest, marsh and dunes are rare."""
    rng, stack = (
        np.random.default_rng([seed, 1]),
        rastersar.simulate({(1, 0): 0.5}, shape=(side, side), seed=seed),
    )
    fields = ndimage.gaussian_filter(rng.normal(size=(4, side, side)), (0, 2, 2))
    fields[2] += 0.1
    cover = np.array(list(NAMES))[fields.argmax(axis=0)]
    cover[10:14, 10:14], cover[30:34, 50:54] = 90, 95
    stack["response"] += np.vectorize(EFFECTS.get)(cover)
    return stack.assign(cover=(("y", "x"), cover, FLAGS))


@pytest.fixture(scope="module")
def stack():
    return simulated()


@pytest.fixture(scope="module")
def model(stack):
    return rastersar.fit(stack, "response", form="auto", radius=1, bootstrap=20)


@pytest.mark.study
def test_class_effects_come_back_within_their_intervals():
    covered = []
    for seed in range(15):
        model = rastersar.fit(simulated(seed), "response", form="auto", radius=1, bootstrap=60)
        for code in (11, 21, 82):
            row = rastersar.effects(model).loc[f"cover={NAMES[code]}"]
            covered.append(row.total_low <= EFFECTS[code] <= row.total_high)
    assert np.mean(covered) >= 0.85  # Two standard errors under 95%.


def test_class_effects_are_those_that_were_planted(model):
    for code in (11, 21, 82):
        row = rastersar.effects(model).loc[f"cover={NAMES[code]}"]
        assert row.total == pytest.approx(EFFECTS[code], abs=4 * row.total_se)
        assert row.total_se < abs(EFFECTS[code]) / 4


def test_terms_go_by_name_against_the_commonest_and_rare_ones_are_pooled(model):
    assert model.covariates == (
        "x1",
        *(f"cover={n}" for n in ("water", "town", "crops", "rare classes")),
    )
    assert "commonest, forest. The rare classes marsh, dunes are pooled" in model.notes[0]


def test_a_class_that_the_fit_never_saw_is_masked(stack, model):
    other = stack.copy(deep=True)
    other["cover"][:5, :5] = 31
    with pytest.warns(RasterSARWarning, match=r"never saw \(31\)"):
        predicted = rastersar.predict(model, other, "predicted")
    np.testing.assert_array_equal(predicted.isnull(), other["cover"] == 31)


def test_classes_under_other_codes_are_matched_by_name(stack, model):
    renumbered = stack["cover"].copy(data=np.searchsorted(list(NAMES), stack["cover"]))
    other = stack.assign(cover=renumbered.assign_attrs(flag_values=np.arange(6)))
    with pytest.warns(RasterSARWarning, match="matched by name"):
        np.testing.assert_allclose(rastersar.predict(model, other), rastersar.predict(model, stack))


def test_scenario_takes_a_new_class_map(stack, model):
    new = stack["cover"].where((stack["cover"] != 82) | (stack.x < 0), 21)
    change = rastersar.scenario(model, stack, "cover", raster=new)["change"]
    np.testing.assert_allclose(change, 2.0 * (new != stack["cover"]), atol=0.3)
    with pytest.raises(RasterSARError, match="new map"):
        rastersar.scenario(model, stack, "cover", factor=2)


def test_results_keep_the_classes_and_give_the_same_maps(stack, model, tmp_path, run):
    out = rastersar.export(model, stack, tmp_path / "out")
    with zipfile.ZipFile(out / "project.qgz") as project:
        assert b'label="town"' in project.read("project.qgs")
    for layers in ([out / "results.nc"], sorted(out.glob("aligned/*.tif"))):
        again = rastersar.predict(rastersar.load_model(out), rastersar.load(layers), "predicted")
        np.testing.assert_allclose(again, read(out / "predicted.tif"), atol=1e-6)
    assert (
        run(
            "compare", out / "results.nc", "--radius", 1, "--bootstrap", 2, "--out", tmp_path / "c"
        ).status
        == 0
    )


CODES = np.kron([[11, 21, 41], [82, 11, 21]], np.ones((8, 8))).astype("u1")
CODES[::4] = 41  # A quarter of each block, and neither end of the codes.


@pytest.mark.parametrize("sign", ["colours", "categories", "flags", "key"])
@pytest.mark.parametrize("crs", [None, "EPSG:3857"])
def test_each_sign_of_classes_brings_the_mode(tmp_path, sign, crs):
    path = tiff(
        tmp_path / "a.tif",
        CODES,
        edit=lambda f: sign == "colours" and f.write_colormap(1, {11: (0, 0, 255)}),
    )
    if sign == "categories":
        names = "".join(f"<Category>{NAMES.get(code, '')}</Category>" for code in range(90))
        band = f'<PAMRasterBand band="1"><CategoryNames>{names}</CategoryNames></PAMRasterBand>'
        (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    if sign == "flags":
        axes = {"lat": 49.75 - np.arange(16) / 2, "lon": 10.25 + np.arange(24) / 2}
        path = netcdf(tmp_path / "a.nc", CODES, axes, **FLAGS)
    found = read(path + ",kind=classes" * (sign == "key"), crs=crs, resolution=2e5 if crs else 4)
    if crs:
        assert set(np.unique(found.fillna(11))) == {11, 21, 41, 82}
    else:
        np.testing.assert_array_equal(found, [[11, 21, 41], [82, 11, 21]])
    assert ("forest" in found.attrs["rastersar_classes"]) == (sign in ("categories", "flags"))
    assert read(f"{path},kind=values", resolution=4)[0, 0] == 18.5


def test_integers_that_only_look_like_classes_are_warned_of(tmp_path):
    with pytest.warns(RasterSARWarning, match="kind=classes or kind=values"):
        read(tiff(tmp_path / "a.tif", CODES))
    rng = np.random.default_rng(0)
    for values in (rng.poisson(0.4, (40, 40)), rng.normal(50, 3, (40, 40)).round()):
        with warnings.catch_warnings(action="error", category=RasterSARWarning):
            read(tiff(tmp_path / "b.tif", values.astype("u1")))


def test_a_model_that_took_a_layer_as_values_still_does(tmp_path, run):
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(30, 30))
    fine = np.random.default_rng(0).choice([10, 20], (60, 60)).astype("u1")
    place = {"transform": from_origin(-15e3, 15e3, 500, 500), "crs": "EPSG:3857"}
    path = tiff(
        tmp_path / "z.tif", fine, edit=lambda f: f.write_colormap(1, {10: (9, 9, 9)}), **place
    )
    stack = rastersar.load({"response": stack["response"], "z": f"{path},kind=values"})
    out = rastersar.export(rastersar.fit(stack, "response", bootstrap=0), stack, tmp_path / "a")
    assert run("predict", out, path, "--out", tmp_path / "b").status == 0
    np.testing.assert_allclose(*(read(tmp_path / name / "predicted.tif") for name in "ab"))


def test_real_land_cover_keeps_its_classes_and_fits(reference):
    stack = rastersar.load([reference.FOLDER / f"formats-2/{n}.tif" for n in ("srtm", "nlcd")])
    assert set(np.unique(stack["nlcd"].fillna(1))) == set(range(1, 9))
    assert "nlcd=5" in rastersar.fit(stack, "srtm", bootstrap=0).covariates
