"""Dates and times of day in their common spellings, as seconds since 1970. A date without an offset is UTC."""

import re
from datetime import UTC, datetime, timedelta

EPOCH = datetime(1970, 1, 1)
UTC_EPOCH = EPOCH.replace(tzinfo=UTC)
CLOCK = re.compile(r"(?:(\d{1,4}):)??(\d{1,4}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)([0-2]\d[0-5]\d(?:[0-5]\d)?)")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR_LAST = re.compile(r"^((?:\w{3} ){1,2}\d\d?) (\d\d?:.*) (\d{4})$")  # Mon Mar 15 08:00:00 +0000 2021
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


def clock_seconds(text: str) -> float:
    """Read `[days:]hours:minutes[:seconds] [AM|PM]`, or raise ValueError."""
    if not (match := CLOCK.fullmatch(text.strip())):
        raise ValueError(text)
    days, hours, minutes = (int(part or 0) for part in match.group(1, 2, 3))
    seconds = float((match[4] or "0").replace(",", "."))
    if minutes > 59 or seconds >= 61 or (match[5] and not 1 <= hours <= 12):
        raise ValueError(text)
    if match[5]:
        hours = hours % 12 + 12 * (match[5].lower() == "p")
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def date_readings(text: str) -> tuple[float | None, float | None, bool]:
    """Return a date read day first and month first (None where that is no date), and whether it states an offset."""
    text = _YEAR_LAST.sub(r"\1 \3 \2", " ".join(text.split()))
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
