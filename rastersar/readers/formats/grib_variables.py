"""GRIB fields as variables: one name for each quantity, and one rule for the dates of each."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from rastersar.readers.formats.grib_fields import Field


def as_variables(fields: list[Field]) -> list[Field]:
    """In the file's order. What tells fields of one name apart comes after it, as in TMP_max."""
    count = max(len(field.product.traits) for field in fields)
    others: list[Callable[[Field], str]] = [partial(_trait, index) for index in range(count)]
    for trait in (_variant, *others, _statistic):
        fields = _told_apart(fields, trait)
    slots = Counter((f.name, f.level, f.time, f.product.member) for f in fields)
    crowded = {name for (name, *_), count in slots.items() if count > 1}
    fields = _told_apart(fields, lambda field: _period(field) * (field.name in crowded))
    dated = (field for own in _by_name(fields).values() for field in _dated(own))
    return sorted(dated, key=lambda field: field.number)


def _by_name(fields: list[Field]) -> dict[str, list[Field]]:
    groups: dict[str, list[Field]] = {}
    for field in fields:
        groups.setdefault(field.name, []).append(field)
    return groups


def _told_apart(fields: list[Field], trait: Callable[[Field], str]) -> list[Field]:
    mixed = {name for name, own in _by_name(fields).items() if len(set(map(trait, own))) > 1}

    def renamed(field: Field) -> Field:
        if field.name not in mixed or not (word := trait(field)):
            return field
        of_species = trait is _variant and not field.product.centre
        title = f"{field.title} of species {word}" if of_species else f"{field.title}, {word}"
        return replace(field, name=f"{field.name}_{word}", title=title.strip(", "))

    return list(map(renamed, fields))


def _variant(field: Field) -> str:
    """The species, or in edition 1 the table of a parameter that has no name."""
    named_in_edition_1 = field.product.centre and not field.name.startswith("var")
    return "" if named_in_edition_1 or field.product.variant is None else str(field.product.variant)


def _trait(index: int, field: Field) -> str:
    return "".join(field.product.traits[index : index + 1])


def _statistic(field: Field) -> str:
    """A total that starts with its forecast may have a first step of no period at all."""
    return field.product.statistic.removeprefix("acc")


def _period(field: Field) -> str:
    """As when a forecast has the rain of the last six hours beside that since its start."""
    return f"{field.product.seconds / 3600:g}h" * bool(field.product.seconds)


def _dated(fields: list[Field]) -> list[Field]:
    """A field is valid at the end of its period. But a series of months goes by their starts.

    A lone accumulation may be one step of a forecast that happened to start on the 1st.
    """
    periods = {(field.product.start, field.product.end) for field in fields}
    in_turn = len({start for start, _ in periods}) == len(periods)
    lone_total = len(periods) == 1 and fields[0].product.statistic == "acc"
    if not (in_turn and all(f.product.is_calendar_period for f in fields)) or lone_total:
        return fields
    return [replace(f, time=f.product.start.isoformat()) for f in fields if f.product.start]
