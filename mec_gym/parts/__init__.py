"""Parts: the replaceable sources of an episode's movement, demand and capacity."""

from mec_gym.parts._block import Block, Part
from mec_gym.parts._commuter_movement import CommuterMovement
from mec_gym.parts._daily_demand import DailyDemand
from mec_gym.parts._failing_capacity import FailingCapacity
from mec_gym.parts._recorded_demand import RecordedDemand
from mec_gym.parts._routine_movement import RoutineMovement
from mec_gym.parts._street_movement import StreetMovement
from mec_gym.parts._uniform_demand import UniformDemand

__all__ = [
    "Block",
    "CommuterMovement",
    "DailyDemand",
    "FailingCapacity",
    "Part",
    "RecordedDemand",
    "RoutineMovement",
    "StreetMovement",
    "UniformDemand",
]
