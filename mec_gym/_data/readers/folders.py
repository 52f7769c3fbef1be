"""Tells which files of a folder or an archive make up its trace, and names the others."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mec_gym._data.formats import TRACE_FORMATS, datasets, format_of
from mec_gym._data.parsing.column_names import TRACE_NAMES
from mec_gym._data.parsing.position_columns import find_positions
from mec_gym._data.parsing.reading import ReadOptions, Tally, counted
from mec_gym._data.parsing.source import NotText, Source
from mec_gym._data.parsing.tables import NUMBER, mostly
from mec_gym._data.readers.files import DOCUMENT, refuse_unsupported
from mec_gym._errors import InputError

_ROW_OF_NUMBERS = r"(?:.{0,60}[\s,;|(])?" + r"[\s,;|]+".join([f'"?{NUMBER}"?'] * 2) + r"(?:[\s,;|)].*)?"
_DATA_SUFFIX = re.compile(r"(?i)\.(?:csv|xlsx|parquet|\w*jsonl?|xml|gpx|kml|osm|plt|dat)\b")
_SIMULATIONS = ("sumo", "sumo-csv", "ns2", "one-snapshots", "one-external", "bonnmotion")


class _Look(NamedTuple):
    kind: str  # a format; or "like table", "like t-drive", "numbers", "data", "prose" or "empty"
    columns: object = None  # of a table: which of id, time and end it names, or its width if it has no header


def choose_files(folder: Path, sources: list[Source], tally: Tally) -> tuple[str | None, list[Source]]:
    """Return the trace's format, where the files or the options show one, and its files."""
    options, looks, look = tally.options, {}, _Look("empty")
    for source in sources:
        look = looks[source] = _look(replace(source), options, look.kind)
    found = {look.kind: source.path.name for source, look in reversed(looks.items()) if look.kind in TRACE_FORMATS}
    if not options.format and len(found) > 1:
        kinds = ", ".join(f"{format} ({name})" for format, name in found.items())
        raise InputError(f"{folder} holds several formats: {kinds}. Give one file, or choose with trace_format.")
    format = options.format or next(iter(found), None)
    accepted = {format, "like t-drive"} if format == "t-drive" else {format}
    data = [source for source in sources if looks[source].kind not in ("empty", "prose")]
    if not (chosen := [source for source in data if looks[source].kind in accepted]):
        chosen = [source for source in data if looks[source].kind == "like table"]
        chosen = chosen or [source for source in data if looks[source].kind in ("like t-drive", "numbers")] or data
        for source in chosen:
            refuse_unsupported(replace(source))
    if not chosen:
        raise InputError(f"{folder} holds no trace in a known format among its {counted(len(sources), 'file')}")
    if format in _SIMULATIONS and len(chosen) > 1:
        raise InputError(
            f"{folder} holds {len(chosen)} simulations ({chosen[0].path.name}, {chosen[1].path.name}), whose users "
            "would be mixed up. Set trace to one of the files."
        )
    votes = Counter(looks[source].columns for source in chosen)
    chosen = [source for source in chosen if votes[looks[source].columns] == max(votes.values())]
    if len({looks[source].columns for source in chosen}) > 1:
        tally.warn("the tables have different columns, yet all were read. If some are no traces, move them away.")
    names = defaultdict(list)
    for source in sorted(set(sources) - set(chosen), key=str):
        reason = {"empty": "(empty)", "prose": "(not in the trace's format)"}.get(looks[source].kind)
        names[reason].append(source.path.relative_to(folder).as_posix())
    for reason, own in names.items():
        what = f"over {counted(len(own), 'file')} {reason or 'of data in another format'}: "
        what += ", ".join([*own[:8], "..."] if len(own) > 8 else own)
        tally.remark(f"Passed {what}.") if reason else tally.warn(f"passed {what}.")
    return format, chosen


def _look(source: Source, options: ReadOptions, likely: str) -> _Look:
    """Try the `likely` format first, as a folder may hold ten thousand files of it."""
    if DOCUMENT.fullmatch(source.path.name):
        return _Look("prose")
    try:
        if not source.sample:
            return _Look("empty")
    except NotText:
        return _Look("data")
    again = likely in TRACE_FORMATS and TRACE_FORMATS[likely].recognises(source, options)
    format = "static" if options.format == "static" else likely if again else format_of(source, options)
    if format and format not in ("table", "static"):
        return _Look(format)
    if format and (header := find_positions(source, TRACE_NAMES, options)) and header.sound:
        if format == "table" and header.roles.isdisjoint(("time", "date")):
            return _Look("like table")  # its times have no telling name, so it may as well be sites with a date
        return _Look(format, header.roles & {"id", "time", "end"} if any(header.names) else len(header.names))
    if datasets.ID_TIME_DEGREES.find(source):
        return _Look("like t-drive")
    if mostly(source.sample, _ROW_OF_NUMBERS):
        return _Look("numbers")
    digits = sum(map(str.isdigit, start := source.head[:4000])) / len(start)
    return _Look("data" if digits > 0.2 or _DATA_SUFFIX.search(source.path.name) else "prose")
