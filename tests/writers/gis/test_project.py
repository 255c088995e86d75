"""What a QGIS project opens on, and what its layers say. test_qgis.py asks QGIS itself."""

import zipfile
from xml.etree import ElementTree

import geopandas
import pytest

import rastersar
from benchmarks import forms
from tests.fitters.footprints.test_using import scene

pytestmark = pytest.mark.usefixtures("blank_figures")


def project_of(folder):
    return ElementTree.fromstring(zipfile.ZipFile(folder / "project.qgz").read("project.qgs"))


def groups_of(project):
    """The sources in each group that are switched on."""
    return {
        group.get("name"): [x.get("source")[2:] for x in group if x.get("checked") == "Qt::Checked"]
        for group in project.find("layer-tree-group")
    }


def abstracts_of(project):
    layers = project.iter("maplayer")
    return {x.findtext("datasource")[2:]: x.findtext("resourceMetadata/abstract") for x in layers}


@pytest.fixture(scope="module")
def plume():
    stack = scene((44, 50))
    stack["stacks"] *= stack["stacks"] > 4
    return rastersar.fit(stack, "response", form="auto", radius=1, bootstrap=0), stack


def test_it_opens_on_the_footprint_with_its_sources_and_not_on_the_errors(plume, tmp_path):
    project = project_of(rastersar.export(*plume, tmp_path))
    (first, shown), *rest = groups_of(project).items()
    assert (first, shown[0]) == ("Answer", "sources.gpkg|layername=sources")
    assert shown[-2:] == ["footprint_stacks.tif", "aligned/response.tif"]
    assert rest == [(name, []) for name in ("Footprints", "Results", "Inputs", "Stencil")]
    abstracts = abstracts_of(project)
    assert all(abstracts.values())
    assert "stacks spreads towards" in abstracts["footprint_stacks.tif"]
    assert "no gap to fill" in abstracts["filled.tif"]
    assert "only the errors" in abstracts["stencil.tif"]
    cells = plume[1]["stacks"].to_dataframe().query("stacks > 0").reset_index()
    sources = geopandas.read_file(tmp_path / "sources.gpkg")
    assert (list(sources.geometry.x), list(sources.value)) == (list(cells.x), list(cells.stacks))
    page = (tmp_path / "report.html").read_text("utf-8")
    order = [
        page.index(f"<h2>{title}</h2>") for title in ("Footprints", "Maps", "Stencil", "Files")
    ]
    assert order == sorted(order)


def test_a_scenario_is_the_answer_where_it_was_asked_for(plume, tmp_path):
    change = rastersar.scenario(*plume, "stacks", factor=0.5)
    shown = groups_of(project_of(rastersar.export(*plume, tmp_path, scenario=change)))["Answer"]
    assert [source for source in shown if source.endswith(".tif")] == ["scenario.tif"]


def test_every_result_carries_the_doubts_and_no_input_does(tmp_path):
    stack = forms.draw("error", "white", 50, 0)
    model = rastersar.fit(stack, "response", radius=1, bootstrap=0)
    project = project_of(rastersar.export(model, stack, tmp_path))
    first, shown = next(iter(groups_of(project).items()))
    assert "the data reject the lag form" in first
    assert {"stencil.gpkg|layername=stencil", "aligned/response.tif"} <= set(shown)
    for source, abstract in abstracts_of(project).items():
        is_given = source.startswith(("aligned", "boundaries")) or source.endswith("study_area")
        assert (model.warnings[0] in abstract) != is_given, source
