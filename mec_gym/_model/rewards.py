"""The choice of reward."""

from collections.abc import Callable

from mec_gym._errors import InputError, suggest
from mec_gym._model.scoring import Outcome

Reward = str | Callable[[Outcome], float]
DRIFT_PLUS_PENALTY, LATENCY = NAMED_REWARDS = ("drift-plus-penalty", "latency")


def checked_reward(reward: Reward) -> Reward:
    """Return `reward` if it is one of the names or a function."""
    if callable(reward) or (isinstance(reward, str) and reward in NAMED_REWARDS):
        return reward
    raise InputError(f"'reward' should be a name or a function, not {reward!r}. {suggest(str(reward), NAMED_REWARDS)}")
