"""The written figures can be read at a glance."""

import numpy as np
from matplotlib.figure import Figure

import rastersar
from benchmarks.attribution import squares
from rastersar.bundle import bundled
from rastersar.writers.colours import change_scale, field_scale
from rastersar.writers.figures import matrix_plot
from rastersar.writers.sheets import survey


def test_each_weight_has_its_standard_error_under_it(eastward):
    model = rastersar.fit(eastward, "response", radius=1, bootstrap=20)
    texts = rastersar.plot_stencil(model, Figure().add_subplot()).texts
    errors = {tuple(np.round(t.get_position())): t.get_text() for t in texts if "±" in t.get_text()}
    expected = model.offsets.query("weight > 0").itertuples()
    assert errors == {(row.east, row.north): "±" + f"{row.se:.3f}"[1:] for row in expected}


def test_a_plume_neither_saturates_nor_blots_out_its_background():
    values = rastersar.load(bundled("matimba_no2.tif"))["matimba_no2"].values
    scale, values = field_scale(survey([values])[0]), values[~np.isnan(values)]
    plume = values[values > 100]
    assert np.mean(plume > scale.high) < 0.05
    assert ((np.median(values) - scale.low) / (scale.high - scale.low)) ** scale.power > 0.19


def test_the_change_from_a_point_source_shows_far_from_it():
    distance = np.hypot(*np.mgrid[-150:150, -150:150]) + 0.02
    change = np.exp(-distance / 30) / distance
    scale = change_scale(survey([change])[0])
    assert change[(change / scale.high) ** scale.power > 0.1].sum() > 0.75 * change.sum()


def test_sources_are_drawn_from_the_largest_down(tmp_path, monkeypatch):
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(30, 30), intercept=9)
    stack["x1"] += 3 * (stack.x > 0)
    model = rastersar.fit(stack, "response", radius=1, bootstrap=5)
    result = rastersar.attribute(model, stack, "x1", sources=squares(stack, 2, 2))
    bars = []
    monkeypatch.setattr(
        "matplotlib.axes.Axes.barh", lambda _, __, sizes, *a, **k: bars.extend(sizes)
    )
    matrix_plot.write_matrix_figure(result, tmp_path / "matrix.png")
    assert len(bars) >= 4
    assert list(map(abs, bars)) == sorted(map(abs, bars), reverse=True)
    assert bars != list(result["matrix"].values[: len(bars), 0])


def test_cells_that_a_footprint_does_not_reach_stay_blank(eastward):
    model = rastersar.fit(eastward, "response", radius=1, bootstrap=0)
    [mesh] = rastersar.plot_footprint(model, "x1", Figure().add_subplot()).collections
    values = mesh.get_array()
    assert 0 < values.mask.mean() < 1
    np.testing.assert_array_equal(mesh.to_rgba(values)[..., 3] == 0, values.mask)
