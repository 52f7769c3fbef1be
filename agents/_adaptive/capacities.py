"""Each node's true capacity, from the latencies of its users."""

from typing import Any

import numpy as np

from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym.wrappers._hidden_capacity import implied_capacity

_RECOVERY = 0.04  # in each slot, an unused node's estimate closes this share of the way to its normal capacity
_MEMORY = 0.98  # of the errors, for each slot
_EXPLAINED = 0.9  # the share of the squared error in latencies that other capacities must explain
_DOWN = 0.25  # a node's normal capacity is the highest seen, once that is over this share of the nominal one
_ROUNDING = 1e-4  # of a latency


class Capacities:
    """Replaces the observed capacities by estimates, but only while those explain the latencies far better.

    A wrong capacity slows all the users of a node alike. Other errors, such as late positions, do not.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._estimate, self._normal = network.capacity.copy(), np.zeros(network.nodes)
        self._as_observed = self._as_implied = 0.0
        self._last: Observation | None = None

    def see(self, obs: Observation, user_latency: Any) -> Observation:
        """Take in the last slot's latencies, if they are known, and return the observation to decide on."""
        if self._last is not None and user_latency is not None:
            self._learn(self._last, obs["placement"], user_latency)
        self._last = obs
        if self._as_implied >= (1 - _EXPLAINED) * self._as_observed:
            return obs
        return {**obs, "capacity": self._estimate.astype(np.float32)}

    def _learn(self, obs: Observation, nodes: Any, user_latency: Any) -> None:
        network = self._network
        expected = network.evaluate(obs, nodes).user_latency
        error = expected - user_latency
        if not self._as_observed and (np.abs(error) <= _ROUNDING * user_latency).all():
            return
        implied = implied_capacity(network, obs, nodes, user_latency, expected)
        self._normal = np.maximum(self._normal, implied)
        normal = np.where(self._normal > _DOWN * network.capacity, self._normal, network.capacity)
        self._estimate = np.where(implied > 0, implied, self._estimate + _RECOVERY * (normal - self._estimate))
        left = network.evaluate({**obs, "capacity": self._estimate}, nodes).user_latency - user_latency
        shared = np.bincount(nodes, obs["active"], network.nodes)[nodes] > 1  # one user's error is always explained
        self._as_observed = _MEMORY * self._as_observed + float(np.square(error) @ shared)
        self._as_implied = _MEMORY * self._as_implied + float(np.square(left) @ shared)
