"""The scenarios that have a name, as their differences from the paper's."""

from typing import Any

NAMED_SCENARIOS: dict[str, dict[str, Any]] = {
    "paper": {},
    "small": {"users": 6, "grid": (3, 2), "slots": 200, "V": 2.0},
    "rush-hour": {"movement": "mec_gym.parts:CommuterMovement", "demand": "mec_gym.parts:DailyDemand"},
    "outages": {"capacity": "mec_gym.parts:FailingCapacity"},
    "highway": {"slot_seconds": 60.0, "driver_share": 1.0, "budget": 200.0, "migration_delay": 18.0},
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

# The benchmark suite's tasks. They are frozen, so they borrow nothing from above: a change that alters a task's
# episodes makes a -v2.
NAMED_SCENARIOS |= {
    "paper-v1": {},
    "tight-budget-v1": {"budget": 100.0},
    "rush-hour-v1": {"movement": "mec_gym.parts:CommuterMovement", "demand": "mec_gym.parts:DailyDemand"},
    "outages-v1": {"capacity": "mec_gym.parts:FailingCapacity"},
    "highway-v1": {"slot_seconds": 60.0, "driver_share": 1.0, "budget": 200.0, "migration_delay": 18.0},
    "late-positions-v1": {"wrappers": ("mec_gym.wrappers:DelayedPositions:slots=1",)},
    "metro-v1": {"users": 2500, "grid": (25, 20), "slots": 200},
}
