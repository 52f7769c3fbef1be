"""The paper's six baselines, and a random placement.

Four of them migrate "at every opportunity": whenever the budget saved so far covers the move.
"""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import migration_cost
from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._numba.jit import kernel, pinned
from mec_gym._setting_types import Count, checked
from mec_gym._solver.exact import ExactSearch, move_user, node_in, user_latency
from mec_gym._solver.problem import NO_TABLE, Charges, exact_search
from mec_gym.agents._agent import Agent
from mec_gym.agents._displacement import Displacement

_LEAST_LATENCY = np.zeros(0, np.int64)  # as targets: the node of a user's least latency, when its turn comes


class AlwaysMigrate(Agent):
    """AM: every service on its user's node, whatever the cost."""

    def act(self, obs: Observation) -> NDArray[np.int64]:
        return self.network._nearest_node(obs, obs["cell"])


class NeverMigrate(Agent):
    """NM: nothing moves."""

    def act(self, obs: Observation) -> NDArray[np.int64]:
        return np.array(obs["placement"], dtype=np.int64)


class RandomPlacement(Agent):
    """Every service on a uniformly random node."""

    def act(self, obs: Observation) -> NDArray[np.int64]:
        return self.rng.integers(self.network.nodes, size=self.network.users)


class _Greedy(Agent):
    """Keeps a balance of the budget that it has not spent. That is not the virtual queue."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._balance = 0.0
        self._latency_only = Charges(np.zeros(network.users), [], NO_TABLE, NO_TABLE)

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._balance = 0.0

    def _random_order(self, slot: Slot) -> NDArray[np.int64]:
        return self.rng.permutation(np.flatnonzero(slot.active))

    def _move(
        self, obs: Observation, slot: Slot, order: NDArray[np.int64], targets: NDArray[np.int64]
    ) -> NDArray[np.int64]:
        network, action, active = self.network, slot.placement.copy(), np.flatnonzero(slot.active)
        search = exact_search(network, obs, slot, self._latency_only, active, action, terms=not len(targets))
        self._balance = _spend(search._replace(users=order), np.array(targets), self._balance + network.budget)
        return action


class GM(_Greedy):
    """In random order, each service goes to its user's node."""

    def act(self, obs: Observation) -> NDArray[np.int64]:
        slot = self.network._slot(obs)
        return self._move(obs, slot, self._random_order(slot), self.network._nearest_node(obs, slot.cell))


class FMeC(_Greedy):
    """In random order, each service goes to where its user will be if it repeats its last displacement."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._displacement = Displacement()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._displacement = Displacement()

    def act(self, obs: Observation) -> NDArray[np.int64]:
        slot = self.network._slot(obs)
        east, north = self._displacement.update(obs)
        cells = self.network.locate(obs["x"] + east, obs["y"] + north)
        return self._move(obs, slot, self._random_order(slot), self.network._nearest_node(obs, cells))


class GRK(_Greedy):
    """`K` random services (default: as many as there are nodes) each go to where its own latency is least."""

    def __init__(self, network: Network, *, K: int | None = None) -> None:
        super().__init__(network)
        self.K: int = network.nodes if K is None else checked("K", K, Count)

    def act(self, obs: Observation) -> NDArray[np.int64]:
        slot = self.network._slot(obs)
        return self._move(obs, slot, self._random_order(slot)[: self.K], _LEAST_LATENCY)


class GK(GRK):
    """As GRK, for the `K` services with the highest latency, highest first."""

    def act(self, obs: Observation) -> NDArray[np.int64]:
        slot = self.network._slot(obs)
        active = np.flatnonzero(slot.active)
        latency = self.network.evaluate(obs, obs["placement"]).user_latency[active]
        return self._move(obs, slot, active[np.argsort(-latency, kind="stable")[: self.K]], _LEAST_LATENCY)


@pinned
@kernel(_nrt=False)
def _spend(search: ExactSearch, targets: NDArray[np.int64], balance: float) -> float:
    """Move the services one at a time, skipping those that the balance cannot pay for. Returns what is left of it."""
    for k in search.users:
        column = targets[k] if len(targets) else _least_latency(search, k)
        node = node_in(search, k, column)
        cost = migration_cost(search.model, search.slot, k, node)
        if column != search.column[k] and cost <= balance and search.services[node] < search.model.max_services[node]:
            balance -= cost
            move_user(search, k, column)
    return balance


@kernel(forceinline=True, _nrt=False)
def _least_latency(search: ExactSearch, k: int) -> int:
    """The column of the node with room where user k's latency is least. In a tie its service stays."""
    best = int(search.column[k])
    least = user_latency(search, k, best)
    for column in range(len(search.scored.nodes) - 1):
        node, T = node_in(search, k, column), user_latency(search, k, column)
        if least > T and search.services[node] < search.model.max_services[node]:
            best, least = column, T
    return best
