"""Pacing: prices that are steered so that an episode ends on its budget, and within its constraints."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from mec_gym._errors import InputError
from mec_gym._model.actions import node_indexes
from mec_gym._model.equations import refuse_moves
from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._setting_types import Positive, checked
from mec_gym._solver.best_response import best_response
from mec_gym.agents._loading.saved import Saved
from mec_gym.constraints import Budget, Deadline

# Both gains are on the price's logarithm, for each slot's excess as a share of the budget.
_LEARNING_GAIN = 5.0  # over the slots seen: finds the price even where 1% more of it saves only 0.2% of the spending
_REPAYING_GAIN = 1.0  # over the slots left: spreads the excess over them
# Constraints have prices that pull against this one, and a slot whose moves cannot be paid for would break them. So
# beside constraints it repays faster, and aims to have some slots' worth of the budget left.
_CONSTRAINED_GAIN, _RESERVE_SLOTS = 6.0, 2.0
_LAST_SLOTS = 5.0  # added to the slots left, so that the last few do not shake the price
_AIMED_GAIN, _AIMED_LAST_SLOTS = 3.0, 1.0  # in their place, with an aim other than 1 and no constraints
_TRUST = 15.0
_RANGE = (1e-3, 1e6)  # of the price, over the usual one; without ends it would take too long to come back
_LARGEST_STEP = 0.7

# The constraints' prices. The gains are on the price's logarithm, over the slots seen and over the slots left. Most of
# a usage such as energy is the same on any node, so it answers a price far less than misses of a deadline do.
_GAINS = {Budget: 20.0, Deadline: 5.0}
# Held back for what the last slots may bring: so many slots' worth of the limit, and for a deadline so many misses.
_USAGE_RESERVE, _RESERVE_MISSES, _MOST_RESERVE = {Budget: 1.0, Deadline: 6.0}, 6.0, 0.2
_FEW_SLOTS = 15.0  # added to both counts of slots
_USAGE_RANGE = (1e-3, 1e4)  # of the price, over the first one
_USAGE_STEP = 0.3
_MISSES_GAIN = 8.0  # for the share of the misses left that a slot used too many; where few are allowed, it acts first
_FEW_MISSES = 200.0  # with fewer allowed in an episode, none can be spent on finding the price, so it starts higher
_BEHIND = 0.85  # a deadline is behind once only this share of its limit is left for each slot to come
_USAGE_CAP = 1.5  # while a deadline is behind, a usage's price rises at most this times the root of that one's rise
_NEEDED = {Budget: 0.9, Deadline: 0.5}  # the share of the limit that each later slot needs
_RAISES = (2.0, 16.0, 256.0)  # of the prices of the constraints that an action overuses, to try in turn


class Allowance:
    """What is left of `limit` per slot over an episode, shared among the active users expected in the slots to come.

    Attributes:
        total: What is left; negative once it is overspent.
        seen: The slots so far, where one with `network.mean_active` active users counts as 1.
        left: The same of the slots to come.
    """

    def __init__(self, network: Network, limit: float, expected_active: ArrayLike | None = None) -> None:
        self._limit, self._slots, self._mean_active = limit, network.slots, network.mean_active or 1.0
        expected = np.asarray(self._mean_active if expected_active is None else expected_active, dtype=np.float64)
        if expected.shape not in ((), (self._slots,)) or not (np.isfinite(expected) & (expected >= 0)).all():
            raise InputError(f"'expected_active' should be a number of 0 or more, or {self._slots}: one for each slot")
        self._from_slot = np.broadcast_to(expected, self._slots)[::-1].cumsum()[::-1] / self._mean_active
        self.reset()

    def reset(self) -> None:
        self.total, self.seen, self.left = self._slots * self._limit, 0.0, float(self._from_slot[0])
        self._slot = 0

    def spend(self, usage: float, active_users: float | None) -> float:
        """Account for a slot, and return by how much its usage was over its share."""
        self._slot += 1
        later = float(self._from_slot[self._slot]) if self._slot < self._slots else 0.0
        now = (self.left - later or 1.0) if active_users is None else active_users / self._mean_active
        excess = usage - (self.total * now / (now + later) if now else 0.0)
        self.total, self.seen, self.left = self.total - usage, self.seen + now, later
        if self._slot >= self._slots:  # an episode that runs on keeps earning
            self.total += self._limit
        return excess


class BudgetPrice:
    """Seconds of latency per unit of migration cost, to use in place of Q / V.

    Q / V reaches the right price only by running up a debt that is never repaid. This price moves, after each slot,
    towards the one at which the rest of the budget would just last for the rest of the episode. It moves fast at
    first and near the end, and little in between, because a steady price buys the most.

    What is left is shared among the active users expected in the slots to come, so that a quiet hour saves for a
    busy one. For that, tell `update` how many users were active.

    The price includes the scenario's `cost_weight`: it is never less, and with no budget it is just that.

    Args:
        network: The scenario's static description.
        start: The first price. By default, what a move of one hop typically gains over what it costs.
        trust: How many slots of experience `start` is worth. The more, the less the price moves at first.
        expected_active: The expected number of active users in each slot. By default `network.mean_active` in all.
        aim: The multiple of the budget to spend. The ranking allows 1.01. With any aim but 1, the price may fall fast
            at the end, so as to spend all of it on a short episode too: pass each action through `affordable`.

    Attributes:
        price: The price for the coming slot.
        allowance: What is left of the whole episode's budget; negative once it is overspent.
    """

    FULL_AIM = 1.0099
    """The `aim` of the shipped agents."""

    def __init__(
        self,
        network: Network,
        *,
        start: float | None = None,
        trust: float = _TRUST,
        expected_active: ArrayLike | None = None,
        aim: float = 1.0,
    ) -> None:
        self.aim: float = checked("aim", aim, Annotated[Positive, Field(le=2)])
        self._network, self._budget = network, self.aim * network.budget
        hop = hop_scales(network)
        self._move_cost, self._usual = hop.cost, hop.gain / hop.cost
        self._range = (
            max(_RANGE[0] * self._usual, network.cost_weight),
            max(_RANGE[1] * self._usual, network.cost_weight),
        )
        self._cost_weight = network.cost_weight
        self._start: float = self._usual if start is None else checked("start", start, Positive)
        self._trust: float = checked("trust", trust, Positive)
        constrained = bool(network.constraints) and network.budget < math.inf
        self._repaying = _CONSTRAINED_GAIN if constrained else _REPAYING_GAIN
        self._reserve = min(_RESERVE_SLOTS, network.slots / 20) * network.budget if constrained else 0.0
        self._allowance = Allowance(network, self._budget - self._reserve / network.slots, expected_active)
        self.reset()

    @property
    def allowance(self) -> float:
        return self._allowance.total + self._reserve

    def reset(self) -> None:
        """Begin an episode, at the first price."""
        fixed = {0.0: self._range[1], math.inf: self._cost_weight}
        self.price = fixed.get(self._budget, max(self._start, self._cost_weight))
        self._allowance.reset()

    def update(self, cost: float, active_users: float | None = None) -> float:
        """Account for a slot's migration cost and its number of active users, and return the next slot's price."""
        allowance = self._allowance
        excess = allowance.spend(float(cost), None if active_users is None else float(active_users))
        if 0 < self._budget < math.inf:
            excess /= self._budget + self._move_cost
            learning = _LEARNING_GAIN / (allowance.seen + self._trust)
            # A late fall would let loose all the moves that had been put off, with no time left to pay for them.
            step = max(excess * (learning + self._repaying / (allowance.left + _LAST_SLOTS)), -learning)
            if self.aim != 1 and not self._reserve:
                step = excess * (learning + _AIMED_GAIN / (allowance.left + _AIMED_LAST_SLOTS))
            price = self.price * math.exp(min(max(step, -_LARGEST_STEP), _LARGEST_STEP))
            self.price = min(max(price, self._range[0]), self._range[1])
        return self.price

    def affordable(self, obs: Observation, action: ArrayLike) -> NDArray[np.int64]:
        """Return the action, less its most expensive moves if `allowance` does not cover them all."""
        network, slot, allowance = self._network, self._network._slot(obs), max(self.allowance, 0.0)
        nodes = node_indexes(action, network.nodes, "action", (network.users,))
        cost = network._play_without_terms(slot, nodes).user_cost[0]
        if cost.sum() > allowance:
            drop_moves(network, slot, nodes, cost, np.argsort(cost, kind="stable"), allowance)
        return nodes


def aim_of(model: Saved | None, given: float | None) -> Any:
    """Return the `aim` of a shipped agent. A model from release 0.1.0 names none, and keeps to 1."""
    usual = BudgetPrice.FULL_AIM if model is None else model.settings.get("aim", 1.0)
    return usual if given is None else given


class ConstraintPrice:
    """Seconds of latency per unit of a constraint's usage. It falls to almost nothing if the limit does not bind."""

    def __init__(self, network: Network, constraint: Budget | Deadline, aim: float = 1.0) -> None:
        self._mean_active, self.is_deadline = network.mean_active or 1.0, isinstance(constraint, Deadline)
        kind = Deadline if self.is_deadline else Budget
        # No move can be dropped to keep a limit, so it takes only half of any margin over 1.
        limit = min(aim, (1 + aim) / 2) / constraint.of_limit(1.0, self._mean_active)
        reserve = (_USAGE_RESERVE[kind] + self.is_deadline * _RESERVE_MISSES / limit) / network.slots
        self._limit = limit * (1 - min(reserve, _MOST_RESERVE))
        self._allowance, self._reserve = Allowance(network, self._limit), (limit - self._limit) * network.slots
        self._gain, self._needed, self._guards_misses = _GAINS[kind], _NEEDED[kind], self.is_deadline and aim != 1
        self._last_slots = _FEW_SLOTS if aim == 1 or self.is_deadline else _LAST_SLOTS
        # A miss, or a user's share of the limit, is at first worth what a hop is.
        self.first = hop_scales(network).gain * (1 if self.is_deadline else self._mean_active / self._limit)
        self.price = self.first * (max(_FEW_MISSES / self._allowance.total, 1.0) if self._guards_misses else 1.0)

    @property
    def is_behind(self) -> bool:
        """Whether the slots to come must stay well under the limit."""
        return bool(self._allowance.total < _BEHIND * self._limit * self._allowance.left)

    def overuse(self, usage: float, active_users: int) -> float:
        """Return by how many slots' limit this slot's usage would leave the later ones with less than they need."""
        later = max(self._allowance.left - active_users / self._mean_active, 0.0)
        most = self._allowance.total + self._reserve - self._needed * self._limit * later
        return float(max(usage - most, 0.0) / self._limit)

    def update(self, usage: float, active_users: int) -> None:
        """Account for a slot."""
        allowance = self._allowance
        if self.is_deadline:  # each active user earns its share of misses
            allowance.total += self._limit * (active_users / self._mean_active - 1)
        excess = allowance.spend(usage, active_users) / (self._limit + self.is_deadline)
        gain = self._gain / (allowance.seen + _FEW_SLOTS) + self._gain / (allowance.left + self._last_slots)
        step = min(max(gain * excess, -_USAGE_STEP), _USAGE_STEP)
        if self._guards_misses:
            left = max(allowance.total, 0.0) / (self._limit + 1) + _FEW_SLOTS
            step += min(_MISSES_GAIN * excess / left, _LARGEST_STEP)
            step = max(step, -_USAGE_STEP, -3 * self._gain / (allowance.seen + _FEW_SLOTS))  # or it ends in a burst
        price = self.price * math.exp(step)
        self.price = min(max(price, _USAGE_RANGE[0] * self.first), _USAGE_RANGE[1] * self.first)


