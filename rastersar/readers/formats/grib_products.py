"""What a GRIB field is of: its time, level, ensemble member, chemical species and statistic.

GDAL reports only the time and the level, and neither for the templates that it does not know.
The places of these in the WMO's templates (Manual on Codes, FM 92) were checked against ecCodes.
"""

import datetime
from dataclasses import dataclass, replace

from rastersar.core.dates import DAY

# Templates come in fours: plain, of a member, over a period, and of a member over a period.
# For each four, the octet of section 4 at which the unit of the forecast time stands, from 0.
_FAMILIES = {
    (0, 1, 8, 11): 17,
    (40, 41, 42, 43): 19,  # Chemicals.
    (50, 45, 46, 85): 30,  # Aerosols.
    (48, 49, None, None): 41,  # Their optical properties,
    (80, 81, None, None): 42,  # and those with a source or sink.
    (55, 59, 62, 63): 23,  # Tiles of the land's surface.
    (70, 71, 72, 73): 22,  # Post-processed, as GloFAS is.
    (76, 77, 78, 79): 20,  # Chemicals with a source or sink,
    (None, None, 82, 84): 31,  # and aerosols with one.
    (108, 109, 110, 111): 28,  # Optical products.
}
_WITH_SPECIES = {*range(40, 51), *range(76, 86), 57, 58, 67, 68}
# For each template: the octets of that unit, of the member's number, and of the period's end.
_OCTETS: dict[int, tuple[int, int | None, int | None]] = {
    template: (at, at + 18 if kind % 2 else None, at + 17 + 3 * (kind % 2) if kind > 1 else None)
    for family, at in _FAMILIES.items()
    for kind, template in enumerate(family)
    if template is not None
}
_OCTETS |= {9: (17, None, 47), 10: (17, None, 35), 12: (17, None, 36), 47: (30, 48, 50)}
_OCTETS |= dict.fromkeys((2, 5, 6), (17, None, None))  # Of an ensemble as a whole.
_OCTETS |= {60: (17, 35, None), 61: (17, 35, 44), 83: (31, 49, 51)}
_AEROSOL_SIZES_AT = dict.fromkeys((*range(44, 51), 85), 13) | dict.fromkeys(range(80, 85), 14)
_WAVELENGTH_AT = {48: 24, 49: 24, 80: 25, 81: 25} | dict.fromkeys(range(108, 112), 11)
# Code table 4.10, of what was taken over a period; and 4.7, of what was taken over an ensemble.
_OVER_TIME = {0: "avg", 1: "acc", 2: "max", 3: "min", 4: "diff", 5: "rms", 6: "sd", 11: "sum"}
_OVER_MEMBERS = {0: "mean", 1: "wmean", 2: "sd", 3: "nsd", 4: "spread", 8: "ensmin", 9: "ensmax"}
_TIME_RANGES = {3: "avg", 4: "acc", 5: "diff"}  # Edition 1's code table 5.
_ECMWF_TYPES = {17: "mean", 18: "spread"}
_SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1}  # Code table 4.4.
_MONTHS = {3: 1, 4: 12, 5: 120}
_LEVEL_TYPES = {1: "SFC", 100: "ISBL", 103: "HTGL", 105: "HYBL"}  # GDAL's names for table 4.5.
_SHORTEST_MONTH = 28 * DAY
ECMWF = 98


@dataclass(frozen=True)
class Product:
    """Whatever is None is left to GDAL."""

    start: datetime.datetime | None = None
    end: datetime.datetime | None = None  # The same, unless the field covers a period.
    level: str | None = None
    member: int | None = None
    variant: int | None = None  # The species, or in edition 1 the table of parameters.
    centre: int = 0
    statistic: str = ""  # Over its period.
    traits: tuple[str, ...] = ()  # What else makes it a quantity of its own, such as a size.

    @property
    def seconds(self) -> float:
        return (self.end - self.start).total_seconds() if self.start and self.end else 0.0

    @property
    def date(self) -> str | None:
        """The valid time, which ends a period."""
        return self.end.isoformat() if self.end else None

    @property
    def is_calendar_period(self) -> bool:
        """Does it cover whole months?"""
        if not (self.start and self.end):
            return False
        whole_months = self.start.day == 1 and (self.end + datetime.timedelta(1)).day <= 2
        return whole_months and self.seconds >= _SHORTEST_MONTH - DAY


