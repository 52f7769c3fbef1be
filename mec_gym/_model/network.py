"""The static description of a scenario: all that an agent is told before an episode."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter, itemgetter
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._map.streets import Streets
from mec_gym._map.topology import Area, Topology
from mec_gym._model.actions import in_range, node_indexes, out_of_range, wrong_shape
from mec_gym._model.equations import TOTALS, Model, Slot
from mec_gym._model.scoring import Options, Outcome, score_actions, score_options

Observation = Mapping[str, NDArray[Any]]
_Array = TypeVar("_Array", bound=NDArray[Any])
_SLOT_ARRAYS, _SHAPE = itemgetter(*Slot._fields), attrgetter("shape")
_SLOT_TYPES = tuple(map(np.dtype, (np.int64, np.int64, np.float32, np.float32, np.float32, np.int8, np.float32)))


def read_only(array: _Array) -> _Array:
    """Return a view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """Nodes, tables, budget and sizes. Get it from `env.unwrapped.network`; its arrays are read-only.

    It holds nothing of an episode: no trace, no random generator, and not which users drive.

    Attributes:
        users: Users, active or not.
        nodes: Edge nodes.
        slots: Slots in an episode.
        slot_seconds: Length of a slot.
        budget: Mean migration cost allowed a slot.
        V: The scenario's weight of latency against the queue.
        mean_active: Mean number of active users, by which the default budget and V were scaled.
        mean_demand: Gigacycles a user and slot under the scenario's `bitrate`; a scale for features.
        gamma: Coefficient of the transmission delay.
    """

    users: int
    nodes: int
    slots: int
    slot_seconds: float
    budget: float
    V: float
    mean_active: float
    mean_demand: float
    gamma: float
    # Kept writable, and handed out as read-only views, so that a pickled copy meets the same compiled kernels.
    _model: Model = field(repr=False)
    _data: NDArray[np.float64] = field(repr=False)
    _capacity: NDArray[np.float64] = field(repr=False)
    _topology: Topology = field(repr=False)
    _make_streets: Callable[[], Streets] | Streets | None = field(repr=False)

    @property
    def area(self) -> Area:
        """West, south, east and north edge of what the nodes cover, in metres."""
        return self._topology.area

    @property
    def grid(self) -> tuple[int, int] | None:
        """Columns and rows, or None when the nodes are not on a grid."""
        return self._topology.grid

    @cached_property
    def positions(self) -> NDArray[np.float64]:
        """(nodes, 2) positions in metres."""
        return read_only(self._topology.positions())

    @cached_property
    def links(self) -> NDArray[np.int64]:
        """(links, 2) pairs of nodes that are one hop apart, each pair once."""
        return read_only(self._topology.links())

    @cached_property
    def streets(self) -> Streets | None:
        """The street map, with `points` and `segments`; None on a trace that has no map."""
        return self._make_streets() if callable(self._make_streets) else self._make_streets

    @property
    def hops(self) -> NDArray[np.int16]:
        """(nodes, nodes) hop counts."""
        return read_only(self._model.hops)

    @property
    def delay_table(self) -> NDArray[np.float64]:
        """(nodes, nodes) seconds from a user's cell to its service's node, before `delay_factor`."""
        return read_only(self._model.delay_table)

    @property
    def cost_table(self) -> NDArray[np.float64]:
        """(nodes, nodes) cost of a move, before `service_size` and `cost_factor`; 0 on the diagonal."""
        return read_only(self._model.cost_table)

    @property
    def capacity(self) -> NDArray[np.float64]:
        """Nominal GHz by node. A part may change it in any slot, so decide on the observation's."""
        return read_only(self._capacity)

    @property
    def weights(self) -> NDArray[np.float64]:
        """By user: its claim on a node's capacity."""
        return read_only(self._model.weights)

    @property
    def service_size(self) -> NDArray[np.float64]:
        """By user: the factor on the cost and the delay of a migration."""
        return read_only(self._model.service_size)

    @property
    def data(self) -> NDArray[np.float64]:
        """By user: the data that it sends in a slot."""
        return read_only(self._data)

    @property
    def bandwidth(self) -> NDArray[np.float64]:
        """By node: data a second."""
        return read_only(self._model.bandwidth)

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

    def nearest(self, count: int) -> NDArray[np.int64]:
        """Return (nodes, count): for each node, itself and then the others by hops, ties going by distance."""
        if not 1 <= count <= self.nodes:
            raise InputError(f"the count of nearest nodes should be 1 to {self.nodes}, not {count}")
        ranked = np.empty((self.nodes, count), dtype=np.int64)
        for node, position in enumerate(self.positions):
            metres = np.hypot(*(self.positions - position).T)
            ranked[node] = np.lexsort((metres.round(3), self._model.hops[node]))[:count]
        return ranked

    def evaluate(self, obs: Observation, actions: ArrayLike) -> Outcome:
        """Score one action, or a batch of shape (..., users), with the step's own equations. Changes nothing."""
        checked = node_indexes(actions, self.nodes, "action")
        if checked.shape[-1:] != (self.users,):
            raise wrong_shape(checked, (*checked.shape[:-1], self.users), "action")
        batch = checked.reshape(-1, self.users)
        user_latency, totals = np.empty(batch.shape), np.empty((len(batch), len(TOTALS)))
        queue = self._queue(obs)
        score_actions(self._model, self._slot(obs), batch, queue, self.V, self.budget, user_latency, totals)
        fields = {name: totals[:, index].reshape(checked.shape[:-1]) for index, name in enumerate(TOTALS)}
        fields["migrations"] = fields["migrations"].astype(np.int64)
        values = {name: value.item() if checked.ndim == 1 else value for name, value in fields.items()}
        return Outcome(user_latency=user_latency.reshape(checked.shape), **values)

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
        compute, comm, crowding, cost = score_options(self._model, slot, others, nodes)
        return Options(compute_delay=compute, comm_delay=comm, crowding=crowding, cost=cost)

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

    def _slot(self, obs: Observation) -> Slot:
        """Check an observation, which a wrapper may have changed, and give it the types that kernels read."""
        try:
            slot = Slot._make(map(np.ascontiguousarray, _SLOT_ARRAYS(obs), _SLOT_TYPES))
        except (KeyError, IndexError, TypeError):
            if not isinstance(obs, Mapping):
                hint = "reset() returns (obs, info)" if isinstance(obs, tuple) else "a wrapper may have replaced it"
                raise InputError(f"the observation should be a dict, not a {type(obs).__name__}; {hint}") from None
            missing = next((name for name in Slot._fields if name not in obs), None)
            problem = f"has no {missing!r}" if missing else "should hold arrays of numbers"
            raise InputError(f"the observation {problem}; a wrapper may have replaced it") from None
        if list(map(_SHAPE, slot)) != self._slot_shapes:
            for name, array, shape in zip(Slot._fields, slot, self._slot_shapes, strict=True):
                if _SHAPE(array) != shape:
                    raise wrong_shape(np.asarray(array), shape, f"the observation's {name}")
        for name, array in (("cell", slot.cell), ("placement", slot.placement)):
            if not in_range(array, self.nodes):
                raise out_of_range(array, self.nodes, f"the observation's {name}")
        return slot

    @cached_property
    def _slot_shapes(self) -> list[tuple[int]]:
        return [(self.nodes if name == "capacity" else self.users,) for name in Slot._fields]
