import json
import pickle

import numpy as np
import pytest
import xarray as xr

import rastersar
from rastersar.model.model_json import to_json


@pytest.fixture
def model(eastward):
    return rastersar.fit(eastward, "response", bootstrap=10)


@pytest.mark.parametrize(
    "options", [{"bootstrap": 0}, {"weights": "rook"}, {"method": "two-step", "bootstrap": 3}]
)
def test_reloaded_model_is_the_same_and_predicts_the_same(eastward, tmp_path, options):
    model = rastersar.fit(eastward, "response", **options)
    (tmp_path / "model.json").write_text(to_json(model))
    again = rastersar.load_model(tmp_path / "model.json")
    assert again.summary() == model.summary()
    np.testing.assert_array_equal(again.estimates.draws, model.estimates.draws)
    for kind in ("fitted", "predicted"):
        xr.testing.assert_identical(*(rastersar.predict(m, eastward, kind) for m in (model, again)))


def test_file_is_strict_json_with_the_documented_keys(eastward):
    text = to_json(rastersar.fit(eastward, "response", bootstrap=0))
    record = json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
    keys = "format_version method weights response c c_se intercept n_cells rmse warnings"
    assert set(record) >= {*keys.split(), "grid", "layers", "settings", "diagnostics"}
    assert len(record["stencil"]) == 48
    assert set(record["stencil"][0]) == {"east", "north", "weight", "se", "selected"}
    assert set(record["coefficients"]["x1"]) >= {"estimate", "se", "standardized"}


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: record.pop("stencil"),
        lambda record: record["stencil"].pop(),
        lambda record: record["stencil"][0].update(weight=-1),
        lambda record: record["stencil"][0].update(weight=0.05),
        lambda record: record.update(intercept="3"),
        lambda record: record.update(intercept=float("nan")),
        lambda record: record.update(method="magic"),
        lambda record: record.update(coefficients={}),
        lambda record: record.update(format_version=None),
        lambda record: record["grid"].update(crs="nowhere"),
        lambda record: record["layers"]["x1"].update(transform="exp"),
        lambda record: record["draws"].pop(),
    ],
)
def test_damaged_model_is_refused(model, tmp_path, damage):
    record = json.loads(to_json(model))
    damage(record)
    (tmp_path / "model.json").write_text(json.dumps(record))
    with pytest.raises(rastersar.RasterSARError, match="is damaged"):
        rastersar.load_model(tmp_path)


@pytest.mark.parametrize("content", [b"", b"[1]", b'{"format_version": 1, "met', b"\x89PNG\xff"])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "model.json").write_bytes(content)
    with pytest.raises(rastersar.RasterSARError, match="is damaged"):
        rastersar.load_model(tmp_path / "model.json")


def test_model_from_a_newer_version_asks_for_an_upgrade(tmp_path):
    (tmp_path / "model.json").write_text('{"format_version": 99}')
    with pytest.raises(rastersar.RasterSARError, match=r"newer rastersar.*Upgrade"):
        rastersar.load_model(tmp_path / "model.json")


def test_model_is_frozen_and_can_go_to_another_process(model):
    with pytest.raises(AttributeError):
        model.rmse = 0
    assert pickle.loads(pickle.dumps(model)).stencil == model.stencil
