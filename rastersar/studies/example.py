"""The bundled example."""

from rastersar.bundle import bundled

ABOUT = "Haze (the Linke turbidity factor) over Mexico, from temperature, population and elevation."
BOUNDS = (-105, 21, -99, 27)


def example_layers() -> list[str]:
    return [
        f"haze={bundled('haze.tif')}",
        f"temperature={bundled('temperature.nc')}",
        f"population={bundled('population.tif')},resampling=sum",
        f"elevation={bundled('elevation.tif')}",
    ]
