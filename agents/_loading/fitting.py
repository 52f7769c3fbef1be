"""Fits a newly made agent to the wrappers of its environment, and puts it under any of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.actions import NODE_CODE
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym.agents._baselines import RandomPlacement
from mec_gym.agents._loading.sb3_model import SB3Model
from mec_gym.agents._policies.policy_agent import PolicyAgent, warn_of_statistics
from mec_gym.wrappers._recoded_action import as_coded_nodes, note_of, require_way_for_nodes


class _NodeChooser:
    """The same agent, with its nodes in a form that no action wrapper can misread, even from a log."""

    def __init__(self, agent: Any) -> None:
        self._agent = agent

    def act(self, obs: Observation) -> NDArray[Any]:
        return as_coded_nodes(self._agent.act(obs))

    def observe(self, obs: Observation, action: Any, *outcome: Any, **named: Any) -> None:
        if hasattr(self._agent, "observe"):
            self._agent.observe(obs, np.asarray(action) % NODE_CODE, *outcome, **named)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_agent"), name)  # no recursion while it is being unpickled


class WrappedAgent(PolicyAgent):
    """Any agent under wrappers that are its alone, as a `PolicyAgent`'s are. `env` may be only a network."""

    def __init__(self, network: Network, agent: Any, wrappers: Sequence[Any], env: Any) -> None:
        super().__init__(network, agent.act, wrappers)
        if env is not network:
            self._fit(env)
            agent = fitted(agent, self._wrapped(None))
        self._agent, self.policy, self._policy_observe = agent, agent.act, getattr(agent, "observe", None)
        self.sees_future = getattr(agent, "sees_future", False)

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._agent.reset(seed=seed)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_agent"), name)


def fitted(agent: Any, env: Any) -> Any:
    """Return the agent, in a form whose actions `env` will read as they are meant. `env` may be only a network."""
    observation_space, action_space = (getattr(env, name, None) for name in ("observation_space", "action_space"))
    warn_of_statistics(env)
    if isinstance(agent, SB3Model):
        agent.fit(env)
        return agent
    if isinstance(agent, PolicyAgent):
        if action_space is not None:
            agent._fit(env)
        return agent
    if not (getattr(agent.act, "__module__", None) or "").startswith("mec_gym."):
        return agent  # a researcher's agent is written for the spaces that it meets
    if _is_replaced(observation_space) and not isinstance(agent, RandomPlacement):
        raise InputError(
            f"agent {type(agent).__name__} reads the environment's own observation, which a wrapper has replaced. "
            "Leave that wrapper out: a model saved by Stable-Baselines3 gets OneHotObservation and "
            "FlattenObservation by itself, and an agent of your own can encode the observation in act()"
        )
    require_way_for_nodes(env, f"agent {type(agent).__name__}")
    return agent if note_of(action_space) is None else _NodeChooser(agent)


def _is_replaced(space: Any) -> bool:
    return space is not None and not (isinstance(space, spaces.Dict) and {"cell", "placement"} & space.spaces.keys())
