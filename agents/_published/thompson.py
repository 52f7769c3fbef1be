"""Thompson sampling: each user is a bandit whose arms are the nodes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym import InputError, Network
from mec_gym.agents import Agent, BudgetPrice, Pacing
from mec_gym.constraints import Deadline


class Thompson(Agent):
    """Each user draws from its Gaussian belief of every node's cost, and takes the best draw.

    A user knows its own communication delay and migration cost, but sees no loads. It learns a node's compute delay per
    gigacycle from its own latency there. Before that, it expects what it has met on average.

    Args:
        network: The scenario's static description.
        spread: The standard deviation of the prior, as a share of its mean.
        prior_slots: How many slots on a node the prior is worth.
        memory: The share of its evidence that a belief keeps from one slot to the next, since loads change.
        V: Price each constraint by its virtual queue over this. By default its price is paced.
        aim: The multiple of the budget, and of each limit, to spend; the ranking allows 1.01.
    """

    def __init__(
        self,
        network: Network,
        *,
        spread: float = 0.2,
        prior_slots: float = 0.3,
        memory: float = 0.95,
        V: float | None = None,
        aim: float = BudgetPrice.FULL_AIM,
    ) -> None:
        super().__init__(network)
        self.spread, self.prior_slots, self.memory = spread, prior_slots, memory
        for name, most in {"spread": np.inf, "prior_slots": np.inf, "memory": 1}.items():
            if not (isinstance(value := getattr(self, name), int | float) and 0 < float(value) <= most):
                raise InputError(f"{name!r} should be a number above 0 and at most {most}, not {value!r}")
        self.pacing = Pacing(network, BudgetPrice(network, aim=aim), V=V)
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self.pacing.reset()
        network = self.network
        self.visits, self.sums = np.zeros((2, network.users, network.nodes))  # the evidence, which fades
        self.served = np.ones(network.users)
        self.usual = np.full(network.users, max(network.mean_active, 1) / network.capacity.sum())

    def act(self, obs: Mapping[str, Any]) -> NDArray[np.int64]:
        network, options, prices = self.network, self.network.options(obs), self.pacing.prices(obs)
        evidence, prior = self.prior_slots + self.visits, self.usual[:, None]
        mean = (self.prior_slots * prior + self.sums) / evidence
        draw = mean + self.spread * prior * np.sqrt(self.prior_slots / evidence) * self.rng.standard_normal(mean.shape)
        latency = obs["demand"][:, None] * draw + options.comm_delay

        costs, nodes = latency + prices["price"] * options.cost, np.indices(mean.shape)[1]
        for constraint, per_excess in zip(network.constraints.values(), prices["constraint_prices"], strict=True):
            if isinstance(constraint, Deadline):
                usage = latency > constraint.seconds
            else:
                usage = constraint.usage(network, obs, nodes)
            costs += per_excess * constraint.excess_per_unit(network) * np.asarray(usage)

        active, placement = obs["active"] == 1, obs["placement"]
        action: NDArray[np.int64] = np.where(active, np.where(options.allowed, costs, np.inf).argmin(axis=1), placement)
        if network.max_services is not None:  # a node admits the first to ask
            room = network.max_services - np.bincount(placement[active], minlength=network.nodes)
            for k in self.rng.permutation(np.flatnonzero(action != placement)):
                action[k] = action[k] if room[action[k]] > 0 else placement[k]
                room[action[k]] -= 1
                room[placement[k]] += 1
        self.comm_delay = options.comm_delay
        return self.pacing.spend(obs, action)

    def observe(self, obs: Mapping[str, Any], action: Any, reward: float, next_obs: Any, info: dict[str, Any]) -> None:
        """Update each served user's belief of its node."""
        k = np.flatnonzero((obs["active"] == 1) & (obs["demand"] > 0))
        node = np.where(next_obs["placement"] == obs["placement"], obs["placement"], action)[k]  # a move may be dropped
        met = np.maximum(info["user_latency"][k] - self.comm_delay[k, node], 0) / obs["demand"][k]
        self.visits *= self.memory
        self.sums *= self.memory
        self.visits[k, node] += 1
        self.sums[k, node] += met
        self.served[k] += 1
        self.usual[k] += (met - self.usual[k]) / self.served[k]
