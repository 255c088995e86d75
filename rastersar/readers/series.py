"""The dates of one layer: from its time axes or bands, or else from its files' names."""

from dataclasses import replace

from rastersar.core.dates import Dates, in_full, is_date, shortened, some
from rastersar.errors import RasterSARError, warn
from rastersar.readers.choices import pick
from rastersar.readers.dating import dates_in
from rastersar.readers.formats.source import Source
from rastersar.readers.local import LocalFile
from rastersar.readers.spec import LayerSpec


def dated_sources(
    sources: list[Source], files: list[LocalFile], spec: LayerSpec, key: str
) -> tuple[list[Source], list[LocalFile], list[int], Dates]:
    """A source for each step that `key` asks for, with its file and the index of its date."""
    _require_alike(sources, files, spec)
    stamps = _stamps(sources, files, spec)
    dated = all(is_date(label) for labels in stamps for label in labels)
    distinct = {label for labels in stamps for label in labels}
    try:
        ordered = sorted(distinct) if dated else sorted(distinct, key=float)
    except ValueError:
        raise RasterSARError(
            f"{spec.label} has steps that are no dates ({some(sorted(distinct))}). Give its time "
            "axis units such as 'days since 2020-01-01'."
        ) from None
    chosen = [ordered[i] for i in pick(spec, key, shortened(ordered) if dated else ordered)]
    index = {label: step for step, label in enumerate(chosen)}
    entries = [
        (replace(source, planes=planes, steps=(), dates=()), file, index[label])
        for source, file, labels in zip(sources, files, stamps, strict=True)
        for planes, label in zip(source.steps, labels, strict=True)
        if label in index
    ]
    entries.sort(key=lambda entry: entry[2])
    parts, homes, steps = map(list, zip(*entries, strict=True))
    return parts, homes, steps, Dates.of(chosen, sources[0].calendar)


def _stamps(sources: list[Source], files: list[LocalFile], spec: LayerSpec) -> list[list[str]]:
    own = [list(map(in_full, source.dates)) for source in sources]
    single = all(len(source.steps) == 1 for source in sources)
    named = dates_in([file.path.stem for file in files]) if single else None
    if single and not named:
        named = dates_in([file.path.parent.name for file in files])
    if all(own) and (all(is_date(labels[0]) for labels in own) or not named):
        if named and len(files) > 1 and len({labels[0] for labels in own}) == 1 < len(set(named)):
            warn(f"{spec.label}: all its files state the same date, so those in their names count.")
        else:
            return own
    if not named:
        lacking = [file.path.name for file, labels in zip(files, own, strict=True) if not labels]
        raise RasterSARError(
            f"{spec.label}: no dates were found in {some(lacking)}, nor in the names. Name the "
            "files like no2_2020-01-31.tif, year first, or leave out time=."
        )
    return [[label] for label in named]


def _require_alike(sources: list[Source], files: list[LocalFile], spec: LayerSpec) -> None:
    def traits(source: Source) -> dict[str, str]:
        calendar = Dates.of([], source.calendar).calendar
        return {"units": source.attrs.get("units", "none"), "calendar": calendar}

    for source, file in zip(sources, files, strict=True):
        for trait, first in traits(sources[0]).items():
            if (other := traits(source)[trait]) != first:
                raise RasterSARError(
                    f"{spec.label}: {files[0].path.name} has the {trait} {first}, and "
                    f"{file.path.name} {other}. Narrow the pattern to one product."
                )
