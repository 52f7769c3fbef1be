"""All that will happen in an episode, which no action can change."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._env import MECPlacementEnv


class Future(NamedTuple):
    """An episode's observations. A user's slots lie side by side, because users are planned one at a time."""

    cell: NDArray[np.int16]  # (users, slots), as are the next four
    demand: NDArray[np.float32]
    delay_factor: NDArray[np.float32]
    cost_factor: NDArray[np.float32]
    active: NDArray[np.bool_]
    capacity: NDArray[np.float32]  # (slots, nodes)
    start: NDArray[np.int16]  # by user: where its service is when it first appears


def record(env: MECPlacementEnv, seed: int) -> Future:
    """Play the episode of `seed` without moving anything, and write down what is observed."""
    network = env.network
    types = np.int16, np.float32, np.float32, np.float32, np.bool_
    by_user: dict[str, NDArray[Any]] = {
        name: np.empty((network.users, network.slots), kind) for name, kind in zip(Future._fields, types, strict=False)
    }
    capacity = np.empty((network.slots, network.nodes), np.float32)
    obs, _ = env.reset(seed=seed)
    for slot in range(network.slots):
        for name, array in by_user.items():
            array[:, slot] = obs[name]
        capacity[slot] = obs["capacity"]
        placement = obs["placement"]
        obs = env.step(placement)[0]
    return Future(**by_user, capacity=capacity, start=placement.astype(np.int16))
