"""Reads a trace from a file, a folder or an array, in whichever format it has."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from mec_gym._data.formats import TRACE_FORMATS, arrays, datasets, format_of, graphs
from mec_gym._data.formats.table import Guess, guess_columns
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.column_names import TRACE_NAMES
from mec_gym._data.parsing.fixes import Fixes
from mec_gym._data.parsing.position_columns import find_positions
from mec_gym._data.parsing.reading import ReadOptions, name_of, shown
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.tables import find_table
from mec_gym._data.parsing.times import MonthComesFirst
from mec_gym._data.parsing.xml_events import root_of
from mec_gym._data.readers.files import only_file, sources_in
from mec_gym._data.readers.folders import choose_files
from mec_gym._data.readers.sites import is_opencellid
from mec_gym._data.readers.streets import is_street_map
from mec_gym._errors import InputError, suggest
from mec_gym._held_data import HeldData
from mec_gym._scenario.columns import TRACE_ROLES, columns_text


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
        format, chosen = choose_files(Path(name), sources, collector.tally)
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
