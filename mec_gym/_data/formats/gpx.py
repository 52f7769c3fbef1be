"""GPX: the points of a file's tracks, as one user."""

import numpy as np

from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.reading import Column, ReadOptions, RowBatch
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.xml_events import elements, mentions_root


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file is GPX."""
    return mentions_root(source, "gpx")


def read(source: Source, collector: Collector) -> None:
    """Read the tracks. Waypoints and routes are plans, not movement."""
    points = elements(source, "trkpt")["trkpt"]
    if not points:
        return collector.tally.warn(f"{source.path.name} has no track.")
    columns: dict[str, Column] = {
        key: [point.values.get(key, "") for point in points] for key in ("time", "lat", "lon")
    }
    collector.add_file(RowBatch(str(source), np.array([point.line for point in points]), columns))
