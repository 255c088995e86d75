"""The dates of one layer: from its time axes or bands, or else from its files' names."""

from dataclasses import dataclass, replace

from rastersar.core.dates import Dates, in_full, is_date, shortened, some
from rastersar.errors import RasterSARError, warn
from rastersar.readers.choices import pick
from rastersar.readers.dates.names import dates_in
from rastersar.readers.dates.patterns import KEY, dates_by_pattern
from rastersar.readers.files.local import LocalFile
from rastersar.readers.formats.source import Source
from rastersar.readers.spec import LayerSpec


@dataclass(frozen=True)
class DatedSources:
    """A source for each step, with its file and the index of its date."""

    sources: list[Source]
    files: list[LocalFile]
    steps: list[int]
    dates: Dates
    dated_by: str  # Where the dates were found, in words.


def dated_sources(
    sources: list[Source], files: list[LocalFile], spec: LayerSpec, key: str
) -> DatedSources:
    """The steps that `key` asks for."""
    _require_alike(sources, files, spec)
    stamps, dated_by = _stamps(sources, files, spec)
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
    return DatedSources(parts, homes, steps, Dates.of(chosen, sources[0].calendar), dated_by)


def _stamps(
    sources: list[Source], files: list[LocalFile], spec: LayerSpec
) -> tuple[list[list[str]], str]:
    """The dates of each file's steps, and where they were found."""
    own = [list(map(in_full, source.dates)) for source in sources]
    single = all(len(source.steps) == 1 for source in sources)
    dated = all(labels and is_date(labels[0]) for labels in own)
    stated = own, sources[0].dated_by
    if single and KEY in spec.keys and KEY not in sources[0].dated_by:
        dates = _by_pattern(files, spec, sources[0].calendar)
        return [[date] for date in dates], f"the files' names, by {KEY}="
    if all(own) and (not single or (dated and len({labels[0] for labels in own}) > 1)):
        return stated
    named, where = dates_in([file.path.stem for file in files], sources[0].calendar), "files'"
    if not (named and named.varies):
        folders = dates_in([file.path.parent.name for file in files], sources[0].calendar)
        if folders and (folders.varies or not named) and not (named and len(files) == 1):
            named, where = folders, "folders'"
    if all(own) and not (named and (not dated or len(set(named.dates)) > 1)):
        return stated
    if not (named and single):
        lacking = [file.path.name for file, labels in zip(files, own, strict=True) if not labels]
        raise RasterSARError(
            f"{spec.label}: no dates were found in {some(lacking)}, nor clear ones in the names. "
            f"Spell them out, as with {KEY}=%d-%m-%Y, or name the files year first, like "
            "no2_2020-01-31.tif, or leave out time=."
        )
    if dated:
        warn(f"{spec.label}: all its files state the same date, so those in their names count.")
    if named.doubt:
        warn(f"{spec.label}: {named.doubt}")
    return [[date] for date in named.dates], f"the {where} names"


def _by_pattern(files: list[LocalFile], spec: LayerSpec, calendar: str) -> list[str]:
    """A pattern with slashes reaches as far up into the folders."""
    depth = spec.keys[KEY].count("/") + 1
    names = ["/".join(file.path.parts[-depth:]) for file in files]
    return dates_by_pattern(names, spec.keys[KEY], spec.label, calendar)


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
