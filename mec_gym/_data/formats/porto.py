"""The Porto taxis: one row for each trip, with a POLYLINE of `[lon,lat]` points 15 seconds apart."""

import json
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing import limits
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.header import SEPARATORS
from mec_gym._data.parsing.numbers import Numbers
from mec_gym._data.parsing.reading import ReadOptions, RowBatch, Tally, line_in, shown
from mec_gym._data.parsing.rows import Shape, batches, fields_of
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError

_STEP_SECONDS = 15.0
_COLUMNS = {"id": "TAXIID", "time": "TIMESTAMP", "gappy": "MISSINGDATA", "polyline": "POLYLINE"}


class _Trip(NamedTuple):
    start: float
    points: NDArray[np.float64]
    line: int


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file has Porto's header."""
    return _shape(source) is not None


def read(source: Source, collector: Collector) -> None:
    """Read the trips. Where two of a taxi's trips overlap, the one that began first is kept whole."""
    if collector.options.time_unit not in (None, "s"):
        raise InputError(f"{source}: time_unit does not apply to the Porto format, whose times are epoch seconds")
    trips = _trips(source, collector)
    while trips:
        taxi, own = trips.popitem()
        own.sort(key=lambda trip: (trip.start, -len(trip.points), trip.points.tobytes()))
        lengths = [len(trip.points) for trip in own]
        time = np.concatenate([trip.start + _STEP_SECONDS * np.arange(len(trip.points)) for trip in own])
        keep = np.concatenate([[True], time[1:] > np.maximum.accumulate(time)[:-1]])
        collector.tally.drop("overlapping an earlier trip", int((~keep).sum()))
        lon, lat = np.concatenate([trip.points for trip in own])[keep].T
        lines = np.repeat([trip.line for trip in own], lengths)[keep]
        collector.add(RowBatch(str(source), lines, {"time": time[keep], "lon": lon, "lat": lat}, {"time": "s"}), taxi)


def _shape(source: Source) -> Shape | None:
    for number, line in enumerate(source.head_lines[:60]):
        for separator in SEPARATORS if "POLYLINE" in line.upper() else ():
            names = fields_of(line, separator)
            upper = [re.sub(r"[\W_]", "", name).upper() for name in names]
            index = {role: upper.index(name) for role, name in _COLUMNS.items() if name in upper}
            if index.keys() >= {"id", "time", "polyline"}:
                return Shape(separator, len(names), index, skip=number + 1, header=tuple(names))
    return None


def _trips(source: Source, collector: Collector) -> dict[str, list[_Trip]]:
    tally = collector.tally
    if (shape := _shape(source)) is None:
        raise InputError(f"{source} has no header with TAXI_ID, TIMESTAMP and POLYLINE")
    numbers, total = Numbers(tally), 0
    trips: dict[str, list[_Trip]] = defaultdict(list)
    for batch in batches(source, shape, tally):
        starts = numbers.read(batch, "time")
        for row, start in enumerate(np.where(starts > 1e11, starts / 1000, starts).tolist()):  # or milliseconds
            line, taxi = int(batch.lines[row]), batch.columns["id"][row].strip()
            collector.expect(taxi)
            if (points := _points(batch.columns["polyline"][row], line_in(source, line), tally)) is None:
                continue
            if "gappy" in batch.columns and batch.columns["gappy"][row].strip().lower() == "true":
                tally.drop("trip(s) marked MISSING_DATA, whose times are unknown", 1, batch.where(row))
            elif len(points) == 0 or start != start:
                tally.drop("trip(s) without points or a time", 1, batch.where(row))
            else:
                trips[taxi].append(_Trip(start, points, line))
                total += len(points)
        if total > limits.MAX_ROWS:
            raise InputError(f"{source}: the trace has more than the limit of {limits.MAX_ROWS:,} fixes")
    return trips


def _points(text: str, where: str, tally: Tally) -> NDArray[np.float64] | None:
    try:
        points = np.array(json.loads(text.strip() or "[]"), dtype=np.float64)
        if points.shape == (0,) or (points.ndim == 2 and points.shape[1] == 2):
            return points
    except (ValueError, TypeError, RecursionError, OverflowError):
        pass
    tally.bad_row(where, f"the POLYLINE {shown(text)} is not a list of [lon,lat] pairs")
    return None
