"""Agents that take no notice of latency or budget."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Observation
from mec_gym.agents._agent import Agent


class AlwaysMigrate(Agent):
    """The paper's AM: every service on its user's node, whatever the cost."""

    def act(self, obs: Observation) -> NDArray[np.int64]:
        return np.array(obs["cell"], dtype=np.int64)


class NeverMigrate(Agent):
    """The paper's NM: nothing moves."""

    def act(self, obs: Observation) -> NDArray[np.int64]:
        return np.array(obs["placement"], dtype=np.int64)


class RandomPlacement(Agent):
    """Every service on a uniformly random node."""

    def act(self, obs: Observation) -> NDArray[np.int64]:
        return self.rng.integers(self.network.nodes, size=self.network.users)
