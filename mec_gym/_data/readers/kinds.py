"""Tells a trace from sites, streets, a load and a matrix."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from mec_gym._data.formats import arrays, format_of, geojson, graphs
from mec_gym._data.parsing.column_names import SITE_NAMES, TRACE_NAMES, candidates, may_hold_times, position_roles
from mec_gym._data.parsing.numbers import plain_numbers
from mec_gym._data.parsing.position_columns import find_positions
from mec_gym._data.parsing.reading import ReadOptions, Tally
from mec_gym._data.parsing.source import Source
from mec_gym._data.readers.files import DOCUMENT, files_of, only_file, sources_in
from mec_gym._data.readers.loads import time_columns
from mec_gym._data.readers.number_tables import NumberTable, read_matrix
from mec_gym._data.readers.sites import is_opencellid
from mec_gym._data.readers.streets import is_street_map
from mec_gym._errors import InputError


def kind_of(path: Path, likely_sites: bool = False) -> str:
    """Return the setting that takes this file. One that is not recognised is a trace, whose reader will say why not."""
    first = next((file for file in files_of(path) if not DOCUMENT.fullmatch(file.name)), path)
    with sources_in(first, glance=True) as sources:
        source = only_file(path, sources) if first == path else None
        with suppress(InputError, StopIteration):  # as from a member of which only the start was unpacked
            one = source or next(each for each in sources if not DOCUMENT.fullmatch(each.path.name))
            kind = _kind(one, likely_sites) or _kind_of_numbers(one, first)
            return kind if source or kind == "demand" else "trace"
    return "trace"


def _kind(source: Source, likely_sites: bool) -> str | None:
    if held := arrays.held_in(source):
        if held.names is None:
            shape = held.arrays[0].shape
            return "sites" if shape[1:] in ((2,), (3,)) and shape[0] != shape[1] else None
        if not position_roles(candidates(held.names, SITE_NAMES)):
            return None
        return "trace" if may_hold_times(held.names, arrays.sample_of(held.arrays)) else "sites"
    if likely_sites or graphs.has_degrees(source):
        return "sites"
    if format_of(source, ReadOptions()):
        return "trace"
    if geojson.recognises(source) and (not geojson.has_lines(source) or geojson.has_only_polygons(source)):
        return "sites"
    if is_street_map(source):
        return "streets"
    header = find_positions(source, SITE_NAMES, ReadOptions())
    if is_opencellid(source) or (header and not may_hold_times(header.names, header.sample())):
        return "sites"
    return "trace" if header else None


def _kind_of_numbers(source: Source, path: Path) -> str:
    """Its positions may only lack known names: then it has ids, times that recur, or a first column that rises."""
    table = NumberTable(source, Tally(ReadOptions()))
    times = [table.sample[k] for k in time_columns(table, []).values()][:1]
    if times and any(table.names):
        recur = len(set(times[0])) < len(times[0])
        return "trace" if recur or "id" in candidates(table.names, TRACE_NAMES) else "demand"
    with suppress(InputError):
        if source.copy or len(table.sample[0]) - 1 <= len(table.columns) <= table.count_rows(1) + 2:
            return "delay_table" if len(read_matrix(path, ReadOptions()).values) > 1 else "demand"
    leading = [plain_numbers(table.sample[k], ".") for k in table.columns[:2] if len(table.sample[k]) > 3]
    rising = times or any((np.diff(own) >= 0).mean() > 0.8 and own.any() for own in leading)
    return "trace" if rising and 2 < len(table.columns) < 10 else "demand"


def may_be_sites(path: Path) -> bool:
    """Tell whether a file that was taken for a trace is a table with a capacity, or with no column named as times."""
    with suppress(InputError):
        if path.is_file() and geojson.recognises(Source(path)):
            return True
        if path.is_file() and (header := find_positions(Source(path), SITE_NAMES, ReadOptions())):
            return "capacity" in header.roles or "time" not in candidates(header.names, TRACE_NAMES)
    return False
