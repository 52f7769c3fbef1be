"""The static description of a scenario: all that an agent is told before an episode."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._map.streets import Streets
from mec_gym._map.topology import Area, Topology
from mec_gym._model.actions import node_indexes, wrong_shape
from mec_gym._model.equations import refuse_moves
from mec_gym._model.features import EDITED_LOAD, EDITED_TABLES, GENERAL_MODEL, features_of
from mec_gym._model.outcome import Options, Outcome
from mec_gym._model.state import Model, Objective, Observation, Played, Shapes, Slot, Totals, as_array, each_env
from mec_gym._model.step import play_each, play_in_full, score_options
from mec_gym._model.term_values import Term, first_values, sum_of_terms
from mec_gym.constraints import Budget, Deadline

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """Return a view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def _own(array: _Array) -> _Array:
    """torch and ctypes write into read-only arrays too, so the model's own are never handed out."""
    return read_only(array.copy())


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """Nodes, tables, budget and sizes. Get it from `env.unwrapped.network`; its arrays are read-only.

    It holds nothing of an episode: no trace, no random generator, and not which users drive.

    Attributes:
        users: Users, active or not.
        nodes: Edge nodes, and the cloud if there is one.
        slots: Slots in an episode.
        slot_seconds: Length of a slot.
        request_seconds: The length of stream that one request stands for.
        cycles_per_bit: Processing density of a request.
        budget: Mean migration cost allowed per slot; infinite if there is no budget.
        cost_weight: Seconds that a unit of migration cost counts for in the objective.
        V: The scenario's weight of latency against the queues.
        mean_active: Mean number of active users, by which the default budget and V were scaled.
        mean_demand: Gigacycles per request under the scenario's `bitrate`; a scale for features.
        gamma: Coefficient of the transmission delay.
        sharing: How a node's capacity is split: "equal", "sqrt" or "proportional".
        cloud: The index of the cloud, which is the last node, or None.
        delays: The terms that are added to the communication delay, with those of the state variables.
        state_variables: The objects of that setting.
        constraints: The long-term constraints beside the budget, in the order of the observation's `queues`.
    """

    users: int
    nodes: int
    slots: int
    slot_seconds: float
    request_seconds: float
    cycles_per_bit: float
    budget: float
    cost_weight: float
    V: float
    mean_active: float
    mean_demand: float
    gamma: float
    sharing: str
    cloud: int | None
    delays: tuple[Term, ...]
    state_variables: tuple[Any, ...]
    constraints: Mapping[str, Budget | Deadline]
    _has_limits: bool = field(repr=False)
    # Kept writable, and handed out as read-only copies, so that a pickled copy meets the same compiled kernels.
    _model: Model = field(repr=False)
    _shapes: Shapes = field(repr=False)
    _data: NDArray[np.float64] = field(repr=False)
    _capacity: NDArray[np.float64] = field(repr=False)
    _topology: Topology = field(repr=False)
    _make_streets: Callable[[], Streets] | Streets | None = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """A copy of a network makes its public arrays anew, whatever was written into those of this one."""
        state = {name: value for name, value in vars(self).items() if name[0] == "_" or name in Network.__annotations__}
        return state | {"constraints": dict(self.constraints)}

    @property
    def area(self) -> Area:
        """West, south, east and north edge of what the nodes cover, in metres."""
        return self._topology.area

    @property
    def grid(self) -> tuple[int, int] | None:
        """Columns and rows, or None when the edge nodes are not on a grid."""
        return self._topology.grid

    @cached_property
    def positions(self) -> NDArray[np.float64]:
        """(nodes, 2) positions in metres of the access points, which never move. A cloud has the middle of the area."""
        middle = np.reshape(self.area, (2, 2)).mean(axis=0)
        return read_only(np.vstack([self._topology.positions(), *[middle] * (self.cloud is not None)]))

    @cached_property
    def links(self) -> NDArray[np.int64]:
        """(links, 2) pairs of nodes that are one hop apart, each pair once."""
        return _own(self._topology.links())

    @cached_property
    def streets(self) -> Streets | None:
        """The street map, with `points` and `segments`; None on a trace that has no map."""
        streets = self._make_streets() if callable(self._make_streets) else self._make_streets
        return streets and Streets(_own(streets.points), _own(streets.segments))

    @cached_property
    def hops(self) -> NDArray[np.int16]:
        """(nodes, nodes) hop counts."""
        return _own(self._model.hops)

    @cached_property
    def delay_table(self) -> NDArray[np.float64]:
        """(nodes, nodes) seconds from a user's cell to its service's node, before `delay_factor`."""
        return _own(self._model.delay_table)

    @cached_property
    def cost_table(self) -> NDArray[np.float64]:
        """(nodes, nodes) cost of a move, before `service_size` and `cost_factor`; 0 on the diagonal."""
        return _own(self._model.cost_table)

    @cached_property
    def capacity(self) -> NDArray[np.float64]:
        """Nominal GHz by node. A capacity model may change it in any slot, so decide on the observation's."""
        return _own(self._capacity)

    @cached_property
    def max_services(self) -> NDArray[np.int64] | None:
        """By node: the most active users' services that it holds. None if there are no limits."""
        return _own(self._model.max_services) if self._has_limits else None

    @cached_property
    def weights(self) -> NDArray[np.float64]:
        """By user: its claim on a node's capacity, before `sharing`."""
        return _own(self._model.weights)

    @cached_property
    def service_size(self) -> NDArray[np.float64]:
        """By user: the factor on the cost and the delay of a migration."""
        return _own(self._model.service_size)

    @cached_property
    def data(self) -> NDArray[np.float64]:
        """By user: the data that it sends in a slot."""
        return _own(self._data)

    @cached_property
    def bandwidth(self) -> NDArray[np.float64]:
        """By node: data per second."""
        return _own(self._model.bandwidth)

    @cached_property
    def carriers(self) -> NDArray[np.int64] | None:
        """By edge node: the user who carries it, or -1. None without that setting."""
        return _own(self._model.carriers[: self.cloud]) if len(self._model.carriers) else None

    @property
    def move_cost(self) -> float:
        """The cost of a move between two nodes that are in one cell, before `service_size` and `cost_factor`."""
        return self._model.move_cost

    @property
    def migration_delay(self) -> float:
        """Seconds of latency for each hop that a service of size 1 moves."""
        return self._model.migration_delay

    def locate(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.int64]:
        """Return the node that a user at each position, in metres, would attach to."""
        xs, ys = (np.array(axis, dtype=np.float32) for axis in np.broadcast_arrays(x, y))
        if not (np.isfinite(xs).all() and np.isfinite(ys).all()):
            raise InputError("positions should be finite")
        cells = np.empty(xs.size, dtype=np.int32)
        self._topology.locate(xs.ravel(), ys.ravel(), cells)
        return cells.astype(np.int64).reshape(xs.shape)

    def node_cells(self, obs: Observation) -> NDArray[np.int64]:
        """Return the cell that each node is in, which is its index into `hops` and the tables. A batch gets rows."""
        return self._node_cells(self._shapes.rows(obs, "cell").reshape(np.shape(obs["cell"])))

    def node_positions(self, obs: Observation) -> NDArray[np.float64]:
        """Return `positions`, with each carried node where its user is. A batch gets a leading axis."""
        positions = np.tile(self.positions, (*np.shape(obs["x"])[:-1], 1, 1))
        carried = np.flatnonzero(self._model.carriers >= 0)
        for axis, key in enumerate("xy"):
            positions[..., carried, axis] = obs[key][..., self._model.carriers[carried]]
        return positions

    def nearest(self, count: int, obs: Observation | None = None) -> NDArray[np.int64]:
        """Return (nodes, count): for each cell, its own node and then the others by hops, ties going by distance.

        With carriers, give `obs` to rank the nodes where they are now; a batch then gets a leading axis. A cell's own
        node is then the edge node that is the fewest hops away, and in a tie the one with the lowest index.
        """
        if not 1 <= count <= self.nodes:
            raise InputError(f"the count of nearest nodes should be 1 to {self.nodes}, not {count}")
        if obs is not None and self.carriers is not None:
            at = self.node_cells(obs)
            ranks = self._cell_ranks[at]  # by node and cell
            np.put_along_axis(ranks, self._model.hops[at[..., : self.cloud]].argmin(axis=-2, keepdims=True), -1, -2)
            return np.argsort(np.swapaxes(ranks, -1, -2), kind="stable")[..., :count].copy()
        ranked = np.empty((self.nodes, count), dtype=np.int64)
        for node, position in enumerate(self.positions):
            metres = np.hypot(*(self.positions - position).T)
            metres[-1] = metres[-1] if self.cloud is None else np.inf
            ranked[node] = np.lexsort((metres.round(3), self._model.hops[node]))[:count]
        return ranked

    def evaluate(self, obs: Observation, actions: ArrayLike) -> Outcome:
        """Score one action, or a batch of shape (..., users), with the step's own equations. Changes nothing."""
        checked = node_indexes(actions, self.nodes, "action")
        if checked.shape[-1:] != (self.users,):
            raise wrong_shape(checked, (*checked.shape[:-1], self.users), "action")
        played, batch = self._play(obs, checked), checked.shape[:-1]

        def shaped(column: NDArray[Any]) -> Any:
            return column.reshape(batch) if batch else column.item()

        totals = dict(zip(Totals._fields, played.totals.T, strict=True))
        totals["migrations"] = totals["migrations"].astype(np.int64)
        return Outcome(
            **{name: shaped(column) for name, column in totals.items()},
            user_latency=played.user_latency.reshape(checked.shape),
            usage=dict(zip(self.constraints, map(shaped, played.usage.T), strict=True)),
            queues=played.queues.reshape(*batch, len(self.constraints)),
            refused=shaped(played.refused[:, 0]),
        )

    def options(
        self, obs: Observation, candidates: ArrayLike | None = None, *, action: ArrayLike | None = None
    ) -> Options:
        """Score each user's move to each candidate node, were it the only one to move.

        Args:
            obs: The observation.
            candidates: (users, any number) node indexes. By default every node, which suits small cities only.
            action: Where the other users' services are; by default the observed placement.
        """
        slot = self._slot(obs)
        nodes = self._candidates(candidates)
        others = slot.placement if action is None else node_indexes(action, self.nodes, "action", (self.users,))
        compute, comm, crowding, cost = self._score_options(_one_row(slot), others[None], nodes[None])[:, 0]
        absent, allowed = slot.active[:, None] == 0, np.ones(nodes.shape, np.bool_)
        if self.delays:
            comm += np.where(absent, 0.0, sum_of_terms(self.delays, self, obs, nodes))
        if self._has_limits:
            full = np.bincount(others, slot.active != 0, self.nodes) >= self._model.max_services
            allowed = ~full[nodes] | (nodes == others[:, None]) | absent
        return Options(compute_delay=compute, comm_delay=comm, crowding=crowding, cost=cost, allowed=allowed)

    def require_standard_dynamics(self, who: str) -> None:
        """Raise `InputError` if `next_placement` has been edited or state has been added.

        Call it from an agent, named `who` in the message, that plans later slots with `options` or `evaluate`.
        """
        self._require(who, GENERAL_MODEL | EDITED_LOAD | EDITED_TABLES | {"user_weight", "carriers"})

    def without_carriers(self) -> Network:
        """Return the same network, with each node standing in its own cell."""
        return replace(self, _model=self._model._replace(carriers=self._model.carriers[:0]))

    def _node_cells(self, cell: NDArray[Any]) -> NDArray[np.int64]:
        carriers, own = self._model.carriers, np.arange(self.nodes)
        return (
            np.where(carriers < 0, own, cell[..., carriers]) if len(carriers) else np.tile(own, (*cell.shape[:-1], 1))
        )

    def _nearest_node(self, obs: Observation, cells: ArrayLike) -> NDArray[np.int64]:
        """Return the equations' `nearest_node` of each of some cells."""
        own = np.array(cells, np.int64)
        return (
            own if self.carriers is None else self._model.hops[self.node_cells(obs)[: self.cloud]].argmin(axis=0)[own]
        )

    def _nearest_edge_nodes(self, count: int, obs: Observation | None) -> NDArray[np.int64]:
        """`nearest`, without a cloud."""
        if self.cloud is None:
            return self.nearest(count, obs)
        ranked = self.nearest(count + 1, obs)
        return np.take_along_axis(ranked, np.argsort(ranked == self.cloud, kind="stable")[..., :count], axis=-1)

    def _costs_by_cell(self) -> NDArray[np.float64]:
        """[i, j]: the cost of a move from a node in cell i to another in cell j. Only carried nodes share a cell."""
        table = self._model.cost_table
        return table if self.carriers is None else table + self.move_cost * np.eye(self.nodes)

    @cached_property
    def _cell_ranks(self) -> NDArray[np.int16]:
        """[i, cell]: the place of cell i in that cell's row of `nearest`."""
        return np.argsort(self.nearest(self.nodes)).T.astype(np.int16, "C")

    @cached_property
    def _first_values(self) -> dict[str, NDArray[np.float64]]:
        """Of the state variables, by key."""
        return first_values(self)

    def _candidates(self, candidates: ArrayLike | None) -> NDArray[np.int64]:
        if candidates is None:
            return np.tile(np.arange(self.nodes, dtype=np.int64), (self.users, 1))
        nodes = node_indexes(candidates, self.nodes, "candidates")
        if nodes.ndim != 2 or len(nodes) != self.users or nodes.size == 0:
            raise InputError(f"candidates should have shape ({self.users}, 1 or more), but have shape {nodes.shape}")
        return nodes

    def _queue(self, obs: Observation) -> float:
        try:
            return float(obs["queue"][0])
        except (KeyError, IndexError, TypeError):
            self._slot(obs)  # names the fault, if it is in more than the queue
            raise InputError("the observation's 'queue' should be an array of one number") from None

    def _queues(self, obs: Observation) -> NDArray[np.float64]:
        queues = np.asarray(obs.get("queues", ()) if self.constraints else (), np.float64)
        if queues.shape != (len(self.constraints),):
            raise InputError(
                f"the observation's 'queues' should hold {len(self.constraints)} numbers, one per constraint"
            )
        return queues

    def _slot(self, obs: Observation) -> Slot:
        return self._shapes.slot(obs)

    def _play(self, obs: Observation, actions: NDArray[np.int64]) -> Played:
        """Play each of some checked actions, in the slot of `obs`."""
        actions = actions.reshape(-1, self.users)
        slot, played = self._slot(obs), self._shapes.new_played(len(actions))
        play_in_full(self, obs, _one_row(slot), actions, played)
        return played

    def _play_without_terms(self, slots: Slot, actions: NDArray[np.int64]) -> Played:
        """Play an action in one slot, or in each of a batch, for the users' costs and the equations' latencies."""
        actions = as_array(actions, np.int64).reshape(-1, self.users)
        played = self._shapes.new_played(len(actions))
        play_each(self._model, self._objective, slots if slots.cell.ndim > 1 else _one_row(slots), 0.0, actions, played)
        return played

    def _nodes_played(self, obs: Observation, action: ArrayLike) -> NDArray[np.int64]:
        """Return `Played.nodes` of an action."""
        slot, nodes = self._slot(obs), node_indexes(action, self.nodes, "action", (self.users,))
        if self._has_limits:
            refuse_moves(self._model, slot, nodes)
        return np.where(slot.active, nodes, slot.placement)

    def _score_options(
        self, slots: Slot, actions: NDArray[np.int64], nodes: NDArray[np.int64], seconds: float = 1.0, out: Any = None
    ) -> NDArray[Any]:
        """`score_options` for a batch, into `out` if it is given."""
        scored: NDArray[Any] = np.empty((4, *actions.shape, nodes.shape[-1])) if out is None else out
        score_options(self._model, slots, actions, nodes, self._is_linear, seconds, np.empty((2, self.nodes)), scored)
        return scored

    def _supports(self, supported: Set[str]) -> bool:
        """Whether the scenario has no features but these. `features.py` has their names."""
        return self._features.keys() <= supported

    def _require(self, who: str, supported: Set[str]) -> None:
        """Refuse a scenario that has any other feature."""
        if others := [words for name, words in self._features.items() if name not in supported]:
            advice = ". To add a delay, use the setting 'delays' instead" if "comm_delay" in self._features else ""
            raise InputError(f"{who} cannot handle {' or '.join(others)}{advice}")

    @cached_property
    def _features(self) -> dict[str, str]:
        return features_of(self)

    @cached_property
    def _is_linear(self) -> bool:
        """Whether the short cuts at the end of `equations.py` hold."""
        return EDITED_LOAD.isdisjoint(self._features)

    @cached_property
    def _objective(self) -> Objective:
        return Objective(float(self.V), float(self.budget), float(self.cost_weight))

    @cached_property
    def _all_nodes(self) -> NDArray[np.int64]:
        return self._candidates(None)


