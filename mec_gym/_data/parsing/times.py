"""A column of times: numbers in some unit, dates, or times of day."""

import math
import re
from datetime import datetime
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.column_names import UNUSED_DATE
from mec_gym._data.parsing.dates import CLOCK, COMPACT, clock_seconds, date_readings, hours_and_seconds, seconds_of
from mec_gym._data.parsing.numbers import Numbers, is_missing, looks_numeric
from mec_gym._data.parsing.reading import Column, RowBatch, Tally, shown
from mec_gym._errors import InputError
from mec_gym._scenario.columns import parse_columns

_SHORT_DATE = re.compile(r"(\d\d)-(0[1-9]|1[0-2])-([0-2]\d|3[01])(?!\d)")
_MIDNIGHT = re.compile(r"[ T]00:00(?::00[.0]*)?$")  # as a workbook or a data frame has it after a date
_DOTTED_DATE = re.compile(r"\d+\.\d\d?\.\d")
_EARLIEST_EPOCH = 3e8  # 1979: smaller numbers are a simulation's own clock
_DAY = 86_400
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "days": 86400.0}
_WORDS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_EXCEL_1970 = 25_569
_EXCEL_1990, _EXCEL_2060 = 32_874, 58_441


class MonthComesFirst(Exception):
    """A date has shown that the file, read day first so far, must be read again."""


