"""The position columns of a trace or of sites, as metres or as degrees of longitude (x) and latitude (y)."""

import re

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.crs import METRES, Floats, to_known_units
from mec_gym._data.parsing.limits import MAX_METRES
from mec_gym._data.parsing.numbers import Numbers, is_missing
from mec_gym._data.parsing.reading import Column, RowBatch, Tally, shown
from mec_gym._errors import InputError

POINT = re.compile(r"\s*(?:srid=\d+;)?point\s*z?\s*\(\s*(\S+)\s+([^\s)]+)(?: [^\s)]+)?\s*\)\s*", re.IGNORECASE)
PAIR = re.compile(r"\s*[(\[]?(-?\d+(?:[.,]\d+)?) ?[/;, ] ?(-?\d+(?:[.,]\d+)?)[)\]]?\s*")
_PLAIN_POINTS = re.compile(r"(?:POINT ?\([-.\d]+ [-.\d]+\)\n)*+")
_TOLERATED_OFF_GLOBE = 0.01  # receivers do log a few impossible fixes; more means that the columns are mixed up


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
                self._first_off_globe = self._first_off_globe or (
                    f"{batch.where(row)}: latitude {y[row]:g}, longitude {x[row]:g} is not on the globe"
                )
                self._leave_out(off, "off the globe", batch, x, y)
            return x, y
        far = (np.abs(x) > MAX_METRES) | (np.abs(y) > MAX_METRES)
        if far.any():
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
            system = self._usually_degrees or (abs(x[0]) > 90 and resembles_degrees(x, y))
        if not system and self._unit_is_assumed and resembles_degrees(x, y):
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


def resembles_degrees(x: Floats, y: Floats) -> bool:
    """Tell whether positions have the range, the small spread and the many decimals of a town's degrees."""
    points = np.column_stack([x[:: len(x) // 100_000 + 1], y[:: len(y) // 100_000 + 1]])
    low, high = np.quantile(points, [0.05, 0.95], axis=0)
    spread = (high - low).max()
    fine = (np.abs(points * 100 - np.round(points * 100)) > 1e-3).any()
    return bool(np.abs([low, high]).max() <= 180 and (0 < np.ptp(points, axis=0).max() < 1 or (spread < 10 and fine)))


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
                tally.bad(
                    batch.where(row), f"the position {shown(texts[row])} is not a pair such as POINT(number number)"
                )
        for group, role in enumerate((first, second), 1):
            columns[role] = [match[group] if match else "" for match in matches]
    return RowBatch(batch.file, batch.lines, columns, batch.units)
