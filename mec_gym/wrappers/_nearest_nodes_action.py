"""The action "stay, or one of the k nearest nodes"."""

from typing import Annotated, Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from mec_gym._errors import InputError
from mec_gym._limits import MAX_NODES
from mec_gym._model.actions import whole_numbers, wrong_shape
from mec_gym._model.network import Network, Observation
from mec_gym._setting_types import Count, checked
from mec_gym.wrappers._base import Env
from mec_gym.wrappers._recoded_action import RecodedAction

NodeCount = Annotated[Count, Field(le=MAX_NODES)]


class NearestNodes:
    """Choice 0 is to stay; choice j is the j-th nearest node to the user, the first being its own."""

    def __init__(self, network: Network, *, k: int) -> None:
        self._k = k
        ranked = network.nearest(min(k, network.nodes))
        self._ranked = np.pad(ranked, ((0, 0), (0, k - ranked.shape[1])), mode="edge")
        self.space: spaces.Space[Any] = spaces.MultiDiscrete(np.full(network.users, k + 1))

    def candidates(self, obs: Observation) -> NDArray[np.int64]:
        """Return (users, k + 1): the node of each choice."""
        return np.column_stack([obs["placement"], self._ranked[obs["cell"]]])

    def decode(self, obs: Observation, action: ArrayLike) -> NDArray[np.int64]:
        choices = whole_numbers(action, "action")
        if choices.shape != obs["cell"].shape:
            raise wrong_shape(choices, obs["cell"].shape, "action")
        if (wrong := (choices < 0) | (choices > self._k)).any():
            raise InputError(
                f"action[{wrong.argmax()}] is {choices[wrong][0]}, but the choices are 0 (stay) and 1 to {self._k} "
                "(the nearest nodes)"
            )
        return np.where(choices == 0, obs["placement"], self._ranked[obs["cell"], choices.astype(np.int64) - 1])


class NearestNodesAction(RecodedAction):
    """Each user's action is "stay" or one of the `k` nodes nearest to it, which means the same in every city.

    The action space is `MultiDiscrete([k + 1] * users)`. Choice 0 leaves the service where it is, 1 is the user's own
    node, and 2 to `k` are the next nodes in the order of `network.nearest`. In a city of fewer than `k` nodes the last
    choices repeat the farthest one.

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
        """Return (users, k + 1): the node of each choice, as `network.options` takes them."""
        return self._nearest.candidates(obs)
