"""Compiled readers of the plainest numbers and times, which are most of a large file.

Each marks the fields that it does not understand, and leaves them to the careful readers in `numbers` and `times`.
"""

import numpy as np
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel

Bytes = NDArray[np.uint8]

_NEWLINE, _SPACE, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _COLON, _T = b"\n ,-.09:T"
_EXACT = 2**53  # a whole number below this, divided by a power of ten up to 1e22, rounds as `float` does
_POWERS = 10.0 ** np.arange(19)


def plain_numbers(column: list[str], mark: str) -> NDArray[np.float64]:
    """Return the fields that are only a sign, digits and the decimal mark as numbers, and NaN for the others."""
    values = np.full(len(column), np.nan)
    if (text := _joined(column)) is not None:
        _read_numbers(text, ord(mark), values)
    return values


def hours_and_seconds(column: list[str]) -> tuple[NDArray[np.uint64], NDArray[np.float64]]:
    """Cut the minutes and seconds out of dates such as `14 Mar 2024 11:40:05.5 PM`.

    Returns:
        A hash of what is left, which the dates in one hour share; and the seconds that were cut, or NaN.
    """
    hours, seconds = np.zeros(len(column), np.uint64), np.full(len(column), np.nan)
    if (text := _joined(column)) is not None:
        _cut_clocks(text, hours, seconds)
    return hours, seconds


def _joined(column: list[str]) -> Bytes | None:
    """Return the fields, each ended by a newline; or None if one holds a newline itself."""
    text = "\n".join(column) + "\n"
    return np.frombuffer(text.encode(errors="replace"), np.uint8) if text.count("\n") == len(column) else None


@kernel
def _digits(text: Bytes, at: int, value: int) -> tuple[int, int]:
    """Append the digits from `at` to `value`, and return where they end. Over 18 of them overflow."""
    while _ZERO <= text[at] <= _NINE:
        value = value * 10 + (text[at] - _ZERO)
        at += 1
    return at, value


@kernel
def _read_numbers(text: Bytes, mark: int, values: NDArray[np.float64]) -> None:
    at = 0
    for row in range(len(values)):
        while text[at] == _SPACE:
            at += 1
        negative = text[at] == _MINUS
        first = at + 1 if negative else at
        at, value = _digits(text, first, 0)
        whole, decimals = at - first, 0
        if text[at] == mark:
            first = at + 1
            at, value = _digits(text, first, value)
            decimals = at - first
        if text[at] == _NEWLINE and 0 < whole + decimals < len(_POWERS) and value < _EXACT:
            values[row] = -(value / _POWERS[decimals]) if negative else value / _POWERS[decimals]
        while text[at] != _NEWLINE:
            at += 1
        at += 1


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
    return _digits(text, first, 0)[1] < 24


@kernel
def _past_the_hour(text: Bytes, colon: int) -> tuple[int, float]:
    """Read `:MM` or `:MM:SS[.fraction]`, and return where it ends and its seconds, or NaN."""
    at, minutes = _digits(text, colon + 1, 0)
    sound, seconds = at == colon + 3 and minutes < 60, 0.0
    if sound and text[at] == _COLON:
        at, whole = _digits(text, at + 1, 0)
        sound, seconds = at == colon + 6 and whole < 60, float(whole)
        if sound and text[at] == _POINT:
            at, fraction = _digits(text, at + 1, 0)
            sound = 0 < at - colon - 7 < len(_POWERS)
            seconds += fraction / _POWERS[at - colon - 7] if sound else 0.0
    sound = sound and text[at] != _COLON and text[at] != _POINT and text[at] != _COMMA
    return at, (minutes * 60 + seconds if sound else np.nan)
