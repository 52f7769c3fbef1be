"""The true minimum of each slot's problem, for small cities."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.features import GENERAL_MODEL
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._setting_types import Positive, checked
from mec_gym._solver.best_response import best_response
from mec_gym._solver.problem import checked_charges
from mec_gym.agents._exact.program import SlotCosts, solve
from mec_gym.agents._exact.slot_bound import priced_bound, priced_usage
from mec_gym.agents._lyapunov import Controller, Prices

MAX_USERS = 200
MAX_PAIRS = 6000  # users x nodes


class Exact(Controller):
    """Minimises U = V x sum(T) + Q x E (problem P2) over all placements, through HiGHS. It does not look ahead.

    Args:
        network: The scenario's static description.
        V: The weight of latency against the queue; by default the scenario's.
        time_limit: Seconds that HiGHS has for each slot. After that the best placement found is taken.

    Attributes:
        metrics: Of the last action: `exact_proved`, 1 if it is a proven minimum and else 0, and `exact_gap`, the
            share of its U by which it may exceed the minimum. The harness reports their means.
    """

    def __init__(self, network: Network, *, V: float | None = None, time_limit: float = 10.0) -> None:
        super().__init__(network, V=V)
        self.time_limit: float = checked("time_limit", time_limit, Positive)
        self.metrics: dict[str, float] = {}
        if network.users > MAX_USERS or network.users * network.nodes > MAX_PAIRS:
            raise InputError(
                f"exact handles at most {MAX_USERS} users and {MAX_PAIRS:,} for users x nodes, not {network.users:,} "
                f"users on {network.nodes:,} nodes. Try --scenario small; mec_gym.eval.slot_bound works at any size"
            )
        network._require("exact", GENERAL_MODEL - {"weights", "sharing", "Deadline"} | {"carriers"})

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self.metrics = {}

    def solve_p2(self, obs: Observation, prices: Prices, start: NDArray[np.int64] | None) -> NDArray[np.int64]:
        network, price = self.network, prices.migration
        slot, options = network._slot(obs), network.options(obs)
        users, charges = np.flatnonzero(slot.active), checked_charges(network, obs, price, prices.constraints)
        costs = SlotCosts(
            demand=slot.demand[users].astype(np.float64),
            capacity=slot.capacity.astype(np.float64),
            rest=(options.comm_delay + price * options.cost + priced_usage(network, obs, charges))[users],
            max_services=network._model.max_services,
        )
        action = best_response(
            network,
            obs,
            self.rng,
            price=price,
            constraint_prices=prices.constraints,
            start=slot.placement,
            marginal=True,
        )
        action[users], proved, floor = solve(costs, action[users], self.time_limit)
        gap = 0.0
        if not proved:  # HiGHS may have run out of time before it had any bound of its own
            floor = max(priced_bound(network, obs, charges), floor)
            gap = max(1 - floor / costs.total(action[users]), 0.0)
        self.metrics = {"exact_proved": float(proved), "exact_gap": gap}
        return action
