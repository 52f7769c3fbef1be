"""Gathers the rows that a reader finds, in any order and over any number of files, into `Fixes`."""

import os
import re
from collections import defaultdict
from dataclasses import replace
from itertools import count, groupby
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.dates import date_readings
from mec_gym._data.parsing.fixes import FixColumns, Fixes, clean, pair_up_stays
from mec_gym._data.parsing.ids import Namesakes, id_texts, is_rounded, natural_key, respelled
from mec_gym._data.parsing.numbers import Numbers
from mec_gym._data.parsing.positions import Positions
from mec_gym._data.parsing.reading import Column, ReadOptions, RowBatch, Tally, counted, line_in, shown
from mec_gym._data.parsing.source import stem_of
from mec_gym._data.parsing.times import Times
from mec_gym._errors import InputError
from mec_gym._limits import MAX_ROWS, MAX_SECONDS, MAX_USERS

_NO_ID = ("", "nan", "NaN", "NA", "N/A", "n/a", "null", "NULL", "None")
_MANY_ROWS = 20
Files = dict[str, slice]  # the rows of each file

_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./]?([01]\d)[-_./]?([0-3]\d)(?:[T_ -]?\d{6})?(?!\d)")
_DAY = re.compile(rf"(?i)[-_ .]?(?:{_DATE.pattern}|(?<![a-z])(?:day|date)[-_ =]?[\d-]+)")


