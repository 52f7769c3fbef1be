"""Reads a trace from a file, a folder or an array, in whichever format it has."""

import re
from collections import Counter, defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mec_gym._data.formats import TRACE_FORMATS, arrays, datasets, format_of, graphs
from mec_gym._data.formats.table import Guess, guess_columns
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.column_names import TRACE_NAMES
from mec_gym._data.parsing.fixes import Fixes
from mec_gym._data.parsing.position_columns import find_positions
from mec_gym._data.parsing.reading import ReadOptions, Tally, counted, name_of, shown
from mec_gym._data.parsing.source import NotText, Source
from mec_gym._data.parsing.tables import NUMBER, find_table, mostly
from mec_gym._data.parsing.times import MonthComesFirst
from mec_gym._data.parsing.xml_events import root_of
from mec_gym._data.readers.files import DOCUMENT, only_file, refuse_unsupported, sources_in
from mec_gym._data.readers.sites import is_opencellid
from mec_gym._data.readers.streets import is_street_map
from mec_gym._errors import InputError, suggest
from mec_gym._held_data import HeldData
from mec_gym._scenario.columns import TRACE_ROLES, columns_text

_ROW_OF_NUMBERS = r"(?:.{0,60}[\s,;|(])?" + r"[\s,;|]+".join([f'"?{NUMBER}"?'] * 2) + r"(?:[\s,;|)].*)?"
_DATA_SUFFIX = re.compile(r"(?i)\.(?:csv|xlsx|parquet|\w*jsonl?|xml|gpx|kml|osm|plt|dat)\b")
_SIMULATIONS = ("sumo", "sumo-csv", "ns2", "one-snapshots", "one-external", "bonnmotion")


def read_trace(given: Path | HeldData, options: ReadOptions) -> Fixes:
    """Return the clean fixes."""
    if options.format and options.format not in TRACE_FORMATS:
        hint = suggest(options.format, TRACE_FORMATS)
        raise InputError(f"setting 'trace_format': unknown {options.format!r}. {hint}")
    with ExitStack() as stack:
        sources = [] if isinstance(given, HeldData) else stack.enter_context(sources_in(given))
        try:
            return _read(given, sources, options)
        except MonthComesFirst:
            return _read(given, sources, replace(options, date_format="month-first"))


def _read(given: Path | HeldData, sources: list[Source], options: ReadOptions) -> Fixes:
    collector = Collector(options)
    name = name_of(given, "trace")
    source = given if isinstance(given, HeldData) else only_file(given, sources)
    if source is None:
        collector.folder = True
        format, chosen = _choose_files(Path(name), sources, collector.tally)
    elif held := arrays.held_in(source):
        arrays.read(held, name, collector)
        return collector.finish("array" if held.names is None else "data frame", name)
    else:
        assert isinstance(source, Source)
        format, chosen = options.format or format_of(source, options), [source]
    guess = None if format or options.columns else guess_columns(chosen[0])
    if guess and not guess.doubt:
        return _read(given, sources, replace(options, columns=columns_text(guess.settings[0], TRACE_ROLES)))
    format = format or _last_resort(chosen[0], options, guess)
    for source in chosen:
        TRACE_FORMATS[format].read(replace(source), collector)
    return collector.finish(format, name)


def _last_resort(source: Source, options: ReadOptions, guess: Guess | None) -> str:
    """Say why a file is not a trace; or return "table", if that reader has the better explanation."""
    if not source.sample:
        raise InputError(f"{source} holds only comments")
    if options.columns or find_positions(source, TRACE_NAMES, options):
        return "table"
    if datasets.ID_TIME_POINT.find(source):
        raise InputError(
            f"{source}, line 1: it is ambiguous whether lat or lon comes first in {shown(source.sample[0])}. For "
            "POINT(lat lon) set trace_format=rome; for POINT(lon lat), trace_columns=id,time,point and "
            "position_unit=degrees."
        )
    if is_opencellid(source):
        raise InputError(f"{source} lists cell towers, not movement: give it as the setting sites")
    if graphs.recognises(source) or is_street_map(source):
        raise InputError(f"{source} is a map or a graph, not a trace: give it as the setting streets, or sites")
    if root_of(source) or ((table := find_table(source, options.decimal_mark)) and any(table.names)):
        return "table"
    if guess:
        row = next(line for line in source.sample if any(map(str.isdigit, line)))
        raise InputError(
            f"{source}: no line names its columns, so it is ambiguous {guess.doubt} in {shown(row)}. "
            f"If they are fixes and it fits, set {' or '.join(f'trace_columns={each}' for each in guess.settings)}"
        )
    raise InputError(
        f"{source}: cannot tell the format from its first line, {shown(source.sample[0])}. If it is a table of fixes "
        "without names, its columns are ambiguous: list them with trace_columns, as in id,time,lat,lon or "
        f"id,time,x,y. Otherwise set trace_format to one of {', '.join(TRACE_FORMATS)}."
    )


class _Look(NamedTuple):
    kind: str  # a format; or "like table", "like t-drive", "numbers", "data", "prose" or "empty"
    columns: object = None  # of a table: which of id, time and end it names, or its width if it has no header


def _choose_files(folder: Path, sources: list[Source], tally: Tally) -> tuple[str | None, list[Source]]:
    """Return the trace's format, where the files or the options show one, and its files. Name the folder's others."""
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
