"""Reads a trace from a file, a folder or an array, in whichever format it has."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from mec_gym._data.formats import arrays, rome, site_table, table, tdrive
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.fixes import Fixes
from mec_gym._data.parsing.reading import ReadOptions, counted, shown
from mec_gym._data.parsing.signature import NUMBER, mostly
from mec_gym._data.parsing.source import NotText, Source, files_of
from mec_gym._data.parsing.times import MonthComesFirst
from mec_gym._data.readers.registry import STREET_FORMATS, TRACE_FORMATS
from mec_gym._errors import InputError, suggest
from mec_gym._held_data import HeldData

_ROW_OF_NUMBERS = r"(?:.{0,60}[\s,;|(])?" + r"[\s,;|]+".join([f'"?{NUMBER}"?'] * 2) + r"(?:[\s,;|)].*)?"


def read_trace(given: Path | HeldData, options: ReadOptions) -> Fixes:
    """Return the clean fixes."""
    if options.format and options.format not in TRACE_FORMATS:
        raise InputError(
            f"setting 'trace_format': unknown {options.format!r}. {suggest(options.format, TRACE_FORMATS)}"
        )
    try:
        return _read(given, options)
    except MonthComesFirst:
        return _read(given, replace(options, date_format="month-first"))


def format_of(source: Source, options: ReadOptions) -> str | None:
    """Return the format that the start of a file shows. Naming columns says that it is a table."""
    names = ["table"] if options.columns else TRACE_FORMATS
    return next((name for name in names if TRACE_FORMATS[name].recognises(source, options)), None)


def _read(given: Path | HeldData, options: ReadOptions) -> Fixes:
    collector = Collector(options)
    name = "<trace>" if isinstance(given, HeldData) else str(given)
    if isinstance(given, Path) and (files := files_of(given)) != [given]:
        return collector.finish(_read_folder(given, files, collector), name)
    if held := given if isinstance(given, HeldData) else arrays.held_in(given):
        arrays.read(held, name, collector)
        return collector.finish("array" if held.names is None else "data frame", name)
    source = Source(Path(name))
    format = options.format or format_of(source, options) or _last_resort(source, options)
    TRACE_FORMATS[format].read(source, collector)
    return collector.finish(format, name)


def _last_resort(source: Source, options: ReadOptions) -> str:
    """Say why a file is not a trace; or return "table", if that reader has the better explanation."""
    if not source.sample:
        raise InputError(f"{source} is empty")
    if options.columns or table.has_positions(source, options):
        return "table"
    if tdrive.resembles(source):
        raise InputError(
            f"{source}, line 1: with no header it is ambiguous whether lat or lon comes first in "
            f"{shown(source.sample[0])}. Set trace_columns to id,time,lat,lon or id,time,lon,lat (or id,time,x,y)."
        )
    if rome.resembles(source):
        raise InputError(
            f"{source}, line 1: it is ambiguous whether lat or lon comes first in {shown(source.sample[0])}. For "
            "POINT(lat lon) set trace_format=rome; for POINT(lon lat), trace_columns=id,time,point and "
            "position_unit=degrees."
        )
    if site_table.recognises(source, options):
        raise InputError(f"{source} lists cell towers, not movement: give it as the setting sites")
    if any(format.recognises(source) for format in STREET_FORMATS.values()):
        raise InputError(f"{source} is JSON or GraphML, not a trace; a street map is given as the setting streets")
    raise InputError(
        f"{source}: cannot tell the format from its first line, {shown(source.sample[0])}. If it is a table with other "
        "names or no header, its columns are ambiguous: list them with trace_columns, as in id,time,lat,lon or "
        f"id,time,x,y. Otherwise set trace_format to one of {', '.join(TRACE_FORMATS)}."
    )


def _read_folder(folder: Path, files: list[Path], collector: Collector) -> str:
    """Read the files that have the folder's format, and name those that are passed over."""
    options = collector.options
    collector.folder = True
    formats: dict[Path, str | None] = {}
    likely = None
    for file in files:
        likely = formats[file] = _format_in_folder(Source(file), options, likely)
    found = {format: file for file, format in reversed(formats.items()) if format in TRACE_FORMATS}
    doubtful = [file for file in files if formats[file] in ("like t-drive", "numbers")]
    if not found and doubtful and not options.format:
        TRACE_FORMATS[_last_resort(Source(doubtful[0]), options)].read(Source(doubtful[0]), collector)  # says why not
    if not options.format and len(found) != 1:
        kinds = ", ".join(f"{format} ({file.name})" for format, file in found.items())
        raise InputError(
            f"{folder} holds traces in several formats: {kinds}. Give one file, or choose with trace_format."
            if found
            else f"{folder} holds no trace in a known format among its {counted(len(files), 'file')}. "
            "Give one file to see why, or set trace_format or trace_columns."
        )
    format = options.format or str(next(iter(found)))
    accepted = {format, "like t-drive"} if format == "t-drive" else {format}
    chosen = [file for file in files if formats[file] in accepted] or doubtful
    chosen = chosen or [file for file in files if formats[file] != "empty"]
    if format in ("sumo", "ns2", "one-snapshots", "one-external") and len(chosen) > 1:
        raise InputError(
            f"{folder} holds {len(chosen)} simulations ({chosen[0].name}, {chosen[1].name}), whose users would be "
            "mixed up. Set trace to one of the files."
        )
    _name_the_rest(folder, sorted(set(files) - set(chosen)), formats, collector)
    stems = [Source(file).user for file in chosen]
    alike = len(set(stems)) < len(stems)
    for file in chosen:
        user = file.relative_to(folder).as_posix() if alike else None
        TRACE_FORMATS[format].read(Source(file, user), collector)
    return format


def _format_in_folder(source: Source, options: ReadOptions, likely: str | None) -> str | None:
    """Try the `likely` format first, as a folder may hold ten thousand files of it."""
    try:
        if not source.sample:
            return "empty"
        if options.format == "static":
            return "static" if table.has_positions(source, options) else None
        if likely in TRACE_FORMATS and TRACE_FORMATS[likely].recognises(source, options):
            return likely
        if format := format_of(source, options):
            return format
        if tdrive.resembles(source):
            return "like t-drive"
        return "numbers" if mostly(source.sample, _ROW_OF_NUMBERS) else None
    except NotText:
        return None


def _name_the_rest(folder: Path, rest: list[Path], formats: dict[Path, str | None], collector: Collector) -> None:
    sentences: dict[str | None, str] = {
        "empty": "Passed over {} (empty): {}.",
        None: "Passed over {} (not in the trace's format): {}.",
    }
    names = defaultdict(list)
    for file in rest:
        sentence = sentences.get(formats[file], "passed over {} of data in another format: {}.")
        names[sentence].append(file.relative_to(folder).as_posix())
    for sentence, own in names.items():
        note = sentence.format(counted(len(own), "file"), ", ".join(own[:8] + ["..."] * (len(own) > 8)))
        (collector.tally.remark if sentence in sentences.values() else collector.tally.warn)(note)
