"""All that will happen in an episode, which no action can change."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._env import MECPlacementEnv
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._model.term_values import sum_of_terms
from mec_gym.terms import Backhaul, ImageTransfer, Radio

READY_TERMS = Radio, Backhaul, ImageTransfer


class EpisodeInputs(NamedTuple):
    """An episode's observations. A user's slots lie side by side, because users are planned one at a time."""

    cell: NDArray[np.int16]  # (users, slots), as are the next six
    demand: NDArray[np.float32]
    delay_factor: NDArray[np.float32]
    cost_factor: NDArray[np.float32]
    active: NDArray[np.bool_]
    backhaul: NDArray[np.float64]  # seconds on any node outside the user's cell
    free_start: NDArray[np.bool_]  # an arrival that node limits may put on any node, depending on the policy
    capacity: NDArray[np.float32]  # (slots, nodes)
    node_cell: NDArray[np.int16]  # likewise; empty if no node is carried
    start: NDArray[np.int16]  # by user: where its service is when it first appears
    image_transfer: NDArray[np.float64]  # by user: seconds for each move
    radio: float  # seconds in all, which are the same on every node


def record(env: MECPlacementEnv, seed: int) -> EpisodeInputs:
    """Play the episode of `seed` without moving anything, and write down what is observed."""
    network, shape = env.network.without_carriers(), (env.network.users, env.network.slots)
    types = np.int16, np.float32, np.float32, np.float32, np.bool_
    by_user: dict[str, NDArray[Any]] = {
        name: np.empty(shape, kind) for name, kind in zip(EpisodeInputs._fields, types, strict=False)
    }
    capacity, backhaul, radio = np.empty((network.slots, network.nodes), np.float32), np.zeros(shape), 0.0
    obs, _ = env.reset(seed=seed)
    first_placement, image_transfer = obs["placement"], _elsewhere(ImageTransfer, network, obs)
    for slot in range(network.slots):
        for name, array in by_user.items():
            array[:, slot] = obs[name]
        capacity[slot], placement = obs["capacity"], obs["placement"]
        if network.delays:
            backhaul[:, slot] = _elsewhere(Backhaul, network, obs)
            radio += float(_elsewhere(Radio, network, obs) @ obs["active"])
        obs = env.step(placement)[0]

    free_start, active = np.zeros(shape, np.bool_), by_user["active"]
    if network.max_services is not None:
        free_start[:, 1:], placement = active[:, 1:] & ~active[:, :-1], first_placement
    cells = by_user["cell"].T[: 0 if env.network.carriers is None else None]
    return EpisodeInputs(
        **by_user,
        backhaul=backhaul,
        free_start=free_start,
        capacity=capacity,
        node_cell=env.network._node_cells(cells).astype(np.int16, "C"),
        start=placement.astype(np.int16),
        image_transfer=image_transfer,
        radio=radio,
    )


def _elsewhere(kind: type, network: Network, obs: Observation) -> NDArray[np.float64]:
    """By user: the terms of exactly this type, on a node that is neither the user's nor its service's."""
    terms = [term for term in network.delays if type(term) is kind]
    return sum_of_terms(terms, network, obs, np.full((network.users, 1), -1)).ravel()