class Pacing:
    """Paces the budget and every constraint. In each slot, choose an action at its `prices`, and then `spend` it.

    Args:
        network: The scenario's static description.
        migration: The price of migration, whose `aim` holds for each limit. By default that of the shipped agents.
        V: Price each constraint by its virtual queue over this, instead of pacing it.

    Attributes:
        migration: The price of migration.
        constraints: The price of each constraint's usage, by name.
    """

    def __init__(self, network: Network, migration: BudgetPrice | None = None, *, V: float | None = None) -> None:
        self._network, self.migration = network, migration or BudgetPrice(network, aim=BudgetPrice.FULL_AIM)
        self._V: float | None = checked("V", V, Positive | None)
        self.reset()

    def reset(self) -> None:
        """Begin an episode."""
        self.migration.reset()
        network, aim = self._network, self.migration.aim
        self.constraints = {name: ConstraintPrice(network, each, aim) for name, each in network.constraints.items()}

    def prices(self, obs: Observation) -> dict[str, Any]:
        """Return `price` and `constraint_prices`, as `best_response` takes them."""
        network = self._network
        paced = [
            self.constraints[name].price / each.excess_per_unit(network) for name, each in network.constraints.items()
        ]
        per_excess = np.array(paced) if self._V is None else network._queues(obs) / self._V
        return {"price": self.migration.price, "constraint_prices": per_excess}

    def within_limits(self, obs: Observation, action: ArrayLike) -> NDArray[np.int64]:
        """Return the `affordable` part of an action. If that overuses a constraint, revise it at higher prices."""
        network, nodes = self._network, self.migration.affordable(obs, action)
        if not self.constraints or self.migration.aim == 1 or self._V is not None:
            return nodes

        def overuse(nodes: NDArray[np.int64]) -> NDArray[np.float64]:
            usage, active = network.evaluate(obs, nodes).usage, int(np.count_nonzero(obs["active"]))
            return np.array([each.overuse(float(usage[name]), active) for name, each in self.constraints.items()])

        if not (over := overuse(nodes)).any():
            return nodes
        prices = self.prices(obs)
        # A price may have fallen to almost nothing in a quiet hour, so none is taken below its first.
        usual = prices["constraint_prices"] * [max(each.first / each.price, 1.0) for each in self.constraints.values()]
        for factor in _RAISES:
            prices["constraint_prices"] = usual * np.where(over > 0, factor, 1.0)
            revised = best_response(network, obs, np.random.default_rng(0), start=nodes, marginal=True, **prices)
            if (found := overuse(revised := self.migration.affordable(obs, revised))).sum() < over.sum():
                nodes, over = revised, found
            if not over.any():
                break
        return nodes

    def spend(self, obs: Observation, action: ArrayLike) -> NDArray[np.int64]:
        """Return the action `within_limits`, and account for the slot in which that is played."""
        nodes = self.within_limits(obs, action)
        outcome = self._network.evaluate(obs, nodes)
        self.update(outcome.cost, outcome.usage, int(np.count_nonzero(obs["active"])))
        return nodes

    def update(self, cost: float, usage: Mapping[str, float], active_users: int) -> None:
        """Account for a slot."""
        self.migration.update(cost, active_users)
        for name, price in self.constraints.items():
            price.update(float(usage[name]), active_users)
        if self.migration.aim != 1:
            self._put_deadlines_first()

    def _put_deadlines_first(self) -> None:
        """Hold the usages' prices down while a deadline is behind, or the two would outbid each other without end.

        A usage that is overspent in a busy hour can be repaid in a quiet one, whereas misses soon cannot.
        """
        prices = self.constraints.values()
        if behind := [each.price / each.first for each in prices if each.is_deadline and each.is_behind]:
            for each in (each for each in prices if not each.is_deadline):
                each.price = min(each.price, each.first * _USAGE_CAP * math.sqrt(max(*behind, 1.0)))


