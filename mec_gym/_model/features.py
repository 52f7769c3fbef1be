"""An observation as numbers near 1, for neural networks. Saved models depend on each scale here: add, never change."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._model.network import Network, Observation

LARGEST = 1e30  # a finite bound for a feature that has no natural one, since a researcher's part may fill it

NODE_FEATURES = ("x", "y", "capacity", "users", "services", "demand")
USER_FEATURES = (
    "active",
    "x",
    "y",
    "service_x",
    "service_y",
    "hops",
    "demand",
    "delay_factor",
    "cost_factor",
    "weight",
    "service_size",
)
CITY_FEATURES = ("price", "elapsed")


def feature_space(*shape: int) -> spaces.Box:
    """The space of an array of features."""
    return spaces.Box(-LARGEST, LARGEST, shape, np.float32)


def stacked(columns: Sequence[Any], rows: int) -> NDArray[np.float32]:
    """Put arrays of length `rows`, or numbers, side by side."""
    table = np.empty((rows, len(columns)), np.float32)
    for index, column in enumerate(columns):
        table[:, index] = column
    return table


class Features:
    """The scales of one scenario. They come from the network alone, so the features need no running statistics.

    Attributes:
        seconds: The compute delay of a mean user on a mean node, which is the unit of every delay.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._capacity = float(network.capacity.mean())
        self._crowd = max(network.mean_active / network.nodes, 1.0)
        self.seconds = network.mean_demand * self._crowd / self._capacity
        west, south, east, north = network.area
        self._middle = (west + east) / 2, (south + north) / 2
        self._radius = max(east - west, north - south, 2.0) / 2
        self._node_x, self._node_y = self.position(*network.positions.T)
        self._weights = network.weights / network.weights.mean()

    def position(self, x: NDArray[Any], y: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """From the middle of the area, where its longer side runs from -1 to 1."""
        return (x - self._middle[0]) / self._radius, (y - self._middle[1]) / self._radius

    def demand(self, obs: Observation) -> NDArray[Any]:
        """By user, over the scenario's mean."""
        return obs["demand"] / self._network.mean_demand

    def capacity(self, obs: Observation) -> NDArray[Any]:
        """By node, over the mean nominal capacity."""
        return obs["capacity"] / self._capacity

    def price(self, obs: Observation) -> NDArray[Any]:
        """Q / V on a log scale, because an untrained policy drives Q to hundreds of times its working level."""
        return np.log1p(obs["queue"] / (self._network.V * self.seconds))

    def elapsed(self, obs: Observation) -> NDArray[Any]:
        """The share of the episode that has passed."""
        return obs["slot"] / self._network.slots

    def of_city(self, obs: Observation) -> NDArray[np.float32]:
        """`CITY_FEATURES`."""
        return np.concatenate([self.price(obs), self.elapsed(obs)], dtype=np.float32)

    def of_nodes(self, obs: Observation) -> NDArray[np.float32]:
        """(nodes, `NODE_FEATURES`). The counts and the demand are over the mean number of users a node."""
        nodes, active = self._network.nodes, obs["active"]
        sums = ((obs["cell"], active), (obs["placement"], active * self._weights), (obs["placement"], self.demand(obs)))
        loads = (np.bincount(node, amount, nodes) / self._crowd for node, amount in sums)
        return stacked([self._node_x, self._node_y, self.capacity(obs), *loads], nodes)

    def of_users(self, obs: Observation) -> NDArray[np.float32]:
        """(users, `USER_FEATURES`)."""
        network, placement = self._network, obs["placement"]
        columns = [
            obs["active"],
            *self.position(obs["x"], obs["y"]),
            self._node_x[placement],
            self._node_y[placement],
            network.hops[obs["cell"], placement],
            self.demand(obs),
            obs["delay_factor"],
            obs["cost_factor"],
            self._weights,
            network.service_size,
        ]
        return stacked(columns, network.users)
