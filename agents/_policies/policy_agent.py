"""Any function from observation to action as an agent, under Gymnasium wrappers of its own.

A wrapper calls the environment's `step` and waits for the next observation, whereas an agent returns its action and is
called again. So the wrappers go around a stand-in for the environment, and run as a coroutine: the stand-in's `step`
pauses them and hands the action out, and the next `act` resumes them. Wrappers that keep state, or play several slots
in a step, thus work as they did in training.
"""

import copy
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextvars import copy_context
from typing import Any

import gymnasium as gym
import numpy as np
from greenlet import getcurrent, greenlet
from gymnasium import spaces
from gymnasium.vector import VectorWrapper

from mec_gym._env import wrapped
from mec_gym._errors import InputError, InputWarning
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.annotations import signature_of
from mec_gym.agents._agent import Agent
from mec_gym.wrappers._base import wrappers_of
from mec_gym.wrappers._frozen import is_unfrozen


class PolicyAgent(Agent):
    """Plays a function from observation to action, whatever library trained it.

    Give it to `compare` as `functools.partial(PolicyAgent, policy=..., wrappers=[...])`.

    Args:
        network: The scenario's static description.
        policy: Takes an observation and returns an action, both as the outermost wrapper has them. If it has `reset()`
            or `reset(seed)`, that is called for each episode. If it has a parameter `action_masks`, it is given what
            the outermost `action_masks()` returns.
        wrappers: Classes, `functools.partial`s or specs, innermost first. They go around the scenario's own, and for
            this agent alone. They change what it sees and does, never how it is scored. They are built anew for
            each episode, so give one that keeps running statistics as `wrappers.freeze(trained)`.
    """

    def __init__(self, network: Network, policy: Callable[..., Any], wrappers: Sequence[Any] = ()) -> None:
        super().__init__(network)
        if not callable(policy):
            raise InputError(f"'policy' should be a function from observation to action, not {policy!r}")
        self.policy, self.wrappers = policy, Scenario(wrappers=wrappers).wrappers
        self._env: Any = None
        self._action_space: spaces.Space[Any] = spaces.MultiDiscrete(np.full(network.users, network.nodes))
        self._episode: greenlet | None = None
        self._slots_left = network.slots
        self._last: tuple[Any, Any] = None, None  # observation and action
        self._feedback: tuple[float, dict[str, Any]] | None = None
        self._policy_observe: Callable[..., Any] | None = None

    def reset(self, seed: int | None = None) -> None:
        """Begin an episode, with new wrappers."""
        super().reset(seed)
        reset_policy(self.policy, self.rng)
        self._episode = None

    def act(self, obs: Any) -> Any:
        """Return the action that leaves the innermost wrapper."""
        if not self._episode:
            env, self._episode, self._slots_left = self._wrapped(obs), greenlet(_play), self.network.slots
            if self._env is None:
                warn_of_statistics(env)
            self._episode.context = self._episode.gr_context = copy_context()  # which holds `np.errstate`
            # The garbage collector cannot see into a paused coroutine, so it must not keep the agent alive.
            action = self._episode.switch(env, weakref.proxy(self))
        else:
            reward, info = self._feedback or self._predicted_feedback(*self._last)
            self._episode.parent, self._episode.context = getcurrent(), copy_context()
            action = self._episode.switch((obs, reward, False, False, info))
        self._last = obs, action
        self._feedback = None
        return action

    def observe(self, obs: Any, action: Any, reward: float, next_obs: Any, info: Mapping[str, Any]) -> None:
        """Pass the slot's reward and info on to the wrappers. Without this call, they get `network.evaluate`'s."""
        self._feedback, self._slots_left = (reward, dict(info)), self._slots_left - 1
        if not self._slots_left:
            self._episode = None  # the wrappers may refer to the agent too

    def _fit(self, env: Any) -> None:
        """Take the spaces from the environment, and refuse wrappers that do not fit them before any episode."""
        self._env, self._action_space = env, env.action_space
        warn_of_statistics(self._wrapped(None))

    def _wrapped(self, obs: Any) -> gym.Env[Any, Any]:
        return wrapped(_StandIn(self, obs), self.wrappers)

    def _predicted_feedback(self, obs: Any, action: Any) -> tuple[float, dict[str, Any]]:
        try:
            info = dict(vars(self.network.evaluate(obs, action)))
        except InputError:  # a wrapper of the scenario has replaced the observation or the action
            return 0.0, {}
        return info.pop("reward"), info

    def _reset_info(self, obs: Any) -> dict[str, Any]:
        """As the environment's own: a step's keys, with zeros for what has not happened yet."""
        info = self._predicted_feedback(obs, obs.get("placement"))[1] if isinstance(obs, Mapping) else {}
        zeros = {key: dict.fromkeys(x, 0.0) if isinstance(x, Mapping) else 0 * x for key, x in info.items()}
        return zeros and zeros | {"queue": obs.get("queue", [0.0])[0], "queues": obs.get("queues", zeros["queues"])}


def _play(env: gym.Env[Any, Any], agent: PolicyAgent) -> None:
    masked = takes(agent.policy, "action_masks")
    obs, _ = env.reset(seed=int(copy.deepcopy(agent.rng).integers(2**31)))  # for a wrapper that seeds itself
    while True:
        masks = {"action_masks": action_masks(env)} if masked else {}
        action = getcurrent().context.copy().run(agent.policy, obs, **masks)
        next_obs, reward, _, _, info = env.step(action)
        if agent._policy_observe:
            agent._policy_observe(obs, action, reward, next_obs, info)
        obs = next_obs


def warn_of_statistics(env: Any) -> None:
    """Name each wrapper that would scale observations otherwise than at the end of training."""
    for wrapper in filter(is_unfrozen, wrappers_of(env, gym.Wrapper | VectorWrapper)):
        message = (
            f"{type(wrapper).__name__} keeps running statistics, which are not frozen at their trained values. A "
            "policy that was trained under it is scored wrongly: give mec_gym.wrappers.freeze(training_env) instead."
        )
        warnings.warn(message, InputWarning, stacklevel=2)


def action_masks(env: gym.Env[Any, Any]) -> Any:
    """Return the masks of the outermost wrapper that has any."""
    if not env.has_wrapper_attr("action_masks"):
        raise InputError("the policy takes action_masks, but neither its wrappers nor the scenario's offer any")
    return env.get_wrapper_attr("action_masks")()


class _StandIn(gym.Env[Any, Any]):
    """Shows an agent's wrappers the scenario's spaces and the observations so far, and nothing of the future."""

    def __init__(self, agent: PolicyAgent, obs: Any) -> None:
        self.network, self.action_space, self._obs = agent.network, agent._action_space, obs
        self._info = agent._reset_info(obs) if agent.wrappers else {}
        if (env := agent._env) is None:  # the agent was built from the network alone
            self.observation_space, self.np_random = _space_like(obs), agent.rng
            return
        self.observation_space, self.scenario = env.observation_space, env.unwrapped.scenario
        self.np_random = copy.deepcopy(env.np_random)  # so that a wrapper draws what it would in the scenario
        if env.has_wrapper_attr("action_masks"):
            self.action_masks = env.get_wrapper_attr("action_masks")

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self._obs, self._info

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
        return list(signature_of(function).parameters)
    except (TypeError, ValueError):  # compiled code may have no signature
        return []
