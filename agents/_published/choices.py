"""What a user of `dqn`, `mappo` and `recurrent-ppo` sees and chooses from, in training and in the harness alike."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym.agents._budget_price import drop_moves, hop_metres, hop_scales

# A row is the user's own features, and then those of each choice in turn. Saved models hold these names.
_EVERY_USER = ("active", "price", "elapsed", "x", "y", "demand")
_EVERY_CHOICE = ("comm_delay", "priced_cost", "stays", "moves", "closed")
_BY_LOAD = ("compute_delay", "crowding")
OWN = {True: (*_EVERY_USER, "usual_delay"), False: (*_EVERY_USER, "last_latency", "last_step_x", "last_step_y")}
CHOICE = {True: (*_BY_LOAD, *_EVERY_CHOICE), False: ("offset_x", "offset_y", *_EVERY_CHOICE)}
CHOICE_SIZE = len(CHOICE[True])
LIMIT = 30.0  # of any feature
_CONTEXT_LIMIT = 5.0  # far beyond what it was trained on, a network's output means nothing
CLOSED_SCORE = -1e6


def split(rows: Any, own_size: int) -> tuple[Any, Any]:
    """Return the context and the (..., choices, features) of an array or tensor of rows.

    The context is the user's own features, and those of its first two choices: to stay, and its own cell's node.
    """
    by_choice = rows[..., own_size:].reshape(*rows.shape[:-1], -1, CHOICE_SIZE)
    return rows[..., : own_size + 2 * CHOICE_SIZE].clip(-_CONTEXT_LIMIT, _CONTEXT_LIMIT), by_choice


class UserChoices:
    """Each user may stay, move to one of its `nearest` nodes, or move to the cloud.

    Attributes:
        unit: The seconds in which delays are counted: a typical hop, plus one more user on a node.
        options: The slot's `network.options` of each choice.
    """

    def __init__(self, network: Network, *, nearest: int, sees_loads: bool) -> None:
        if network.constraints:
            raise InputError(
                "dqn, mappo and recurrent-ppo keep to the migration budget alone, but the scenario has 'constraints' "
                f"({', '.join(network.constraints)})"
            )
        self.network, self._sees_loads = network, sees_loads
        self._hop_cost, _, self.unit = hop_scales(network)
        cloud = [] if network.cloud is None else [network.cloud]
        ranked = network.nearest(min(nearest, network.nodes - len(cloud)))
        self._near = slice(1, 1 + ranked.shape[1])
        self._ranked = np.column_stack([ranked, *(np.full(network.nodes, node) for node in cloud)])
        self.count, self.own_size = 1 + self._ranked.shape[1], len(OWN[sees_loads])
        self.row_size = self.own_size + self.count * CHOICE_SIZE
        west, south, east, north = network.area
        self._middle = complex(west + east, south + north) / 2
        self._radius = max(east - west, north - south, 2.0) / 2
        self._sites = network.positions @ np.array([1, 1j])
        self._hop_metres = hop_metres(network, self._radius)
        self.reset()

    def reset(self) -> None:
        """Begin an episode."""
        self._last_site = np.full(self.network.users, np.nan, np.complex128)
        self._last_latency = np.zeros(self.network.users)

    def rows(self, obs: Observation, price: Any) -> NDArray[np.float32]:
        """Take in a slot, and return each user's row. `price` is one number, or one for each user."""
        network, unit = self.network, self.unit
        slot = network._slot(obs)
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
        features = {
            "comm_delay": (options.comm_delay - options.comm_delay.min(axis=1, keepdims=True)) / unit,
            "priced_cost": options.cost * np.reshape(price / unit, (-1, 1)),
            "stays": stays,
            "moves": ~stays,
        }
        own: dict[str, Any]
        if self._sees_loads:
            position, closed = obs["x"] + 1j * obs["y"], closed | ~options.allowed
            own = {"usual_delay": np.log1p(self.usual(options.compute_delay)[:, 0] / unit) - 1}
            features |= {name: self._centred(getattr(options, name)) for name in _BY_LOAD}
        else:
            position, step = site, np.nan_to_num(site - self._last_site) / (2 * self._hop_metres)
            own = {"last_latency": np.log1p(self._last_latency / unit) - 1}
            own |= {"last_step_x": step.real, "last_step_y": step.imag}
            offset = (sites[nodes] - site[:, None]) / self._hop_metres
            features |= {"offset_x": offset.real, "offset_y": offset.imag}
            self._last_site = np.where(active, site, np.nan)
        features["closed"] = closed & ~stays
        position = (position - self._middle) / self._radius
        own |= {"active": 1.0, "x": position.real, "y": position.imag, "demand": slot.demand / network.mean_demand - 1}
        own["price"] = np.log(np.clip(price * self._hop_cost / unit, 0.2, 5.0))
        own["elapsed"] = obs["slot"] / network.slots

        rows = np.empty((network.users, self.row_size), np.float32)
        for column, name in enumerate(OWN[self._sees_loads]):
            rows[:, column] = own[name] * active
        for column, name in enumerate(CHOICE[self._sees_loads], self.own_size):
            rows[:, column::CHOICE_SIZE] = features[name]
        return rows.clip(-LIMIT, LIMIT, out=rows)

    def take_turns(
        self, rows: NDArray[np.float32], choose: Callable[..., Any], turns: int, rng: np.random.Generator
    ) -> NDArray[np.int64]:
        """Return the picks of `turns` random groups, each by `choose(users)` once its rows show the earlier picks."""
        plan, picks = self._candidates[:, 0].copy(), np.zeros(len(rows), np.int64)
        for turn, users in enumerate(np.array_split(rng.permutation(len(rows)), min(turns, len(rows)))):
            if turn:
                options = self.network.options(self._obs, self._candidates, action=plan)
                for column, name in enumerate(_BY_LOAD, self.own_size):
                    rows[users, column::CHOICE_SIZE] = self._centred(getattr(options, name)[users]).clip(-LIMIT, LIMIT)
            picks[users] = choose(users)
            plan[users] = self._candidates[users, picks[users]]
        return picks

    def _centred(self, by_choice: NDArray[np.float64]) -> NDArray[np.float64]:
        return (by_choice - self.usual(by_choice)) / self.unit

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

    def played(self, info: Mapping[str, Any]) -> None:
        """Take in the latency that each user met."""
        self._last_latency = np.array(info.get("user_latency", self._last_latency))