class Times:
    """Reads the times of one trace, over all its files. A missing time is NaN."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._format = tally.options.date_format
        self._kind: str | None = None
        self._units: set[str | None] = set()
        self.of_day = self._days_alone = self._day_first_proven = False
        self._ambiguous: str | None = None
        self._zoned: dict[bool, str] = {}
        self._hours: dict[int, float] = {}  # when each hour began, by the hash of its spelling
        named = parse_columns(tally.options.columns)
        self._time_alone = "time" in named and "date" not in named
        self._unused_days: set[str] = set()

    def read(self, batch: RowBatch, numbers: Numbers) -> NDArray[np.float64]:
        """Return a batch's times, in a unit that `finish` settles."""
        column = self._with_dates(batch)
        kind = self._kind_of(column) if self._kind is None or not isinstance(column, list) else self._kind
        self._kind = self._kind or kind
        if kind == "native":
            assert isinstance(column, np.ndarray)
            zero = np.datetime64(0, "s") if column.dtype.kind == "M" else np.timedelta64(0, "s")
            return np.asarray((column - zero) / np.timedelta64(1, "s"), dtype=np.float64)
        if kind in ("number", None):
            self._units.add(batch.units.get("time"))
            self._days_alone |= "time" not in batch.columns
            return numbers.read(RowBatch(batch.file, batch.lines, {**batch.columns, "time": column}), "time")
        texts = column if isinstance(column, list) else [f"{number:.0f}" for number in column.tolist()]
        fast = kind == "date" and "%" not in (self._format or "")
        values = self._by_hour(texts, batch) if fast else np.full(len(texts), math.nan)
        known: dict[str, float] = {}
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if (text := texts[row]) not in known:
                known[text] = math.nan if is_missing(text) else self._one(text.strip(), batch, row)
            values[row] = known[text]
        return values

    def finish(self, values: NDArray[np.float64], name: str) -> str:
        """Turn all the values into seconds, in place, and return their clock: "dates", "seconds" or "slots"."""
        if self._ambiguous and not self._day_first_proven:
            raise InputError(
                f"{self._ambiguous} is ambiguous: the day or the month may come first. "
                "Set date_format to day-first or month-first."
            )
        if len(self._zoned) == 2:
            raise InputError(f"{self._zoned[False]}: this time has no UTC offset, but {self._zoned[True]} has one")
        self.of_day = self._kind == "clock" or self._tally.options.time_unit == "hhmmss"
        if self._kind == "clock":
            note = "Times are read as hours:minutes[:seconds], of one day unless the files' names are dates."
            self._tally.remark(note)
        if self._kind == "number":
            unit = self._unit(values, name)
            if unit == "slots":
                return "slots"
            _to_seconds(values, unit, name)
        if self._unused_days and values.any():
            self._tally.remark("The times are read on their own, without the column of dates.")
        if len(self._unused_days) > 1 and 0 < values.max() <= _DAY:
            days = " and ".join(map(shown, sorted(self._unused_days)[:2]))
            self._tally.warn(
                f"the rows are of several days, such as {days}, but their times were all read as of one day. "
                "If the times begin again each day, join date and time into one column."
            )
        return "dates" if self._kind == "date" or np.median(values) > _EARLIEST_EPOCH else "seconds"

    def _with_dates(self, batch: RowBatch) -> Column:
        """Return the time column, joined to the date column where it holds only the time of day."""
        if "time" not in batch.columns:
            return batch.columns["date"]
        times, dates = batch.columns["time"], batch.columns.get("date")
        if dates is None:
            return self._without(batch.columns.get(UNUSED_DATE, []), times)
        if not isinstance(times, list) and times.dtype.kind == "m" and np.asarray(dates).dtype.kind == "M":
            return np.asarray(dates + times)
        if not isinstance(times, list) or not any(CLOCK.match(text.strip()) for text in times[:100]):
            small = all(looks_numeric(str(t)) and len(str(t)) < 9 for t in times[:100])
            if small and not self._time_alone and len(set(map(str, dates))) > 1:
                raise InputError(
                    f"{batch.where(0)}: it is ambiguous whether the times count from each row's date or from one "
                    "start. Join the two into one column; or, if they count from one start, name the time and not "
                    "the date: trace_columns=time=NAME."
                )
            return self._without(dates, times)
        bare = {day: _MIDNIGHT.sub("", str(day).strip()) for day in set(dates)}
        days = [bare.get(day, "") for day in dates]
        dated = self._kind == "date" or "%" in (self._format or "")
        if self._time_alone and not dated and all(date_readings(day)[:2] == (None, None) for day in days[:100]):
            return self._without(dates, times)  # such as days of the week
        pairs = zip(days, times, strict=True)
        return ["" if is_missing(day) or is_missing(time) else f"{day} {time.strip()}" for day, time in pairs]

    def _without(self, dates: Column, times: Column) -> Column:
        """Return the times as they are, and remember whether the dates beside them differ."""
        if len(self._unused_days) < 2:
            distinct = set(dates) if isinstance(dates, list) else np.unique(dates)
            self._unused_days.update(text for day in distinct if not is_missing(text := str(day).strip()))
        return times

    def _unit(self, values: NDArray[np.float64], name: str) -> str:
        if self._tally.options.time_unit:
            return self._tally.options.time_unit
        if len(self._units) > 1 or "steps" in self._units or (self._days_alone and values.max() < _EARLIEST_EPOCH):
            raise InputError(
                f"{name}: the unit of time is ambiguous. Set time_unit to s, ms, min, days, slots or "
                "another; or, if the times are in another column, set trace_columns=time=NAME."
            )
        return self._units.pop() or _unit_of(values, self._tally, name)

    def _kind_of(self, column: Column) -> str | None:
        if not isinstance(column, list) and column.dtype.kind in "Mm":
            return "native"
        sample = list(islice((text for value in column if not is_missing(text := str(value).strip())), 21))
        kinds = [self._kind_of_text(text) for text in sample]
        return max(("number", "date", "clock"), key=kinds.count) if kinds else None

    def _kind_of_text(self, text: str) -> str:
        if "%" in (self._format or "") or (COMPACT.fullmatch(text) and not self._tally.options.time_unit):
            return "date"
        if looks_numeric(text) and not _DOTTED_DATE.match(text):
            return "number"
        return "clock" if CLOCK.fullmatch(text) else "date"

    def _by_hour(self, texts: list[str], batch: RowBatch) -> NDArray[np.float64]:
        """The fast way: read one date of each hour with care, and only the minutes and seconds of the others."""
        hours, values = hours_and_seconds(texts)
        rows = np.flatnonzero(~np.isnan(values))
        keys, first, which = np.unique(hours[rows], return_index=True, return_inverse=True)
        for row in np.sort(rows[first]).tolist():
            if (key := int(hours[row])) not in self._hours:
                self._hours[key] = float(np.round(self._one(texts[row].strip(), batch, row) - values[row]))
        values[rows] += np.array([self._hours[key] for key in keys.tolist()])[which]
        return values

    def _one(self, text: str, batch: RowBatch, row: int) -> float:
        if self._format is None and _SHORT_DATE.match(text):
            raise InputError(
                f"{batch.where(row)}: the date {shown(text)} is ambiguous: the year may come first or last. Set "
                "date_format to day-first, month-first, or a pattern such as '%y-%m-%d %H:%M:%S'."
            )
        try:
            if self._kind == "clock":
                return clock_seconds(text)
            if self._format and "%" in self._format:
                return seconds_of(datetime.strptime(text, self._format))
            return self._date(text, batch, row)
        except ValueError:
            order = self._format or ("day-first" if self._day_first_proven else "")
            expected = "a time of day" if self._kind == "clock" else f"a {order} date".replace("  ", " ")
            joined = {"date", "time"} <= batch.columns.keys()
            hint = "; trace_columns=_=NAME leaves out the column of dates" if joined else ""
            self._tally.bad(batch.where(row), f"the time {shown(text)} is not {expected} (see date_format{hint})")
            return math.nan

    def _date(self, text: str, batch: RowBatch, row: int) -> float:
        day_first, month_first, zoned = date_readings(text)
        if self._format is None and day_first != month_first:
            if day_first is None and not self._day_first_proven:
                raise MonthComesFirst
            self._day_first_proven |= month_first is None
            self._ambiguous = self._ambiguous or f"{batch.where(row)}: the date {shown(text)}"
        seconds = month_first if self._format == "month-first" else day_first
        if seconds is None:
            raise ValueError(text)
        if zoned not in self._zoned:
            self._zoned[zoned] = batch.where(row)
        return seconds


