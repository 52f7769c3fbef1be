"""The Lagrangian relaxation of an episode: a path for each user, and the prices under which the paths are revised.

It is searched twice: for prices that give a high bound, and then for a good plan within budget.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy

import numpy as np
from numpy.typing import NDArray

from mec_gym.agents._exact.node_prices import ROUNDING, NodePrices, step_sizes
from mec_gym.eval._bounds.inputs import EpisodeInputs
from mec_gym.eval._bounds.paths import NodeCharges, Paths, measure, new_workspace, node_sums, replan
from mec_gym.eval._bounds.tables import PaddedTables, padded
from mec_gym.terms import Energy

_CHECKS = 4  # how often the bound is taken, since it does not rise with every step
_SCHEDULE_STEP = 0.03
_ENERGY_SHARE = 0.05  # of all the latency: what a limit on energy is taken to be worth at first
_SPEND_THE_REST = (1.0, 0.97, 0.8, 0.0)  # shares of the price of cost, for the last sweeps


class _Steps:
    """A multiplier's steps grow while a total stays on one side of its allowance, and shrink as it swings."""

    _gain, _excess = 1.0, 0.0

    def factor(self, total: float, allowance: float) -> float:
        excess = (total - allowance) / max(total, allowance)
        self._gain, self._excess = min(self._gain * (0.6 if excess * self._excess < 0 else 1.2), 3.0), excess
        return float(np.exp(self._gain * excess))


class _EnergyLimit:
    """The joules that an episode may use, and their multiplier in seconds."""

    def __init__(self, energy: Energy, allowance: float, price: float) -> None:
        self.by_node, self.per_move = np.array(energy.joules_per_gigacycle), energy.joules_per_move
        self.allowance, self.price, self._steps = allowance, price, _Steps()

    def adjust(self, work: NDArray[np.number], moved: float) -> None:
        """Take a step, given the gigacycles on each node and the sizes of the services that move."""
        self.price *= self._steps.factor(float((self.by_node * work).sum()) + self.per_move * moved, self.allowance)


class Relaxation:
    """Holds a path for every user, at first that of never migrating. All figures are totals over the episode.

    Attributes:
        plan: The paths.
        prices: The prices of the nodes.
        limit_prices: The multipliers of `max_services`, by slot and node: seconds for each service.
        cost_price: The budget's multiplier: seconds for a unit of migration cost.
        allowance: The cost that the episode may have; infinite if no plan could reach it.
    """

    def __init__(
        self,
        inputs: EpisodeInputs,
        tables: PaddedTables,
        allowance: float,
        cost_weight: float = 0.0,
        energy: Sequence[tuple[Energy, float]] = (),
    ) -> None:
        self._inputs, self._tables, self._cost_weight = inputs, tables, cost_weight
        most = tables.cost_from.max() * (tables.service_size @ inputs.cost_factor.sum(axis=1, dtype=np.float64))
        self.allowance = allowance if allowance <= 2 * most else np.inf
        users, slots = inputs.cell.shape
        paths = np.repeat(inputs.start[:, None], slots, axis=1)
        comm = np.array([measure(inputs, tables, k, path)[0] for k, path in enumerate(paths)])
        self.plan = Paths(paths, comm, np.zeros(users))
        self.prices = NodePrices(inputs.demand.T, inputs.capacity)
        self.limit_prices = np.zeros((slots, len(tables.max_services)), np.float32)
        self._load, self._work, self._root_load, self._services = node_sums(inputs, tables, paths)
        self._space = new_workspace(slots, tables.delay.shape[1])
        self._rng = np.random.default_rng(0)

        latency, move = self._typical_latency_and_cost()
        self._guess = latency / move if latency > 0 and move > 0 else 1.0  # a move should be worth a slot's latency
        self._per_service = latency / max(inputs.active.sum() / inputs.capacity.size, 1.0)
        self.cost_price = 0.0 if self.allowance == np.inf else self._guess if allowance else 1e9 * self._guess
        self._steps, total = _Steps(), latency * int(inputs.active.sum())
        self._energy = [_EnergyLimit(term, joules, _ENERGY_SHARE * total / joules) for term, joules in energy]

    @property
    def cost(self) -> float:
        return float(self.plan.cost.sum())

    @property
    def latency(self) -> float:
        computing = np.sum(self._load * self._work / self._inputs.capacity)
        return float(computing + self.plan.comm.sum() + self._inputs.radio)

    @property
    def objective(self) -> float:
        return self.latency + self._cost_weight * self.cost

    def is_within_allowance(self) -> bool:
        """Whether the plan's cost is within the allowance, in whatever order it is added up."""
        return self.cost <= self.allowance * (1 - ROUNDING)

    def fits(self) -> bool:
        """Whether every node is within its `max_services`."""
        return not len(limits := self._tables.max_services) or bool((self._services <= limits).all())

    def sweep(self, exactness: float, *, gated: bool = False) -> None:
        """Plan each user again, in a random order.

        Args:
            exactness: The share of a user's charge for computing that is the delay it really adds, given the others'
                paths. The rest is the node's price. Even a small share keeps users from all choosing the same node.
                Overfilling a node costs more as this rises, and at 1 it is ruled out.
            gated: Refuse a costlier path if it would break the allowance.
        """
        self._replan(exactness, self.allowance * (1 - ROUNDING) if gated else np.inf, self.plan)
        self._load, self._work, self._root_load, self._services = node_sums(self._inputs, self._tables, self.plan.node)

    def adjust_prices(self, step: float) -> None:
        """Move the prices of the nodes towards the plan's loads, and the others towards their allowances."""
        self.prices.step(self._root_load, step)
        if self.limit_prices.size:
            rise = step * self._per_service * (self._services - self._tables.max_services)
            self.limit_prices = np.maximum(self.limit_prices + rise, 0.0).astype(np.float32)
        if 0 < self.allowance < np.inf:
            self.cost_price = max(self.cost_price * self._steps.factor(self.cost, self.allowance), 1e-12 * self._guess)
        for limit in self._energy:
            inputs, node = self._inputs, self.plan.node
            work = np.bincount(node.ravel(), (inputs.demand * inputs.active).ravel(), inputs.capacity.shape[1])
            moves = (np.diff(node, prepend=inputs.start[:, None]) != 0) & ~inputs.free_start
            limit.adjust(work, float(self._tables.service_size @ moves.sum(axis=1)))

    def dual_value(self) -> float:
        """A lower bound on the objective of every plan within the allowance. It holds at any prices."""
        lengths = self._replan(0.0, np.inf, deepcopy(self.plan)) + self._inputs.radio
        refunds = self.prices.rebate() + float(np.sum(self.limit_prices * self._tables.max_services))
        refunds += self.cost_price * self.allowance if self.cost_price else 0.0
        refunds += sum(limit.price * limit.allowance for limit in self._energy)
        return lengths * (1 - ROUNDING) - refunds * (1 + ROUNDING)

    def _replan(self, exactness: float, allowance: float, plan: Paths) -> float:
        by_node = {
            "price": (1 - exactness) * self.prices.values,
            "inverse_capacity": exactness / self._inputs.capacity,
            "load": self._load,
            "work": self._work,
            "services": self._services[:, : len(self._tables.max_services)],
            "limit_price": (1 - exactness) * self.limit_prices,
        }
        overfill = self._per_service * exactness if exactness < 1 else np.inf
        inputs, per_gigacycle = self._inputs, np.zeros_like(self._load[:1])
        for limit in self._energy:  # `plan.comm` then holds priced energy too, so such a plan is no schedule
            per_gigacycle += limit.price * limit.by_node
            per_move = limit.price * limit.per_move * self._tables.service_size
            inputs = inputs._replace(image_transfer=inputs.image_transfer + per_move)
        rows = {name: padded(each, np.float32) for name, each in by_node.items()}
        charges = NodeCharges(**rows, energy_price=padded(per_gigacycle), overfill=overfill)
        order, price = self._rng.permutation(len(plan.node)), self._cost_weight + self.cost_price
        return replan(inputs, self._tables, charges, price, allowance, order, plan, self._space)

    def _typical_latency_and_cost(self) -> tuple[float, float]:
        """The order of magnitude of a user's latency in a slot, and of the cost of a move."""
        inputs, tables = self._inputs, self._tables
        computing = inputs.demand.sum(dtype=np.float64) * inputs.active.sum() / inputs.capacity.sum(dtype=np.float64)
        latency = (computing + self.plan.comm.sum()) / max(inputs.active.sum(), 1)
        move = tables.cost_from[:, : len(tables.cost_from)].mean() * tables.service_size.mean()
        move *= inputs.cost_factor.mean(dtype=np.float64)
        return float(latency), float(move)


