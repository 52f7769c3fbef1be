"""Dates and times of day in their common spellings, as seconds since 1970. A date without an offset is UTC."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.numbers import POWERS, Bytes, as_bytes, read_digits
from mec_gym._numba.jit import kernel

EPOCH = datetime(1970, 1, 1)
UTC_EPOCH = EPOCH.replace(tzinfo=UTC)
CLOCK = re.compile(r"(?:(\d{1,4}):)??(\d{1,4}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)([0-2]\d[0-5]\d(?:[0-5]\d)?)")

_NEWLINE, _SPACE, _COMMA, _POINT, _ZERO, _NINE, _COLON, _T = b"\n ,.09:T"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR_LAST = re.compile(r"^((?:\w{3} ){1,2}\d\d?) (\d\d?:.*) (\d{4})$")  # Mon Mar 15 08:00:00 +0000 2021
_DOTTED_CLOCK = re.compile(r"(?<=\d[ _T])\d\d?(?:([.-])\d\d\1\d\d|\.\d\d$)(?!\d)")  # 2021.03.09_10.05.00
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})[-/. ]{1,2}(\d{1,2}|[a-z]{3,9})[-/., ]{1,2}(\d{1,4})"
    r"(?:(?:[ t_,]+|,? at )(\d{1,2}:[\d:.,]+(?: ?[ap]\.?m\.?)?))?"
    r" ?(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?"
)


def seconds_of(moment: datetime) -> float:
    """Return the seconds since 1970."""
    return (moment - (UTC_EPOCH if moment.tzinfo else EPOCH)).total_seconds()


def date_text(seconds: float) -> str:
    """Write a moment as the settings `start_time` and `end_time` take it."""
    try:
        return (EPOCH + timedelta(seconds=seconds)).isoformat(timespec="seconds") + "Z"
    except OverflowError:
        return f"{seconds:.0f}"


def duration_text(seconds: float) -> str:
    """Return a length of time in the unit that suits it."""
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2.5 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.4g} s"


def clock_seconds(text: str) -> float:
    """Read `[days:]hours:minutes[:seconds] [AM|PM]`, or raise ValueError."""
    if not (match := CLOCK.fullmatch(text.strip())):
        raise ValueError(text)
    days, hours, minutes = (int(part or 0) for part in match.group(1, 2, 3))
    seconds = float((match[4] or "0").replace(",", "."))
    if minutes > 59 or seconds >= 61 or (match[5] and not 1 <= hours <= 12):
        raise ValueError(text)
    if match[5]:
        hours = hours % 12 + (12 if match[5].lower() == "p" else 0)
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def date_readings(text: str) -> tuple[float | None, float | None, bool]:
    """Return a date read day first and month first (None where that is no date), and whether it states an offset."""
    text = _YEAR_LAST.sub(
        r"\1 \3 \2", _DOTTED_CLOCK.sub(lambda clock: re.sub("[.-]", ":", clock[0]), " ".join(text.split()))
    )
    try:
        moment = datetime.fromisoformat("T".join(compact.groups()) if (compact := COMPACT.fullmatch(text)) else text)
        return seconds_of(moment), seconds_of(moment), moment.tzinfo is not None
    except ValueError:
        match = _DATE.fullmatch(text.lower())
    if not match:
        return None, None, False
    first, second, third, clock, zone, sign, hours, minutes = match.groups()
    try:
        time = clock_seconds(clock) if clock else 0.0
    except ValueError:
        return None, None, False
    if time > 86400:
        return None, None, False
    if sign:
        time -= int(sign + "1") * (int(hours) * 3600 + int(minutes or 0) * 60)
    if len(first) == 4 and first.isdigit():
        orders = [(first, second, third)] * 2
    elif first.isalpha() or second.isalpha():
        orders = [(third, first, second) if first.isalpha() else (third, second, first)] * 2
    else:
        orders = [(third, second, first), (third, first, second)]
    return _moment(*orders[0], time), _moment(*orders[1], time), bool(zone or sign)


def _moment(year: str, month: str, day: str, time: float) -> float | None:
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 1900 if year >= "69" else 2000
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return seconds_of(datetime(century + int(year), number, int(day))) + time
    except ValueError:
        return None


def hours_and_seconds(column: list[str]) -> tuple[NDArray[np.uint64], NDArray[np.float64]]:
    """Cut the minutes and seconds out of dates such as `14 Mar 2024 11:40:05.5 PM`.

    Returns:
        A hash of what is left, which the dates in one hour share; and the seconds that were cut, or NaN.
    """
    hours, seconds = np.zeros(len(column), np.uint64), np.full(len(column), np.nan)
    if (text := as_bytes(column)) is not None:
        _cut_clocks(text, hours, seconds)
    return hours, seconds


@kernel
def _cut_clocks(text: Bytes, hours: NDArray[np.uint64], seconds: NDArray[np.float64]) -> None:
    begin = 0
    for row in range(len(hours)):
        colon = begin
        while text[colon] != _COLON and text[colon] != _NEWLINE:
            colon += 1
        rest = colon
        if text[colon] == _COLON and _follows_an_hour(text, begin, colon):
            rest, seconds[row] = _past_the_hour(text, colon)
        digest = np.uint64(0xCBF29CE484222325)  # FNV-1a
        while text[begin] != _NEWLINE:
            digest = (digest ^ np.uint64(text[begin])) * np.uint64(0x100000001B3)
            begin = max(rest, begin + 1) if begin == colon else begin + 1
        hours[row] = digest
        begin += 1


@kernel
def _follows_an_hour(text: Bytes, begin: int, colon: int) -> bool:
    """The first colon of a date could also be that of its UTC offset."""
    first = colon
    while first > begin and _ZERO <= text[first - 1] <= _NINE:
        first -= 1
    if first == begin or not 1 <= colon - first <= 2 or (text[first - 1] != _SPACE and text[first - 1] != _T):
        return False
    return read_digits(text, first, 0)[1] < 24


@kernel
def _past_the_hour(text: Bytes, colon: int) -> tuple[int, float]:
    """Read `:MM` or `:MM:SS[.fraction]`, and return where it ends and its seconds, or NaN."""
    at, minutes = read_digits(text, colon + 1, 0)
    sound, seconds = at == colon + 3 and minutes < 60, 0.0
    if sound and text[at] == _COLON:
        at, whole = read_digits(text, at + 1, 0)
        sound, seconds = at == colon + 6 and whole < 60, float(whole)
        if sound and text[at] == _POINT:
            at, fraction = read_digits(text, at + 1, 0)
            sound = 0 < at - colon - 7 < len(POWERS)
            seconds += fraction / POWERS[at - colon - 7] if sound else 0.0
    sound = sound and text[at] != _COLON and text[at] != _POINT and text[at] != _COMMA
    return at, (minutes * 60 + seconds if sound else np.nan)
