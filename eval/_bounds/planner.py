"""A clairvoyant plan for an episode, and the prices under which it is revised."""

from copy import deepcopy

import numpy as np

from mec_gym.agents._exact.node_prices import ROUNDING, NodePrices
from mec_gym.eval._bounds.future import Future
from mec_gym.eval._bounds.paths import Charges, Plan, measure, new_room, node_sums, replan
from mec_gym.eval._bounds.tables import Tables, padded


class Planner:
    """Holds a path for every user, at first that of never migrating. All figures are totals over the episode.

    Attributes:
        plan: The paths.
        prices: The prices of the nodes.
        cost_price: The budget's multiplier: seconds for a unit of migration cost.
        allowance: The cost that the episode may have.
    """

    def __init__(self, future: Future, tables: Tables, allowance: float) -> None:
        self._future, self._tables, self.allowance = future, tables, allowance
        users, slots = future.cell.shape
        paths = np.repeat(future.start[:, None], slots, axis=1)
        comm = np.array([measure(future, tables, k, path)[0] for k, path in enumerate(paths)])
        self.plan = Plan(paths, comm, np.zeros(users))
        self.prices = NodePrices(future.demand.T, future.capacity)
        self._sums = node_sums(future, tables.weights, paths)
        self._room = new_room(slots, tables.delay.shape[1])
        self._rng = np.random.default_rng(0)

        self._guess = self._guess_cost_price()
        self.cost_price = self._guess if allowance else 1e9 * self._guess
        self._gain, self._excess = 1.0, 0.0

    @property
    def cost(self) -> float:
        return float(self.plan.cost.sum())

    @property
    def latency(self) -> float:
        load, work, _ = self._sums
        return float(np.sum(load * work / self._future.capacity) + self.plan.comm.sum())

    def is_within_allowance(self) -> bool:
        """Whether the plan's cost is within the allowance, in whatever order it is added up."""
        return self.cost <= self.allowance * (1 - ROUNDING)

    def sweep(self, exactness: float, *, gated: bool = False) -> None:
        """Plan each user again, in a random order.

        Args:
            exactness: The share of a user's charge for computing that is the delay it really adds, given the others'
                paths. The rest is the node's price. Even a small share keeps users from all choosing the same node.
            gated: Refuse a costlier path if it would break the allowance.
        """
        self._replan(exactness, self.allowance * (1 - ROUNDING) if gated else np.inf, self.plan)
        self._sums = node_sums(self._future, self._tables.weights, self.plan.node)

    def adjust_prices(self, step: float) -> None:
        """Move the prices of the nodes towards the plan's loads, and that of cost towards the allowance."""
        self.prices.step(self._sums[2], step)
        if self.allowance:
            excess = (self.cost - self.allowance) / max(self.cost, self.allowance)
            self._gain = min(self._gain * (0.6 if excess * self._excess < 0 else 1.2), 3.0)
            self._excess = excess
            self.cost_price = max(self.cost_price * float(np.exp(self._gain * excess)), 1e-12 * self._guess)

    def dual_value(self) -> float:
        """A lower bound on the latency of every plan within the allowance. It holds at any prices."""
        lengths = self._replan(0.0, np.inf, deepcopy(self.plan))
        refunds = self.prices.rebate() + self.cost_price * self.allowance
        return lengths * (1 - ROUNDING) - refunds * (1 + ROUNDING)

    def _replan(self, exactness: float, allowance: float, plan: Plan) -> float:
        load, work, _ = self._sums
        terms = (1 - exactness) * self.prices.values, exactness / self._future.capacity, load, work
        charges = Charges(*(padded(term, np.float32) for term in terms))
        order = self._rng.permutation(len(plan.node))
        return replan(self._future, self._tables, charges, self.cost_price, allowance, order, plan, self._room)

    def _guess_cost_price(self) -> float:
        """The order of magnitude: a typical move should be worth a typical user's latency in a slot."""
        future, tables = self._future, self._tables
        computing = future.demand.sum(dtype=np.float64) * future.active.sum() / future.capacity.sum(dtype=np.float64)
        latency = (computing + self.plan.comm.sum()) / max(future.active.sum(), 1)
        move = tables.cost_from[:, : len(tables.cost_from)].mean() * tables.service_size.mean()
        move *= future.cost_factor.mean(dtype=np.float64)
        return float(latency / move) if latency > 0 and move > 0 else 1.0
