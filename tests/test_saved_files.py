"""What users stored with any release opens whole."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rastersar
from rastersar.core import metadata
from rastersar.model import model_json
from tests import files

SAVED = Path(__file__).with_name("saved")
VERSIONS = sorted(path.name for path in SAVED.glob("v*"))


def test_each_format_version_has_saved_files():
    newest = max(metadata.FORMAT_VERSION, model_json.FORMAT_VERSION)
    assert set(VERSIONS) == {f"v{number + 1}" for number in range(newest)}


@pytest.mark.parametrize("version", VERSIONS)
def test_saved_model_keeps_every_entry(version):
    stored = json.loads((SAVED / version / "model.json").read_bytes())
    again = json.loads(model_json.to_json(rastersar.load_model(SAVED / version)))
    for key in set(stored) - {"format_version", "rastersar_version", "grid"}:
        assert again[key] == stored[key], key


@pytest.mark.parametrize("name", ["stack.nc", "results.nc"])
@pytest.mark.parametrize("version", VERSIONS)
def test_saved_layers_and_model_give_the_saved_results(version, name):
    model, stack = rastersar.load_model(SAVED / version), rastersar.load(SAVED / version / name)
    assert list(stack) == ["response", "x1", "x/2"]
    assert (stack.rio.crs, stack["x/2"].attrs["units"]) == ("EPSG:3857", "log(µg/m³)")
    with xr.open_dataset(SAVED / version / "results.nc") as results:
        for kind in ("fitted", "residuals", "predicted", "filled"):
            np.testing.assert_allclose(
                rastersar.predict(model, stack, kind), results[kind], atol=1e-5
            )


def test_a_saved_model_of_stations_gives_the_saved_map():
    model, path = rastersar.load_model(SAVED / "v4/stations.json"), SAVED / "v4/stations.nc"
    with xr.open_dataset(path) as results:
        for kind in ("filled", "filled_se"):
            again = rastersar.predict(model, rastersar.load(path), kind)
            np.testing.assert_allclose(again, results[kind], atol=1e-5)


def test_stack_from_a_newer_version_asks_for_an_upgrade(tmp_path):
    with xr.open_dataset(files.netcdf(tmp_path / "a.nc")) as stack:
        stack.assign_attrs({metadata.FORMAT: 99}).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(rastersar.RasterSARError, match="newer rastersar"):
        rastersar.load(tmp_path / "b.nc")
