"""Layers of class codes: their names and colours, and the terms that they become in a fit."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from rastersar.core import metadata
from rastersar.core.encoding import number_in, numbers_in


@dataclass(frozen=True)
class Legend:
    """By code. A colour is as in #1a2b3c. Either may be missing."""

    names: Mapping[int, str]
    colours: Mapping[int, str]

    @classmethod
    def of(cls, attrs: Mapping[str, str]) -> "Legend | None":
        if metadata.CLASSES not in attrs:
            return None
        record = json.loads(attrs[metadata.CLASSES])
        names, colours = (
            {int(k): str(v) for k, v in record[p].items()} for p in ("names", "colours")
        )
        return cls(names, colours)

    def attrs(self) -> dict[str, str]:
        return {metadata.CLASSES: json.dumps(asdict(self), ensure_ascii=False)}

    def label(self, code: int) -> str:
        """With the code, if the name is missing or shared."""
        name = self.names.get(code)
        shared = sum(other == name for other in self.names.values()) > 1
        return f"{name} ({code})" if name and shared else name or str(code)


NO_NAMES = Legend({}, {})


def flagged(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The attributes of a class layer, if CF's flags or WRF's units make this one.

    Measured values may have flags too, for land or cloud. Their units or packing give them away.
    """
    if metadata.CLASSES in attrs:
        return {metadata.CLASSES: str(attrs[metadata.CLASSES])}
    units, codes = str(attrs.get("units", "")).strip().lower(), numbers_in(attrs.get("flag_values"))
    plain = units in ("", "1", "none", "-") or units.startswith(("class", "categor", "flag"))
    packed = number_in(attrs, "scale_factor", 1) != 1
    if packed or not plain or not (len(codes) > 1 or units.startswith("categor")):
        return {}
    meanings = str(attrs.get("flag_meanings", "")).split()
    if not all(code.is_integer() for code in codes):
        return {}
    named = zip(codes, meanings, strict=True) if len(meanings) == len(codes) else ()
    turn = 256 * (str(attrs.get("_Unsigned", "")).lower() == "true")
    names = {int(c + turn * (-128 <= c < 0)): text.replace("_", " ") for c, text in named}
    return Legend(names, {}).attrs()


@dataclass(frozen=True)
class ClassTerm:
    """1 where `layer` has one of `codes`. `reference` are those that it is set `against`."""

    layer: str
    codes: tuple[int, ...]
    reference: tuple[int, ...]
    against: str

    @classmethod
    def of(cls, attrs: Mapping[str, str]) -> "ClassTerm | None":
        if metadata.TERM not in attrs:
            return None
        record = json.loads(attrs[metadata.TERM])
        codes, reference = (tuple(map(int, record[key])) for key in ("codes", "reference"))
        return cls(str(record["layer"]), codes, reference, str(record["against"]))

    def attrs(self) -> dict[str, str]:
        return {metadata.TERM: json.dumps(asdict(self), ensure_ascii=False)}
