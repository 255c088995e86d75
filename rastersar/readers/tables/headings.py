"""What the headings of a table say: names, units, and which columns hold the coordinates."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from rastersar.core.dates import some
from rastersar.errors import RasterSARError

_UNITS = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_GLUED = re.compile(
    r"(min|max|dec)?(lat|long?|latitude|longitude|x|y)(min|max|deg|sec|dd|ll|coord(?:inate)?)?"
    r"(corner)?"
)
_DECIMAL = {"dec", "decimal", "dd"}
_FILLERS = {"coord", "coords", "koord", "coordinate", "point", "centre", "center", "centroid"}
_FILLERS |= {"deg", "degree", "degrees", "m", "km", "cell", "grid", "utm", "wgs84", "mp", *_DECIMAL}
_NO_PLACE = {"error", "err", "uncertainty", "accuracy", "precision", "resolution", "sd", "index"}

# Each of the next tuples has an entry for x, and one for y.
_IN_DEGREES = (
    {"lon", "long", "lng", "longitude", "longitud", "laengengrad", "langengrad"},
    {"lat", "latitude", "latitud", "breitengrad"},
)
_PROJECTED = {"x", "easting", "rechtswert"}, {"y", "northing", "hochwert"}
_ALONE = {"e", "east", "west", "left", "right"}, {"n", "north", "south", "top", "bottom"}
_PARTS = tuple(
    {
        "min": {"min", "minimum", "mins", "minute", "minutes", "lower", "low", *low.split()},
        "max": {"max", "maximum", "upper", "high", *high.split()},
        "sec": {"sec", "secs", "second", "seconds"},
        "side": {"hem", "hemisphere", "dir", "direction", "ref", "ns", "ew"},
        "minus": {minus, minus[0]},
        "plus": {plus, plus[0]},
    }
    for low, high, minus, plus in (
        ("left ll ul sw nw", "right lr ur se ne", "west", "east"),
        ("bottom ll lr sw se", "top ul ur nw ne", "south", "north"),
    )
)
_PART_WORDS = {"corner", "edge", "bound", "d"}.union(*(w for p in _PARTS for w in p.values()))


@dataclass(frozen=True)
class Axis:
    """The columns of one coordinate. Its value is the mean of the `main` ones: one, or two edges.

    `corner` is -1 for a cell's low edge, and 1 for its high one. `side` is the hemisphere.
    """

    main: tuple[int, ...]
    minutes: int | None = None
    seconds: int | None = None
    side: int | None = None
    corner: int = 0

    @property
    def columns(self) -> list[int]:
        return [i for i in (*self.main, self.minutes, self.seconds, self.side) if i is not None]


@dataclass(frozen=True)
class Axes:
    x: Axis
    y: Axis
    in_degrees: bool
    qualified: bool = False  # By further words, as in SITE_LATITUDE.

    @property
    def columns(self) -> list[int]:
        return [*self.x.columns, *self.y.columns]


def name_and_units(heading: str) -> tuple[str, str]:
    """
    >>> name_and_units("NO2 (ug/m3)")
    ('NO2', 'ug/m3')
    """
    match = _UNITS.fullmatch(heading)
    return (match[1], match[2].strip()) if match and match[1] else (heading, "")


def words_of(text: str) -> list[str]:
    """
    >>> words_of("decimalLatitude [°N]"), words_of("SITE_NAME")
    (['decimal', 'latitude', 'n'], ['site', 'name'])
    """
    plain = unicodedata.normalize("NFKD", text.replace("°", " ")).encode("ascii", "ignore").decode()
    return re.findall("[a-z0-9]+", re.sub("([a-z])([A-Z])", r"\1 \2", plain).lower())


def plain_name(heading: str) -> str:
    """
    >>> plain_name("POINT_X"), plain_name("decimalLatitude [deg]")
    ('x', 'latitude')
    """
    return " ".join(w for w in words_of(name_and_units(heading)[0]) if w not in _FILLERS)


def short_names(header: Sequence[str]) -> list[str]:
    """Without their units, unless only those tell two columns apart."""
    names = [name_and_units(heading)[0] for heading in header]
    return [h if names.count(name) > 1 else name for name, h in zip(names, header, strict=True)]


def columns_called(wanted: str, header: Sequence[str]) -> list[int]:
    """By the whole heading, or else without its units. Case counts only where it decides."""
    wanted = " ".join(wanted.split())
    for fold in (str, str.casefold):
        for names in (header, [name_and_units(heading)[0] for heading in header]):
            if found := [i for i, name in enumerate(names) if fold(name) == fold(wanted)]:
                return found
    return []


def column_called(wanted: str, header: Sequence[str], label: str) -> int:
    found = columns_called(wanted, header)
    if not found:
        listed = some([name for name in short_names(header) if name], 60) or "none"
        raise RasterSARError(f"{label} has no attribute {wanted}. It has: {listed}.")
    if len(found) > 1:
        alike = [header[i] for i in found]
        cure = "Give the whole heading of one" if len(set(alike)) > 1 else "Rename all but one"
        raise RasterSARError(f"{label} has several columns called {wanted}: {some(alike)}. {cure}.")
    return found[0]


def axes_in(header: Sequence[str]) -> list[Axes]:
    """Each pair of coordinates that the headings name: those in degrees first, then the plainest.

    >>> [axes] = axes_in(["name", "lat_deg", "lat_min", "lon_deg", "lon_min"])
    >>> axes.y.main, axes.y.minutes, axes_in(["SITE_LATITUDE", "SITE_LONGITUDE"])[0].x.main
    ((1,), 2, (1,))
    """
    pairs = []
    for in_degrees in (True, False):
        x, y = (_axes_along(axis, header, in_degrees) for axis in (0, 1))
        shared = sorted((rest for rest in x if rest in y), key=bool)
        pairs += [Axes(x[rest], y[rest], in_degrees, bool(rest)) for rest in shared]
        if in_degrees and not shared and len(x) == len(y) == 1:
            [across], [down] = x.values(), y.values()
            pairs += [Axes(across, down, True, True)] * (across.main != down.main)
    return pairs


def _axes_along(axis: int, header: Sequence[str], in_degrees: bool) -> dict[str, Axis]:
    """By the words of their headings that say neither the axis nor a part of it."""
    groups: dict[str, dict[str, int]] = {}
    decimal_first = sorted(enumerate(header), key=lambda h: _DECIMAL.isdisjoint(words_of(h[1])))
    for index, heading in decimal_first:
        if role := _role(axis, heading, in_degrees):
            groups.setdefault(role[0], {}).setdefault(role[1], index)
    sides = [i for i, h in enumerate(header) if "".join(words_of(h)) == ("ew", "ns")[axis]]
    spare = {"side": sides[0]} if sides and in_degrees else {}
    found = {rest: _joined(spare | parts, in_degrees) for rest, parts in groups.items()}
    return {rest: joined for rest, joined in found.items() if joined}


def _unglued(word: str) -> Sequence[str]:
    """As in xmin and LATDD."""
    return glued.groups() if (glued := _GLUED.fullmatch(word)) else [word]


def _role(axis: int, heading: str, in_degrees: bool) -> tuple[str, str] | None:
    """The heading's other words, and the part of the coordinate that it holds."""
    name, units = name_and_units(heading)
    words = [part for word in words_of(name) for part in _unglued(word) if part]
    own = (_IN_DEGREES if in_degrees else _PROJECTED)[axis]
    telling = [word for word in words if word not in _FILLERS]
    alone = not in_degrees and len(telling) == 1 and telling[0] in _ALONE[axis]
    if not (alone or own.intersection(words)) or _NO_PLACE.intersection(words):
        return None
    rest = " ".join(word for word in telling if word not in own and word not in _PART_WORDS)
    said = {*words, *words_of({"'": "min", '"': "sec"}.get(units, units))}
    if in_degrees and "m" in words:  # As in lat_d, lat_m and lat_s.
        said.add("min")
    if in_degrees and axis == 0 and "s" in words:
        said.add("sec")
    if axis == 0 and said & {"left", "right"}:
        said -= {"lower", "upper"}
    parts = [part for part, marks in _PARTS[axis].items() if said & marks]
    whole = "deg" if said & {"deg", "degree", "degrees", "d"} and not said & _DECIMAL else "whole"
    return rest, parts[0] if len(parts) == 1 or (parts and parts[0] in ("min", "max")) else whole


def _joined(parts: dict[str, int], in_degrees: bool) -> Axis | None:
    side = parts.get("side") if in_degrees else None
    edges = [parts[p] for p in ("min", "max") if p in parts]
    if in_degrees and "min" in parts and "max" not in parts:
        whole = next((parts[p] for p in ("whole", "deg", "plus", "minus") if p in parts), None)
        if whole is not None and not ("whole" in parts and "deg" in parts):
            seconds = parts.get("sec", parts.get("minus") if whole != parts.get("minus") else None)
            return Axis((whole,), parts["min"], seconds, side)
    if main := [parts[p] for p in ("whole", "deg") if p in parts]:
        return Axis((main[0],), side=side)
    for pair in (edges, [parts[p] for p in ("minus", "plus") if p in parts]):
        if len(pair) == 2:
            return Axis(tuple(pair))
    if "plus" in parts or (in_degrees and "minus" in parts):
        return Axis((parts["plus" if "plus" in parts else "minus"],), side=side)
    return Axis((edges[0],), corner=-1 if "min" in parts else 1) if edges else None