def _one_row(slot: Slot) -> Slot:
    return Slot._make([as_array(array, array.dtype)[None] for array in slot])


def action_masks(network: Network, obs: Observation, candidates: ArrayLike | None = None) -> NDArray[np.bool_]:
    """Return which nodes each user may choose, as one flat row of users x candidates; for a batch, a row for each.

    Staying is always open, and is all that is open to an absent user. A move is ruled out if its node is full, or if it
    alone costs more than the observation's `balance` under `HardBudget`. Open moves can still be too many together.

    Args:
        network: The scenario's static description.
        obs: An observation, or a batch of them.
        candidates: (users, any number) node indexes, or a batch of them. By default every node.
    """
    placement, active = obs["placement"], obs["active"] != 0
    nodes = np.arange(network.nodes) if candidates is None else np.asarray(candidates)
    nodes = np.broadcast_to(nodes, (*placement.shape, nodes.shape[-1]))
    can_move = np.repeat(active[..., None], nodes.shape[-1], axis=-1)
    if "balance" in obs or network.max_services is not None:
        for env, own in each_env(obs):
            options = network.options(own, nodes[env])
            can_move[env] &= options.allowed & (options.cost <= own.get("balance", np.inf))
    return np.reshape(can_move | (nodes == placement[..., None]), (*placement.shape[:-1], -1))
