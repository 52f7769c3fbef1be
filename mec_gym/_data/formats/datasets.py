"""The layouts of published data sets: the taxis of San Francisco, Rome, Beijing (T-Drive) and Porto, and GeoLife."""

import json
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.numbers import Numbers
from mec_gym._data.parsing.positions import split_points
from mec_gym._data.parsing.reading import ReadOptions, RowBatch, Tally, line_in, shown
from mec_gym._data.parsing.rows import Shape, batches
from mec_gym._data.parsing.source import Source, stem_of
from mec_gym._data.parsing.tables import FRACTION, Signature, mostly, splits
from mec_gym._errors import InputError
from mec_gym._limits import MAX_ROWS

_CAB = Signature(
    Shape(" ", 4, {"lat": 0, "lon": 1, "time": 3}, {"time": "s"}),
    (rf"-?\d\d?{FRACTION}", rf"-?\d{{1,3}}{FRACTION}", "[01]", r"\d{9,10}"),
)
_ROME_SHAPE = Shape(";", 3, {"id": 0, "time": 1, "point": 2})
# Rome's form, which alone does not show that latitude comes first.
ID_TIME_POINT = Signature(_ROME_SHAPE, (".+", r"\d{4}-\d\d-\d\d.+", r"POINT ?\(.*\)"))
_IN_ROME = r"\(4[12]\.\d+ 1[123]\."
_LONGITUDE_SECOND = r"\(\S+ -?(?:9\d|1\d\d)\."
_T_DRIVE_SHAPE = Shape(",", 4, {"id": 0, "time": 1, "lon": 2, "lat": 3})
_ID_TIME = (".+", r"\d{1,4}[-/. ].+\d:\d\d.*")
_T_DRIVE = Signature(_T_DRIVE_SHAPE, (*_ID_TIME, rf"-?(?:9\d|1[0-7]\d){FRACTION}", rf"-?[1-8]?\d{FRACTION}"))
# T-Drive's form, which alone does not show that longitude comes first.
ID_TIME_DEGREES = Signature(_T_DRIVE_SHAPE, (*_ID_TIME, *[rf"-?\d{{1,3}}{FRACTION}"] * 2))
_GEOLIFE = Shape(",", 7, {"lat": 0, "lon": 1, "date": 5, "time": 6}, skip=6)
_PORTO_STEP_SECONDS = 15.0
_PORTO_COLUMNS = {"id": "TAXIID", "time": "TIMESTAMP", "gappy": "MISSINGDATA", "polyline": "POLYLINE"}


