"""A price for each of a scenario's constraints, paced so that the episode ends within its limit."""

import math

from mec_gym._model.network import Network
from mec_gym.agents._budget_price import Allowance, hop_scales
from mec_gym.constraints import Budget, Deadline

# On the price's logarithm, over the slots seen and over the slots left. Most of a usage such as energy is the same on
# any node, so it answers a price far less than misses of a deadline do.
_GAINS = {Budget: 20.0, Deadline: 5.0}
# Held back for what the last slots may bring: so many slots' worth of the limit, and for a deadline so many misses.
_RESERVE_SLOTS, _RESERVE_MISSES, _MOST_RESERVE = {Budget: 1.0, Deadline: 6.0}, 6.0, 0.2
_FEW_SLOTS = 15.0  # added to both counts of slots
_RANGE = (1e-3, 1e4)  # of the price, over the first one
_LARGEST_STEP = 0.3


class ConstraintPrice:
    """Seconds of latency per unit of a constraint's usage. It falls to almost nothing if the limit does not bind."""

    def __init__(self, network: Network, constraint: Budget | Deadline) -> None:
        self._mean_active, self._per_user = network.mean_active or 1.0, isinstance(constraint, Deadline)
        kind = Deadline if self._per_user else Budget
        limit = 1 / constraint.of_limit(1.0, self._mean_active)
        reserve = (_RESERVE_SLOTS[kind] + self._per_user * _RESERVE_MISSES / limit) / network.slots
        self._limit = limit * (1 - min(reserve, _MOST_RESERVE))
        self._allowance = Allowance(network, self._limit)
        self._gain = _GAINS[kind]
        # A miss, or a user's share of the limit, is at first worth what a hop is.
        self.price = self._first = hop_scales(network).gain * (1 if self._per_user else self._mean_active / self._limit)

    def update(self, usage: float, active_users: int) -> None:
        """Account for a slot."""
        allowance = self._allowance
        if self._per_user:  # each active user earns its share of misses
            allowance.total += self._limit * (active_users / self._mean_active - 1)
        excess = allowance.spend(usage, active_users) / (self._limit + self._per_user)
        gain = self._gain / (allowance.seen + _FEW_SLOTS) + self._gain / (allowance.left + _FEW_SLOTS)
        price = self.price * math.exp(min(max(gain * excess, -_LARGEST_STEP), _LARGEST_STEP))
        self.price = min(max(price, _RANGE[0] * self._first), _RANGE[1] * self._first)
