"""The scenarios that have a name, as their differences from the paper's."""

from typing import Any

NAMED_SCENARIOS: dict[str, dict[str, Any]] = {
    "paper": {},
    "small": {"users": 6, "grid": (3, 2), "slots": 200, "V": 2.0},
    "rush-hour": {"movement": "mec_gym.parts:CommuterMovement", "demand": "mec_gym.parts:DailyDemand"},
    "outages": {"capacity": "mec_gym.parts:FailingCapacity"},
}
