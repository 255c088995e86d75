"""The bundled examples. Importing this module loads no heavy library."""

from dataclasses import dataclass

from rastersar.bundle import bundled

BOUNDS = (-105, 21, -99, 27)
STATIONS = "matimba_plants.csv"


@dataclass(frozen=True)
class Example:
    about: str
    layers: list[str]
    bounds: tuple[float, float, float, float] | None
    folder: str


def example_layers() -> list[str]:
    return [
        f"haze={bundled('haze.tif')}",
        f"temperature={bundled('temperature.nc')}",
        f"population={bundled('population.tif')},resampling=sum",
        f"elevation={bundled('elevation.tif')}",
    ]


EXAMPLES = {
    "haze": Example(
        "Haze (the Linke turbidity factor) over Mexico, from temperature, population and "
        "elevation.",
        example_layers(),
        BOUNDS,
        "rastersar-example",
    ),
    "plume": Example(
        "NO2 on one satellite image of South Africa, from the NOx of the power plants Matimba "
        "and Medupi.",
        [f"NO2={bundled('matimba_no2.tif')}", f"NOx={bundled(STATIONS)},field=nox_kt,units=kt/yr"],
        None,
        "rastersar-plume",
    ),
}
