from . import agents as agents
from . import constraints, state_variables, terms
from . import parts as parts
from . import wrappers as wrappers
from ._engine.resolved_scenario import FIRST_TRAINING_SEED
from ._env import MECPlacementEnv
from ._errors import InputError, InputWarning
from ._map.streets import Streets
from ._model.network import Network
from ._model.outcome import Options, Outcome
from ._parallel_env import parallel_env, vector_game
from ._scenario.settings import Scenario
from ._vector_env import MECPlacementVectorEnv
from ._version import __version__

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
    "state_variables",
    "terms",
    "vector_game",
]

_IMPORTED_AT: float
