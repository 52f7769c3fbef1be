"""The formats of traces and of streets. A new format is one file and one line here."""

from collections.abc import Callable
from typing import NamedTuple

from mec_gym._data.formats import (
    bonnmotion,
    cabspotting,
    geojson,
    geolife,
    gpx,
    ns2,
    one_external,
    one_snapshots,
    porto,
    rome,
    sumo,
    sumo_csv,
    table,
    tdrive,
)
from mec_gym._data.formats.maps import graphml, osm, sumo_net
from mec_gym._data.formats.maps.lines import Lines
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.reading import ReadOptions, Tally
from mec_gym._data.parsing.source import Source


class TraceFormat(NamedTuple):
    """`recognises` looks only at the start of a file; `read` hands all its rows to the collector."""

    recognises: Callable[[Source, ReadOptions], bool]
    read: Callable[[Source, Collector], None]


class StreetFormat(NamedTuple):
    """As `TraceFormat`, for a map."""

    recognises: Callable[[Source], bool]
    read: Callable[[Source, Tally], Lines]


# Tried in this order, so the loosest format comes last.
TRACE_FORMATS = {
    "sumo": TraceFormat(sumo.recognises, sumo.read),
    "sumo-csv": TraceFormat(sumo_csv.recognises, sumo_csv.read),
    "gpx": TraceFormat(gpx.recognises, gpx.read),
    "geojson": TraceFormat(geojson.has_times, geojson.read_trace),
    "geolife": TraceFormat(geolife.recognises, geolife.read),
    "ns2": TraceFormat(ns2.recognises, ns2.read),
    "one-snapshots": TraceFormat(one_snapshots.recognises, one_snapshots.read),
    "one-external": TraceFormat(one_external.recognises, one_external.read),
    "bonnmotion": TraceFormat(bonnmotion.recognises, bonnmotion.read),
    "porto": TraceFormat(porto.recognises, porto.read),
    "rome": TraceFormat(rome.recognises, rome.read),
    "cabspotting": TraceFormat(cabspotting.recognises, cabspotting.read),
    "t-drive": TraceFormat(tdrive.recognises, tdrive.read),
    "table": TraceFormat(table.recognises, table.read),
    "static": TraceFormat(lambda source, options: False, table.read_static),
}

STREET_FORMATS = {
    "geojson": StreetFormat(geojson.recognises, geojson.read),
    "graphml": StreetFormat(graphml.recognises, graphml.read),
    "osm": StreetFormat(osm.recognises, osm.read),
    "sumo-net": StreetFormat(sumo_net.recognises, sumo_net.read),
}


def format_of(source: Source, options: ReadOptions) -> str | None:
    """Return the format that the start of a file shows. Naming columns says that it is a table."""
    names = ["sumo-csv", "geojson", "table"] if options.columns else TRACE_FORMATS
    return next((name for name in names if TRACE_FORMATS[name].recognises(source, options)), None)
