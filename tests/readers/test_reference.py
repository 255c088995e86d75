"""Files as other programs wrote them, against figures from an independent reading."""

import json

import numpy as np
import pytest
import rasterio
import xarray as xr
from pyproj import Transformer

import rastersar
from benchmarks.reference import ABSENT, FOLDER

TRUTH = FOLDER / "formats/truth.json"
ENTRIES = json.loads(TRUTH.read_text()) if TRUTH.exists() else []
CAUSES = {
    "rotated": "is rotated",
    "curvilinear": "curvilinear",
    "station": "stations",
    "no CRS": "no CRS",
}


@pytest.mark.skipif(not ENTRIES, reason=ABSENT)
@pytest.mark.parametrize("entry", ENTRIES or [{"file": "none"}], ids=lambda entry: entry["file"])
def test_align_gives_the_truth_or_names_the_cause(run, tmp_path, entry):
    keys = [f"{dimension}=#{index}" for dimension, index in entry["selection"].items()]
    keys += [
        f"{key}={entry[name]}"
        for key, name in (("var", "variable"), ("band", "band"))
        if entry.get(name)
    ]
    done = run(
        "align", ",".join([f"a={TRUTH.parent / entry['file']}", *keys]), "--out", tmp_path / "a.nc"
    )
    if entry["expected"] == "refuse":
        assert done.status == 2
        assert next(text for trait, text in CAUSES.items() if trait in entry["trait"]) in done.err
        return
    with xr.open_dataset(tmp_path / "a.nc") as stack:
        layer = stack["a"].astype(float)
        assert [list(layer.shape), layer.count()] == [entry["shape"], entry["valid"]]
        assert float(layer.mean()) == pytest.approx(entry["mean"], rel=1e-6)
        relabel = Transformer.from_crs(entry["crs"], stack.rio.crs, always_xy=True)
        place = float(stack.x[1]), float(stack.y[1])
        assert relabel.transform(*place) == pytest.approx(place, abs=stack.rio.resolution()[0] / 20)
        for probe in entry["probes"]:
            x = (probe["x"] + 180) % 360 - 180 if stack.rio.crs.is_geographic else probe["x"]
            near = {"method": "nearest", "tolerance": stack.rio.resolution()[0] / 20}
            assert float(layer.sel(x=x, y=probe["y"], **near)) == pytest.approx(
                probe["value"], rel=1e-6
            )


def test_real_layers_load_without_options(reference):
    with rasterio.open(reference.FOLDER / "mexico-no2/no2.tif") as file:
        stored = file.read(1).astype(float)
    np.testing.assert_array_equal(
        rastersar.load(file.name)["no2"], np.where(stored == 99999, np.nan, stored)
    )
    assert 1e14 < reference.load("no2-six-year")["no2"].median() < 1e16
    rainfall = reference.load("haduk")["rainfall"]
    fort_william, cambridge = (
        rainfall.sel(x=x, y=y, method="nearest") for x, y in ((215e3, 772e3), (545e3, 258e3))
    )
    assert fort_william > 3 * cambridge > 1200
