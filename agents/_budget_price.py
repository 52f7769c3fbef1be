"""A price of migration that is steered so that an episode ends on its budget."""

import math

import numpy as np

from mec_gym._model.network import Network
from mec_gym._setting_types import Positive, checked

_GAIN = 2.0  # enough to clear a debt by the last slot, unless 1% more price saves under 0.5% of the spending
_FIRST_TRUST = 5.0
_RANGE = (1e-3, 1e6)  # of the price, over the usual one; without ends it would take too long to come back
_LARGEST_STEP = 0.7  # in the price's logarithm


class BudgetPrice:
    """Seconds of latency for a unit of migration cost, to use in place of Q / V.

    Q / V reaches the right price only by running up a debt that is never repaid. This price moves, after each slot,
    towards the one at which the rest of the budget would just last for the rest of the episode. It moves fast at
    first and near the end, and little in between, because a steady price buys the most.

    Args:
        network: The scenario's static description.
        start: The first price. By default, what a move of one hop typically gains over what it costs.
        trust: How many slots of experience `start` is worth. The more, the less the price moves at first.

    Attributes:
        price: The price for the coming slot.
        allowance: What is left of the whole episode's budget; negative once it is overspent.
    """

    def __init__(self, network: Network, *, start: float | None = None, trust: float = _FIRST_TRUST) -> None:
        self._slots, self._budget = network.slots, network.budget
        self._move_cost, self._usual = _scales(network)
        self._start: float = self._usual if start is None else checked("start", start, Positive)
        self._trust: float = checked("trust", trust, Positive)
        self.reset()

    def reset(self) -> None:
        """Begin an episode, at the first price."""
        self.price = self._start if self._budget > 0 else _RANGE[1] * self._usual
        self.allowance = self._slots * self._budget
        self._slot = 0

    def update(self, cost: float) -> float:
        """Account for a slot's migration cost, and return the price for the next slot."""
        left = max(self._slots - self._slot, 1)
        excess = (cost - self.allowance / left) / (self._budget + self._move_cost)
        self.allowance -= cost
        self._slot += 1
        if self._slot >= self._slots:  # an episode that runs on keeps earning its budget
            self.allowance += self._budget
        if self._budget > 0:
            step = _GAIN * excess / min(self._slot + self._trust, left + _FIRST_TRUST)
            # A late fall would let loose all the moves that had been put off, with no time left to pay for them.
            step = max(step, -_GAIN / (self._slot + self._trust))
            price = self.price * math.exp(min(max(step, -_LARGEST_STEP), _LARGEST_STEP))
            self.price = min(max(price, _RANGE[0] * self._usual), _RANGE[1] * self._usual)
        return self.price


def _scales(network: Network) -> tuple[float, float]:
    """Return the cost of a move of one hop, and the price at which such a move is typically just worth making."""
    tail, head = network.links.T
    if not len(tail):
        return 1.0, 1.0
    cost = float(network.cost_table[tail, head].mean() * network.service_size.mean()) or 1.0
    gain = float(network.delay_table[tail, head].mean() + network.mean_demand / np.median(network.capacity))
    return cost, gain / cost
