"""What a time that is a bare number counts."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.reading import Tally
from mec_gym._errors import InputError

_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "days": 86400.0}
_WORDS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_EXCEL_1970 = 25_569
_EXCEL_1990, _EXCEL_2060 = 32_874, 58_441


def unit_of(values: NDArray[np.float64], tally: Tally, name: str) -> str:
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


def to_seconds(values: NDArray[np.float64], unit: str, name: str) -> None:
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
