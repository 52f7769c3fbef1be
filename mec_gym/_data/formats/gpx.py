"""GPX: a file's tracks are one user's, or one user each if they overlap in time."""

from itertools import pairwise

import numpy as np

from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.dates import date_readings
from mec_gym._data.parsing.reading import Column, ReadOptions, RowBatch
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.xml_events import elements, mentions_root


def recognises(source: Source, options: ReadOptions) -> bool:
    return mentions_root(source, "gpx")


def read(source: Source, collector: Collector) -> None:
    """Read the tracks. Waypoints and routes are plans, not movement."""
    found = elements(source, "trk", "trkpt")
    if not (points := found["trkpt"]):
        return collector.tally.warn(f"{source.path.name} has no track.")
    tracks = [[child.get("time", "") for child in track.children if "lat" in child] for track in found["trk"]]
    roles = ("time", "lat", "lon")
    columns: dict[str, Column] = {role: [point.values.get(role, "") for point in points] for role in roles}
    batch = RowBatch(str(source), np.array([point.line for point in points]), columns)
    timed = ([time for time in times if time] for times in tracks)
    spans = sorted(sorted(date_readings(time)[0] or 0.0 for time in (own[0], own[-1])) for own in timed if own)
    if sum(map(len, tracks)) != len(points) or all(one[1] <= other[0] for one, other in pairwise(spans)):
        return collector.add_file(batch)
    columns["id"] = [f"{source.path.name} {number}" for number, times in enumerate(tracks, 1) for _ in times]
    collector.add(batch)
