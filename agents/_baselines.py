"""The paper's four baselines that migrate "at every opportunity": whenever the budget saved so far covers the move."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Model, Slot, comm_delay, compute_delay, migration_cost, node_loads
from mec_gym._model.network import Network, Observation
from mec_gym._numba.jit import kernel
from mec_gym._setting_types import Count, checked
from mec_gym.agents._agent import Agent
from mec_gym.agents._displacement import Displacement

_LEAST_LATENCY = -1  # as a target: whichever node gives the user the least latency when its turn comes


class _Gated(Agent):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._balance = 0.0

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._balance = 0.0

    def _random_order(self, slot: Slot) -> NDArray[np.int64]:
        return self.rng.permutation(np.flatnonzero(slot.active))

    def _move(self, slot: Slot, order: NDArray[np.int64], targets: NDArray[np.int64] | None) -> NDArray[np.int64]:
        network = self.network
        wanted = np.full(network.users, _LEAST_LATENCY if targets is None else targets, dtype=np.int64)
        action = slot.placement.copy()
        self._balance = _spend(network._model, slot, order, wanted, self._balance + network.budget, action)
        return action


class GM(_Gated):
    """In random order, each service goes to its user's node."""

    def act(self, obs: Observation) -> NDArray[np.int64]:
        slot = self.network._slot(obs)
        return self._move(slot, self._random_order(slot), slot.cell)


class FMeC(_Gated):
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
        return self._move(slot, self._random_order(slot), self.network.locate(obs["x"] + east, obs["y"] + north))


class GRK(_Gated):
    """`K` random services (default: as many as there are nodes) each go to where its own latency is least."""

    def __init__(self, network: Network, *, K: int | None = None) -> None:
        super().__init__(network)
        self.K: int = network.nodes if K is None else checked("K", K, Count)

    def act(self, obs: Observation) -> NDArray[np.int64]:
        slot = self.network._slot(obs)
        return self._move(slot, self._random_order(slot)[: self.K], None)


class GK(GRK):
    """As GRK, for the `K` services with the highest latency, highest first."""

    def act(self, obs: Observation) -> NDArray[np.int64]:
        slot = self.network._slot(obs)
        active = np.flatnonzero(slot.active)
        latency = self.network.evaluate(obs, obs["placement"]).user_latency[active]
        return self._move(slot, active[np.argsort(-latency, kind="stable")[: self.K]], None)


@kernel
def _spend(
    model: Model,
    slot: Slot,
    order: NDArray[np.int64],
    targets: NDArray[np.int64],
    balance: float,
    action: NDArray[np.int64],
) -> float:
    """Move the services one at a time, skipping those that the balance cannot pay for. Returns what is left of it."""
    load = np.empty(len(slot.capacity))
    node_loads(model, slot, action, load)
    for k in order:
        load[action[k]] -= model.weights[k]
        target = _least_latency(model, slot, k, load) if targets[k] == _LEAST_LATENCY else targets[k]
        cost = migration_cost(model, slot, k, target)
        if cost <= balance:
            balance -= cost
            action[k] = target
        load[action[k]] += model.weights[k]
    return balance


@kernel(_nrt=False)
def _least_latency(model: Model, slot: Slot, k: int, others: NDArray[np.float64]) -> int:
    """The node where user k's latency is least, given the others' loads. In a tie its service stays."""
    best, least = 0, np.inf
    for node in range(len(others)):
        latency = compute_delay(model, slot, k, node, others[node] + model.weights[k]) + comm_delay(
            model, slot, k, node
        )
        if latency < least or (latency == least and node == slot.placement[k]):
            best, least = node, latency
    return best
