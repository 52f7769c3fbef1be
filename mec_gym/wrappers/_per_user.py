"""What one user of the multi-agent game sees and chooses from."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._model.actions import is_coded, node_indexes
from mec_gym._model.batches import each_env, slot_at, slots_of
from mec_gym._model.equations import (
    Model,
    Slot,
    comm_delay,
    compute_delay,
    crowding,
    migration_cost,
    node_loads,
    node_work,
    user_weight,
    user_work,
)
from mec_gym._model.network import Network, Observation
from mec_gym._numba.jit import kernel
from mec_gym._setting_types import checked
from mec_gym.wrappers._features import CITY_FEATURES, Features, OwnFeatures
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
        network, features, slots = self._network, self._features, slots_of(self._network, obs)
        forecast = [np.swapaxes(values, -1, -2) for values in features.forecast(obs).values()]
        size = self.size + sum(values.shape[-1] for values in forecast)
        table = np.empty((len(slots.cell), network.users, size), np.float32)
        city = np.atleast_2d(features.of_city(obs))
        ranked = np.zeros((0, 0), np.int64) if self._nearest is None else self._nearest.ranked
        _fill(network._model, slots, city, features.own(obs), ranked, features.seconds, table)
        if network.delays or not network._form.linear:
            for rows, (_, own) in zip(table, each_env(obs), strict=True):
                options = network.options(own, self.candidates(own))
                delays = options.compute_delay, options.comm_delay, options.crowding
                rows[:, self._options] = np.hstack([*(delay / features.seconds for delay in delays), options.cost])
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


@kernel
def _fill(
    model: Model,
    slots: Slot,
    city: NDArray[np.float32],
    own: OwnFeatures,
    ranked: NDArray[np.int64],
    seconds: float,
    table: NDArray[np.float32],
) -> None:
    """`Network.options` for a whole batch, written straight into the rows. Without `ranked`, a choice is a node."""
    load, work = np.empty(slots.capacity.shape[1]), np.empty(slots.capacity.shape[1])
    for env in range(len(table)):
        for k in range(table.shape[1]):
            table[env, k, 0], table[env, k, 1], table[env, k, 2] = slots.active[env, k], city[env, 0], city[env, 1]
            table[env, k, 3], table[env, k, 4], table[env, k, 5] = own.x[env, k], own.y[env, k], own.demand[env, k]
        _fill_choices(model, slot_at(slots, env), ranked, seconds, load, work, table[env])


@kernel(_nrt=False)
def _fill_choices(
    model: Model,
    slot: Slot,
    ranked: NDArray[np.int64],
    seconds: float,
    load: NDArray[np.float64],
    work: NDArray[np.float64],
    table: NDArray[np.float32],
) -> None:
    """Indexes are unsigned, which spares numba's test for a negative one."""
    node_loads(model, slot, slot.placement, load)
    node_work(model, slot, slot.placement, work)
    choices = ranked.shape[1] + 1 if len(ranked) else len(load)
    for k in range(len(table)):
        if not slot.active[k]:
            for column in range(_OWN, _OWN + 4 * choices):
                table[k, column] = 0.0
            continue
        weight, own_work, here = user_weight(model, slot, k), user_work(model, slot, k), np.uintp(slot.placement[k])
        for choice in range(choices):
            node: Any = np.uintp(choice)
            if len(ranked):
                node = np.uintp(ranked[np.uintp(slot.cell[k]), np.uintp(choice - 1)]) if choice else here
            compute = compute_delay(model, slot, k, node, load[node] + (node != here) * weight)
            added = crowding(model, slot, k, node, work[node] - (node == here) * own_work)
            comm, cost = comm_delay(model, slot, k, node), migration_cost(model, slot, k, node)
            for feature, value in enumerate((compute / seconds, comm / seconds, added / seconds, cost)):
                table[k, np.uintp(_OWN + feature * choices + choice)] = value
