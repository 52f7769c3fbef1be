"""The times of a trace's slots."""

import math
from dataclasses import dataclass

import numpy as np

from mec_gym._data.parsing.dates import date_readings
from mec_gym._data.parsing.fixes import Fixes
from mec_gym._errors import InputError
from mec_gym._limits import MAX_SLOTS
from mec_gym._scenario.settings import Scenario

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


def window_of(fixes: Fixes, scenario: Scenario, name: str) -> TimeWindow:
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


def duration_text(seconds: float) -> str:
    """Return a length of time in the unit that suits it."""
    for unit, length in (("years", 365.25 * _DAY), ("days", _DAY), ("hours", 3600.0), ("minutes", 60.0)):
        if seconds >= 2.5 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.4g} s"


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
