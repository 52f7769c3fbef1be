"""mec-gym: edge service placement under a long-term migration budget, as a Gymnasium environment.

The public interface is the names in `__all__` of this package and of its subpackages. A module or name that starts
with an underscore is private and may change.
"""

import gymnasium as _gym

from mec_gym import constraints, terms
from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._env import MECPlacementEnv
from mec_gym._errors import InputError, InputWarning
from mec_gym._map.streets import Streets
from mec_gym._model.network import Network
from mec_gym._model.scoring import Options, Outcome
from mec_gym._parallel_env import parallel_env, vector_game
from mec_gym._scenario.settings import Scenario
from mec_gym._vector_env import MECPlacementVectorEnv
from mec_gym._version import __version__

__all__ = [
    "FIRST_TRAINING_SEED",
    "InputError",
    "InputWarning",
    "MECPlacementEnv",
    "MECPlacementVectorEnv",
    "Network",
    "Options",
    "Outcome",
    "Scenario",
    "Streets",
    "__version__",
    "constraints",
    "parallel_env",
    "terms",
    "vector_game",
]

# The environment checks its own input and call order, so gym.make need not put its two checking wrappers around it.
_gym.register(
    "MECPlacement-v0",
    entry_point="mec_gym._env:make_env",
    vector_entry_point="mec_gym._vector_env:make_vector_env",
    order_enforce=False,
    disable_env_checker=True,
)
