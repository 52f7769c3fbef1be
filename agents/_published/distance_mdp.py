"""A Markov decision process on the hops between a user and its service, after Wang et al."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym import InputError, Network
from mec_gym.agents import Agent, BudgetPrice, Pacing, best_response


def policy_iteration(
    costs: NDArray[np.float64], transitions: NDArray[np.float64], discount: float
) -> NDArray[np.float64]:
    """Return the least discounted cost from each distance d.

    Args:
        costs: [d, a] for a slot in which the service is moved to distance a; infinite if that is not allowed.
        transitions: [a, d], the chance that the user's movement then turns a into d.
        discount: The weight of the next slot against this one.
    """
    states, policy = np.arange(len(costs)), costs.argmin(axis=1)
    while True:
        values = np.linalg.solve(np.eye(len(costs)) - discount * transitions[policy], costs[states, policy])
        choices = costs + discount * transitions @ values
        improves = choices.min(axis=1) < choices[states, policy] - 1e-9 * np.abs(values).max()
        if not improves.any():
            return np.asarray(values, np.float64)
        policy = np.where(improves, choices.argmin(axis=1), policy)


class DistanceMDP(Agent):
    """Adds to each user's cost on a node the value of being that many hops from it, and takes best responses.

    The process knows nothing of loads, which the best responses see. A cloud is one more distance.

    Args:
        network: The scenario's static description.
        discount: The weight of the next slot against this one, below 1.
        marginal: Charge each user also the delay that it adds to the others.
        V: Price each constraint by its virtual queue over this. By default its price is paced.
        aim: The multiple of the budget, and of each limit, to spend; the ranking allows 1.01.
    """

    def __init__(
        self,
        network: Network,
        *,
        discount: float = 0.8,
        marginal: bool = True,
        V: float | None = None,
        aim: float = BudgetPrice.FULL_AIM,
    ) -> None:
        super().__init__(network)
        network.require_standard_dynamics("distance-mdp")
        self.discount, self.marginal = discount, marginal
        if not (isinstance(discount, int | float) and 0 <= discount < 1):
            raise InputError(f"'discount' should be 0 or more and below 1, not {discount!r}")
        self.distance = network.hops[: network.cloud].astype(np.int64)  # [a user's cell, a node's cell]
        if network.cloud is not None:
            self.distance[:, -1] = self.distance[:, :-1].max() + 1
        self.states = int(self.distance.max()) + 1
        self.pacing = Pacing(network, BudgetPrice(network, aim=aim), V=V)
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self.pacing.reset()
        self.counts = np.eye(self.states)  # of each change of distance that the users' movement has made
        self.last = np.zeros((self.network.users, self.network.nodes), np.int64)  # each user's distance to each node
        self.was_active = np.zeros(self.network.users, bool)
        self.by_distance: NDArray[np.float64] | None = None

    def act(self, obs: Mapping[str, Any]) -> NDArray[np.int64]:
        network, prices = self.network, self.pacing.prices(obs)
        network.evaluate(obs, np.zeros(network.users, np.int64))  # names a faulty observation
        distance, active = self.distance[:, network.node_cells(obs)][obs["cell"]], obs["active"] == 1
        both = active & self.was_active
        changes = self.last[both] * self.states + distance[both]
        self.counts += np.bincount(changes.ravel(), minlength=self.counts.size).reshape(self.counts.shape)
        self.last, self.was_active = distance, active
        if not active.any():
            return self.pacing.spend(obs, obs["placement"])

        transitions = self.counts / self.counts.sum(axis=1, keepdims=True)
        values = policy_iteration(self.slot_costs(obs, prices["price"]), transitions, self.discount)
        ahead = (self.discount * transitions @ values)[distance]
        action = best_response(
            network, obs, self.rng, extra=ahead, start=obs["placement"], marginal=self.marginal, **prices
        )
        return self.pacing.spend(obs, action)

    def slot_costs(self, obs: Mapping[str, Any], price: float) -> NDArray[np.float64]:
        """[d, a]: the seconds that it is worth to move a service d - a hops closer, and to be served from a hops."""
        if self.by_distance is None:
            self.by_distance = np.transpose([self.measure(obs, distance) for distance in range(self.states)])
        delay, pause, cost = self.by_distance
        hops = np.subtract.outer(np.arange(self.states), np.arange(self.states))
        if self.network.cloud is not None:
            hops[-1, :-1] = hops[:-1, -1] = self.states - 1
        return np.asarray(np.where(hops >= 0, (pause + price * cost)[hops] + delay, np.inf))

    def measure(self, obs: Mapping[str, Any], distance: int) -> NDArray[np.float64]:
        """The mean delay that a distance adds, and the pause and the cost of a move over it, terms included."""
        cell, node = self.rng.choice(np.argwhere(self.distance == distance), self.network.users).T.copy()
        network = self.network.without_carriers()  # or these cells would move the nodes
        home = network.options({**obs, "cell": cell, "placement": cell}, cell[:, None]).comm_delay
        away = network.options({**obs, "cell": cell, "placement": node}, np.column_stack([node, cell]))
        return np.asarray(np.column_stack([away.comm_delay - home, away.cost[:, 1]])[obs["active"] == 1].mean(axis=0))
