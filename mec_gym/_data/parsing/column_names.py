"""Which column of a table plays which role, from its name or from the user's setting."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from mec_gym._data.parsing.dates import CLOCK, COMPACT, date_readings
from mec_gym._data.parsing.numbers import is_missing
from mec_gym._data.parsing.reading import ReadOptions, Tally, listed, shown
from mec_gym._errors import InputError, suggest
from mec_gym._scenario.columns import parse_columns, unused_columns

Vocabulary = Mapping[str, tuple[str, ...]]  # for each role, patterns of names, the most telling first
Sample = Sequence[Sequence[str]]  # the first values of each column
UNUSED_DATE = "unused date"  # read only to warn if leaving it out folds several days into one

_MOVERS = "user|taxi|cab|vehicle|veh|car|bus|driver|device|agent|person|ue|mobile|client|truck|rider"
_NUMBERED = "id|no|num|number"
_DOUBTFUL_ID = f"(?:node|host|object|entity)(?:{_NUMBERED})?", "(?:trip|track|traj|trajectory)id|name"
_COUNTER = f"(?:slot|step|timestep|frame|tick|seq|sequence|sample|point|fix|row|record)(?:{_NUMBERED})?"
_WHEN = "(?:time|timestamp|datetime|ts|at)?"
_START = f"(?:t|time)?(?:start|started|begin|arrival|enter|login){_WHEN}|stime"
_LAT_LON = "[a-z]*lat(?:itude)?(?:lon[a-z]*|lng)"
_PREFIX = "(?:gps|pos|position|loc|location|coord|vehicle|person|site|cell)?"
_POSITION: Vocabulary = {
    "x": (f"{_PREFIX}x(?:pos|position|coord|coordinate)?|easting|utmx",),
    "y": (f"{_PREFIX}y(?:pos|position|coord|coordinate)?|northing|utmy",),
    "lat": (f"{_PREFIX}(?:lat|latitude)",),
    "lon": (f"{_PREFIX}(?:lon|lng|long|longitude)",),
    "point": ("geometry|geom", f"wkt|point|position|location|{_LAT_LON}"),
}
TRACE_NAMES: Vocabulary = {
    "id": (
        "userid",
        f"(?:{_MOVERS})(?:{_NUMBERED})|id|uid|mmsi|imei",
        f"{_MOVERS}|(?:licen[cs]e|number)?plate(?:{_NUMBERED})?",
        *_DOUBTFUL_ID,
    ),
    "time": (
        "(?:gps|unix|epoch|utc|sim|event|local|timestep|base|iso)?(?:time|timestamp|datetime)(?:utc)?|ts|t|epoch|unix",
        "seconds|secs?|millis|milliseconds|ms|minutes|hours|utc|when|(?:recorded|created|tracked)at",
        "slot|step|timestep|timeslot|frame|tick",
        _START,
    ),
    "end": (f"(?:t|time)?(?:end|ended|finish|finished|stop(?=t)|departure|leave|logout){_WHEN}|etime",),
    "date": ("date|day",),
    **_POSITION,
}
STATIC_NAMES: Vocabulary = {"id": TRACE_NAMES["id"], **_POSITION}
_SESSION: Vocabulary = {"start": (_START,), "duration": ("duration|dwell(?:time)?",)}
_SUMO: Vocabulary = {"time": ("timesteptime",), "type": ("vehicletype",)}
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
_EPOCH = re.compile(r"1\d{9}(?:\d{3})*(?:\.\d*)?")
_TIME_LIKE = re.compile(r"(?i)(?<!up)time(?! ?_?zone)|stamp|zeit|temps|tiempo|时间")
_ID_LIKE = re.compile(r"(?i)(?:id|no|nr|num|number|code|key)$")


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
            if columns := [k for k, name in enumerate(names) if _is_named(name, pattern)]:
                found[role] = columns
                break
    if vocabulary is SITE_NAMES and not position_roles(found):  # such as GTFS's stop_id, stop_lat and stop_lon
        stems = (re.fullmatch("(.+)lat(?:itude)?", _readings(name)[-1][0]) for name in names)
        if stem := "|".join(match[1] for match in stems if match):
            ends = {"id": "id", "lat": "lat|latitude", "lon": "lon|lng|long|longitude"}
            found |= candidates(names, {role: (f"(?:{stem})(?:{end})",) for role, end in ends.items()})
    return found


def holds_times(values: Sequence[str], *, or_epochs: bool = False) -> bool:
    """Tell whether most of a column's first values are times of day, with or without a date."""
    texts = [text.strip() for text in values[:20] if not is_missing(text)]
    clocks = [CLOCK.fullmatch(t) or ((":" in t or COMPACT.fullmatch(t)) and any(date_readings(t)[:2])) for t in texts]
    timed = sum(bool(clock or (or_epochs and _EPOCH.fullmatch(t))) for clock, t in zip(clocks, texts, strict=True))
    return 2 * timed > len(texts)


