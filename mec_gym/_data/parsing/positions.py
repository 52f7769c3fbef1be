"""Positions in any unit or coordinate system, as true metres or as degrees of longitude (x) and latitude (y)."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.numbers import Numbers, is_missing
from mec_gym._data.parsing.reading import Column, RowBatch, Tally, library, shown
from mec_gym._errors import InputError
from mec_gym._limits import MAX_METRES

POINT = re.compile(r"\s*(?:srid=\d+;)?point\s*z?\s*\(\s*(\S+)\s+([^\s)]+)(?: [^\s)]+)?\s*\)\s*", re.IGNORECASE)
PAIR = re.compile(r"\s*[(\[]?(-?\d+(?:[.,]\d+)?) ?[/;, ] ?(-?\d+(?:[.,]\d+)?)[)\]]?\s*")
_PLAIN_POINTS = re.compile(r"(?:POINT ?\([-.\d]+ [-.\d]+\)\n)*+")
_TOLERATED_OFF_GLOBE = 0.01  # receivers do log a few impossible fixes; more means that the columns are mixed up
Floats = NDArray[np.float64]

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
_LON_LAT = re.compile(r"(?i).{0,40}(?:crs:?84|(?<!\d)4326|wgs ?84)")  # these need no pyproj
_TOLERATED_SCALE = 0.005


class Positions:
    """Reads the positions of one trace or one set of sites. A position that is left out is NaN, and is counted."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._systems: dict[bool | str, str] = {}  # a file for each: degrees or not, or a stated system
        self._unit_is_assumed = self._from_points = self._usually_degrees = False
        self._rows = 0
        self._off_globe = 0
        self._first_off_globe = ""

    def read(self, batch: RowBatch, numbers: Numbers) -> tuple[Floats, Floats]:
        """Return x and y."""
        crs = None
        if "point" in batch.columns:
            srid = re.match(r"(?i)srid=(\d+);", "".join(map(str, batch.columns["point"][:1])))
            crs = f"EPSG:{srid[1]}" if srid else batch.units.get("crs")
            roles = ("lat", "lon") if batch.units.get("point") == "lat/lon" else ("x", "y")
            batch, self._from_points = split_points(batch, self._tally, *roles), True
            self._usually_degrees = batch.units.get("point") == "usually degrees"
        named = "lat" in batch.columns
        x, y = (numbers.read(batch, role) for role in (("lon", "lat") if named else ("x", "y")))
        stated = [batch.units.get(role) or batch.units.get(other) for role, other in ("xy", "yx")]
        units = ["degrees" if named else self._tally.options.position_unit or unit for unit in stated]
        units = units if crs is None else ["m", "m"]  # as they stand, until `finish`
        degrees = "degrees" in units
        self._systems.setdefault(degrees if crs is None else crs, batch.file)
        self._unit_is_assumed |= units[0] is None
        self._rows += len(x)
        self._leave_out(np.isnan(x) | np.isnan(y), "without a position", batch, x, y)
        if degrees:
            self._leave_out((x == 0) & (y == 0), "at latitude 0, longitude 0", batch, x, y)
            if (off := (np.abs(y) > 90) | (x < -180) | (x > 360)).any():
                row = int(off.argmax())
                self._off_globe += int(off.sum())
                cause = f"{batch.where(row)}: latitude {y[row]:g}, longitude {x[row]:g} is not on the globe"
                self._first_off_globe = self._first_off_globe or cause
                self._leave_out(off, "off the globe", batch, x, y)
            return x, y
        if (far := (np.abs(x) > MAX_METRES) | (np.abs(y) > MAX_METRES)).any():
            self._tally.bad(batch.where(int(far.argmax())), f"the position is beyond the limit of {MAX_METRES:g}")
            self._leave_out(far, "unreadable", batch, x, y)
        return x * METRES[units[0] or "m"], y * METRES[units[1] or "m"]

    def check(self) -> None:
        """Refuse files whose positions, taken together, cannot be what they were read as."""
        if len(self._systems) > 1:
            raise InputError(" and ".join([*self._systems.values()][:2]) + " are in different units or coordinates")
        tolerated = 0.5 if self._tally.options.skip_bad_rows else _TOLERATED_OFF_GLOBE
        if self._off_globe > tolerated * self._rows:
            raise InputError(
                f"{self._first_off_globe} ({self._off_globe:,} of {self._rows:,} rows are not). If latitude and "
                f"longitude are swapped, or are metres, name them so with {self._tally.options.setting}_columns "
                "(x and y are degrees only by position_unit); skip_bad_rows=true leaves out a few such rows."
            )

    def finish(self, x: Floats, y: Floats, name: str) -> tuple[bool, str | None]:
        """Do as `to_known_units`, and refuse positions that were taken for metres and hardly can be."""
        if isinstance(system := next(iter(self._systems)), str):
            return to_known_units(x, y, system, name, self._tally)
        if self._unit_is_assumed and self._from_points and np.abs(x).max() <= 180 and np.abs(y).max() <= 90:
            system = self._usually_degrees or (max(abs(x[0]), np.median(np.abs(x))) > 90 and _resembles_degrees(x, y))
        if not system and self._unit_is_assumed and _resembles_degrees(x, y):
            setting = self._tally.options.setting
            remedy = f"name the columns lat and lon with {setting}_columns"
            if self._from_points:
                remedy = "set trace_format=rome" if setting == "trace" else "give lat and lon a column each"
            raise InputError(
                f"{name}: the unit of positions such as ({x[0]:g}, {y[0]:g}) is ambiguous: as metres they all lie "
                "within a few steps. Set position_unit to degrees (x is the longitude), km or m; if latitude comes "
                f"first, {remedy}."
            )
        return bool(system), None

    def _leave_out(self, rows: NDArray[np.bool_], reason: str, batch: RowBatch, x: Floats, y: Floats) -> None:
        if rows.any():
            self._tally.drop(reason, int(rows.sum()), batch.where(int(rows.argmax())))
            x[rows] = y[rows] = np.nan


