"""Conversions between stated units, by UDUNITS, and the transforms that units may be wrapped in."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

INVERSES: dict[str, Callable[[Any], Any]] = {"log": np.exp, "log1p": np.expm1}
# What files write and UDUNITS reads otherwise, or not at all. To it, C is the coulomb.
_SPELLINGS = {
    r"(°|º|deg(rees?)?[ _.]*)?(C|[Cc]elsius|[Cc]entigrade)": "degC",
    r"(°|º|deg(rees?)?[ _.]*)?(F|[Ff]ahrenheit)": "degF",
    r"(°|º|deg(rees?)?[ _.]*)?(K|[Kk]elvins?)": "K",
}
_COUNTS = re.compile(
    r"(?i)(per[ _]|/ ?)(grid[ _-]?)?(cell|pixel|box)\b|(cell|pixel)(\^|\*\*)?-1"
    r"|^(counts?|persons?|people|inhabitants|number of (persons|people|inhabitants))$"
)
# Words of units, as patterns.
_AMOUNT = re.compile(
    r"[kKMGTP]?g|KG|[kKMG]?t|[KM]T|[kMG]?mol(es?)?|[kMGT]Wh|[MGTP]J|MW"
    r"|(?i:(kilo|mega|giga|tera)?(tonnes?|tons?|grams?)|[km]ton(ne)?s?|tpy|tpd|lbs?|pounds)"
)
_NO_DIMENSION = re.compile(
    r"(?i)s|secs?|seconds?|min|h|hr|hours?|d|days?|mon?|months?|a|y|yrs?|years?|annum|per|of|eq|e|"
    r"equivalents?|metric|short|thousands?|millions?|cell|deg(ree)?|x|"
    r"(?-i:[CNSP]|(?!H[AL]$)[CNSPHVOB][A-Z][A-Za-z]*)"  # The substance, such as N, NOx or CO2e.
)


def is_amount(units: str) -> bool:
    """Is it so much in each cell, with no area or volume to divide by? Such values add up.

    >>> [is_amount(units) for units in ("Mg/year", "kt CO2e yr-1", "kg m-2 s-1", "kg/kg", "mg/L")]
    [True, True, False, False, False]
    """
    words = [word for word in re.findall("[^\\W\\d_]+", units) if not _NO_DIMENSION.fullmatch(word)]
    return bool(_COUNTS.search(units) or (len(words) == 1 and _AMOUNT.fullmatch(words[0])))


def is_flux(units: str) -> bool:
    """Is it a mass or an amount of substance, over an area and a time?"""
    return any(conversion(units, f"{own} m-2 s-1") for own in ("kg", "mol") if units)


def column_units(units: str) -> tuple[float, str] | None:
    """For an amount over an area: how many mol or kg a square metre one unit is, and which.

    >>> column_units("umol m-2"), column_units("g/m2"), column_units("ppb")
    ((1e-06, 'mol'), (0.001, 'kg'), None)
    """
    units = re.sub(r"(?i)\bmolec(ules?)?\b\.?|#", "molecule", units.strip())
    units = re.sub(r"^(DU|[Dd]obson [Uu]nits?)$", "dobson", units)
    found = ((conversion(units, f"{own} m-2"), own) for own in ("mol", "kg") if units)
    return next(((change[0], own) for change, own in found if change), None)


def plain_units(units: str | None, transform: str | None) -> str | None:
    """The units before a transform, or None if none were stated.

    >>> plain_units("log(ppb)", "log"), plain_units("log1p(1)", "log1p")
    ('ppb', None)
    """
    if units and transform:
        units = units.removeprefix(f"{transform}(").removesuffix(")")
        return None if units == "1" else units
    return units or None


def conversion(given: str, wanted: str) -> tuple[float, float] | None:
    """The factor and the addend from one to the other, or None if there are none.

    >>> conversion("K", "°C"), conversion("km", "m"), conversion("m", "kg")
    ((1.0, -273.15), (1000.0, 0.0), None)
    """
    import cf_units

    try:
        with cf_units.suppress_errors():
            one, other = (cf_units.Unit(_respelt(units)) for units in (given, wanted))
            zero, unit, two = one.convert(np.array([0.0, 1.0, 2.0]), other)
    except ValueError:
        return None
    # UDUNITS also converts reciprocals and logarithms, which are other quantities.
    if not np.isfinite(zero) or not np.isclose(two - unit, unit - zero, rtol=1e-9, atol=0):
        return None
    return float(f"{unit - zero:.12g}"), float(f"{zero:.12g}")


def kind_of_ratio(units: str) -> str | None:
    """Whether a mixing ratio is "by mass" or "by volume". To UDUNITS, both are plain numbers.

    >>> kind_of_ratio("kg kg**-1"), kind_of_ratio("nmol/mol"), kind_of_ratio("kg m-3")
    ('by mass', 'by volume', None)
    """
    if conversion(re.sub("(?i)^(pp[mbt])[mwv]$", r"\1", units.strip()), "1") is None:
        return None
    if re.search(
        r"(?i)(?<![a-z])([kmun\N{MICRO SIGN}]?g|(kilo|micro)?grams?|pp[mbt][mw])(?![a-z])",
        _respelt(units),
    ):
        return "by mass"
    return "by volume" if re.search("(?i)mol|pp[mbt]", units) else None


def udunits(units: str) -> str | None:
    """As UDUNITS spells them, if it knows them.

    >>> udunits("m s-1"), udunits("°C"), udunits("log(ppb)")
    ('m s-1', 'degC', None)
    """
    import cf_units

    spelt = units if units in ("K", "kelvin", "Celsius", "degree_Celsius") else _respelt(units)
    try:
        with cf_units.suppress_errors():
            known = cf_units.Unit(spelt).is_udunits() and not spelt.startswith("log")
    except ValueError:
        return None
    return spelt if known else None


def _respelt(units: str) -> str:
    units = units.strip().replace("\N{GREEK SMALL LETTER MU}", "u").replace("**", "^")
    units = re.sub(r"micrograms?", "ug", units)
    return next((name for form, name in _SPELLINGS.items() if re.fullmatch(form, units)), units)