def is_cabspotting(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file is one cab's `new_ID.txt`, with lines `lat lon occupied epoch`."""
    return _CAB.find(source) is not None


def read_cabspotting(source: Source, collector: Collector) -> None:
    """Read one cab."""
    for batch in _CAB.batches(source, collector.tally):
        collector.add(batch, stem_of(source.path.name).removeprefix("new_"))


def is_rome(source: Source, options: ReadOptions) -> bool:
    """Tell whether the lines are `id;time+01;POINT(lat lon)`. With another separator, they must prove not to be WKT."""
    if (shape := ID_TIME_POINT.find(source)) is None:
        return False
    return shape.separator == ";" or mostly(source.sample, f".*(?:{_IN_ROME}|{_LONGITUDE_SECOND}).*")


def read_rome(source: Source, collector: Collector) -> None:
    """Read the taxis. Unlike in standard WKT, latitude comes first."""
    collector.tally.remark("As in the Rome taxis, a POINT is read as latitude, then longitude.")
    for batch in ID_TIME_POINT.batches(source, collector.tally):
        collector.add(split_points(batch, collector.tally, "lat", "lon"))


def is_tdrive(source: Source, options: ReadOptions) -> bool:
    """Tell whether the lines are `id,date time,lon,lat`, with a third column beyond 90, which cannot be a latitude."""
    return _T_DRIVE.find(source) is not None


def read_tdrive(source: Source, collector: Collector) -> None:
    """Read the taxis of one file."""
    for batch in ID_TIME_DEGREES.batches(source, collector.tally):
        collector.add(batch)


def is_geolife(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file has GeoLife's header."""
    return source.head[:18].lower() == "geolife trajectory"


def read_geolife(source: Source, collector: Collector) -> None:
    """Read one `USER/Trajectory/*.plt`: six lines of header, then `lat,lon,0,altitude,days,date,time`."""
    folder = source.path.parent
    for batch in batches(source, _GEOLIFE, collector.tally):
        collector.add(batch, folder.parent.name) if folder.name == "Trajectory" else collector.add_file(batch)


class _Trip(NamedTuple):
    start: float
    points: NDArray[np.float64]
    line: int


def is_porto(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file has a row for each trip, with a POLYLINE of `[lon,lat]` points."""
    return _porto_shape(source) is not None


def read_porto(source: Source, collector: Collector) -> None:
    """Read the trips. Where two of a taxi's trips overlap, the one that began first is kept whole."""
    if collector.options.time_unit not in (None, "s"):
        raise InputError(f"{source}: time_unit does not apply to the Porto format, whose times are epoch seconds")
    trips = _trips(source, collector)
    while trips:
        taxi, own = trips.popitem()
        own.sort(key=lambda trip: (trip.start, -len(trip.points), trip.points.tobytes()))
        lengths = [len(trip.points) for trip in own]
        time = np.concatenate([trip.start + _PORTO_STEP_SECONDS * np.arange(len(trip.points)) for trip in own])
        keep = np.concatenate([[True], time[1:] > np.maximum.accumulate(time)[:-1]])
        collector.tally.drop("overlapping an earlier trip", int((~keep).sum()))
        lon, lat = np.concatenate([trip.points for trip in own])[keep].T
        lines = np.repeat([trip.line for trip in own], lengths)[keep]
        collector.add(RowBatch(str(source), lines, {"time": time[keep], "lon": lon, "lat": lat}, {"time": "s"}), taxi)


def _porto_shape(source: Source) -> Shape | None:
    for number, separator, names in splits(source) if "POLYLINE" in source.head.upper() else ():
        upper = [re.sub(r"[\W_]", "", name).upper() for name in names]
        index = {role: upper.index(name) for role, name in _PORTO_COLUMNS.items() if name in upper}
        if index.keys() >= {"id", "time", "polyline"}:
            return Shape(separator, len(names), index, skip=number + 1, header=tuple(names))
    return None


def _trips(source: Source, collector: Collector) -> dict[str, list[_Trip]]:
    tally = collector.tally
    if (shape := _porto_shape(source)) is None:
        raise InputError(f"{source} has no header with TAXI_ID, TIMESTAMP and POLYLINE")
    numbers, total = Numbers(tally), 0
    trips: dict[str, list[_Trip]] = defaultdict(list)
    for batch in batches(source, shape, tally):
        starts = numbers.read(batch, "time")
        for row, start in enumerate(np.where(starts > 1e11, starts / 1000, starts).tolist()):  # or milliseconds
            line, taxi = int(batch.lines[row]), batch.columns["id"][row].strip()
            collector.expect(taxi)
            if (points := _polyline(batch.columns["polyline"][row], line_in(source, line), tally)) is None:
                continue
            if "gappy" in batch.columns and batch.columns["gappy"][row].strip().lower() == "true":
                tally.drop("trip(s) marked MISSING_DATA, whose times are unknown", 1, batch.where(row))
            elif len(points) == 0 or start != start:
                tally.drop("trip(s) without points or a time", 1, batch.where(row))
            else:
                trips[taxi].append(_Trip(start, points, line))
                total += len(points)
        if total > MAX_ROWS:
            raise InputError(f"{source}: the trace has more than the limit of {MAX_ROWS:,} fixes")
    return trips


def _polyline(text: str, where: str, tally: Tally) -> NDArray[np.float64] | None:
    try:
        points = np.array(json.loads(text.strip() or "[]"), dtype=np.float64)
        if points.shape == (0,) or (points.ndim == 2 and points.shape[1] == 2):
            return points
    except (ValueError, TypeError, RecursionError, OverflowError):
        pass
    tally.bad_row(where, f"the POLYLINE {shown(text)} is not a list of [lon,lat] pairs")
    return None