def may_hold_times(names: Sequence[str], sample: Sample) -> bool:
    """Tell whether a column's name or content suggests times, or ids that recur do. OpenCelliD's dates do not count."""
    roles = candidates(names, TRACE_NAMES)
    recur = len(names) > 3 and any(2 * len(set(sample[k])) <= len(sample[k]) > 0 for k in roles.get("id", ()))
    columns = [(name, values) for name, values in zip(names, sample, strict=True) if not _ID_LIKE.search(name)]
    timed = any(_TIME_LIKE.search(name) or holds_times(values, or_epochs=True) for name, values in columns)
    return "time" in roles or "date" in roles or ((timed or recur) and "mcc" not in map(str.lower, names))


def feature_ids_are_users(ids: Sequence[object], names: Sequence[str]) -> bool:
    """Tell whether GeoJSON's `Feature.id` names the users. Mostly it numbers the features, or a property is the id."""
    given = [str(each) for each in ids if each is not None]
    return 0 < 2 * len(set(given)) <= len(given) and "id" not in candidates(names, TRACE_NAMES)


def named_columns(names: Sequence[str], options: ReadOptions) -> dict[str, list[int]]:
    """Return the columns that the user's setting names; none for a role whose column is not there."""
    return {role: matching(names, column) for role, column in parse_columns(options.columns).items()}


def matching(names: Sequence[str], column: str | int) -> list[int]:
    """Return the columns that have this name, or the one with this number from 1."""
    if isinstance(column, int):
        return [column - 1] if column <= len(names) else []
    return [k for k, name in enumerate(names) if name.strip().casefold() == column.strip().casefold()]


def position_roles(roles: Mapping[str, object]) -> tuple[str, ...]:
    """Return the roles that give a position, or () if these give none."""
    return next((pair for pair in (("lon", "lat"), ("x", "y"), ("point",)) if all(map(roles.get, pair))), ())


def check_names(names: Sequence[str], options: ReadOptions, where: str) -> None:
    """Refuse a setting that names a column which is not there."""
    unused = (each for each in unused_columns(options.columns) if isinstance(each, str))
    for column in (*parse_columns(options.columns).values(), *unused):
        if not matching(names, column):
            hint = f"It has {len(names)}." if isinstance(column, int) else suggest(column, names)
            setting = f"{options.setting}_columns"
            raise InputError(f"{where}: {setting} names the column {column!r}, which the table lacks. {hint}")


def no_positions(names: Sequence[str], vocabulary: Vocabulary, options: ReadOptions, where: str) -> InputError:
    """Return the refusal. It asks for an unknown id too, without which all the rows would be one user's."""
    unknown = [role for role in ("id", "time") if "time" in vocabulary and role not in candidates(names, vocabulary)]
    return InputError(
        f"{where}: found no columns of x and y, or of lat and lon, among {listed(names)}. If the table has positions, "
        f"name them, as in {options.setting}_columns={','.join(f'{role}=NAME' for role in (*unknown, 'lat', 'lon'))}; "
        "for metres, x and y in place of lat and lon."
    )