class Collector:
    """What a trace reader hands its batches to.

    Attributes:
        simulated: Set by a reader whose positions are exact, so that none is taken for a GPS jump.
        gapless: Set by a reader whose fixes are the corners of paths.
        timeless: Set by a reader whose users stand still.
        folder: Whether the trace is a folder of files.
    """

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.tally = Tally(options)
        self.simulated = self.gapless = self.timeless = self.folder = False
        self.rows = self._kept = 0
        self._namesakes = Namesakes()
        self._ids_number_rows = True  # so far, no batch has had an id twice or a time that does not rise
        self._times = Times(self.tally)
        self._positions = Positions(self.tally)
        self._numbers: dict[str, Numbers] = defaultdict(lambda: Numbers(self.tally))
        self._codes: dict[str, int] = defaultdict(count(1).__next__, dict.fromkeys(_NO_ID, 0))
        self._parts: dict[str, list[np.ndarray]] = {"user": [], "time": [], "x": [], "y": [], "demand": []}
        self._ends: list[NDArray[np.float64]] = []  # of stays
        self._file_users: dict[str, str] = {}
        self._places: list[tuple[str, NDArray[np.uint32]]] = []

    def add(self, batch: RowBatch, user: str | None = None) -> None:
        """Take rows that have a time, a position and an id; or, without ids, rows that are all of one `user`."""
        self.rows += len(batch.lines)
        if self.rows > MAX_ROWS:
            raise InputError(f"{batch.file}: the trace has more than the limit of {MAX_ROWS:,} fixes")
        if "type" in batch.columns:
            ids = self._namesakes.apart(*(id_texts(batch.columns[role]) for role in ("id", "type", "time")))
            batch = replace(batch, columns={**batch.columns, "id": ids})
        codes = self._users(batch.columns["id"]) if user is None else self._users([user]).repeat(len(batch.lines))
        if len(self._codes) > MAX_USERS + len(_NO_ID):
            raise InputError(
                f"{batch.file}: the trace has more than the limit of {MAX_USERS:,} users. "
                "If the wrong column was taken for the id, name the right one with trace_columns."
            )
        numbers = self._numbers[batch.file]
        time = self._times.read(batch, numbers)
        x, y = self._positions.read(batch, numbers)
        if self._ids_number_rows:
            self._ids_number_rows = bool((np.diff(time) > 0).all()) and len(np.unique(codes)) == len(codes)
        end = time
        if "end" in batch.columns:
            end = self._times.read(replace(batch, columns={**batch.columns, "time": batch.columns["end"]}), numbers)
        keep = ~np.isnan(x)
        for reason, lacking in (("without a time", np.isnan(time + end)), ("without an id", codes == 0)):
            if (lacking := lacking & keep).any():
                self.tally.drop(reason, int(lacking.sum()), batch.where(int(lacking.argmax())))
                keep &= ~lacking
        demand = np.empty(0)
        if self.options.demand_column:
            if "demand" not in batch.columns:
                raise InputError(f"{batch.file} has no column {shown(self.options.demand_column)} for demand=trace")
            demand = numbers.read(batch, "demand")
            for row in np.flatnonzero(keep & ~(demand >= 0)).tolist():
                self.tally.bad_row(batch.where(row), f"the demand is {'negative' if demand[row] < 0 else 'missing'}")
            keep &= demand >= 0
        self._kept += int(keep.sum())
        self.tally.check(self._kept, last=False)
        columns: tuple[np.ndarray, ...] = (codes, time, x, y, demand)
        for part, values in zip(self._parts.values(), columns, strict=True):
            part.append(values[keep] if len(values) else values)
        self._ends += [end[keep]] if "end" in batch.columns else []
        self._places.append((batch.file, batch.lines[keep].astype(np.uint32)))

    def add_file(self, batch: RowBatch) -> None:
        """Take rows without ids. Their user is named at the end, after the file or its folder."""
        self._file_users[batch.file] = stem_of(Path(batch.file).name)
        self.add(batch, batch.file)

    def expect(self, user: str) -> None:
        """Take note of a user who may turn out to have no fix."""
        self._users([user])

    def finish(self, format: str, name: str) -> Fixes:
        """Return the fixes, sorted and cleaned. `name` is the file or folder, for messages."""
        self.tally.check(self._kept)
        self._positions.check()
        if not any(len(lines) for _, lines in self._places):
            raise InputError(f"{name} holds no fixes. {self.tally.notes()[-1]}")
        rows = FixColumns(*(np.concatenate(self._parts.pop(key)) for key in list(self._parts)))
        clock, seconds = self._in_seconds(rows, name)
        clock = self._join_files(rows, clock, name)
        extremes = [self._where(int(row)) for row in (rows.time.argmin(), rows.time.argmax())]
        for where, time in zip(extremes, (rows.time.min(), rows.time.max()), strict=True):
            if abs(time) > MAX_SECONDS:
                raise InputError(f"{where}: the time, {time:g} s, is out of all range. Mend it, or set time_unit.")
        degrees, crs = self._positions.finish(rows.x, rows.y, name)
        ids, rank = self._ids()
        rows.user = rank[rows.user]
        if self._ends:
            pair_up_stays(rows, seconds, self.tally)
        else:
            clean(rows, self.tally, degrees=degrees, exact=self.simulated or self.timeless, timed=clock != "slots")
        starts = np.flatnonzero(np.diff(rows.user, prepend=-1, append=-1))
        self._check_users(ids, rows, starts, name)
        return Fixes(
            format=format,
            ids=tuple(ids[k] for k in rows.user[starts[:-1]].tolist()),
            starts=starts,
            time=rows.time,
            x=rows.x,
            y=rows.y,
            demand=rows.demand,
            degrees=degrees,
            crs=crs,
            clock="none" if self.timeless else clock,
            gapless=self.gapless,
            stays=bool(self._ends),
            earliest=Path(extremes[0]).name,
            latest=Path(extremes[1]).name,
            notes=tuple(self.tally.notes(len(rows.time) // (2 if self._ends else 1))),
        )

    def _in_seconds(self, rows: FixColumns, name: str) -> tuple[str, NDArray[np.float64]]:
        """Settle the unit of the times, and return their clock and the length of each stay."""
        if not self._ends:
            return self._times.finish(rows.time, name), np.empty(0)
        if len(self._ends) < len(self._places):
            raise InputError(f"{name}: only some of the files have a column of end times. Give each kind by itself.")
        clock = self._times.finish(times := np.concatenate([rows.time, *self._ends]), name)
        rows.time, ends = np.split(times, 2)
        seconds = ends - rows.time + np.where(self._times.of_day & (ends < rows.time), 86_400, 0)
        if np.median(seconds) < 0 or seconds.max() > MAX_SECONDS:
            raise InputError(f"{name}: its end times do not follow its times. Leave them out: trace_columns=_=NAME.")
        return clock, seconds

    def _join_files(self, rows: FixColumns, clock: str, name: str) -> str:
        """Date times of day by their files' names, name the users of files without ids, and return the clock."""
        files: Files = {}
        end = 0
        for file, lines in self._places:
            if len(lines):
                files[file] = slice(files[file].start if file in files else end, end := end + len(lines))
        if self._times.of_day and (days := _days_of(files)):
            self.tally.remark("The times of day are put on the dates in the files' names.")
            for own, day in zip(files.values(), days, strict=True):
                rows.time[own] += day
            clock = "dates"
        if not self._file_users and len(files) == 1:
            return clock
        spans = _spans_of(files, rows)
        if unnamed := [file for file in files if file in self._file_users]:
            own_spans = spans[np.isin(spans[:, 0], [self._codes[file.strip()] for file in unnamed])]
            self._file_users.update(zip(unnamed, _users_of(unnamed, own_spans, self.tally), strict=True))
        if _overlap(spans):
            cause = f"the files of {name} hold the same users at the same times, as two runs or undated days do"
            if clock != "dates" and not self.options.format:
                raise InputError(
                    f"{cause}. Set trace to one file, or put the dates in the files' names. "
                    "To merge them, set trace_format=table."
                )
            self.tally.warn(f"{cause}. They were merged.")
        return clock

    def _ids(self) -> tuple[list[str], NDArray[np.int32]]:
        """Return the ids in natural order, and the place among them of each code."""
        written = [self._file_users.get(text, text) for text, code in self._codes.items() if code]  # by code, from 1
        spelled = written if self.simulated else respelled(written)
        ids = sorted(set(spelled), key=natural_key)
        if joined := len(set(written)) - len(ids):
            self.tally.remark(f"Joined {counted(joined, 'id')} to another spelling of the same id.")
        if rounded := next(filter(is_rounded, written), None):
            self.tally.warn(f"ids such as {shown(rounded)} have lost digits, so users may have become one.")
        rank = {text: k for k, text in enumerate(ids)}
        return ids, np.array([0, *map(rank.__getitem__, spelled)], np.int32)

    def _check_users(self, ids: list[str], rows: FixColumns, starts: NDArray[np.int64], name: str) -> None:
        if lost := np.setdiff1d(np.arange(len(ids)), rows.user[starts[:-1]]).tolist():
            self.tally.remark(f"Left out {counted(len(lost), 'user')} without a fix, such as {shown(ids[lost[0]])}.")
        if len(starts) - 1 == len(rows.time) >= _MANY_ROWS and np.ptp(rows.time) > 0:
            raise InputError(
                f"{name}: each of the {len(rows.time):,} fixes has an id of its own, so nobody moves. If that column "
                "only numbers the rows, name the users' column: trace_columns=id=NAME. For users who stand still, set "
                "trace_format=static."
            )
        if self.folder and self._ids_number_rows and self.rows > 2 * len(self._places) > 2:
            self.tally.warn(
                "no file has an id twice, so the id column may only number the rows. If each file is one "
                "user, leave that column out: trace_columns=_=NAME."
            )

    def _users(self, column: Column) -> NDArray[np.int32]:
        if isinstance(column, list) and len(column) > 100 and len(set(column[:100])) < 3:  # sorted by user: go by runs
            runs = [(self._codes[text.strip()], len(list(run))) for text, run in groupby(column)]
            return np.repeat(*np.array(runs, np.int32).T)
        if isinstance(column, list):
            return np.fromiter(map(self._codes.__getitem__, map(str.strip, column)), np.int32, len(column))
        values, which = np.unique(column, return_inverse=True)
        return self._users(id_texts(values))[which]

    def _where(self, row: int) -> str:
        for file, lines in self._places:
            if row < len(lines):
                return line_in(file, int(lines[row]))
            row -= len(lines)
        raise IndexError(row)


def _days_of(files: Files) -> list[float] | None:
    """Return when the day of each file began, if their names give several."""
    dates = [_DATE.findall(file)[-1:] for file in files]
    days = [day for date in dates if date and (day := date_readings("-".join(date[0]))[0]) is not None]
    return days if len(days) == len(files) and len(set(days)) > 1 else None


def _spans_of(files: Files, rows: FixColumns) -> NDArray[np.float64]:
    """Return a row for each user of each file: the user, its first and last time, and a checksum of its positions."""
    spans = []
    for own in files.values():
        order = own.start + np.argsort(rows.user[own], kind="stable")
        user, time = rows.user[order], rows.time[order]
        first = np.flatnonzero(np.diff(user, prepend=-1))
        ends = [extreme.reduceat(time, first) for extreme in (np.minimum, np.maximum)]
        spans.append(np.column_stack([user[first], *ends, np.add.reduceat(rows.x[order], first)]))
    return np.concatenate(spans)


def _overlap(spans: NDArray[np.float64]) -> bool:
    """Tell whether users who are in several files spend much of their time in two at once. A copy does not count."""
    user, first, last, _ = np.unique(spans, axis=0).T
    again = user[1:] == user[:-1]
    shared = np.maximum(np.minimum(last[1:], last[:-1]) - first[1:], 0)[again].sum()
    return bool(shared > (last - first)[np.isin(user, user[1:][again])].sum() / 4)


def _users_of(files: list[str], spans: NDArray[np.float64], tally: Tally) -> list[str]:
    """Name the user of each file without ids, by the first rule that puts nobody in two files at once."""
    files = [file.strip("<>") for file in files]
    root = os.path.commonpath([Path(file).parent for file in files])
    paths = [Path(file).relative_to(root) for file in files]
    stems = [stem_of(path.name) for path in paths]
    undated = [_DAY.sub("", stem).strip("-_ ") or Path(root).name for stem in stems]
    rules = {"each file's name is a user, whatever the day in it": undated} if len(set(undated)) < len(files) else {}
    if any(len(path.parts) > 1 for path in paths) and all(_DAY.sub("", path.parts[0]) for path in paths):
        tops = [stem_of(path.parts[0]) if re.search(r"\.[a-z]", path.parts[0]) else path.parts[0] for path in paths]
        rules = {"each subfolder is one user": tops, **rules}
    for rule, users in rules.items():
        if not _overlap(np.column_stack([np.unique(users, return_inverse=True)[1], spans[:, 1:]])):
            tally.remark(f"There is no id column, so {rule}.")
            return users
    tally.remark("There is no id column, so each file is one user.")
    if len(set(stems)) == len(stems):
        return stems
    tally.warn("files of one name overlap in time, as do those of one subfolder, so each was taken for another user.")
    return [path.as_posix() for path in paths]
