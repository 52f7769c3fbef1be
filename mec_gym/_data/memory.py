"""The geographies that this process built last, so that its environments share one read-only copy."""

import threading

from mec_gym._data.assembly import assemble
from mec_gym._data.cache import digest_of
from mec_gym._data.inputs import read_inputs
from mec_gym._map.geography import Geography
from mec_gym._scenario.map_settings import MapSettings
from mec_gym._scenario.settings import Scenario

_MOST = 8
_MOST_USER_SLOTS = 100_000_000

_recent: dict[tuple[object, ...], Geography] = {}
_lock = threading.Lock()


def remembered(scenario: Scenario) -> Geography:
    """Return the geography of a scenario with files. A file that has changed is read again."""
    key = _key(scenario)
    with _lock:
        _recent[key] = geography = _recent.pop(key, None) or assemble(read_inputs(scenario), scenario)
        while len(_recent) > 1 and (len(_recent) > _MOST or _user_slots() > _MOST_USER_SLOTS):
            del _recent[next(iter(_recent))]
    return geography


def _user_slots() -> int:
    return sum(geography.trace.active.size for geography in _recent.values() if geography.trace)


def _key(scenario: Scenario) -> tuple[object, ...]:
    values = {name: getattr(scenario, name) for name in MapSettings.model_fields}
    values |= {name: digest_of(values[name]) for name in Scenario.FILE_SETTINGS if values[name] is not None}
    slots = scenario.slots if scenario.trace_format == "static" else None
    others = (scenario.users, scenario.slot_seconds, slots, scenario.movement is None, scenario.capacity is None)
    return (*values.values(), *others)
