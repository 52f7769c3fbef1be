"""What a user of `dqn`, `mappo` and `recurrent-ppo` sees and chooses from, in training and in the harness alike."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network, _one_row
from mec_gym._model.state import Observation
from mec_gym._model.term_values import sum_of_terms
from mec_gym.agents._budget_price import drop_moves, hop_metres, hop_scales
from mec_gym.agents._user_view.features import History
from mec_gym.constraints import Deadline

# A row is the user's own features, and then those of each choice in turn. Saved models hold these names.
_EVERY_USER = ("active", "price", "elapsed", "x", "y", "demand")
_EVERY_CHOICE = ("comm_delay", "priced_cost", "stays", "moves", "closed")
_BY_LOAD = ("compute_delay", "crowding")
_OWN = {True: (*_EVERY_USER, "usual_delay"), False: (*_EVERY_USER, "last_latency", "last_step_x", "last_step_y")}
_CHOICE = {True: (*_BY_LOAD, *_EVERY_CHOICE), False: ("offset_x", "offset_y", *_EVERY_CHOICE)}
_LEADS = {"distance": 0.0, "distance_next": 1.0, "distance_later": 2.5}  # in displacements of the user and the node
_OWN_MOTION, _CHOICE_MOTION = ("pace", "last_step", "straightness"), (*_LEADS, "remoteness")
CHOICE_SIZE = len(_CHOICE[True])  # without motion
LIMIT = 30.0  # of any feature
_CONTEXT_LIMIT = 5.0  # far beyond what it was trained on, a network's output means nothing
CLOSED_SCORE = -1e6


def split(rows: Any, own_size: int, choice_size: int) -> tuple[Any, Any]:
    """Return the context and the (..., choices, features) of an array or tensor of rows.

    The context is the user's own features, and those of its first two choices: to stay, and its own cell's node.
    """
    by_choice = rows[..., own_size:].reshape(*rows.shape[:-1], -1, choice_size)
    return rows[..., : own_size + 2 * choice_size].clip(-_CONTEXT_LIMIT, _CONTEXT_LIMIT), by_choice


def _above_least(by_choice: NDArray[np.float64]) -> Any:
    return by_choice - by_choice.min(axis=1, keepdims=True)


class UserChoices:
    """Each user may stay, move to one of its `nearest` nodes, or move to the cloud.

    Attributes:
        unit: The seconds in which delays are counted: a typical hop, plus one more user on a node.
        options, usage: The slot's `network.options` of each choice, and its priced usage above the user's least.
        last_latency: By user, for the caller to set after each slot.
    """

    def __init__(self, network: Network, *, nearest: int, sees_loads: bool, motion: bool) -> None:
        self.network, self.sees_loads, self._motion = network, sees_loads, motion
        self.own_names = _OWN[sees_loads] + _OWN_MOTION * motion
        self.choice_names = _CHOICE[sees_loads][:-1] + _CHOICE_MOTION * motion + ("closed",)
        self._hop_cost, self._hop_delay, self.unit = hop_scales(network)
        cloud = [] if network.cloud is None else [network.cloud]
        ranked = network.nearest(min(nearest, network.nodes - len(cloud)))
        self._near = slice(1, 1 + ranked.shape[1])
        self._ranked = np.column_stack([ranked, *(np.full(network.nodes, node) for node in cloud)])
        self.count, self.own_size, self.size = 1 + self._ranked.shape[1], len(self.own_names), len(self.choice_names)
        self.row_size = self.own_size + self.count * self.size
        west, south, east, north = network.area
        self._middle = complex(west + east, south + north) / 2
        self._radius = max(east - west, north - south, 2.0) / 2
        self._sites = network.positions @ np.array([1, 1j])
        self._hop_metres = hop_metres(network, self._radius)
        self.reset()

    def reset(self) -> None:
        """Begin an episode."""
        self._last_site = np.full(self.network.users, np.nan, np.complex128)
        self.last_latency, self._history = np.zeros(self.network.users), History(self.network, 1)

    def rows(self, obs: Observation, price: Any, usage_prices: Iterable[float]) -> NDArray[np.float32]:
        """Take in a slot, and return each user's row. `price` is for migration: one number, or one for each user."""
        network, unit, slot = self.network, self.unit, self.network._slot(obs)
        if missing := {"x", "y", "slot"} - obs.keys():
            raise InputError(f"the observation has no {min(missing)!r}; a wrapper may have replaced it")
        sites = self._sites
        if network.carriers is not None:
            self._ranked[:, : self._near.stop - 1] = network.nearest(self._near.stop - 1, obs)
            sites = sites[network.node_cells(obs)]
        self._candidates = nodes = np.column_stack([slot.placement, self._ranked[slot.cell]])
        self._obs, self._slot = obs, slot
        self.options = options = network.options(obs, nodes)
        self._active = active = slot.active != 0
        site, stays = self._sites[slot.cell], np.arange(self.count) == 0
        closed = (nodes == nodes[:, :1]) | ~active[:, None]
        self._deadlines, self.usage = [], np.zeros(nodes.shape)
        for each, seconds in zip(network.constraints.values(), usage_prices, strict=True):
            if isinstance(each, Deadline):
                self._deadlines.append((each.seconds, seconds))
            else:
                self.usage += _above_least(sum_of_terms([each.usage], network, obs, nodes, [seconds]))
        features = {"comm_delay": _above_least(options.comm_delay + self.usage) / unit}
        features["priced_cost"] = options.cost * np.reshape(price / unit, (-1, 1))
        own: dict[str, Any]
        if self.sees_loads:
            position, closed = obs["x"] + 1j * obs["y"], closed | ~options.allowed
            own = {"usual_delay": np.log1p(self.usual(options.compute_delay)[:, 0] / unit) - 1}
            features |= self._by_load(options.compute_delay, options.crowding, np.zeros(len(nodes), int), slice(None))
        else:
            position, step = site, np.nan_to_num(site - self._last_site) / (2 * self._hop_metres)
            own = {"last_latency": np.log1p(self.last_latency / unit) - 1}
            own |= {"last_step_x": step.real, "last_step_y": step.imag}
            offset = (sites[nodes] - site[:, None]) / self._hop_metres
            features |= {"offset_x": offset.real, "offset_y": offset.imag}
            self._last_site = np.where(active, site, np.nan)
            expected = options.comm_delay + slot.demand[:, None] * network.mean_active / network.capacity.sum()
            features["comm_delay"] += self.penalty(np.maximum(expected, stays * self.last_latency[:, None])) / unit
        if self._motion:
            self._add_motion(own, features)
        features |= {"stays": stays, "moves": ~stays, "closed": closed & ~stays}
        position = (position - self._middle) / self._radius
        own |= {"active": 1.0, "x": position.real, "y": position.imag, "demand": slot.demand / network.mean_demand - 1}
        own["price"] = np.log(np.clip(price * self._hop_cost / unit, 0.2, 5.0))
        own["elapsed"] = obs["slot"] / network.slots

        rows = np.empty((network.users, self.row_size), np.float32)
        for column, name in enumerate(self.own_names):
            rows[:, column] = own[name] * active
        for column, name in enumerate(self.choice_names, self.own_size):
            rows[:, column :: self.size] = features[name]
        return rows.clip(-LIMIT, LIMIT, out=rows)

    def _add_motion(self, own: dict[str, Any], features: dict[str, Any]) -> None:
        """Add how the user moves, and how far it would be from each choice if it and the node kept on as they are."""
        network, past, nodes, hop = self.network, self._history, self._candidates, self._hop_metres
        past.update(self._slot, self._obs["x"][None] + 1j * self._obs["y"].astype(np.float64))
        step, turn = past.step[0], (past.step * past.step_before.conj())[0]
        own |= {"pace": 2 * np.log1p(past.mean_step[0] / hop) - 1, "last_step": 2 * np.log1p(abs(step) / hop) - 1}
        own["straightness"] = turn.real / (abs(turn) + 1e-9)
        for name, lead in _LEADS.items():
            ahead = past.position[0] + lead * step
            x, y = ahead.real.clip(*network.area[::2]), ahead.imag.clip(*network.area[1::2])
            node_x, node_y = network.node_positions({"x": x, "y": y}).T
            seconds = (abs(x[:, None] - node_x[nodes]) + abs(y[:, None] - node_y[nodes])) * (self._hop_delay / hop)
            if network.cloud is not None:
                seconds[nodes == network.cloud] = network.delay_table[0, network.cloud]
            features[name] = _above_least(seconds) / self.unit
        remoteness = past.users_in_cell[0] @ network.delay_table / max(past.users_in_cell.sum(), 1e-9)
        features["remoteness"] = _above_least(remoteness[network.node_cells(self._obs)][nodes]) / self.unit

    def take_turns(
        self, rows: NDArray[np.float32], choose: Callable[..., Any], turns: int, rng: np.random.Generator
    ) -> NDArray[np.int64]:
        """Return the picks of `turns` random groups, each by `choose(users)` once its rows show the earlier picks."""
        slot, nodes = _one_row(self._slot), self._candidates
        plan, picks = nodes[:, 0].copy(), np.zeros(len(rows), np.int64)
        for turn, users in enumerate(np.array_split(rng.permutation(len(rows)), min(turns, len(rows)))):
            if turn:
                compute, _, crowding, _ = self.network._score_options(slot, plan[None], nodes[None])[:, 0]
                for column, values in enumerate(self._by_load(compute, crowding, picks, users).values(), self.own_size):
                    rows[users, column :: self.size] = values.clip(-LIMIT, LIMIT)
            picks[users] = choose(users)
            plan[users] = nodes[users, picks[users]]
        return picks

    def _by_load(self, compute: Any, crowding: Any, picks: Any, users: Any) -> dict[str, Any]:
        """Return `_BY_LOAD` of some users, with the price of their own misses and of those that they cause others."""
        both = [compute[users], crowding[users]]
        if self._deadlines:
            nodes, comm, picked = self._candidates, self.options.comm_delay, (np.arange(len(picks)), picks)
            joining, staying = self.caused(nodes[picked], compute[picked], compute[picked] + comm[picked])
            own = nodes[users] == nodes[picked][users, None]
            caused = np.where(own, staying[users, None], joining[nodes[users]])
            both = [both[0] + self.penalty(both[0] + comm[users]), both[1] + caused]
        return {name: (each - self.usual(each)) / self.unit for name, each in zip(_BY_LOAD, both, strict=True)}

    def penalty(self, latency: NDArray[np.float64]) -> Any:
        """Return the price of the deadlines that these latencies miss."""
        return sum((price * (latency > seconds) for seconds, price in self._deadlines), np.zeros(latency.shape))

    def caused(self, plan: NDArray[np.int64], compute: Any, latency: Any) -> tuple[Any, Any]:
        """Return the price of the others' misses that a newcomer would cause, by node, and that each user causes."""
        one_user, nodes = compute / np.bincount(plan, self._active)[plan].clip(1), self.network.nodes
        spared, pushed = np.diff(self.penalty(np.array([latency - one_user, latency, latency + one_user])), axis=0)
        return np.bincount(plan, pushed, nodes), np.bincount(plan, spared)[plan] - spared

    def usual(self, by_choice: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return (users, 1): the median over each user's nearest nodes, which a node that is down does not shift."""
        near = np.sort(by_choice[:, self._near], axis=1)
        return near[:, (near.shape[1] - 1) // 2, None]

    def placement(self, picks: NDArray[np.int64], rng: np.random.Generator, spendable: float = np.inf) -> Any:
        """Return the picked nodes. In a random order, moves are dropped once their node is full or the money spent."""
        users, before = np.arange(len(picks)), self._candidates[:, 0]
        nodes, cost = self._candidates[users, picks], self.options.cost[users, picks]
        movers = rng.permutation(np.flatnonzero(nodes != before))
        if (limits := self.network.max_services) is not None:
            room = limits - np.bincount(before, self._active, self.network.nodes)
            by_node = movers[np.argsort(nodes[movers], kind="stable")]
            earlier = np.arange(len(by_node)) - np.searchsorted(nodes[by_node], nodes[by_node])
            dropped = by_node[earlier >= room[nodes[by_node]]]
            nodes[dropped], cost[dropped] = before[dropped], 0.0
        drop_moves(self.network, self._slot, nodes, cost, movers, spendable)
        return nodes
