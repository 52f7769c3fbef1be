"""What one user of the multi-agent game sees and chooses from."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._model.actions import is_coded, node_indexes
from mec_gym._model.network import Network
from mec_gym._model.state import Observation, each_env
from mec_gym._setting_types import checked
from mec_gym.wrappers._features import CITY_FEATURES, Features
from mec_gym.wrappers._nearest_nodes_action import NearestNodes, NodeCount

OWN_FEATURES = ("active", "price", "elapsed", "x", "y", "demand")
CHOICE_FEATURES = ("compute_delay", "comm_delay", "crowding", "cost")
_OWN = len(OWN_FEATURES)
_MOST_CHOICES = 10_000_000  # over all users; a slot then takes about 0.7 GB to work out


class UserObservations:
    """Shared by the game and the agent that plays its policies, so that both see and mean the same. Stateless.

    Attributes:
        choices: How many actions a user has.
        size: The length of its observation, without a forecast.
    """

    def __init__(self, network: Network, nearest: int | None) -> None:
        nearest = checked("nearest", nearest, NodeCount | None)
        self._nearest = None if nearest is None else NearestNodes(network, k=nearest)
        self.choices = network.nodes if self._nearest is None else self._nearest.choices
        if network.users * self.choices > _MOST_CHOICES:
            raise InputError(
                f"{network.users:,} users with {self.choices:,} choices each are too many to observe: "
                "confine each to the nodes around it, as with nearest=5"
            )
        self._options = slice(_OWN, _OWN + len(CHOICE_FEATURES) * self.choices)
        self.size = self._options.stop + len(network.constraints)
        self._network, self._features = network, Features(network)

    def observe(self, obs: Observation) -> NDArray[np.float32]:
        """Return a row for each user.

        It holds `OWN_FEATURES`; each of `CHOICE_FEATURES` for all the choices; the constraints' prices; any forecast.
        """
        network, features, slots = self._network, self._features, self._network._shapes.slots(obs)
        forecast = [np.swapaxes(values, -1, -2) for values in features.forecast(obs).values()]
        size = self.size + sum(values.shape[-1] for values in forecast)
        table = np.empty((len(slots.cell), network.users, size), np.float32)
        city = np.atleast_2d(features.of_city(obs))
        for column, values in enumerate((slots.active, city[:, :1], city[:, 1:2], *features.own(obs))):
            table[..., column] = values
        nodes = network._all_nodes[None] if self._nearest is None else self._nearest.candidates(slots._asdict())
        by_choice = table[..., self._options].reshape(*slots.cell.shape, len(CHOICE_FEATURES), self.choices)
        network._score_options(slots, slots.placement, nodes, features.seconds, np.moveaxis(by_choice, 2, 0))
        for env, (_, own) in enumerate(each_env(obs) if network.delays else ()):
            by_choice[env, :, 1] = network.options(own, self.candidates(own)).comm_delay / features.seconds
        table[..., self._options.stop : self.size] = city[:, None, len(CITY_FEATURES) :]
        if forecast:
            table[..., self.size :] = np.concatenate(forecast, axis=-1)
        return table.reshape(*np.shape(obs["cell"]), -1)

    def candidates(self, obs: Observation) -> NDArray[np.int64] | None:
        """Return the node of each user's choices; None if they are all the nodes."""
        return None if self._nearest is None else self._nearest.candidates(obs)

    def decode(self, obs: Observation, choices: ArrayLike) -> NDArray[np.int64]:
        """Return the node that each user's choice stands for."""
        if self._nearest is not None and not is_coded(choices):
            return self._nearest.decode(obs, choices)
        return node_indexes(choices, self._network.nodes, "action", obs["cell"].shape)


def per_user_encoder(network: Network, *, nearest: int | None = None) -> Callable[[Observation], NDArray[np.float32]]:
    """Return the function that turns an observation, or a batch, into the multi-agent game's row for each user."""
    return UserObservations(network, nearest).observe