def product_2(identification: bytes, section: bytes) -> Product:
    """From sections 1 and 4 of edition 2."""
    template = int.from_bytes(section[7:9])
    species = int.from_bytes(section[11:13]) if template in _WITH_SPECIES else None
    untimed = Product(variant=species, traits=_traits(template, section))
    if template not in _OCTETS:
        return untimed
    at, member, end = _OCTETS[template]
    try:
        start = _later(_time(identification[12:19]), signed(section[at + 1 : at + 5]), section[at])
        last = _time(section[end : end + 7]) if end else start
    except (ValueError, OverflowError, KeyError):
        return untimed
    kind, scale, value = section[at + 5], section[at + 6 : at + 7], section[at + 7 : at + 11]
    height = 0 if scale == b"\xff" else signed(value) / 10.0 ** signed(scale)
    level = f"{height:g}-{_LEVEL_TYPES.get(kind, kind)}"
    statistic = _OVER_TIME.get(code := section[end + 12], f"stat{code}") if end else ""
    number = section[member] if member else None
    return replace(untimed, start=start, end=last, level=level, member=number, statistic=statistic)


def _traits(template: int, section: bytes) -> tuple[str, ...]:
    traits = []
    for places, factor, units in ((_AEROSOL_SIZES_AT, 1e6, "um"), (_WAVELENGTH_AT, 1e9, "nm")):
        if template in places:
            traits.append(_interval(section, places[template], factor) + units)
    if template in (2, 12):
        traits.append(_OVER_MEMBERS.get(section[34], f"derived{section[34]}"))
    elif template in (3, 4, 13, 14):
        traits += [_OVER_MEMBERS.get(section[34], f"derived{section[34]}"), f"cluster{section[36]}"]
    elif template == 15:  # Of what was taken over an area.
        traits.append(_OVER_TIME.get(section[34], f"stat{section[34]}"))
    elif template in (57, 58, 67, 68):
        traits.append(f"mode{int.from_bytes(section[15:17])}")
    elif template in (6, 10):
        traits.append(f"p{section[34]}")
    elif template in (5, 9):
        traits.append(f"prob{section[36]}_{_interval(section, 36, 1)}")
    elif template in (55, 59, 62, 63):
        traits.append(f"tile{section[14]}.{section[16]}")
    elif template in (70, 71, 72, 73):
        traits.append(f"process{section[11:16].hex()}")
    if template in range(76, 85):
        traits.append(f"source{section[13]}")
    return tuple(traits)


def _interval(section: bytes, at: int, factor: float) -> str:
    """A type of interval stands `at` that octet, and then two limits, either of them missing."""
    limits = (section[start : start + 5] for start in (at + 1, at + 6))
    values = (signed(own[1:]) / 10.0 ** signed(own[:1]) for own in limits if own[0] != 0xFF)
    return "-".join(dict.fromkeys(f"{value * factor:g}" for value in values))


def product_1(section: bytes) -> Product:
    """From section 1 of edition 1, in which members are a matter of each centre."""
    member, traits = None, ("",)
    if ECMWF in (section[4], section[25]) and len(section) > 50:
        size = {1: 1, 15: 2, 16: 2, 26: 1, 30: 1, 36: 1}.get(section[40])  # By local definition.
        member = int.from_bytes(section[49 : 49 + size]) if size else None
        traits = (_ECMWF_TYPES.get(section[42], ""),)
    statistic = _TIME_RANGES.get(section[20], "")
    return Product(None, None, None, member, section[3], section[4], statistic, traits)


def _time(octets: bytes) -> datetime.datetime:
    month, day, hour, minute, second = octets[2:]
    date = datetime.datetime(int.from_bytes(octets[:2]), month, day)
    return date + datetime.timedelta(hours=hour, minutes=minute, seconds=second)


def _later(time: datetime.datetime, count: int, unit: int) -> datetime.datetime:
    if unit in _MONTHS:
        year, month = divmod(12 * time.year + time.month - 1 + count * _MONTHS[unit], 12)
        return time.replace(year=year, month=month + 1)
    return time + datetime.timedelta(seconds=count and count * _SECONDS[unit])


def signed(octets: bytes) -> int:
    """GRIB keeps the sign in the first bit."""
    size = int.from_bytes(octets) & ~(0x80 << 8 * (len(octets) - 1))
    return -size if octets[0] & 0x80 else size
