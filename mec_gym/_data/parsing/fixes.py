"""A trace's fixes: sorted, and without repeats and GPS jumps, whatever the order of the rows."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.dates import date_text
from mec_gym._data.parsing.reading import Tally, counted
from mec_gym._numba.jit import kernel

Floats = NDArray[np.float64]

DEFAULT_MAX_SPEED = 50.0
_NOISE_METRES = 100.0  # fixes a second apart differ by this much in a street between tall houses
_METRES_PER_DEGREE = 111_195.0
_LOOK_BACK = 12
_BREAK_COST = 5.5  # fixes that may be dropped to avoid one impossible step; past that the user did move


@dataclass(frozen=True, eq=False)
class Fixes:
    """Clean fixes, sorted by user in natural order of id, then by time. Only two stays may meet at one time."""

    format: str
    ids: tuple[str, ...]
    starts: NDArray[np.int64]  # user k has the fixes from starts[k] up to starts[k + 1]
    time: Floats
    x: Floats  # metres, or degrees east
    y: Floats  # metres, or degrees north
    demand: Floats  # gigacycles; empty unless it was asked for
    degrees: bool
    crs: str | None  # whose metres they are
    clock: str  # "seconds"; "dates" (seconds since 1970); "slots"; or "none", for users who stand still
    gapless: bool  # the fixes are the corners of exact paths, however far apart in time
    stays: bool  # the fixes come in pairs, the start and the end of a stay, and the user is absent between pairs
    earliest: str  # the file and line of the first time
    latest: str
    notes: tuple[str, ...]

    def digest(self) -> str:
        """Identify the data by its content. A sample of the fixes is enough for that, and quick."""
        sample = np.array([values[:: len(values) // 100_000 + 1] for values in (self.time, self.x, self.y)])
        return hashlib.sha256(sample.tobytes()).hexdigest()[:16]

    def moment(self, time: float) -> str:
        """Write a time as `start_time` takes it."""
        return date_text(time) if self.clock == "dates" else f"{time:.10g}"


@dataclass
class FixColumns:
    """Columns of fixes that are reordered and thinned together."""

    user: NDArray[np.int32]
    time: Floats
    x: Floats
    y: Floats
    demand: Floats  # may be empty

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> None:
        """Keep these rows. One column is copied at a time, to bound the memory."""
        for name in ("user", "time", "x", "y", "demand")[: 5 if len(self.demand) else 4]:
            setattr(self, name, getattr(self, name)[rows])

    def simultaneous(self) -> NDArray[np.bool_]:
        """Mark each row that has the user and the time of the row before it."""
        return np.concatenate([[False], (self.user[1:] == self.user[:-1]) & (self.time[1:] == self.time[:-1])])


def clean(rows: FixColumns, tally: Tally, *, degrees: bool, exact: bool, timed: bool) -> None:
    """Sort the rows by user and time, and leave each user one plausible fix at each of its times."""
    _sort(rows)
    repeated = rows.simultaneous()
    repeated[1:] &= (rows.x[1:] == rows.x[:-1]) & (rows.y[1:] == rows.y[:-1])
    _drop(rows, repeated, "repeated", tally)
    if (clashes := int(rows.simultaneous().sum())) > len(rows.time) / 4:
        tally.warn(
            f"{clashes:,} of {len(rows.time):,} fixes put a user in a second place at one time. The times may "
            "have been rounded, or the id may be another column (trace_columns)."
        )
    if timed and (tally.options.max_speed or not exact):
        _drop_jumps(rows, tally, degrees)
    _drop(rows, rows.simultaneous(), "giving a user a second position at one time", tally)


def pair_up_stays(rows: FixColumns, seconds: Floats, tally: Tally) -> None:
    """Turn each row, the start of a stay of so many `seconds`, into a fix at its start and one at its end.

    Of two stays that overlap, the later one holds; if it ends first, the user returns to the other.
    """
    tally.drop("ending before they start", int((seconds < 0).sum()))
    order = np.lexsort((rows.y, rows.x, -seconds, rows.time, rows.user))
    rows.take(order := order[seconds[order] >= 0])
    start, end, row = rows.time.round(6), (rows.time + seconds[order]).round(6), np.arange(len(order))
    following = np.where(np.diff(rows.user, append=-1) == 0, np.roll(start, -1), np.inf)
    if overlapping := np.count_nonzero(end > following):
        tally.remark(f"The next stay begins before the end of {counted(int(overlapping), 'stay')}, and takes over.")
    rank = rows.user * np.int64(len(row)) + np.argsort(np.argsort(end, kind="stable"))
    # The user's stay that ends last so far.
    longest = np.maximum.accumulate(np.where(rank == np.maximum.accumulate(rank), row, 0))
    times = np.ravel([start, np.minimum(end, following), end, np.minimum(end[longest], following)], "F").reshape(-1, 2)
    keep = np.column_stack([start < following, times[1::2, 0] < times[1::2, 1]]).ravel()
    rows.take(np.column_stack([row, longest]).ravel()[keep].repeat(2))
    rows.time = times[keep].ravel()


def _sort(rows: FixColumns) -> None:
    np.round(rows.time, 6, out=rows.time)  # so that a time is the same number in every unit and spelling
    rows.take(_order(rows))
    tied = rows.simultaneous()
    tied[:-1] |= tied[1:]
    columns: list[np.ndarray] = [column for column in (rows.demand, rows.y, rows.x) if len(column)]
    order = np.lexsort((*(column[tied] for column in columns), rows.time[tied], rows.user[tied]))
    for column in columns:
        column[tied] = column[tied][order]


def _order(rows: FixColumns) -> NDArray[np.intp]:
    """As `np.lexsort`, but a user at a time: files mostly hold each user's fixes in order, or newest first."""
    order = np.argsort(rows.user, kind="stable")
    for own in np.split(order, np.cumsum(np.bincount(rows.user))[:-1]):
        own[:] = own[np.argsort(rows.time[own], kind="stable")]
    return order