def assign(
    names: Sequence[str], sample: Sample, vocabulary: Vocabulary, tally: Tally, where: str, crs: str | None
) -> tuple[dict[str, int], dict[str, str]]:
    """Return the column of each role, and the units that the names state. `crs` is that of a column of points."""
    options, setting = tally.options, f"{tally.options.setting}_columns"
    given, unused = named_columns(names, options), unused_columns(options.columns)
    check_names(names, options, where)
    if options.demand_column and (demand := matching(names, options.demand_column)):
        given["demand"] = demand
    left_out = {k for column in unused for k in matching(names, column)}
    taken = left_out.union(*given.values())
    found = {**candidates(["" if k in taken else name for k, name in enumerate(names)], vocabulary), **given}
    stale = ("x", "y") if crs is not None and "point" in found else ()  # they need not have followed a conversion
    position = position_roles(given) or position_roles({role: found[role] for role in found if role not in stale})
    if not position:
        raise no_positions(names, vocabulary, options, where)
    found = {role: columns for role, columns in found.items() if role in position or role not in _POSITION}
    if "time" in vocabulary:
        free = [k for k, name in enumerate(names) if name and k not in left_out.union(*found.values())]
        _weigh_by_content(names, sample, found, free, given)
        if "end" not in found and {"start", "duration"} <= candidates(names, _SESSION).keys():
            tally.warn("the durations are not used, so users move from start to start. For stays, add a column end.")
    for role, columns in found.items():
        if len(columns) > 1:
            raise InputError(
                f"{where}: it is ambiguous which column is the {role}: {' or '.join(shown(names[k]) for k in columns)}"
                f". Say which with {setting}, as in {setting}={role}={columns[0] + 1}."
            )
    index = {role: columns[0] for role, columns in found.items()}
    if "date" not in index and (dates := left_out.intersection(candidates(names, vocabulary).get("date", ()))):
        index[UNUSED_DATE] = min(dates)
    sumo = candidates(names, _SUMO)
    if len(sumo) == 2 and {"id", "time"} <= index.keys() and sumo["type"][0] not in left_out.union(index.values()):
        index["type"] = sumo["type"][0]
    used = (f"{role} = {shown(names[k]) if names[k] else f'column {k + 1}'}" for role, k in index.items())
    tally.remark(f"Columns of the {options.setting}: {', '.join(used)}.")
    tally.unused([name for k, name in enumerate(names) if name and k not in left_out.union(index.values())])
    units = {role: unit for role, k in index.items() if (unit := unit_in(names[k], role))}
    if "point" in index and _is_named(names[index["point"]], _LAT_LON):
        units["point"] = "lat/lon"
    elif {"tracked_at", "started_at"}.intersection(names):  # as trackintel writes them
        units["point"] = "usually degrees"
    return index, units if crs is None else {**units, "crs": crs}


def unit_in(name: str, role: str) -> str | None:
    """Return the unit that a column's name states, if it suits the role."""
    return unit if (unit := _readings(name)[-1][1]) in _ROLE_UNITS.get(role, _LENGTHS) else None


def _weigh_by_content(
    names: Sequence[str], sample: Sample, found: dict[str, list[int]], free: list[int], given: Mapping[str, object]
) -> None:
    """Find times that no name gave away, and add the rivals of a doubtful id. `free` columns have no role yet."""
    timed = [k for k in free if holds_times(sample[k], or_epochs=bool(_TIME_LIKE.search(names[k])))]
    if timed and "time" not in found and not any(holds_times(sample[k], or_epochs=True) for k in found.get("date", ())):
        found["time"] = timed
    starts = [k for k, name in enumerate(names) if _is_named(name, _START)]
    paired = found.get("time") == starts if starts else any(_TIME_LIKE.search(names[k]) for k in found.get("end", ()))
    if starts and paired and timed and "end" not in found:
        found["end"] = timed
    if "end" not in given and not (paired and "time" in found):
        found.pop("end", None)  # a flag, or the end of a trip beside each fix's own time
    if "id" not in given and len(ids := found.get("id", [])) == 1 and _is_named(names[ids[0]], "|".join(_DOUBTFUL_ID)):
        fractional = [k for k in free if any(re.search(r"\d[.,]\d*[1-9]", text) for text in sample[k])]
        labels = [k for k in free if k not in timed and k not in fractional and not _is_named(names[k], _COUNTER)]
        ids += [k for k in labels if (k < ids[0] and len(set(sample[k])) < len(sample[k])) or _ID_LIKE.search(names[k])]
        ids.sort()


def _is_named(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word, _ in _readings(name))
