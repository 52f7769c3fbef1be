"""What one user of the multi-agent game sees and chooses from."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._model.actions import node_indexes
from mec_gym._model.features import Features, stacked
from mec_gym._model.network import Network, Observation
from mec_gym._setting_types import checked
from mec_gym.wrappers._nearest_nodes_action import NearestNodes, NodeCount

OWN_FEATURES = ("active", "price", "elapsed", "x", "y", "demand")
CHOICE_FEATURES = ("compute_delay", "comm_delay", "crowding", "cost")
_MOST_CHOICES = 10_000_000  # over all users; a slot then takes about 0.7 GB to work out


class UserObservations:
    """Shared by the game and the agent that plays its policies, so that both see and mean the same. Stateless.

    Attributes:
        choices: How many actions a user has.
        size: The length of its observation.
    """

    def __init__(self, network: Network, nearest: int | None) -> None:
        nearest = checked("nearest", nearest, NodeCount | None)
        self.choices = network.nodes if nearest is None else nearest + 1
        if network.users * self.choices > _MOST_CHOICES:
            raise InputError(
                f"{network.users:,} users with {self.choices:,} choices each are too many to observe: "
                "confine each to the nodes around it, as with nearest=5"
            )
        self.size = len(OWN_FEATURES) + len(CHOICE_FEATURES) * self.choices
        self._network, self._features = network, Features(network)
        self._nearest = None if nearest is None else NearestNodes(network, k=nearest)

    def observe(self, obs: Observation) -> NDArray[np.float32]:
        """Return a row for each user: `OWN_FEATURES`, then each of `CHOICE_FEATURES` for all the choices."""
        network, features = self._network, self._features
        options = network.options(obs, None if self._nearest is None else self._nearest.candidates(obs))
        own = [obs["active"], *features.of_city(obs), *features.position(obs["x"], obs["y"]), features.demand(obs)]
        delays = (delay / features.seconds for delay in (options.compute_delay, options.comm_delay, options.crowding))
        return np.concatenate([stacked(own, network.users), *delays, options.cost], axis=1, dtype=np.float32)

    def decode(self, obs: Observation, choices: ArrayLike) -> NDArray[np.int64]:
        """Return the node that each user's choice stands for."""
        if self._nearest is not None:
            return self._nearest.decode(obs, choices)
        return node_indexes(choices, self._network.nodes, "action", (self._network.users,))


def user_names(users: int) -> list[str]:
    """The names of the game's agents."""
    return [f"user_{user}" for user in range(users)]


def one_choice(choice: ArrayLike, choices: int, name: str) -> int:
    """Check one user's action. Libraries hand over an integer, or an array or tensor that holds one."""
    number = np.asarray(choice)
    if number.size != 1 or number.dtype.kind not in "iuf" or number.item() not in range(choices):
        raise InputError(f"the action of {name} should be a whole number from 0 to {choices - 1}, not {choice!r}")
    return int(number.item())
