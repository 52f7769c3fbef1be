"""What this package's wrappers share. Each is written once, as hooks that take one observation or a batch.

`PlacementWrapper` calls the hooks around a single environment, and `VectorPlacementWrapper` around a vector one, where
every array has a leading axis of environments.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from mec_gym._env import Obs
from mec_gym._errors import InputError
from mec_gym._fixed_settings import FixedUnderWrappers
from mec_gym._model.network import Network, action_masks
from mec_gym._model.state import OWN_KEYS
from mec_gym._vector_env import Info, MECPlacementVectorEnv, is_batched
from mec_gym.wrappers._vector import VectorPlacementWrapper

Env = gym.Env[Any, Any]
Step = tuple[Obs, Any, bool, bool, Info]
_ONLY_ENV = np.zeros(1, np.intp)


def wrappers_of(env: Any, kind: Any = gym.Wrapper) -> Iterator[gym.Wrapper[Any, Any, Any, Any]]:
    """Yield the wrappers around an environment, outermost first."""
    while isinstance(env, kind):
        yield env
        env = env.env


def placement_network(env: Env, wrapper: str) -> Network:
    """Return the network beneath what is to be wrapped."""
    network = getattr(getattr(env, "unwrapped", None), "network", None)
    if not isinstance(env, gym.Env) or not isinstance(network, Network):
        raise InputError(f"{wrapper} wraps an MECPlacement environment, single or vector, not {env!r}")
    return network


def own_spaces(env: Env, reader: str) -> dict[str, spaces.Space[Any]]:
    """Return the parts of an observation space, which must still have the environment's own keys."""
    space = env.observation_space
    parts = dict(space.spaces) if isinstance(space, spaces.Dict) else {}
    if missing := [key for key in OWN_KEYS if key not in parts]:
        raise InputError(f"{reader} reads the observation's {missing[0]!r}, which a wrapper inside it has replaced")
    return parts


class PlacementWrapper(FixedUnderWrappers, gym.Wrapper[Obs, Any, Obs, Any], gym.utils.RecordConstructorArgs):
    """Checks what it wraps, and calls the hooks. Given a vector environment, it returns a vector wrapper instead."""

    preserves_dynamics: ClassVar[bool] = False
    """Whether the environment inside plays as it would alone, so that its lower bound holds."""

    network: Network
    _reads: ClassVar[tuple[str, ...]] = ()  # which of "positions" and "capacities" affect what it shows or does
    _replaces_info: ClassVar[bool] = False  # whether the entries of `_played` are all of the info

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if not isinstance(env, VectorEnv):
            return super().__new__(cls)
        if not (isinstance(env.unwrapped, MECPlacementVectorEnv) and is_batched(cls)):
            raise InputError(
                f"{cls.__name__} cannot wrap {env!r} as a batch: that takes the native vector environment and a "
                "wrapper of mec_gym.wrappers itself. Give gym.make_vec a scenario that lists it in 'wrappers'"
            )
        return VectorPlacementWrapper(env, lambda single: cls(single, *args, **kwargs))

    def __init__(self, env: Env, **arguments: Any) -> None:
        name = type(self).__name__
        vars(self)["network"] = placement_network(env, name)
        gym.utils.RecordConstructorArgs.__init__(self, **arguments)
        gym.Wrapper.__init__(self, env)
        self._inner_spaces = own_spaces(env, name)
        self._latest: Obs | None = None  # from the environment inside

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Obs, Info]:
        obs, info = self.env.reset(seed=seed, options=options)
        if self._latest is None:
            self._allocate(1)
        self._latest = obs
        self._begin_episode(0, self.env.np_random)
        self._advance(obs, _ONLY_ENV)
        return self._shown(dict(obs)), self._with(info, self._reset_entries(obs, info))

    def step(self, action: Any) -> Step:
        before = self._present()
        obs, reward, terminated, truncated, info = self.env.step(self._inner_action(before, action))
        self._latest = obs
        reward, entries = self._played(before, obs, reward, info)
        self._advance(obs, _ONLY_ENV)
        return self._shown(dict(obs)), reward, terminated, truncated, self._with(info, entries)

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which choices are open, those of one user after another, as MaskablePPO of sb3-contrib takes them."""
        return self.env.get_wrapper_attr("action_masks")()  # type: ignore[no-any-return]

    # The hooks. State has a row for each environment, so one row in a single environment.

    def _allocate(self, num_envs: int) -> None:
        """Make the state, before the first episode."""

    def _begin_episode(self, env: int, np_random: np.random.Generator) -> None:
        """Forget an environment's last episode. `np_random` is that environment's own: never draw from it."""

    def _reset_entries(self, obs: Obs, info: Info) -> Info:
        """Return what to add to the info of a reset: the keys that `_played` adds."""
        return {}

    def _inner_action(self, obs: Obs, action: Any) -> Any:
        """Return the action for the environment inside."""
        return action

    def _played(self, before: Obs, after: Obs, reward: Any, info: Info) -> tuple[Any, Info]:
        """Return a step's reward, and what to add to its info."""
        return reward, {}

    def _advance(self, obs: Obs, envs: NDArray[np.intp]) -> None:
        """Take in a slot, once, for the environments `envs`."""

    def _shown(self, obs: Obs) -> Any:
        """Return what the agent sees. It may replace the dict's entries, but changes neither them nor the state."""
        return obs

    def _with(self, info: Info, entries: Info) -> Info:
        if self._replaces_info:
            return entries
        if "metrics" in entries:
            entries["metrics"] = {**info.get("metrics", {}), **entries["metrics"]}
        return {**info, **entries} if entries else info

    def _open_moves(self, obs: Obs, candidates: NDArray[np.int64] | None = None) -> NDArray[np.bool_]:
        """Return this package's masks, less what a researcher's wrapper inside rules out."""
        masks = action_masks(self.network, obs, candidates)
        for inner in wrappers_of(self.env):
            if not isinstance(inner, PlacementWrapper) and hasattr(inner, "action_masks"):
                theirs = np.reshape(inner.action_masks(), (self.network.users, -1)) != 0
                if candidates is not None and theirs.shape[1] == self.network.nodes:
                    theirs = np.take_along_axis(theirs, candidates, axis=1)
                return masks & np.ravel(theirs)
        return masks

    def _present(self) -> Obs:
        if self._latest is None:
            raise gym.error.ResetNeeded("call reset() before the first step")
        return self._latest

    def _show_also(self, **parts: spaces.Space[Any]) -> None:
        for key in parts.keys() & self.network._first_values.keys():
            raise InputError(f"{type(self).__name__} needs the key {key!r}, which a state variable has taken")
        self.observation_space = spaces.Dict({**self._inner_spaces, **parts})  # type: ignore[assignment]

    def _refuse_inner_readers(self, hidden: str) -> None:
        """For a wrapper that hides something: one that has read it already would give it away."""
        for inner in wrappers_of(self.env):
            if isinstance(inner, PlacementWrapper) and hidden in inner._reads:
                raise InputError(
                    f"{type(inner).__name__} would use the true {hidden}, which {type(self).__name__} is to hide: "
                    f"apply {type(self).__name__} first"
                )