def drop_moves(
    network: Network, slot: Slot, action: NDArray[np.int64], cost: NDArray[np.float64], order: ArrayLike, most: float
) -> None:
    """Pay for the moves of the users in `order` until `most` is spent, and take the rest out of `action` and `cost`."""
    users = np.asarray(order)
    dropped = users[(cost[users].cumsum() > most) & (cost[users] > 0)]
    action[dropped] = slot.placement[dropped]
    if network.max_services is not None:  # a service that stays may need the room that another was to take
        refuse_moves(network._model, slot, action)
    cost[action == slot.placement] = 0.0


class HopScales(NamedTuple):
    """Typical of a move of one hop."""

    cost: float
    delay: float  # seconds
    gain: float  # that delay, and the delay of one more user on a node


def hop_scales(network: Network) -> HopScales:
    """Return the scales from which prices start, so that no agent assumes a unit of time or of cost."""
    tail, head = network.links.T if len(network.links) else ([0], [network.nodes - 1])
    cost = float(network.cost_table[tail, head].mean() * network.service_size.mean())
    delay = float(network.delay_table[tail, head].mean())
    return HopScales(cost or 1.0, delay, float(delay + network.mean_demand / np.median(network.capacity)))


def hop_metres(network: Network, without_links: float) -> float:
    """Return the median length of a link, and at least 1 m."""
    lengths = np.hypot(*np.subtract(*network.positions[network.links.T]).T)
    return max(float(np.median(lengths)), 1.0) if len(lengths) else without_links
