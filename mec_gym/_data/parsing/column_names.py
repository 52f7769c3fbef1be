"""Which column of a table plays which role, from its name or from the user's setting."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from mec_gym._data.parsing.reading import ReadOptions, shown
from mec_gym._errors import InputError, suggest
from mec_gym._scenario.columns import parse_columns, unused_columns

Vocabulary = Mapping[str, tuple[str, ...]]  # for each role, patterns of names, the most telling first
UNUSED_DATE = "unused date"  # read only to warn if leaving it out folds several days into one

_MOVERS = "user|taxi|cab|vehicle|veh|car|bus|driver|device|node|agent|person|ue|host|object|entity|mobile|client"
_PREFIX = "(?:gps|pos|position|loc|location|coord|vehicle|site|cell)?"
_POSITION: Vocabulary = {
    "x": (f"{_PREFIX}x(?:pos|position|coord|coordinate)?|easting|utmx",),
    "y": (f"{_PREFIX}y(?:pos|position|coord|coordinate)?|northing|utmy",),
    "lat": (f"{_PREFIX}(?:lat|latitude)",),
    "lon": (f"{_PREFIX}(?:lon|lng|long|longitude)",),
    "point": ("geometry|geom|wkt|point|position|location",),
}
TRACE_NAMES: Vocabulary = {
    "id": (
        "userid",
        f"(?:{_MOVERS})?(?:id|no|number)(?<!^no)(?<!^number)|uid|mmsi|imei",
        _MOVERS,
        "(?:trip|track|traj|trajectory)id|name",
    ),
    "time": (
        "(?:gps|unix|epoch|utc|sim|event|local|timestep|base|iso)?(?:time|timestamp|datetime)(?:utc)?|ts|t|epoch|unix",
        "seconds|secs?|millis|milliseconds|ms|minutes|hours|utc|when|(?:recorded|created)at",
        "slot|step|timestep|timeslot|frame|tick",
    ),
    "date": ("date|day",),
    **_POSITION,
}
SITE_NAMES: Vocabulary = {
    "id": ("siteid", "(?:node|station|bs|server|tower|enb)?id", "site|node|station|server|cellid", "name|sitename"),
    "capacity": ("(?:cpu|compute)?capacity|ghz",),
    **_POSITION,
}

_UNITS = {
    "m": "m|metres?|meters?",
    "km": "km",
    "ft": "ft|feet",
    "degrees": "deg|degrees?",
    "s": "s|secs?|seconds",
    "ms": "ms|msec|millis|milliseconds",
    "us": "us|micros|microseconds",
    "ns": "ns|nanos|nanoseconds",
    "min": "mins?|minutes",
    "h": "h|hours",
    "ghz": "ghz",
    "mhz": "mhz",
    "steps": "slot|step|timestep|timeslot|frame|tick",
}
_ROLE_UNITS = {"time": ("s", "ms", "us", "ns", "min", "h", "steps"), "capacity": ("ghz", "mhz")}
_LENGTHS = ("m", "km", "ft", "degrees")


@lru_cache(maxsize=4096)
def _readings(name: str) -> tuple[tuple[str, str | None], ...]:
    """Return a name as plain letters with the unit it states: whole, and without a last word that is a unit."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:100]).lower())
    unit = next((unit for unit, pattern in _UNITS.items() if words and re.fullmatch(pattern, words[-1])), None)
    whole = ("".join(words), unit)
    return (whole, ("".join(words[:-1]), unit)) if unit and len(words) > 1 else (whole,)


def candidates(names: Sequence[str], vocabulary: Vocabulary) -> dict[str, list[int]]:
    """Return, for each role that some name suggests, the columns that suggest it most."""
    found = {}
    for role, patterns in vocabulary.items():
        for pattern in patterns:
            columns = [k for k, name in enumerate(names) if any(re.fullmatch(pattern, w) for w, _ in _readings(name))]
            if columns:
                found[role] = columns
                break
    return found


def named_columns(names: Sequence[str], options: ReadOptions) -> dict[str, list[int]]:
    """Return the columns that the user's setting names; none for a role whose column is not there."""
    return {role: _matching(names, column) for role, column in parse_columns(options.columns).items()}


def _matching(names: Sequence[str], column: str | int) -> list[int]:
    if isinstance(column, int):
        return [column - 1] * (column <= len(names))
    return [k for k, name in enumerate(names) if name.strip().casefold() == column.strip().casefold()]


def position_roles(roles: Mapping[str, object]) -> tuple[str, ...]:
    """Return the roles that give a position, or () if these give none."""
    return next((pair for pair in (("lon", "lat"), ("x", "y"), ("point",)) if all(map(roles.get, pair))), ())


def assign(
    names: Sequence[str], vocabulary: Vocabulary, options: ReadOptions, where: str
) -> tuple[dict[str, int], dict[str, str]]:
    """Return the column of each role, and the units that the names state."""
    setting = f"{options.setting}_columns"
    given, unused = named_columns(names, options), unused_columns(options.columns)
    for column in (*parse_columns(options.columns).values(), *(each for each in unused if isinstance(each, str))):
        if not _matching(names, column):
            hint = f"It has {len(names)}." if isinstance(column, int) else suggest(column, names)
            raise InputError(f"{where}: {setting} names the column {column!r}, which the table lacks. {hint}")
    left_out = {k for column in unused for k in _matching(names, column)}
    taken = left_out.union(*given.values())
    found = {**candidates(["" if k in taken else name for k, name in enumerate(names)], vocabulary), **given}
    position = position_roles(given) or position_roles(found)
    if not position:
        raise InputError(
            f"{where}: no columns of x and y, or of lat and lon, among {shown(', '.join(names))}. "
            f"Name them with {setting}, as in {setting}=lat=NAME,lon=NAME."
        )
    found = {role: columns for role, columns in found.items() if role in position or role not in _POSITION}
    for role, columns in found.items():
        if len(columns) > 1:
            raise InputError(
                f"{where}: it is ambiguous which column is the {role}: {' or '.join(shown(names[k]) for k in columns)}"
                f". Say which with {setting}, as in {setting}={role}={columns[0] + 1}."
            )
    index = {role: columns[0] for role, columns in found.items()}
    if "date" not in index and (dates := left_out.intersection(candidates(names, vocabulary).get("date", ()))):
        index[UNUSED_DATE] = min(dates)
    stated = {role: _readings(names[k])[-1][1] for role, k in index.items()}
    return index, {role: unit for role, unit in stated.items() if unit and unit in _ROLE_UNITS.get(role, _LENGTHS)}


def describe(names: Sequence[str], index: Mapping[str, int], setting: str) -> str:
    """Return the sentence that says which columns were used."""
    used = (f"{role} = {shown(names[k]) if names[k] else f'column {k + 1}'}" for role, k in index.items())
    return f"Columns of the {setting}: {', '.join(used)}."
