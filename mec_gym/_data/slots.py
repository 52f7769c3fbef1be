"""From fixes to the times of the slots, and to each user's position in each slot."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.dates import date_readings, duration_text
from mec_gym._data.parsing.fixes import Fixes
from mec_gym._data.parsing.reading import counted
from mec_gym._data.projection import Projection, bounds
from mec_gym._errors import InputError, WarningNote
from mec_gym._limits import MAX_SLOTS, MAX_USER_SLOTS
from mec_gym._map.geography import PAPER_SLOTS, Trace
from mec_gym._map.topology import Area
from mec_gym._numba.jit import kernel
from mec_gym._scenario.settings import Scenario

_EVERYWHERE = (-math.inf, -math.inf, math.inf, math.inf)
_LESS = "Raise slot_seconds, choose a part with start_time and end_time, or take fewer users."
_SURVEY_POSITIONS = 4_000_000  # in memory at once, and kept for fitting the grid

Floats = NDArray[np.float32]
DEFAULT_MAX_GAP = 900.0
TOLERANCE = 1e-5  # seconds within which a fix is at a slot's time
_DAY = 86_400.0


class TooShort(InputError):
    """The trace has under two slots; with `slot_seconds` it would have enough."""

    def __init__(self, message: str, slot_seconds: float | None = None) -> None:
        super().__init__(message)
        self.slot_seconds = slot_seconds


@dataclass(frozen=True)
class TimeWindow:
    """Slot j is at `first` + j x `step`, on the trace's own clock. Longer gaps than `max_gap` are absences."""

    first: float
    step: float
    slots: int
    max_gap: float


@dataclass(frozen=True, eq=False)
class Slotted:
    """A trace, with a sample of the positions of all its users: the grid must not change with `users`."""

    trace: Trace
    x: Floats
    y: Floats
    notes: tuple[str, ...]


