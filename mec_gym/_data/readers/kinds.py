"""Tells a trace from sites and from streets."""

from contextlib import suppress
from pathlib import Path

from mec_gym._data.formats import arrays, format_of, geojson, graphs
from mec_gym._data.parsing.column_names import SITE_NAMES, TRACE_NAMES, candidates, may_hold_times
from mec_gym._data.parsing.position_columns import find_positions
from mec_gym._data.parsing.reading import ReadOptions
from mec_gym._data.parsing.source import Source
from mec_gym._data.readers.files import only_file, sources_in
from mec_gym._data.readers.sites import is_opencellid
from mec_gym._data.readers.streets import is_street_map
from mec_gym._errors import InputError


def kind_of(path: Path, likely_sites: bool = False) -> str:
    """Return the setting that takes this file. One that is not recognised is a trace, whose reader will say why not."""
    if path.is_dir():
        return "trace"
    with sources_in(path, glance=True) as sources:
        source = only_file(path, sources)
        try:
            return _kind(source, likely_sites) if source else "trace"
        except InputError:  # as from a member of which only the start was unpacked
            return "trace"


def _kind(source: Source, likely_sites: bool) -> str:
    if held := arrays.held_in(source):
        if held.names is None:
            return "sites" if held.arrays[0].shape[1:] in ((2,), (3,)) else "trace"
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
    return (
        "sites" if is_opencellid(source) or (header and not may_hold_times(header.names, header.sample())) else "trace"
    )


def may_be_sites(path: Path) -> bool:
    """Tell whether a file that was taken for a trace is a table with a capacity, or with no column named as times."""
    with suppress(InputError):
        if path.is_file() and geojson.recognises(Source(path)):
            return True
        if path.is_file() and (header := find_positions(Source(path), SITE_NAMES, ReadOptions())):
            return "capacity" in header.roles or "time" not in candidates(header.names, TRACE_NAMES)
    return False