def _resembles_degrees(x: Floats, y: Floats) -> bool:
    """Tell whether positions have the range, the small spread and the many decimals of a town's degrees."""
    points = np.column_stack([x[:: len(x) // 100_000 + 1], y[:: len(y) // 100_000 + 1]])
    low, high = np.quantile(points, [0.05, 0.95], axis=0)
    spread = (high - low).max()
    fine = (np.abs(points * 100 - np.round(points * 100)) > 1e-3).any()
    if np.abs([low, high]).max() > 180:
        return False
    # Among few positions, one on another continent moves the quantiles.
    distinct = np.unique(points, axis=0)
    near = np.count_nonzero(np.abs(distinct - np.median(distinct, axis=0)).max(axis=1) < 0.5)
    return bool(0 < np.ptp(points, axis=0).max() < 1 or (fine and (spread < 10 or near > max(len(distinct) / 2, 1))))


def split_points(batch: RowBatch, tally: Tally, first: str, second: str) -> RowBatch:
    """Return the batch with its `POINT(a b)` column as two columns of the given roles."""
    columns: dict[str, Column] = {role: column for role, column in batch.columns.items() if role != "point"}
    texts = list(map(str, batch.columns["point"]))
    if _PLAIN_POINTS.fullmatch(text := "\n".join(texts) + "\n") and text.count("\n") == len(texts):
        numbers = text.replace("POINT", "").replace("(", "").replace(")", "").split()
        columns[first], columns[second] = numbers[::2], numbers[1::2]
    else:
        matches = list(map((PAIR if batch.units.get("point") == "lat/lon" else POINT).fullmatch, texts))
        for row, match in enumerate(matches):
            if not match and not is_missing(texts[row]):
                cause = f"the position {shown(texts[row])} is not a pair such as POINT(number number)"
                tally.bad(batch.where(row), cause)
        for group, role in enumerate((first, second), 1):
            columns[role] = [match[group] if match else "" for match in matches]
    return RowBatch(batch.file, batch.lines, columns, batch.units)


def to_known_units(x: Floats, y: Floats, crs: str, name: object, tally: Tally) -> tuple[bool, str | None]:
    """Convert positions in place. Return whether they are now degrees, and else the system whose metres they are.

    A projection that is true to scale is kept, so that a plain table in the same metres still fits on the map.
    Without a `crs`, as in most GeoJSON, positions are degrees unless `position_unit` says otherwise.
    """
    if max(np.abs(x).max(), np.abs(y).max()) > MAX_METRES:
        raise InputError(f"{name}: a coordinate is beyond the limit of {MAX_METRES:g}")
    unit, off = tally.options.position_unit, (np.abs(x) > 180) | (np.abs(y) > 90)
    if crs and not _LON_LAT.fullmatch(crs):
        if transformer := _transformer(crs, name):
            system = transformer.source_crs
            tally.remark(f"The positions of the {tally.options.setting} are in {shown(system.name)}.")
            metres = system.axis_info[0].unit_conversion_factor
            if system.is_projected and _is_true_to_scale(transformer, x[0], y[0], metres):
                x[:], y[:] = x * metres, y * metres
                return False, crs
            x[:], y[:] = transformer.transform(x, y)
            if not np.isfinite([x, y]).all():
                raise InputError(f"{name}: some positions lie outside its coordinate system, {shown(system.name)}")
            return True, None
        if unit is None:
            raise InputError(f"{name}: its coordinate system {shown(crs)} is unknown. Give its unit: position_unit=m.")
    elif crs and not off.any():
        return True, None
    if unit in METRES:
        x[:], y[:] = x * METRES[unit], y * METRES[unit]
    elif off.any():
        raise InputError(
            f"{name}: ({x[off][0]:g}, {y[off][0]:g}) is not a longitude and a latitude, in that order. "
            "If the file is in metres, set position_unit=m."
        )
    return unit not in METRES, None


def to_degrees(x: Floats, y: Floats, crs: str) -> Floats:
    """Return longitudes and latitudes for the metres that `to_known_units` kept."""
    if not (transformer := _transformer(crs, crs)):
        raise InputError(f"the coordinate system {shown(crs)} is unknown, so its metres cannot be put on the globe")
    metres = transformer.source_crs.axis_info[0].unit_conversion_factor
    return np.array(transformer.transform(x / metres, y / metres))


def _transformer(crs: str, name: object) -> Any:
    pyproj = library("pyproj", f"the coordinate system of {name}")
    try:
        return pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    except (pyproj.exceptions.ProjError, UnicodeError):
        return None


def _is_true_to_scale(transformer: Any, x: float, y: float, metres: float) -> bool:
    """Measure 100 of the system's metres to the east and to the north."""
    lon, lat = transformer.transform([x + 100 / metres, x, x], [y, y, y + 100 / metres])
    lengths = transformer.target_crs.get_geod().line_lengths(lon, lat)
    return all(abs(true / 100 - 1) < _TOLERATED_SCALE for true in lengths)
