import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from rasterio.transform import from_origin

import rastersar
from rastersar.studies.sedac import find_layers
from tests.files import tiff

SEDAC = {
    "no2": ("sdei-global-3-year-running-mean-no2-2001.zip", "SURFACE_NO2_010x010_2001.tif"),
    "pm25": ("sdei-global-annual-avg-pm2-5-2001-geotiff.zip", "PM25_200001_200212.tif"),
    "temperature": ("download.zip", "sdei-global-summer-lst-2013-day-max-global.tif"),
    "population": ("gpw-v4.zip", "gpw_v4_population_count_rev11_2000_2pt5_min.tif"),
    "elevation": ("dedc-ace-v2-15N105W-5min.zip", "15N105W_5M.tif"),
}


def pack(folder, archive, member, values=None, size=0.1):
    values = np.ones((2, 2)) if values is None else values
    path = tiff(folder / "packed", values, from_origin(-105, 30, size, size))
    with zipfile.ZipFile(folder / archive, "a") as file:
        file.write(path, member)


@pytest.fixture
def downloads(tmp_path):
    """Simulated layers under SEDAC's names, over the first two regions."""
    stack = rastersar.simulate({(1, 0): 0.5, (0, -1): 0.2}, shape=(90, 80), coefficients=[1] * 4)
    for (name, names), layer in zip(SEDAC.items(), stack.values(), strict=True):
        if name == "population":
            pack(tmp_path, *names, np.kron(layer.values + 10, np.ones((2, 2))) / 4, 0.05)
        else:
            pack(tmp_path, *names, layer.values)
    return tmp_path


@pytest.mark.slow
def test_runs_on_zips_with_sedacs_names(run, downloads):
    done = run("reproduce", "mexico", "--data", downloads, "--out", downloads / "out")
    assert done.status == 0
    assert all(member in done.out for _, member in SEDAC.values())
    assert "The region 'west' is left out" in done.err
    table = pd.read_csv(downloads / "out/comparison.csv", index_col="model")
    # A mean in place of the sum would make the coefficient of population 4.
    assert list(table.loc["likelihood/estimated", ["c", "population"]]) == pytest.approx(
        [0.7, 1], abs=0.06
    )
    model = rastersar.load_model(downloads / "out")
    assert (model.method, model.grid.shape, len(model.estimates.draws)) == (
        "two-step",
        (60, 60),
        100,
    )
    assert find_layers(downloads, {})["no2"].endswith(SEDAC["no2"][1])


@pytest.mark.study
def test_runs_on_the_stand_ins_and_keeps_them_apart_from_the_papers_values(
    run, reference, tmp_path
):
    done = run("reproduce", "mexico", "--data", reference.FOLDER / "mexico-no2", "--out", tmp_path)
    assert done.status == 0
    assert "not the paper's Table 2" in " ".join(done.out.split())
    table = pd.read_csv(tmp_path / "table2.csv", index_col=["parameter", "source"])
    assert table.loc[("c", "paper"), "two-step/estimated"] == 0.9254
    assert table.loc["rmse", "here"].idxmin() == "likelihood/estimated"
    assert len(list(tmp_path.glob("regions/*/*.tif"))) == 3 * 7
    assert (tmp_path / "panel.png").exists()
    # The map's error is the residuals' weighted mean over 1 - c, which the report explains.
    model, stack = rastersar.load_model(tmp_path), rastersar.load(tmp_path / "results.nc")
    error = float((rastersar.predict(model, stack, "predicted") - stack["no2"]).mean())
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"only {error * (1 - model.c):.2g} makes the map {round(error, -2):.0f} too high" in page
    # The footprints are those of the fit that the words quote, and end within the area.
    auto = rastersar.load_model(tmp_path / "models/likelihood_estimated_auto.json")
    footprints = pd.read_csv(tmp_path / "footprint.csv").groupby("covariate")
    verdicts = {name: rastersar.footprint(auto, name).attrs["verdict"] for name in auto.covariates}
    assert footprints.verdict.first().to_dict() == verdicts
    assert footprints.distance_km.max().max() < 670


def test_ambiguous_layer_lists_the_choices_and_can_be_named(downloads):
    pack(downloads, SEDAC["no2"][0], "SURFACE_NO2_010x010_2011.tif")
    with pytest.raises(rastersar.RasterSARError, match=r"no2 is ambiguous.*2001.*2011.*--no2 "):
        find_layers(downloads, {})
    assert find_layers(downloads, {"no2": "mine.tif"})["no2"] == "mine.tif"


def test_missing_layer_names_the_product_to_download(downloads):
    (downloads / SEDAC["population"][0]).unlink()
    pack(downloads, "density.zip", "gpw_v4_population_density_rev11_2000_2pt5_min.tif")
    with pytest.raises(
        rastersar.RasterSARError, match=r"population was not found.*10.7927/H4JW8BX5"
    ):
        find_layers(downloads, {})


def test_tiles_of_elevation_are_one_layer(downloads):
    path = tiff(downloads / "packed", np.ones((10, 80)), from_origin(-105, 31, 0.1, 0.1))
    with zipfile.ZipFile(downloads / "dedc-ace-v2-30N105W-5min.zip", "w") as file:
        file.write(path, "30N105W_5M.tif")
    assert rastersar.load({"a": find_layers(downloads, {})["elevation"]})["a"].shape == (100, 80)


@pytest.mark.slow
def test_without_data_it_runs_on_stand_ins_says_so_everywhere_and_prints_the_steps(run, tmp_path):
    done = run("reproduce", "mexico", "--out", tmp_path)
    assert (done.status, "CIESIN_SEDAC_SDEI_NO2" in done.out) == (0, True)
    assert "Warning" not in done.err
    assert all(part in done.out for part in ("The paper: ", "Here, on the stand-ins", "Why they"))
    titles = re.findall("<h2>(.*)</h2>", (tmp_path / "report.html").read_text("utf-8"))
    assert [title.split()[1].strip(",") for title in titles[:5]] == [
        "regions",
        "stencil",
        "stencil",
        "table",
        "prediction",
    ]
    assert "Stand-in data" in str(np.load(tmp_path / "weights.npz")["note"])
    for ending in ("csv", "json", "html", "tif", "nc", "gpkg", "tex"):
        paths = list(tmp_path.rglob(f"[!.]*.{ending}"))
        assert paths
        assert [path for path in paths if b"Stand-in data" not in path.read_bytes()] == []
    with zipfile.ZipFile(tmp_path / "project.qgz") as project:
        assert b"Stand-in data" in project.read("project.qgs")
    for path in tmp_path.glob("*.png"):  # The footer is the only red ink on the last lines.
        with Image.open(path) as image:
            assert (np.asarray(image)[-40:, :, :3] == [187, 0, 0]).all(axis=2).any(), path


def test_ace2_tiles_are_read_as_they_are_downloaded(downloads):
    (downloads / SEDAC["elevation"][0]).unlink()
    heights = np.add.outer(np.arange(180) * 10.0, np.arange(180)).astype("<f4")
    heights[0, 0] = -500
    for tile in ("15N105W", "30N120W"):
        with zipfile.ZipFile(downloads / f"dedc-ace-v2-{tile}-5min.zip", "w") as archive:
            archive.writestr(f"{tile}_5M.ACE2", heights.tobytes())
            archive.writestr(f"{tile}_QUALITY_5M.ACE2", heights.astype("<i2").tobytes())
    [found] = rastersar.load(
        find_layers(downloads, {})["elevation"], bounds=(-105, 15, -90, 30)
    ).values()
    np.testing.assert_array_equal(found, np.where(heights < 0, np.nan, heights))
