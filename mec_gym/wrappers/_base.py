"""What this package's wrappers share."""

from collections.abc import Iterator
from typing import Any, ClassVar

import gymnasium as gym
from gymnasium import spaces

from mec_gym._env import Obs
from mec_gym._errors import InputError
from mec_gym._model.network import Network

Env = gym.Env[Any, Any]
Step = tuple[Obs, Any, bool, bool, dict[str, Any]]

OWN_KEYS = (
    "cell",
    "placement",
    "demand",
    "delay_factor",
    "cost_factor",
    "x",
    "y",
    "active",
    "capacity",
    "queue",
    "slot",
)


def wrappers_of(env: Env) -> Iterator[gym.Wrapper[Any, Any, Any, Any]]:
    """Yield the wrappers around an environment, outermost first."""
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def own_spaces(env: Env, reader: str) -> dict[str, spaces.Space[Any]]:
    """Return the parts of an observation space, which must still have the environment's own keys."""
    space = env.observation_space
    parts = dict(space.spaces) if isinstance(space, spaces.Dict) else {}
    if missing := [key for key in OWN_KEYS if key not in parts]:
        raise InputError(f"{reader} reads the observation's {missing[0]!r}, which a wrapper inside it has replaced")
    return parts


class PlacementWrapper(gym.Wrapper[Obs, Any, Obs, Any], gym.utils.RecordConstructorArgs):
    """Checks what it wraps, and remembers the latest observation from there."""

    preserves_dynamics: ClassVar[bool] = False
    """Whether the environment inside plays as it would alone, so that its lower bound holds."""

    _reads_positions: ClassVar[bool] = False  # whether what it shows or does depends on where the users are

    def __init__(self, env: Env, **arguments: Any) -> None:
        name = type(self).__name__
        network = getattr(getattr(env, "unwrapped", None), "network", None)
        if not isinstance(env, gym.Env) or not isinstance(network, Network):
            raise InputError(
                f"{name} wraps one MECPlacement environment, not {env!r}. For many, give gym.make_vec a scenario that "
                "lists it in 'wrappers'"
            )
        gym.utils.RecordConstructorArgs.__init__(self, **arguments)
        gym.Wrapper.__init__(self, env)
        self.network = network
        self._inner_spaces = own_spaces(env, name)
        self._latest: Obs | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Obs, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self._latest = obs
        self._begin_episode()
        return self._shown(dict(obs)), info

    def step(self, action: Any) -> Step:
        obs, reward, terminated, truncated, info = self.env.step(action)
        self._latest = obs
        return self._shown(dict(obs)), reward, terminated, truncated, info

    def _begin_episode(self) -> None:
        """Forget the last episode."""

    def _shown(self, obs: Obs) -> Obs:
        """Return what the agent sees of an observation. It may replace the dict's entries, but not write into them."""
        return obs

    def _present(self) -> Obs:
        if self._latest is None:
            raise gym.error.ResetNeeded("call reset() before the first step")
        return self._latest

    def _show_also(self, **parts: spaces.Space[Any]) -> None:
        self.observation_space = spaces.Dict({**self._inner_spaces, **parts})  # type: ignore[assignment]

    def _refuse_inner_readers(self) -> None:
        """For a wrapper that hides positions: one that has read them already would give them away."""
        for inner in wrappers_of(self.env):
            if getattr(inner, "_reads_positions", False):
                raise InputError(
                    f"{type(inner).__name__} would use the true positions, which {type(self).__name__} is to hide: "
                    f"apply {type(self).__name__} first"
                )
