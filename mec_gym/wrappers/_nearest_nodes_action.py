"""The action "stay, or one of the k nearest nodes"."""

from typing import Annotated, Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from mec_gym._errors import InputError
from mec_gym._limits import MAX_NODES
from mec_gym._model.actions import in_range, whole_numbers, wrong_shape
from mec_gym._model.network import Network
from mec_gym._model.state import Observation, as_array
from mec_gym._numba.jit import kernel
from mec_gym._setting_types import Count, checked
from mec_gym.wrappers._base import Env
from mec_gym.wrappers._recoded_action import RecodedAction

NodeCount = Annotated[Count, Field(le=MAX_NODES)]


class NearestNodes:
    """Choice 0 is to stay; choice j is the j-th nearest node to the user, the first being its own. A cloud is last.

    Attributes:
        choices: How many a user has.
        ranked: (nodes, choices - 1): by cell, the node of each choice from 1 on, where no node is carried.
    """

    def __init__(self, network: Network, *, k: int) -> None:
        self._network, self._k = network, k
        self._by_cell = self._rank(None)
        self.ranked, self.choices = self._by_cell[:, 1:].copy(), self._by_cell.shape[1]
        self.space: spaces.Space[Any] = spaces.MultiDiscrete(np.full(network.users, self.choices))

    def candidates(self, obs: Observation) -> NDArray[np.int64]:
        """Return (users, choices), or a batch of that: the node of each choice."""
        if self._network.carriers is None:
            nodes: NDArray[np.int64] = self._by_cell.take(obs["cell"], axis=0)
        else:
            nodes = np.take_along_axis(self._rank(obs), obs["cell"][..., None], axis=-2)
        nodes[..., 0] = obs["placement"]
        return nodes

    def _rank(self, obs: Observation | None) -> NDArray[np.int64]:
        """By cell, the node of each choice; that of choice 0 is left open."""
        network, has_cloud = self._network, self._network.cloud is not None
        ranked = network._nearest_edge_nodes(min(self._k, network.nodes - has_cloud), obs)
        ranked = ranked.take(np.arange(-1, self._k + has_cloud), axis=-1, mode="clip")
        ranked[..., self._k + 1 :] = network.nodes - 1
        return ranked

    def decode(self, obs: Observation, action: ArrayLike) -> NDArray[np.int64]:
        choices, shape = whole_numbers(action, "action"), obs["cell"].shape
        if choices.shape != shape:
            raise wrong_shape(choices, shape, "action")
        cell, placement = (self._network._shapes.rows(obs, key) for key in ("cell", "placement"))
        nodes, ranked = np.empty(shape, np.int64), self.ranked
        if self._network.carriers is not None:  # each user has a row of its own
            ranked, cell = self.candidates(obs).reshape(cell.size, -1)[:, 1:].copy(), np.arange(cell.size)
        if not _look_up(ranked, cell.ravel(), placement.ravel(), as_array(choices, np.int64).ravel(), nodes.ravel()):
            where = np.argwhere((choices < 0) | (choices >= self.choices))[0].tolist()
            raise InputError(
                f"action{where} is {choices[tuple(where)]}, but the choices are 0 (stay) and 1 to {self.choices - 1} "
                "(the nearest nodes)"
            )
        return nodes


@kernel(_nrt=False)
def _look_up(
    ranked: NDArray[np.int64],
    cell: NDArray[np.int64],
    placement: NDArray[np.int64],
    choices: NDArray[np.int64],
    nodes: NDArray[np.int64],
) -> bool:
    """Write the node of each choice. Returns whether all of them are in range."""
    if not in_range(choices, ranked.shape[1] + 1):
        return False
    for k in range(len(choices)):
        near, stay = ranked[np.uintp(cell[k]), np.uintp(max(choices[k], 1) - 1)], choices[k] == 0
        nodes[k] = near + stay * (placement[k] - near)  # no branch, which random choices would mispredict
    return True


class NearestNodesAction(RecodedAction):
    """Each user's action is "stay" or one of the `k` nodes nearest to it, which means the same in every city.

    The action space is `MultiDiscrete([k + 1] * users)`. Choice 0 leaves the service where it is, 1 is the user's own
    node, and 2 to `k` are the next nodes in the order of `network.nearest`. In a city of fewer than `k` nodes the last
    choices repeat the farthest one. A cloud is one more choice, the last.

    Args:
        env: The environment.
        k: How many nodes a user may choose from. Inside a grid, 5 reach one hop and 13 reach two.
    """

    def __init__(self, env: Env, *, k: int = 5) -> None:
        k = checked("k", k, NodeCount)
        super().__init__(env, k=k)
        self._nearest = NearestNodes(self.network, k=k)
        self._decode_with(self._nearest, "NearestNodesAction")

    def candidates(self, obs: Observation) -> NDArray[np.int64]:
        """Return (users, choices): the node of each choice, as `network.options` takes them."""
        return self._nearest.candidates(obs)

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which choices are open, those of one user after another."""
        obs = self._present()
        return self._open_moves(obs, self.candidates(obs))
