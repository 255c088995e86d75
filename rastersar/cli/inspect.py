"""`rastersar inspect`."""

from rastersar.cli.flags import General, Layers


def inspect(layers: Layers, general: General) -> None:
    """Show what a file holds, and how it will be read.

    rastersar inspect era5.nc,var=t2m,time=mean
    """
    from rastersar.core.tables import Table
    from rastersar.core.urls import without_secrets
    from rastersar.readers.describe import describe

    for index, layer in enumerate(layers):
        rows = [
            ["" if number else heading, line]
            for heading, text in describe(layer)
            for number, line in enumerate(text.splitlines())
        ]
        print("\n" * bool(index) + Table(without_secrets(layer), [], rows, first_number=2).text())