def _unit_of(values: NDArray[np.float64], tally: Tally, name: str) -> str:
    """Return the unit of times that state none, and refuse those that look as if they were not a count of seconds."""
    sample = values[:: len(values) // 100_000 + 1]
    for unit, looks_so, meaning in (
        ("excel", _look_like_serial_dates, "a spreadsheet's dates"),
        ("hhmmss", _look_like_clock_digits, "hours, minutes and seconds run together"),
    ):
        if looks_so(sample):
            raise InputError(
                f"{name}: times such as {sample.max():.12g} are ambiguous: they look like {meaning}. "
                f"Set time_unit={unit} if they are, or time_unit=s if they are seconds."
            )
    typical = np.median(np.abs(values))
    # Dates from 1973 to 5138 have a size of their own in each unit.
    unit = "s" if typical < 1e11 else "ms" if typical < 1e14 else "us" if typical < 1e17 else "ns"
    tally.remark(f"Times are read as {_WORDS[unit]} (time_unit).")
    return unit


def _to_seconds(values: NDArray[np.float64], unit: str, name: str) -> None:
    """Convert times in place."""
    if unit == "excel":
        values[:] = np.round((values - _EXCEL_1970) * 86400, 3)
    elif unit == "hhmmss":
        if (wrong := ~_is_clock(values)).any():
            raise InputError(f"{name}: the time {values[wrong][0]:.12g} is not hhmmss (time_unit)")
        values[:] = values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100
    else:
        values *= _SECONDS[unit]


def _is_clock(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (values >= 0) & (values < 240_000) & (values % 10_000 < 6000) & (values % 100 < 60)


def _look_like_clock_digits(values: NDArray[np.float64]) -> bool:
    """A count of seconds that passes a multiple of 10,000 would have 60 to 99 among its hundreds."""
    if not _is_clock(values).all() or values.min() // 10_000 == values.max() // 10_000:
        return False
    return len(np.unique(values[values % 1000 > 0])) >= 10


def _look_like_serial_dates(values: NDArray[np.float64]) -> bool:
    """Days of the recent decades, with the endless decimals that a time of day gives."""
    endless = np.abs(values * 1000 - np.round(values * 1000)) > 1e-3
    low, high = values.min(), values.max()
    return bool(low >= _EXCEL_1990 and high <= _EXCEL_2060 and high - low < 2000 and endless.mean() > 0.3)