def slotted(fixes: Fixes, projection: Projection, area: Area | None, scenario: Scenario, name: str) -> Slotted:
    """Interpolate the chosen users at the time of each slot. A user outside `area`, in metres, is inactive."""
    window = _window_of(fixes, scenario, name)
    sampler = _Sampler(fixes, *projection.to_metres(fixes.x, fixes.y), window, area or _EVERYWHERE)
    users = np.arange(len(fixes.ids))
    if selected := any(value is not None for value in (area, scenario.start_time, scenario.end_time)):
        begin, end = fixes.time[fixes.starts[:-1]], fixes.time[fixes.starts[1:] - 1]
        users = users[(begin <= window.first + window.step * window.slots) & (end >= window.first - TOLERANCE)]
    _check_users(scenario.users, len(users), name, selected)
    _check_size(scenario.users or len(users), window, MAX_USER_SLOTS, name)
    _check_size(len(users), window, 10 * MAX_USER_SLOTS, name)
    present, x, y = sampler.survey(users)
    if not present.any():
        raise InputError(
            f"{name}: no user is in the chosen area and time at any slot. Set area, as west,south,east,north, within "
            f"{projection.area_text(bounds(sampler.x, sampler.y))}, or change start_time, end_time or slot_seconds."
        )
    users = users[present] if selected else users
    _check_users(scenario.users, len(users), name, selected)
    notes = [_slots_note(fixes, window, scenario), *_absence_notes(len(fixes.ids), len(users), int(present.sum()))]
    if scenario.users and scenario.users < len(users):
        notes.append(f"Took {scenario.users:,} of the {len(users):,} users, spread evenly over their ids.")
        users = users[np.arange(scenario.users) * len(users) // scenario.users]
    try:
        arrays = sampler.positions(users)
    except MemoryError:
        raise InputError(
            f"{name} has {len(users):,} users over {window.slots:,} slots, which take "
            f"{9e-9 * len(users) * window.slots:.1f} GB: more memory than is free. {_LESS}"
        ) from None
    share = np.count_nonzero(arrays[2]) / arrays[2].size
    notes.append(f"Active share: {share:.1%}, or {share * len(users):,.1f} of {counted(len(users), 'user')} per slot.")
    if (empty := window.slots - np.count_nonzero(arrays[2].any(axis=1))) > window.slots / 2:
        notes.append(
            WarningNote(
                f"nobody is active in {empty:,} of the {window.slots:,} slots. Choose a part with start_time and "
                f"end_time{'' if fixes.stays or fixes.gapless else ', or raise max_gap_seconds'}."
            )
        )
    elif empty:
        notes.append(f"Nobody is active in {empty:,} of the {window.slots:,} slots.")
    slots = (scenario.slots or PAPER_SLOTS) if fixes.clock == "none" else window.slots
    if slots * len(users) > MAX_USER_SLOTS:
        _check_size(len(users), TimeWindow(0.0, 0.0, slots, 0.0), MAX_USER_SLOTS, name)
    read_only: list[np.ndarray] = [np.broadcast_to(array, (slots, len(users))) for array in arrays]
    ids, (xs, ys, active) = tuple(fixes.ids[user] for user in users.tolist()), read_only
    trace = Trace(ids, xs, ys, active, window.first, window.step or 1.0, fixes.clock == "dates", fixes.digest())
    if len(fixes.demand):  # it is interpolated as a coordinate is
        demand = replace(sampler, x=fixes.demand, y=fixes.demand, area=_EVERYWHERE).positions(users)[0]
        trace = replace(trace, demand=np.broadcast_to(demand, xs.shape))
    return Slotted(trace, x, y, tuple(notes))


def _check_users(wanted: int | None, available: int, name: str, selected: bool) -> None:
    if wanted and wanted > available:
        within = " in the chosen area and time" if selected else ""
        raise InputError(f"setting 'users' is {wanted:,}, but {name} has only {available:,}{within}")


def _check_size(users: int, window: TimeWindow, most: int, name: str) -> None:
    if users * window.slots > most:
        raise InputError(
            f"{name} has {users:,} users over {window.slots:,} slots, more than the limit of {most:,} user-slots. "
            + _LESS
        )


def _slots_note(fixes: Fixes, window: TimeWindow, scenario: Scenario) -> str:
    if fixes.clock == "none":
        return "The users stand still."
    note = f"Slots: {window.slots:,} of {scenario.slot_seconds:g} s, the first at {fixes.moment(window.first)}."
    if fixes.gapless or fixes.stays:
        return f"{note} A user stands still during a stay, and is inactive between stays." if fixes.stays else note
    seconds = window.max_gap * (scenario.slot_seconds if fixes.clock == "slots" else 1)
    return f"{note} A user is inactive in gaps over {duration_text(seconds)} (max_gap_seconds)."


def _absence_notes(total: int, kept: int, present: int) -> list[str]:
    if kept < total:
        return [f"Left out {counted(total - kept, 'user')} who never appear in the chosen area and time."]
    if present < total:
        kind = WarningNote if present < total / 2 else str
        return [kind(f"{total - present:,} of the users are never active at a slot's time (slot_seconds).")]
    return []


@dataclass(frozen=True)
class _Sampler:
    fixes: Fixes
    x: NDArray[np.float64]
    y: NDArray[np.float64]
    window: TimeWindow
    area: Area

    def positions(self, users: NDArray[np.int64]) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Return x, y and active, each (slots, users)."""
        window, starts = self.window, self.fixes.starts
        x, y = (np.zeros((window.slots, len(users)), np.float32) for _ in range(2))
        active = np.zeros(x.shape, np.bool_)
        clock = (window.first, window.step, window.max_gap, self.fixes.stays)
        _interpolate(starts[users], starts[users + 1], self.fixes.time, self.x, self.y, clock, self.area, x, y, active)
        return x, y, active

    def survey(self, users: NDArray[np.int64]) -> tuple[NDArray[np.bool_], Floats, Floats]:
        """Return who is ever active, and an even sample of the active positions."""
        step = max(_SURVEY_POSITIONS // self.window.slots, 1)
        present, stride, seen = np.zeros(len(users), np.bool_), 1, 0
        sample = np.empty((2, 0), np.float32)
        for first in range(0, len(users), step):
            x, y, active = self.positions(users[first : first + step])
            present[first : first + step] = active.any(axis=0)
            found = np.stack([x.T[active.T], y.T[active.T]])
            sample = np.concatenate([sample, found[:, -seen % stride :: stride]], axis=1)
            seen += found.shape[1]
            while sample.shape[1] > _SURVEY_POSITIONS:
                sample, stride = sample[:, ::2], stride * 2
        return present, sample[0], sample[1]


@kernel
def _interpolate(
    begins: NDArray[np.int64],
    ends: NDArray[np.int64],
    time: NDArray[np.float64],
    x: NDArray[np.float64],
    y: NDArray[np.float64],
    clock: tuple[float, float, float, bool],
    area: Area,
    out_x: Floats,
    out_y: Floats,
    active: NDArray[np.bool_],
) -> None:
    """Fill in each user at each slot that falls on one of its fixes, or between two that are close enough in time."""
    first, step, max_gap, stays = clock
    at = begins.copy()  # each user's last fix that is not after the slot
    for slot in range(len(active)):
        now = first + slot * step
        for user in range(len(at)):
            k = at[user]
            while k + 1 < ends[user] and time[k + 1] <= now + TOLERANCE:
                k += 1
            at[user] = k
            if abs(now - time[k]) <= TOLERANCE:
                east, north = x[k], y[k]
            elif stays and k % 2:  # past the end of a stay
                continue
            elif now > time[k] and k + 1 < ends[user] and time[k + 1] - time[k] <= max_gap + TOLERANCE:
                share = (now - time[k]) / (time[k + 1] - time[k])
                east, north = x[k] + share * (x[k + 1] - x[k]), y[k] + share * (y[k + 1] - y[k])
            else:
                continue
            if area[0] <= east <= area[2] and area[1] <= north <= area[3]:
                out_x[slot, user], out_y[slot, user], active[slot, user] = east, north, True


def _window_of(fixes: Fixes, scenario: Scenario, name: str) -> TimeWindow:
    """Return the slots between the scenario's `start_time` and `end_time`, or else the first and the last fix."""
    if fixes.clock == "none":
        return TimeWindow(0.0, 0.0, 1, 0.0)
    unit = scenario.slot_seconds if fixes.clock == "slots" else 1.0
    max_gap = _max_gap(fixes, scenario, unit)
    first, last = _ends(fixes, scenario, max_gap, name)
    if fixes.clock != "slots" and None in (scenario.start_time, scenario.end_time) and not fixes.gapless:
        _refuse_stray_times(fixes, first, last, name)
    step = scenario.slot_seconds / unit
    slots = math.floor((last - first + TOLERANCE) / step) + 1
    if slots < 2:
        _refuse_short(name, (last - first) * unit, scenario.slot_seconds)
    if slots > MAX_SLOTS:
        raise InputError(
            f"{name} has {slots:,} slots, over the limit of {MAX_SLOTS:,}. "
            "Raise slot_seconds, or choose a part with start_time and end_time."
        )
    return TimeWindow(first, step, slots, max_gap)


def _max_gap(fixes: Fixes, scenario: Scenario, unit: float) -> float:
    if fixes.gapless or fixes.stays:
        return math.inf
    if scenario.max_gap_seconds is not None:
        return scenario.max_gap_seconds / unit
    if fixes.clock == "slots":
        return 1.0
    intervals = np.delete(np.diff(fixes.time), fixes.starts[1:-1] - 1)
    return max(DEFAULT_MAX_GAP, 3 * float(np.quantile(intervals, 0.5, method="lower")) if len(intervals) else 0.0)


def _ends(fixes: Fixes, scenario: Scenario, max_gap: float, name: str) -> tuple[float, float]:
    """Return the window, drawn in to the data where nobody is present at an end."""
    time = fixes.time
    start = _time(scenario.start_time, "start_time", fixes, -math.inf)
    end = _time(scenario.end_time, "end_time", fixes, math.inf)
    if start >= end:
        raise InputError("setting 'start_time' should come before 'end_time'")
    bridged = np.diff(time) <= max_gap + TOLERANCE
    bridged[fixes.starts[1:-1] - 1] = False
    bridged[1::2] &= not fixes.stays

    def someone_at(moment: float) -> bool:
        return bool((bridged & (time[:-1] <= moment) & (moment <= time[1:])).any())

    first = start if someone_at(start) else float(time.min(where=time >= start, initial=math.inf))
    last = end if someone_at(end) else float(time.max(where=time <= end, initial=-math.inf))
    if first > last:
        raise InputError(
            f"{name} has nobody between start_time and end_time; "
            f"it runs from {fixes.moment(time.min())} to {fixes.moment(time.max())}"
        )
    return first, last


def _time(value: float | str | None, setting: str, fixes: Fixes, default: float) -> float:
    if not isinstance(value, str):
        return default if value is None else value
    if fixes.clock != "dates":
        raise InputError(
            f"setting {setting!r}: the trace has no dates, so give a number from "
            f"{fixes.moment(fixes.time.min())} to {fixes.moment(fixes.time.max())}"
        )
    return date_readings(value)[0] or 0.0


def _refuse_stray_times(fixes: Fixes, first: float, last: float, name: str) -> None:
    """Refuse a window that is mostly one silence, as it is when one clock was never set."""
    if last - first < 30 * _DAY:
        return
    time = np.sort(fixes.time[(fixes.time >= first) & (fixes.time <= last)])
    silences = np.diff(time)
    if not len(silences) or silences[k := int(silences.argmax())] < min(
        max(30 * _DAY, 0.9 * (last - first)), 365 * _DAY
    ):
        return
    early = k + 1 <= len(time) / 2
    stray = f"{fixes.earliest if early else fixes.latest} has the time "
    stray += fixes.moment(fixes.time.min() if early else fixes.time.max())
    remedy = f"start_time={fixes.moment(time[k + 1])}" if early else f"end_time={fixes.moment(time[k])}"
    raise InputError(
        f"{name} has no fix for {duration_text(silences[k])}, from {fixes.moment(time[k])} to "
        f"{fixes.moment(time[k + 1])} ({stray}). To leave the stray times out, set {remedy}; to keep them, set both "
        "start_time and end_time."
    )


def _refuse_short(name: str, seconds: float, slot_seconds: float) -> None:
    if seconds <= TOLERANCE:
        raise TooShort(
            f"{name} has only one moment, so no slot_seconds gives it two slots. "
            "For users who stand still, set trace_format=static."
        )
    power = 10.0 ** math.floor(math.log10(seconds / 30))
    enough = max(step * power for step in (1, 2, 5) if step * power <= seconds / 30 * 1.001)
    raise TooShort(
        f"{name} spans {duration_text(seconds)}, less than two slots {slot_seconds:g} s apart. "
        f"Set a shorter slot_seconds, such as slot_seconds={enough:g}; "
        "or time_unit, if its times are not seconds.",
        enough,
    )