def _drop(rows: FixColumns, unwanted: NDArray[np.bool_], reason: str, tally: Tally) -> None:
    if unwanted.any():
        tally.drop(reason, int(unwanted.sum()))
        rows.take(~unwanted)


def _drop_jumps(rows: FixColumns, tally: Tally, degrees: bool) -> None:
    speed = tally.options.max_speed or DEFAULT_MAX_SPEED
    starts = np.flatnonzero(np.diff(rows.user, prepend=-1, append=-1))
    jumps = np.zeros(len(rows.time), np.bool_)
    fast = _mark_jumps(starts, rows.time, rows.x, rows.y, degrees, speed, jumps)
    steps = len(jumps) - len(starts) + 1
    if tally.options.max_speed is None and fast > max(steps / 3, 4 if degrees else 0):
        tally.warn(
            f"{fast:,} of {counted(steps, 'step')} are faster than {speed:g} m/s, too many for GPS jumps, so "
            "all were kept. Check the id column (trace_columns), time_unit and position_unit, or set max_speed."
        )
    else:
        _drop(rows, jumps, f"as GPS jumps faster than {speed:g} m/s (max_speed)", tally)


@kernel
def _metres(x: Floats, y: Floats, i: int, j: int, degrees: bool) -> float:
    east, north = abs(x[i] - x[j]), abs(y[i] - y[j])
    if degrees:
        east = min(east, abs(360.0 - east)) * math.cos(math.radians(y[i] + y[j]) / 2) * _METRES_PER_DEGREE
        north *= _METRES_PER_DEGREE
    return math.sqrt(east * east + north * north)


@kernel
def _mark_jumps(
    starts: np.ndarray, time: Floats, x: Floats, y: Floats, degrees: bool, speed: float, jumps: NDArray[np.bool_]
) -> int:
    """Mark the fixes off each user's longest chain of possible steps, and return how many steps were too fast.

    A chain, unlike a pass that trusts the last fix it kept, survives a track that begins with a jump.
    """
    total = 0
    for user in range(len(starts) - 1):
        first, count = starts[user], starts[user + 1] - starts[user]
        fast = 0
        for i in range(first + 1, first + count):
            fast += _metres(x, y, i, i - 1, degrees) > speed * (time[i] - time[i - 1]) + _NOISE_METRES
        total += fast
        if fast == 0:
            continue
        score = np.empty(count)
        before = np.empty(count, np.int64)
        last = 0
        for i in range(count):
            score[i], before[i] = 1.0, -1
            for j in range(i - 1, max(i - _LOOK_BACK, 0) - 1, -1):
                if score[j] + 1.0 <= score[i]:
                    continue
                metres = _metres(x, y, first + i, first + j, degrees)
                possible = metres <= speed * (time[first + i] - time[first + j]) + _NOISE_METRES
                # Of two chains with as many fixes, the shorter one wins.
                value = score[j] + 1.0 - 1e-8 * metres - (0.0 if possible else _BREAK_COST)
                if value > score[i]:
                    score[i], before[i] = value, j
            if score[i] > score[last]:
                last = i
            jumps[first + i] = True
        while last >= 0:
            jumps[first + last] = False
            last = before[last]
    return total