def find_bound(relaxation: Relaxation, sweeps: int, progress: Callable[[float], object]) -> tuple[float, float]:
    """Return the highest dual value met, and the price of cost that goes with it."""
    best = 0.0, 0.0
    checks = {sweeps - check * max(sweeps // 15, 1) for check in range(_CHECKS)}
    for done, step in enumerate(step_sizes(sweeps).tolist(), start=1):
        relaxation.sweep(step)
        relaxation.adjust_prices(step)
        if done in checks:
            best = max(best, (relaxation.dual_value(), relaxation.cost_price))
        progress(done / sweeps)
    return best


class BestPlan:
    """The plan with the least objective seen within the allowance. It begins with the first, which is free."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.objective = relaxation.objective
        self.node: NDArray[np.int16] = relaxation.plan.node.copy()

    def consider(self, relaxation: Relaxation) -> bool:
        """Keep the relaxation's plan if it is the best so far. Return whether it is within the allowance."""
        within = relaxation.is_within_allowance()
        if within and relaxation.fits() and (objective := relaxation.objective) < self.objective:
            self.objective, self.node = objective, relaxation.plan.node.copy()
        return within


def find_schedule(relaxation: Relaxation, best: BestPlan, sweeps: int, progress: Callable[[float], object]) -> None:
    """Turn the relaxed plan into a good real one, by charging users ever more of the delay that they really add."""
    for done, exactness in enumerate(np.geomspace(_SCHEDULE_STEP, 1.0, sweeps).tolist(), start=1):
        relaxation.sweep(exactness)
        best.consider(relaxation)
        relaxation.adjust_prices(_SCHEDULE_STEP)
        progress(0.85 * done / sweeps)
    for rise in np.geomspace(0.002, 1e6, 20).tolist():
        if best.consider(relaxation):
            break
        relaxation.cost_price *= 1 + rise
        relaxation.sweep(1.0, gated=True)
    price = relaxation.cost_price
    for done, share in enumerate(_SPEND_THE_REST, start=1):
        relaxation.cost_price = share * price
        relaxation.sweep(1.0, gated=True)
        best.consider(relaxation)
        progress(0.85 + 0.15 * done / len(_SPEND_THE_REST))
