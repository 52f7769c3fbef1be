"""Capacities that an agent is not told, and its own estimate of them."""

from typing import Any

import numpy as np

from mec_gym._env import Obs
from mec_gym._limits import MAX_MAGNITUDE
from mec_gym._model.network import Network
from mec_gym._model.state import Observation, each_env
from mec_gym._setting_types import Share, checked
from mec_gym._vector_env import Info
from mec_gym.wrappers._base import Env, PlacementWrapper


class HiddenCapacity(PlacementWrapper):
    """The agent sees each node's nominal capacity. The true one shows only in the latencies of the users there.

    Args:
        env: The environment.
    """

    preserves_dynamics = True

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self._refuse_inner_readers("capacities")

    def _shown(self, obs: Obs) -> Obs:
        return obs | {"capacity": np.full(obs["capacity"].shape, self.network.capacity, np.float32)}


class EstimatedCapacity(PlacementWrapper):
    """Replaces `capacity` by what the last slot's latencies imply. It is for an agent's own use, as `--agent-wrapper`.

    Args:
        env: The environment.
        recovery: In each slot, the estimate of an unused node closes this share of the way to its nominal capacity.
            That is what makes an agent try a failed node again.
    """

    preserves_dynamics = True

    def __init__(self, env: Env, recovery: float = 0.02) -> None:
        self._recovery: float = checked("recovery", recovery, Share)
        super().__init__(env, recovery=self._recovery)
        self._refuse_inner_readers("capacities")
        space: Any = self._inner_spaces["capacity"]
        self._highest = np.minimum(space.high, MAX_MAGNITUDE)

    def _allocate(self, num_envs: int) -> None:
        self._estimate = np.empty((num_envs, self.network.nodes))

    def _begin_episode(self, env: int, np_random: np.random.Generator) -> None:
        self._estimate[env] = self.network.capacity

    def _played(self, before: Obs, after: Obs, reward: Any, info: Info) -> tuple[Any, Info]:
        for (index, obs), estimate in zip(each_env(before), self._estimate, strict=True):
            shown, nodes = {**obs, "capacity": estimate.astype(np.float32)}, after["placement"][index]
            expected = self.network.evaluate(shown, nodes).user_latency
            implied = implied_capacity(self.network, shown, nodes, info["user_latency"][index], expected)
            estimate += self._recovery * (self.network.capacity - estimate)
            np.copyto(estimate, implied.clip(1 / MAX_MAGNITUDE, self._highest), where=implied > 0)
        return reward, {}

    def _shown(self, obs: Obs) -> Obs:
        return obs | {"capacity": self._estimate.reshape(obs["capacity"].shape).astype(np.float32)}


def implied_capacity(network: Network, obs: Observation, nodes: Any, user_latency: Any, expected: Any) -> Any:
    """Return the capacities under which the users on `nodes` would have had these latencies; 0 where none would.

    `expected` holds their latencies under the capacities of `obs`. A latency is linear in 1 / capacity, so one more
    evaluation gives the line, with any term that reads the capacity.
    """
    slower = network.evaluate({**obs, "capacity": obs["capacity"] / 2}, nodes).user_latency
    computing = np.bincount(nodes, slower - expected, network.nodes)
    truly = computing + np.bincount(nodes, user_latency - expected, network.nodes)
    return obs["capacity"] * np.divide(computing, truly, out=np.zeros(network.nodes), where=truly > 0)
