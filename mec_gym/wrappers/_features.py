"""An observation as numbers near 1, for neural networks. Saved models depend on each scale here: add, never change."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._model.equations import node_cell
from mec_gym._model.network import Network
from mec_gym._model.state import Model, Observation, Slot
from mec_gym._numba.jit import kernel
from mec_gym._numba.tuples import row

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
FORECAST_KEYS = ("forecast_x", "forecast_y")


def feature_space(*shape: int) -> spaces.Box:
    """The space of an array of features."""
    return spaces.Box(-LARGEST, LARGEST, shape, np.float32)


class Features:
    """The scales of one scenario. They come from the network alone, so the features need no running statistics.

    Each method takes one observation, or a batch with a leading axis of environments.

    Attributes:
        seconds: The compute delay of a mean user on a mean edge node, which is the unit of every delay.
        city_names: `CITY_FEATURES`, and then the price of each constraint.
    """

    def __init__(self, network: Network) -> None:
        self._network, edge = network, network.capacity[: network.cloud]
        self.city_names = (*CITY_FEATURES, *(f"price.{name}" for name in network.constraints))
        self._capacity = float(edge.mean())
        self._crowd = max(network.mean_active / len(edge), 1.0)
        self.seconds = network.mean_demand * self._crowd / self._capacity
        west, south, east, north = network.area
        self._middle = (west + east) / 2, (south + north) / 2
        self._radius = max(east - west, north - south, 2.0) / 2
        self._node_xy = np.column_stack(self.position(*network.positions.T))[None]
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
        """Q / V + `cost_weight` on a log scale: an untrained policy drives Q to hundreds of times its working level."""
        return np.log1p(obs["queue"] / (self._network.V * self.seconds) + self._network.cost_weight / self.seconds)

    def constraint_prices(self, obs: Observation) -> NDArray[Any]:
        """Z / V of each constraint, on the same scale."""
        queues = obs["queues"] if self._network.constraints else obs["queue"][..., :0]
        return np.log1p(queues / (self._network.V * self.seconds))

    def forecast(self, obs: Observation) -> dict[str, NDArray[Any]]:
        """The keys of `Forecast`, if the observation has them, on the scale of `position`."""
        if "forecast_x" not in obs:
            return {}
        return dict(zip(FORECAST_KEYS, self.position(*(obs[key] for key in FORECAST_KEYS)), strict=True))

    def elapsed(self, obs: Observation) -> NDArray[Any]:
        """The share of the episode that has passed."""
        return obs["slot"] / self._network.slots

    def of_city(self, obs: Observation) -> NDArray[np.float32]:
        """The features `city_names`."""
        return np.concatenate(
            [self.price(obs), self.elapsed(obs), self.constraint_prices(obs)], axis=-1, dtype=np.float32
        )

    def own(self, obs: Observation) -> list[NDArray[np.float32]]:
        """Each user's scaled x, y and demand, as (environments, users)."""
        x, y = self.position(obs["x"], obs["y"])
        scaled = {"cell": obs["cell"], "x": x, "y": y, "demand": self.demand(obs)}
        return [self._network._shapes.rows(scaled, key) for key in ("x", "y", "demand")]

    def of_nodes_and_users(self, obs: Observation) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """(nodes, `NODE_FEATURES`) and (users, `USER_FEATURES`). A node's sums are over the mean users per node."""
        network, envs, slots = self._network, np.shape(obs["cell"])[:-1], self._network._shapes.slots(obs)
        nodes = np.empty((len(slots.cell), network.nodes, len(NODE_FEATURES)), np.float32)
        users = np.empty((len(slots.cell), network.users, len(USER_FEATURES)), np.float32)
        (x, y, demand), node_xy = self.own(obs), self._node_xy
        if network.carriers is not None:
            metres = network.node_positions(obs).reshape(-1, network.nodes, 2)
            node_xy = np.stack(self.position(metres[..., 0], metres[..., 1]), axis=-1)
        _fill(network._model, node_xy, self._weights, self._crowd, slots, x, y, demand, nodes, users)
        nodes[..., NODE_FEATURES.index("capacity")] = self.capacity(obs)
        return nodes.reshape(*envs, *nodes.shape[1:]), users.reshape(*envs, *users.shape[1:])


@kernel
def _fill(
    model: Model,
    positions: NDArray[np.float64],
    weight: NDArray[np.float64],
    users_per_node: float,
    slots: Slot,
    x: NDArray[np.float32],
    y: NDArray[np.float32],
    demand: NDArray[np.float32],
    nodes: NDArray[np.float32],
    users: NDArray[np.float32],
) -> None:
    """Write the columns in the order of their names, but for `capacity`. NumPy takes five times as long."""
    for env in range(len(users)):
        slot, node_xy = row(slots, env), positions[env % len(positions)]
        sums = np.zeros((len(node_xy), 3))
        for k in range(users.shape[1]):
            cell, node, active = np.uintp(slots.cell[env, k]), np.uintp(slots.placement[env, k]), slots.active[env, k]
            users[env, k, 0] = active
            users[env, k, 1], users[env, k, 2] = x[env, k], y[env, k]
            users[env, k, 3], users[env, k, 4] = node_xy[node, 0], node_xy[node, 1]
            users[env, k, 5] = model.hops[cell][node_cell(model, slot, slot.placement[k])]
            users[env, k, 6] = demand[env, k]
            users[env, k, 7], users[env, k, 8] = slots.delay_factor[env, k], slots.cost_factor[env, k]
            users[env, k, 9], users[env, k, 10] = weight[k], model.service_size[k]
            sums[cell, 0] += active
            sums[node, 1] += active * weight[k]
            sums[node, 2] += demand[env, k]
        for i in range(len(node_xy)):
            nodes[env, i, 0], nodes[env, i, 1] = node_xy[i, 0], node_xy[i, 1]
            nodes[env, i, 3] = sums[node_cell(model, slot, i), 0] / users_per_node  # the users in its cell
            for column in range(1, 3):
                nodes[env, i, 3 + column] = sums[i, column] / users_per_node
