"""The scenarios that have a name, as their differences from the paper's."""

from typing import Any

_OUTAGES = {"capacity": "mec_gym.parts:FailingCapacity"}
_HIGHWAY = {"slot_seconds": 60.0, "driver_share": 1.0, "budget": 200.0, "migration_delay": 18.0}
# On the 9 x 7 grid, the nodes whose row and column are both even stand still. The others ride with users 0 to 42.
_CARRIED = [node for node in range(63) if node // 9 % 2 or node % 9 % 2]
_CARRIERS = {"carriers": [_CARRIED.index(node) if node in _CARRIED else -1 for node in range(63)], "budget": 120.0}

NAMED_SCENARIOS: dict[str, dict[str, Any]] = {
    "paper": {},
    "small": {"users": 6, "grid": (3, 2), "slots": 200, "V": 2.0},
    "rush-hour": {"movement": "mec_gym.parts:CommuterMovement", "demand": "mec_gym.parts:DailyDemand"},
    "routines": {"movement": "mec_gym.parts:RoutineMovement"},
    "outages": _OUTAGES,
    "silent-outages": _OUTAGES | {"wrappers": ("mec_gym.wrappers:HiddenCapacity",)},
    "highway": _HIGHWAY,
    "car-servers": _HIGHWAY | _CARRIERS | {"migration_delay": 0.0},
    "device-to-device": _CARRIERS,
    "augmented-reality": {
        "request_seconds": 1 / 30,
        "hop_delay": 0.004,
        "delays": ["mec_gym.terms:Radio:mhz=100"],
        "constraints": {
            "energy": {
                "class": "mec_gym.constraints:Budget",
                "usage": {"class": "mec_gym.terms:Energy", "joules_per_gigacycle": [1, 4] * 31 + [1]},
                "limit": 48.0,
            },
            "deadline": "mec_gym.constraints:Deadline:seconds=0.04,share=0.02",
        },
    },
    "vehicular": {
        "users": 100,
        "driver_share": 1.0,
        "grid": (4, 4),
        "cell_size": 1000.0,
        "capacity": 60.0,
        "max_services": 12,
        "sharing": "sqrt",
        "slots": 1000,
        "slot_seconds": 30.0,
        "request_seconds": 1.0,
        "bitrate": (4.0, 12.0),
        "cycles_per_bit": 600.0,
        "hop_delay": 0.3,
        "delays": ["mec_gym.terms:Radio", "mec_gym.terms:Backhaul", "mec_gym.terms:ImageTransfer:megabytes=25"],
        "budget": float("inf"),
        "cost_weight": 0.1,
    },
}

# The published cab traces go on for 10 more days. All that a task takes from them comes from these 14.
_CABS = {
    "start_time": "2008-05-17T11:00",
    "end_time": "2008-05-31T11:00",
    "max_gap_seconds": 900.0,
    "episode_start": "consecutive",
}
_FIRST_TEST_DAY = "2008-05-26T11:00"
_SAN_FRANCISCO = {
    "sf-day-v1": {
        "area": (-122.483, 37.7296, -122.385, 37.8106),
        "grid": (8, 8),
        "capacity": 25.0,
        "slots": 288,
        "budget": 174.0,
    },
    "sf-downtown-v1": {
        "area": (-122.445, 37.755, -122.389, 37.809),
        "grid": (10, 12),
        "capacity": 5.0,
        "slots": 1440,
        "slot_seconds": 60.0,
        "budget": 110.0,
    },
}

# The benchmark suite's tasks. Tests pin their episodes: a change that would alter them belongs in a new version.
NAMED_SCENARIOS |= {
    **{
        f"{name}-v1": NAMED_SCENARIOS[name]
        for name in ("paper", "rush-hour", "outages", "highway", "augmented-reality", "vehicular")
    },
    "tight-budget-v1": {"budget": 100.0},
    "late-positions-v1": {"wrappers": ("mec_gym.wrappers:DelayedPositions:slots=1",)},
    # Short, because its bound is slow. From an empty queue, no V would keep the controller within budget so soon.
    "metro-v1": {"users": 2500, "grid": (25, 20), "slots": 120, "initial_queue": 16000.0},
    **{name: _CABS | own | {"episodes_from": _FIRST_TEST_DAY} for name, own in _SAN_FRANCISCO.items()},
    **{f"{name}-training": _CABS | own | {"episodes_until": _FIRST_TEST_DAY} for name, own in _SAN_FRANCISCO.items()},
    **{
        f"{name}-v2": NAMED_SCENARIOS[name] | {"slots": 600}
        for name in ("paper", "highway", "routines", "silent-outages", "car-servers", "augmented-reality")
    },
    "rush-hour-v2": NAMED_SCENARIOS["rush-hour"] | {"slots": 864},  # three days
    "vehicular-v2": NAMED_SCENARIOS["vehicular"] | {"slots": 600, "cost_weight": 1.0},
}
