"""The formats of traces. A new format is one file and one line here."""

from collections.abc import Callable
from typing import NamedTuple

from mec_gym._data.formats import bonnmotion, datasets, geojson, gpx, ns2, one, sumo, table
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.reading import ReadOptions
from mec_gym._data.parsing.source import Source


class TraceFormat(NamedTuple):
    """`recognises` looks only at the start of a file; `read` hands all its rows to the collector."""

    recognises: Callable[[Source, ReadOptions], bool]
    read: Callable[[Source, Collector], None]


# Tried in this order, so the loosest format comes last.
TRACE_FORMATS = {
    "sumo": TraceFormat(sumo.is_xml, sumo.read_xml),
    "sumo-csv": TraceFormat(sumo.is_table, sumo.read_table),
    "gpx": TraceFormat(gpx.recognises, gpx.read),
    "geojson": TraceFormat(geojson.has_times, geojson.read_trace),
    "geolife": TraceFormat(datasets.is_geolife, datasets.read_geolife),
    "ns2": TraceFormat(ns2.recognises, ns2.read),
    "one-snapshots": TraceFormat(one.is_snapshots, one.read_snapshots),
    "one-external": TraceFormat(one.is_external, one.read_external),
    "bonnmotion": TraceFormat(bonnmotion.recognises, bonnmotion.read),
    "porto": TraceFormat(datasets.is_porto, datasets.read_porto),
    "rome": TraceFormat(datasets.is_rome, datasets.read_rome),
    "cabspotting": TraceFormat(datasets.is_cabspotting, datasets.read_cabspotting),
    "t-drive": TraceFormat(datasets.is_tdrive, datasets.read_tdrive),
    "table": TraceFormat(table.recognises, table.read),
    "static": TraceFormat(lambda source, options: False, table.read_static),
}


def format_of(source: Source, options: ReadOptions) -> str | None:
    """Return the format that the start of a file shows. Naming columns says that it is a table."""
    names = ["sumo-csv", "geojson", "table"] if options.columns else TRACE_FORMATS
    return next((name for name in names if TRACE_FORMATS[name].recognises(source, options)), None)
