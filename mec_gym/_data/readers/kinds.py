"""Tells a trace from sites and from streets."""

from pathlib import Path

from mec_gym._data.formats import arrays, geojson, graphml, site_table
from mec_gym._data.parsing.column_names import SITE_NAMES, TRACE_NAMES, candidates
from mec_gym._data.parsing.header import find_header
from mec_gym._data.parsing.reading import ReadOptions
from mec_gym._data.parsing.source import Source, files_of
from mec_gym._data.readers.traces import format_of


def kind_of(path: Path, likely_sites: bool = False) -> str:
    """Return the setting that takes this file. One that is not recognised is a trace, whose reader will say why not."""
    if files_of(path) != [path]:
        return "trace"
    if held := arrays.held_in(path):
        if held.names is None:
            return "sites" if held.arrays[0].shape[1:] in ((2,), (3,)) else "trace"
        return "sites" if candidates(held.names, TRACE_NAMES).keys().isdisjoint(("time", "date")) else "trace"
    source = Source(path)
    if geojson.recognises(source):
        return "streets" if geojson.has_lines(source) else "sites"
    if graphml.recognises(source):
        return "streets"
    if format_of(source, ReadOptions()):
        return "trace"
    return "sites" if likely_sites or site_table.recognises(source, ReadOptions()) else "trace"


def may_be_sites(path: Path) -> bool:
    """Tell whether a file that was taken for a trace is a table with a capacity, or with dates but no times."""
    if (
        not path.is_file()
        or arrays.held_in(path)
        or not (header := find_header(Source(path), SITE_NAMES, ReadOptions()))
    ):
        return False
    return "capacity" in header.roles or "time" not in candidates(header.names, TRACE_NAMES)
