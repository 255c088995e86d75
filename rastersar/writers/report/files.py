"""The section of a report that says what each file of its folder is."""

from pathlib import Path

from rastersar.core.tables import Table
from rastersar.writers.gis.project import Groups
from rastersar.writers.report.sections import Section

_TO_TAKE_AWAY = {
    "project.qgz": "All maps in QGIS, with a print layout",
    "table.tex": "The coefficients and effects as a LaTeX table",
    "table2.csv": "The table beside the paper's; table2.tex is the same for LaTeX",
    "coefficients.csv": "The coefficients",
    "effects.csv": "The direct, indirect and total effects",
    "footprint.csv": "Each covariate's effect within each distance",
    "curves.csv": "Each covariate's total effect along its values",
    "stencil.csv": "Each neighbour's weight, its standard error, and how often it was selected",
    "weights.npz": "W as a sparse matrix, with the cell of each row, for SciPy and PySAL",
    "comparison.csv": "The models that were compared",
    "matrix.csv": "What each source adds to each receptor",
    "emissions.csv": "Each source's factor and rate, with their intervals",
    "results.nc": "The inputs and the model's maps, as one NetCDF file",
    "model.json": "The model, for predict, scenario and attribute",
}


def files_section(groups: Groups, folder: Path) -> Section:
    """`folder` holds all but the report."""
    there = [[name, about] for name, about in _TO_TAKE_AWAY.items() if (folder / name).exists()]
    layers = [
        [
            "" if index else group,
            layer.source.removeprefix("./").replace("|layername=", ": "),
            f"{layer.title}. {layer.about}",
        ]
        for group, members in groups.items()
        for index, layer in enumerate(members)
    ]
    tables = [
        Table("To take away", [], there, first_number=2),
        Table("The layers of the QGIS project", ["group", "file", "what it is"], layers, "", 3),
    ]
    return Section("Files", tables=tables, folded=True)
