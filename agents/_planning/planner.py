"""An agent that adds to each slot's costs what a placement will cost in the slots to come."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mec_gym._model.features import GENERAL_MODEL
from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._model.term_values import sum_of_terms
from mec_gym._setting_types import Count, checked
from mec_gym.agents._agent import Agent
from mec_gym.agents._budget_price import BudgetPrice, Pacing
from mec_gym.agents._planning.candidates import candidate_nodes, nearest_nodes
from mec_gym.agents._planning.expected_costs import ExpectedCosts
from mec_gym.agents._planning.penalties import Threshold
from mec_gym.agents._planning.solver import SlotSolver
from mec_gym.constraints import Budget, Deadline

_LASTING = 0.475  # the share of a node's recent excess of congestion that is expected in the slots to come
_SAMPLE_EVERY = 4  # slots between two samples of the terms, once the first plans are made


class Planner(Agent):
    """Paces a price for the budget and for each constraint, and solves each slot. A subclass says what lies ahead.

    With carriers, what lies ahead is planned as if a node stood in every cell, and each node takes its cell's value.
    """

    _name: str
    _longest_gap = 50  # slots between two plans; at first they come every slot
    _lasting = _LASTING

    def __init__(self, network: Network, window: int | None, price: BudgetPrice) -> None:
        super().__init__(network)
        network._require(self._name, GENERAL_MODEL | {"user_weight", "carriers"})
        self._candidates = candidate_nodes(network, checked("window", window, Annotated[Count, Field(ge=2)] | None))
        self._solver = SlotSolver(network, self._candidates.nodes)
        self._pacing = Pacing(network, price)
        self._budgets = {name: c for name, c in network.constraints.items() if isinstance(c, Budget)}
        self._deadlines = {name: c for name, c in network.constraints.items() if isinstance(c, Deadline)}

    @abstractmethod
    def _see(self, obs: Observation, slot: Slot) -> None:
        """Take in how the users have moved."""

    @abstractmethod
    def _plan(self) -> None:
        """Take up the present prices and expected costs."""

    @abstractmethod
    def _write_ahead(self, slot: Slot, weight: float, out: NDArray[np.float64]) -> None:
        """Write, in the shape of the solver's `extra`, weight x the discounted cost of the slots to come."""

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._pacing.reset()
        self._expected = ExpectedCosts(self.network, self._candidates)
        self._planned_on = self._expected.congestion.copy()
        self._last: tuple[Observation, Slot] | None = None
        self._reported: Mapping[str, Any] = {}
        self._slot, self._next_plan = 0, 1

    def act(self, obs: Observation) -> NDArray[np.int64]:
        slot = self.network._slot(obs)
        self._see(obs, slot)
        if self._last is not None:
            self._review(*self._last, slot.placement)
        if self._slot >= self._next_plan:
            self._plan()
            self._planned_on = self._expected.congestion.copy()
            self._next_plan = self._slot + min(1 + self._slot // 4, self._longest_gap)
        self._slot += 1
        self._last, self._reported = (obs, slot), {}
        weight = 1 - 0.5 ** abs(self.network.slots - self._slot)  # nothing lies beyond the last slot
        if self.network.carriers is None:
            self._write_ahead(slot, weight, self._solver.extra)
            excess = self._expected.recent - self._planned_on
        else:
            excess = self._write_ahead_with_carriers(obs, slot, weight)
        return self._pacing.within_limits(obs, self._solve(obs, slot, self._lasting * weight * excess))

    def observe(self, obs: Any, action: Any, reward: float, next_obs: Any, info: Mapping[str, Any]) -> None:
        """Take the slot's true figures, which differ from the observed ones only under a wrapper. It is optional."""
        self._reported = info

    def _write_ahead_with_carriers(self, obs: Observation, slot: Slot, weight: float) -> Any:
        """Give the solver the nodes that are now near each cell, each with its cell's value.

        Returns how far each node's recent congestion is above what that value was planned on.
        """
        solver, columns, at = self._solver, self._candidates.nearest_column, self.network.node_cells(obs)
        self._write_ahead(slot._replace(placement=at[slot.placement]), weight, solver.extra)
        if len(columns):
            solver.candidates[:] = nearest_nodes(self.network, solver.candidates.shape[1], obs)
            cells = at[solver.candidates[slot.cell]]
            solver.extra[:, :-1] = np.take_along_axis(solver.extra, columns[slot.cell[:, None], cells], axis=1)
        else:
            solver.extra[:, :-1] = solver.extra[:, at[solver.candidates[0]]]
        return self._expected.recent - self._planned_on[at]

    def _outcome(self, name: str, obs: Observation, placement: NDArray[np.int64]) -> Any:
        """One of the last slot's figures."""
        return self._reported[name] if name in self._reported else self.network.evaluate(obs, placement)[name]

    def _review(self, obs: Observation, slot: Slot, placement: NDArray[np.int64]) -> None:
        """Account for the last slot by where the services are now, as a wrapper may have changed the action."""
        active_users, solver = int(np.count_nonzero(slot.active)), self._solver
        self._expected.update(slot, placement, self._pacing.migration.price, solver.importance, solver.scarcity())
        usage = self._outcome("usage", obs, placement) if self.network.constraints else {}
        self._pacing.update(
            float(self.network._play_without_terms(slot, placement).user_cost.sum()), usage, active_users
        )

    def _thresholds(self) -> list[Threshold]:
        return [Threshold(c.seconds, step=self._pacing.constraints[name].price) for name, c in self._deadlines.items()]

    def _solve(self, obs: Observation, slot: Slot, by_node: NDArray[np.float64]) -> NDArray[np.int64]:
        """Solve the slot with the scenario's terms and constraints, and now and then learn what they typically cost."""
        solver, price, thresholds = self._solver, self._pacing.migration.price, self._thresholds()
        sampled = self._slot <= _SAMPLE_EVERY**2 or self._slot % _SAMPLE_EVERY == 0
        sampled &= self.network.carriers is None  # what a term costs on a node that moves says nothing of a cell
        if not (self.network.delays or self._budgets):
            action = solver.solve(slot, price, by_node, None, thresholds)
            if thresholds and sampled:
                self._expected.learn_terms(slot, solver.own_penalties(slot))
            return action
        nodes = np.column_stack([solver.candidates[slot.cell], slot.placement])
        delays, usages = self._terms(obs, nodes)
        solver.extra += usages
        action = solver.solve(slot, price, by_node, delays, thresholds)
        if sampled:
            seconds, active = delays + usages, slot.active != 0
            # What a move costs shows in the terms of the present node, had the service been on another candidate.
            other = nodes[np.arange(len(nodes)), (np.arange(len(nodes)) + self._slot) % nodes.shape[1]]
            moved = np.add(*self._terms({**obs, "placement": other}, nodes[:, -1:]))[:, 0] - seconds[:, -1]
            self._expected.learn_move_terms(self.network.hops[other, slot.placement][active], moved[active])
            self._expected.learn_terms(slot, seconds[:, :-1] + (solver.own_penalties(slot) if thresholds else 0.0))
        return action

    def _terms(self, obs: Observation, nodes: NDArray[np.int64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The scenario's delays on these nodes, and its usages at their prices, both in seconds."""
        usages = np.zeros(nodes.shape)
        for name, budget in self._budgets.items():
            usages += self._pacing.constraints[name].price * sum_of_terms([budget.usage], self.network, obs, nodes)
        return sum_of_terms(self.network.delays, self.network, obs, nodes), usages
