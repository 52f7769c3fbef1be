"""Any function from observation to action as an agent, under Gymnasium wrappers of its own.

A wrapper calls the environment's `step` and waits for the next observation, whereas an agent returns its action and is
called again. So the wrappers go around a stand-in for the environment, and run as a coroutine: the stand-in's `step`
pauses them and hands the action out, and the next `act` resumes them. Wrappers that keep state, or play several slots
in a step, thus work as they did in training.
"""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from greenlet import getcurrent, greenlet
from gymnasium import spaces

from mec_gym._env import wrapped
from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym.agents._agent import Agent


class PolicyAgent(Agent):
    """Plays a function from observation to action, whatever library trained it.

    Give it to `compare` as `functools.partial(PolicyAgent, policy=..., wrappers=[...])`.

    Args:
        network: The scenario's static description.
        policy: Takes an observation and returns an action, both as the outermost wrapper has them. If it has `reset()`
            or `reset(seed)`, that is called for each episode. If it has a parameter `action_masks`, it is given what
            the outermost `action_masks()` returns.
        wrappers: Classes, `functools.partial`s or specs, innermost first. They go around the scenario's own, and for
            this agent alone. They change what it sees and does, never how it is scored.
    """

    def __init__(self, network: Network, policy: Callable[..., Any], wrappers: Sequence[Any] = ()) -> None:
        super().__init__(network)
        if not callable(policy):
            raise InputError(f"'policy' should be a function from observation to action, not {policy!r}")
        self.policy, self.wrappers = policy, Scenario(wrappers=wrappers).wrappers
        self._env: Any = None
        self._action_space: spaces.Space[Any] = spaces.MultiDiscrete(np.full(network.users, network.nodes))
        self._episode: greenlet | None = None
        self._feedback: tuple[float, dict[str, Any]] | None = None

    def reset(self, seed: int | None = None) -> None:
        """Begin an episode, with new wrappers."""
        super().reset(seed)
        reset_policy(self.policy, self.rng)
        self._episode = None

    def act(self, obs: Any) -> Any:
        """Return the action that leaves the innermost wrapper."""
        if not self._episode:
            env, self._episode = self._wrapped(obs), greenlet(_play)
            action = self._episode.switch(env, self.policy)
        else:
            reward, info = self._feedback or self._predicted_feedback()
            self._episode.parent = getcurrent()
            action = self._episode.switch((obs, reward, False, False, info))
        self._last = obs, action
        self._feedback = None
        return action

    def observe(self, obs: Any, action: Any, reward: float, next_obs: Any, info: Mapping[str, Any]) -> None:
        """Pass the slot's reward and info on to the wrappers. Without this call, they get `network.evaluate`'s."""
        self._feedback = reward, dict(info)

    def _fit(self, env: Any) -> None:
        """Take the spaces from the environment, and refuse wrappers that do not fit them before any episode."""
        self._env, self._action_space = env, env.action_space
        self._wrapped(None)

    def _wrapped(self, obs: Any) -> gym.Env[Any, Any]:
        return wrapped(_StandIn(self, obs), self.wrappers)

    def _predicted_feedback(self) -> tuple[float, dict[str, Any]]:
        try:
            info = dict(vars(self.network.evaluate(*self._last)))
        except InputError:  # a wrapper of the scenario has replaced the observation or the action
            return 0.0, {}
        return info.pop("reward"), info


def _play(env: gym.Env[Any, Any], policy: Callable[..., Any]) -> None:
    masked = takes(policy, "action_masks")
    obs, _ = env.reset()
    while True:
        action = policy(obs, action_masks=action_masks(env)) if masked else policy(obs)
        obs, *_ = env.step(action)


def action_masks(env: gym.Env[Any, Any]) -> Any:
    """Return the masks of the outermost wrapper that has any."""
    if not env.has_wrapper_attr("action_masks"):
        raise InputError("the policy takes action_masks, but neither its wrappers nor the scenario's offer any")
    return env.get_wrapper_attr("action_masks")()


class _StandIn(gym.Env[Any, Any]):
    """Shows an agent's wrappers the scenario's spaces and the observations so far, and nothing of the future."""

    def __init__(self, agent: PolicyAgent, obs: Any) -> None:
        self.network, self.action_space, self._obs = agent.network, agent._action_space, obs
        if (env := agent._env) is None:  # the agent was built from the network alone
            self.observation_space, self.np_random = _space_like(obs), agent.rng
            return
        self.observation_space, self.scenario = env.observation_space, env.unwrapped.scenario
        self.np_random = copy.deepcopy(env.np_random)  # so that a wrapper draws what it would in the scenario
        if env.has_wrapper_attr("action_masks"):
            self.action_masks = env.get_wrapper_attr("action_masks")

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self._obs, {}

    def step(self, action: Any) -> Any:
        caller: Any = getcurrent().parent
        return caller.switch(action)


def _space_like(obs: Any) -> spaces.Space[Any]:
    if isinstance(obs, Mapping):
        return spaces.Dict({key: _space_like(part) for key, part in obs.items()})
    array: Any = np.asarray(obs)
    ends: Any = np.iinfo(array.dtype) if array.dtype.kind in "iu" else np.finfo(array.dtype)
    return spaces.Box(ends.min, ends.max, array.shape, array.dtype)


def takes(policy: Any, parameter: str) -> bool:
    """Say whether a function, or a torch module's `forward`, has a parameter of this name."""
    return parameter in parameters(getattr(policy, "forward", policy))


def reset_policy(policy: Any, rng: np.random.Generator) -> None:
    """Call a policy's `reset()` or `reset(seed)`, if it has one."""
    if callable(reset := getattr(policy, "reset", None)):
        reset(*([int(rng.integers(2**31))] if parameters(reset) else []))


def parameters(function: Any) -> list[str]:
    """Return the names of a function's parameters."""
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # compiled code may have no signature
        return []
