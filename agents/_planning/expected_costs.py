"""What a typical user can expect a node, and a move, to cost in the slots to come."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import user_weight, user_work
from mec_gym._model.network import Network
from mec_gym._model.state import Model, Slot
from mec_gym._numba.jit import kernel
from mec_gym.agents._planning.candidates import CandidateNodes, per_hop

_MEMORY = 100.0  # slots
_SHORT_MEMORY = 2.0
_TERM_MEMORY = 25.0  # samples
_HORIZON = 2.0  # slots for which each hop beyond the candidates is charged, unless moving the service is cheaper


class MovePrices(NamedTuple):
    """In seconds."""

    per_cost: float  # for a unit of the cost table
    per_hop: float
    per_move: float
    beyond: float  # for each hop by which a service lies beyond its user's candidates


class ExpectedCosts:
    """Running means over the slots so far, in which the first ones soon count for little.

    Attributes:
        congestion: By node, the compute delay of a user there plus what it costs the others.
        recent: The same over the last few slots.
        compute_delay: By node, the first part of `congestion`.
        delay_factor: The mean draw.
        cost_factor: The mean draw.
        terms: By cell and candidate, what terms, constraints and penalties add for a service that stays there.
    """

    def __init__(self, network: Network, candidates: CandidateNodes) -> None:
        self._network, self._nodes = network, candidates.nodes
        self._hop_delay, self._hop_cost = (
            per_hop(network, candidates, table) for table in (network.delay_table, network.cost_table)
        )
        self.congestion, self.recent, self.compute_delay = np.zeros((3, network.nodes))
        self.delay_factor = self.cost_factor = 1.0
        self.terms = np.zeros(self._nodes.shape)
        self._slots = self._samples = 0
        self._visits = np.zeros(len(self._nodes))
        self._gram, self._moments = np.zeros((2, 2)), np.zeros(2)  # of a line through (hops, a move's terms)
        self._term_per_move = self._term_per_hop = 0.0

    def stay(self, users: NDArray[np.int64], importance: float = 1.0) -> NDArray[np.float64]:
        """Return, by cell and candidate, the seconds that one slot there costs a typical one of these users."""
        delay = np.take_along_axis(self._network.delay_table[: len(self._nodes)], self._nodes, axis=1)
        by_node = self.by_node(users, importance)[self._nodes]
        return np.asarray(importance * self.delay_factor * delay + by_node + self.terms)

    def by_node(self, users: NDArray[np.int64], importance: float = 1.0) -> NDArray[np.float64]:
        """Return the part of `stay` that depends on the node alone."""
        transmission = self._network._model.transfer[users].mean() / self._network.bandwidth
        return np.asarray(importance * transmission + self.congestion + (importance - 1) * self.compute_delay)

    def move(self, price: float, size: float, importance: float = 1.0) -> MovePrices:
        """Return what a move costs a service of this size."""
        relative_size = size / (self._network.service_size.mean() or 1.0)
        per_cost = price * self.cost_factor * size
        pause = importance * self._network.migration_delay * size + self._term_per_hop * relative_size
        beyond = min(per_cost * self._hop_cost + pause, _HORIZON * importance * self._hop_delay * self.delay_factor)
        return MovePrices(per_cost, float(pause), float(self._term_per_move * relative_size), float(beyond))

    def update(
        self,
        slot: Slot,
        action: NDArray[np.int64],
        price: float,
        importance: NDArray[np.float64],
        scarcity: NDArray[np.float64] | None,
    ) -> None:
        """Take in a slot, and the placement that it ended with."""
        if not slot.active.any():
            return
        self._slots += 1
        congestion, compute, delay_factor, cost_factor = _measure(
            self._network._model, slot, action, importance, self._nodes, price
        )
        if scarcity is not None:
            congestion += scarcity
        memory = min((self._slots + 1) / 2, _MEMORY)
        self.congestion += (congestion - self.congestion) / memory
        self.compute_delay += (compute - self.compute_delay) / memory
        self.delay_factor += (delay_factor - self.delay_factor) / memory
        self.cost_factor += (cost_factor - self.cost_factor) / memory
        self.recent += (congestion - self.recent) / min(memory, _SHORT_MEMORY)
        if self._network.carriers is not None:  # these are read by cell, and any carried node may come to a cell
            carried = np.flatnonzero(self._network.carriers >= 0)
            for by_node in self.congestion, self.compute_delay:
                by_node[carried] = by_node[carried].sum() / max(len(carried), 1)

    def learn_move_terms(self, hops: NDArray[np.int16], seconds: NDArray[np.float64]) -> None:
        """Take in what the terms charge for some moves of so many hops."""
        design = np.array([hops > 0, hops], dtype=np.float64)
        self._gram = self._kept() * self._gram + design @ design.T
        self._moments = self._kept() * self._moments + design @ seconds
        self._term_per_move, self._term_per_hop = np.linalg.lstsq(self._gram, self._moments, rcond=1e-9)[0].clip(min=0)

    def learn_terms(self, slot: Slot, seconds: NDArray[np.float64]) -> None:
        """Take in what terms and penalties add on each user's candidates. The part that is for the move is left out."""
        active = slot.active != 0
        cell, sums = slot.cell[active], np.zeros(self.terms.shape)
        hops = self._network.hops[slot.placement[active, None], self._nodes[cell]]
        np.add.at(sums, cell, seconds[active] - self._term_per_move * (hops > 0) - self._term_per_hop * hops)
        users = np.bincount(cell, minlength=len(sums))
        self._visits = self._kept() * self._visits + users
        self.terms += (sums - users[:, None] * self.terms) / np.maximum(self._visits, 1)[:, None]
        self._samples += 1

    def _kept(self) -> float:
        return 1 - 1 / min(self._samples / 2 + 1, _TERM_MEMORY)


@kernel
def _measure(
    model: Model,
    slot: Slot,
    action: NDArray[np.int64],
    importance: NDArray[np.float64],
    nearby: NDArray[np.int64],
    price: float,
) -> tuple[NDArray[np.float64], NDArray[np.float64], float, float]:
    """Each node's congestion, its part that is the user's own compute delay, and the two mean draws."""
    nodes, present = len(slot.capacity), 0
    for active in slot.active:  # np.count_nonzero takes a second to compile
        present += active != 0
    load, work = np.zeros(nodes), np.zeros(nodes)
    own_work = delay_factor = cost_factor = 0.0
    for k in range(len(action)):
        if slot.active[k]:
            load[action[k]] += user_weight(model, slot, k)
            work[action[k]] += importance[k] * user_work(model, slot, k)
            own_work += user_work(model, slot, k) / present
            delay_factor += slot.delay_factor[k] / present
            cost_factor += slot.cost_factor[k] / present
    weight, compute, raw = load.sum() / present, np.empty(nodes), np.empty(nodes)
    for node in range(nodes):
        # Halfway between what its last user costs and what one more would; if it is empty, what the first would.
        compute[node] = own_work * (load[node] if load[node] > 0 else weight) / slot.capacity[node]
        raw[node] = compute[node] + weight * work[node] / slot.capacity[node]
    congestion = raw.copy()
    for node in range(len(nearby)):
        # A service can always leave, so a node that is down for a while must not spoil its mean for ever.
        for other in nearby[node]:
            elsewhere = raw[other] + model.delay_table[node, other] + price * model.cost_table[node, other]
            congestion[node] = min(congestion[node], elsewhere)
        compute[node] = min(compute[node], congestion[node])
    return congestion, compute, delay_factor, cost_factor
