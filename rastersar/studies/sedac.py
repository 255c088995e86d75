"""Find the five layers of the paper's application in a folder."""

import glob
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from rastersar.errors import RasterSARError
from rastersar.readers.files.archives import ACE2_EXTRAS, raster_members
from rastersar.readers.spec import parse_layer

_SEARCH = "https://search.earthdata.nasa.gov"
_ENDINGS = (".tif", ".tiff", ".nc", ".nc4", ".asc", ".bil", ".hgt", ".zip", ".ace2", ".gz")
_TILE = re.compile(r"\d\d[NS]\d{3}[EW]|[NS]\d\d[EW]\d{3}", re.IGNORECASE)


@dataclass(frozen=True)
class Product:
    title: str
    short_name: str
    doi: str
    pattern: str  # Found in the names of its files, in lower case.

    def __str__(self) -> str:
        return f"{self.title} (CIESIN_SEDAC_{self.short_name}, https://doi.org/10.7927/{self.doi})"


PRODUCTS = {
    "no2": Product("Ground-level NO2, the mean of 2000-2002", "SDEI_NO2", "H4JW8BTT", "no2"),
    "pm25": Product("PM2.5, 3-year means", "SDEI_PM25_MMSAOD", "H4028PFS", "pm2[._-]?5"),
    "temperature": Product(
        "Summer land surface temperature", "SDEI_LST2013", "H408638T", "temperature|(?<![a-z])lst"
    ),
    "population": Product(
        "Population count, 2000",
        "GPWv4_POPCOUNT_R11",
        "H4JW8BX5",
        "population(?!.density)|popcount",
    ),
    "elevation": Product(
        "ACE2 elevation", "DEDC_ACE_V2", "H40G3H78", "elevation|dedc|(?<![a-z])ace.?v?2"
    ),
}


def download_steps() -> str:
    products = "\n".join(f"     {name}: {product}" for name, product in PRODUCTS.items())
    return (
        "The paper's layers come from NASA SEDAC, and need a free Earthdata login.\n\n"
        f"1. Follow each link, or look up the short name at {_SEARCH}:\n{products}\n"
        "   Take GeoTIFFs, and of ACE2 the tiles 15N105W and 30N120W at one resolution.\n"
        "   The paper names no products. The first is certain; the others are the likely ones.\n"
        "2. Put them in one folder, zipped or not. Files named no2.tif, pm25.tif,\n"
        "   temperature.tif, population.tif and elevation.tif do as well.\n"
        "3. Run: rastersar reproduce mexico --data FOLDER --out RESULTS"
    )


@dataclass(frozen=True)
class _Candidate:
    path: Path
    member: str | None = None

    @property
    def name(self) -> str:
        return PurePosixPath(self.member).name if self.member else self.path.name

    @property
    def layer(self) -> str:
        return f"{self.path},member={self.member}" if self.member else str(self.path)

    def product(self) -> str | None:
        """By its own name, or else by that of its zip or its folder's, for a tile."""
        holder = self.path if self.member else self.path.parent
        for name in (self.name, *[holder.name] * bool(self.member or _TILE.search(self.name))):
            for key, product in PRODUCTS.items():
                if re.search(product.pattern, name.lower()):
                    return key
        return None


def find_layers(folder: Path | None, named: Mapping[str, str]) -> dict[str, str]:
    """A LAYER for each product. Those in `named` are taken as they are."""
    if folder is not None and not folder.is_dir():
        raise RasterSARError(f"{folder} is no folder. Give --data the one that holds the layers.")
    candidates = list(_candidates(folder)) if folder and len(named) < len(PRODUCTS) else []
    layers, problems = {}, []
    for name, product in PRODUCTS.items():
        choices = [named[name]] if name in named else _choices(name, candidates)
        if len(choices) == 1:
            layers[name] = choices[0]
        elif choices:
            problems.append(
                f"{name} is ambiguous: {'; '.join(choices)}. The paper most likely used {product}, "
                f"from {_SEARCH}. Pick one: --{name} {choices[0]}"
            )
        else:
            problems.append(
                f"{name} was not found{f' in {folder}' if folder else ''}. Download {product} "
                f"from {_SEARCH}, or name a file: --{name} FILE"
            )
    if problems:
        raise RasterSARError("\n".join(problems))
    if "resampling" not in parse_layer(layers["population"], "population").keys:
        layers["population"] += ",resampling=sum"
    return layers


def _candidates(folder: Path) -> Iterator[_Candidate]:
    paths = [path for path in sorted(folder.rglob("*")) if path.suffix.lower() in _ENDINGS]
    # Results that were written into the folder hold copies of its layers.
    results = {marker.parent for marker in folder.rglob(".rastersar-results.json")} - {folder}
    for path in paths:
        if path.is_file() and not path.name.startswith(".") and results.isdisjoint(path.parents):
            try:
                members = raster_members(path)
            except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
                members = []  # If it is picked, reading it gives the cause.
            yield from [_Candidate(path, member) for member in members] or [_Candidate(path)]


def _choices(name: str, candidates: list[_Candidate]) -> list[str]:
    matches = [candidate for candidate in candidates if candidate.product() == name]
    matches = [c for c in matches if not ACE2_EXTRAS.search(c.name)]
    unzipped = {candidate.name for candidate in matches if not candidate.member}
    matches = [c for c in matches if not (c.member and c.name in unzipped)]
    matches = [c for c in matches if PurePosixPath(c.name).stem.lower() == name] or matches
    if len(matches) > 1 and len(patterns := {_as_tiles(c) for c in matches}) == 1:
        return list(patterns)
    return [candidate.layer for candidate in matches]


def _as_tiles(candidate: _Candidate) -> str:
    """The LAYER with a wildcard for the code of a tile, such as 15N105W."""
    path = _TILE.sub("*", glob.escape(str(candidate.path)))
    member = _TILE.sub("?" * 7, glob.escape(str(candidate.member)))
    return f"{path},member={member}" if candidate.member else path
