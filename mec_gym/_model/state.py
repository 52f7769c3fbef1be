"""The model's arrays. `Slot` and `State` are the table of what an environment holds, and what an observation shows.

To add state, add a field to `Slot`, and read and update it in `equations.py`. Every environment then stores, resets,
checks and observes it. A solver or bound that does not list it as supported refuses, or falls back to the equations.
"""

from collections.abc import Iterator, Mapping
from operator import attrgetter, itemgetter
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from mec_gym._errors import InputError
from mec_gym._model.actions import in_range, out_of_range, whole_numbers, wrong_shape
from mec_gym._numba.jit import kernel, pinned

Observation = Mapping[str, NDArray[Any]]


class Field(NamedTuple):
    """Describes a one-dimensional array of the state.

    Attributes:
        dtype: The type of its values.
        one_per: What it has a value for.
        values: Their bounds: the index of a "node", "0 or more", "above 0", or "any" finite number.
        setting: A setting that turns it on. While that is unset or 0, the array is empty and is not observed.
        start: Its value at a reset, unless it is one of the `Draws`.
        observed: Whether it is a key of the observation.
    """

    dtype: type
    one_per: Literal["user", "node", "constraint", "slot"]
    values: Literal["node", "0 or more", "above 0", "any"] = "0 or more"
    setting: str | None = None
    start: float = 0
    observed: bool = True


class Slot(NamedTuple):
    """The part of the state that the equations read. Agents get the same from an observation."""

    cell: Annotated[NDArray[Any], Field(np.int64, "user", "node")]
    placement: Annotated[NDArray[Any], Field(np.int64, "user", "node")]
    demand: Annotated[NDArray[Any], Field(np.float32, "user")]
    delay_factor: Annotated[NDArray[Any], Field(np.float32, "user")]
    cost_factor: Annotated[NDArray[Any], Field(np.float32, "user")]
    active: Annotated[NDArray[Any], Field(np.int8, "user", "any")]
    capacity: Annotated[NDArray[Any], Field(np.float32, "node", "above 0")]


class State(NamedTuple):
    """All that an environment holds between two steps. In a batch, each array has a row for each environment."""

    present: Slot
    x: Annotated[NDArray[Any], Field(np.float32, "user", "any")]
    y: Annotated[NDArray[Any], Field(np.float32, "user", "any")]
    queue: Annotated[NDArray[Any], Field(np.float64, "slot")]
    queues: Annotated[NDArray[Any], Field(np.float64, "constraint", setting="constraints")]
    slot: Annotated[NDArray[Any], Field(np.int64, "slot")]
    seen: Annotated[NDArray[Any], Field(np.int8, "user", observed=False)]  # whether the user has appeared yet


class Model(NamedTuple):
    """What is the same in every slot. `Network` describes each. A field that is added takes the setting of its name."""

    delay_table: NDArray[np.float64]
    cost_table: NDArray[np.float64]
    hops: NDArray[np.int16]
    weights: NDArray[np.float64]
    service_size: NDArray[np.float64]
    transfer: NDArray[np.float64]  # gamma x data, by user
    bandwidth: NDArray[np.float64]
    max_services: NDArray[np.int64]  # by node; the number of users where there is no limit
    carriers: NDArray[np.int64]  # by node, a cloud too; empty if the scenario has none
    edge_nodes: int
    move_cost: float
    migration_delay: float
    gamma: float
    sharing: float  # the power of its demand by which a user's weight is multiplied


class Objective(NamedTuple):
    """The scenario's constants in the drift-plus-penalty."""

    V: float
    budget: float
    cost_weight: float


class Draws(NamedTuple):
    """The part of the state that no action can change. It is made ahead, with a row for each slot."""

    demand: NDArray[np.float32]
    delay_factor: NDArray[np.float32]
    cost_factor: NDArray[np.float32]
    x: NDArray[np.float32]
    y: NDArray[np.float32]
    cell: NDArray[np.int32]
    active: NDArray[np.bool_]
    capacity: NDArray[np.float32]


class Totals(NamedTuple):
    """The numbers of `Outcome` that every scenario has. `Played.totals` holds them in this order."""

    latency: float
    compute_delay: float
    comm_delay: float
    cost: float
    migrations: float
    queue: float
    drift_plus_penalty: float
    reward: float


QUEUE, DRIFT_PLUS_PENALTY, REWARD = map(Totals._fields.index, ("queue", "drift_plus_penalty", "reward"))


class Played(NamedTuple):
    """What an action does in a slot. For several actions or environments, each array has a row for each."""

    nodes: NDArray[np.int64]  # the action as played: without refused moves, and with absent users' services in place
    user_latency: NDArray[np.float64]
    user_cost: NDArray[np.float64]
    term_delay: NDArray[np.float64]  # by user: the seconds of the scenario's `delays`; empty if it has none
    load: NDArray[np.float64]  # by node
    usage: NDArray[np.float64]  # by constraint
    queues: NDArray[np.float64]  # by constraint, after the update
    refused: NDArray[np.int64]  # one number
    totals: NDArray[np.float64]


FIELDS: dict[str, Field] = {
    name: get_args(hint)[1] for name, hint in (Slot.__annotations__ | State.__annotations__).items() if hint is not Slot
}
PAPER_FIELDS = {"placement", *Draws._fields}  # any other field of `Slot` was added
OWN_KEYS = tuple(name for name, field in FIELDS.items() if field.observed and not field.setting)


class Shapes:
    """The length of each field in one scenario. It makes the arrays of a state, and checks those of an observation.

    Attributes:
        lengths: By field; 0 for one that is turned off.
        keys: Those of the observation, in its order.
    """

    def __init__(self, scenario: Any, users: int, nodes: int, has_delays: bool) -> None:
        counts = {"user": users, "node": nodes, "constraint": len(scenario.constraints), "slot": 1}
        self.lengths = {
            name: counts[field.one_per] if not field.setting or getattr(scenario, field.setting) else 0
            for name, field in FIELDS.items()
        }
        optional = [name for name, field in FIELDS.items() if field.observed and field.setting and self.lengths[name]]
        self.keys = (*sorted(OWN_KEYS), *optional)
        self._users, self._nodes, self._has_delays = users, nodes, has_delays
        self._slot_shapes = [(self.lengths[name],) for name in Slot._fields]
        self._off = {name: np.zeros(0) for name in Slot._fields if not self.lengths[name]}
        self._has_added = any(self.lengths[name] for name in Slot._fields if name not in PAPER_FIELDS)

    def new_state(self, count: int) -> State:
        """Return the zeroed state of `count` environments."""
        arrays: dict[str, Any] = {name: np.zeros((count, self.lengths[name]), FIELDS[name].dtype) for name in FIELDS}
        return State(Slot._make(arrays.pop(name) for name in Slot._fields), **arrays)

    def new_draws(self, count: int, slots: int) -> Draws:
        """Return zeroed draws, as (environments, slots, length). Two have smaller types than in the state."""
        types = {name: FIELDS[name].dtype for name in Draws._fields} | {"cell": np.int32, "active": np.bool_}
        return Draws._make(np.zeros((count, slots, self.lengths[name]), dtype) for name, dtype in types.items())

    def new_played(self, count: int) -> Played:
        """Return zeroed arrays for `count` actions."""
        by_user, by_constraint = (count, self._users), (count, self.lengths["queues"])
        return Played(
            nodes=np.zeros(by_user, np.int64),
            user_latency=np.zeros(by_user),
            user_cost=np.zeros(by_user),
            term_delay=np.zeros(by_user if self._has_delays else (count, 0)),
            load=np.zeros((count, self._nodes)),
            usage=np.zeros(by_constraint),
            queues=np.zeros(by_constraint),
            refused=np.zeros((count, 1), np.int64),
            totals=np.zeros((count, len(Totals._fields))),
        )

    def slot(self, obs: Observation) -> Slot:
        """Return the arrays that the equations read, in the types that kernels take, or raise `InputError`."""
        try:
            arrays = _SLOT_ARRAYS({**obs, **self._off} if self._off else obs)
            slot = Slot._make(map(np.ascontiguousarray, arrays, _SLOT_TYPES))
        except (KeyError, IndexError, TypeError):
            if not isinstance(obs, Mapping):
                hint = "reset() returns (obs, info)" if isinstance(obs, tuple) else "a wrapper may have replaced it"
                raise InputError(f"the observation should be a dict, not a {type(obs).__name__}; {hint}") from None
            missing = next((name for name in Slot._fields if name not in obs and name not in self._off), None)
            problem = f"has no {missing!r}" if missing else "should hold arrays of numbers"
            raise InputError(f"the observation {problem}; a wrapper may have replaced it") from None
        if list(map(_SHAPE, slot)) != self._slot_shapes:
            for name, array, shape in zip(Slot._fields, slot, self._slot_shapes, strict=True):
                if _SHAPE(array) != shape:
                    raise wrong_shape(np.asarray(array), shape, f"the observation's {name}")
        if (
            slot.cell is not obs["cell"]
            or slot.placement is not obs["placement"]
            or self._has_added
            or not _is_valid(slot)
        ):
            self._check_values(obs, slot)
        return slot

    def slots(self, obs: Observation) -> Slot:
        """The same for one observation or a batch, with a row for each environment. Only indexes are checked."""
        return Slot._make(self.rows(obs, name) for name in Slot._fields)

    def rows(self, obs: Observation, name: str) -> NDArray[Any]:
        """Return one field of `slots`. Kernels trust their indexes, and a wrapper may have put anything there."""
        field, shape = FIELDS[name], (*np.shape(obs["cell"])[:-1], self.lengths[name])
        array = as_array(obs[name] if shape[-1] else np.zeros(shape), field.dtype)
        if array.shape != shape:
            raise wrong_shape(array, shape, f"the observation's {name}")
        if field.values == "node" and not in_range(array.ravel(), self._nodes):
            raise out_of_range(array, self._nodes, f"the observation's {name}")
        return np.atleast_2d(array)

    def _check_values(self, obs: Observation, slot: Slot) -> None:
        for name, values in zip(Slot._fields, slot, strict=True):
            bounds = FIELDS[name].values
            if bounds == "node" and name not in self._off:
                whole_numbers(obs[name], f"the observation's {name}")
                self.rows(obs, name)
            elif bounds in ("0 or more", "above 0"):
                wrong = ~np.isfinite(values) | (values <= 0 if bounds == "above 0" else values < 0)
                for index in np.flatnonzero(wrong)[:1]:
                    raise InputError(
                        f"the observation's {name}[{index}] is {values[index]}, but should be finite and {bounds}"
                    )


def arrays_of(state: State) -> dict[str, NDArray[Any]]:
    """Return a state's arrays by their names in `FIELDS`."""
    return dict(zip(FIELDS, (*state.present, *state[1:]), strict=True))


def as_array(values: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """Return a contiguous, writable array, copied only if it must be. numba would compile again for any other."""
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.writeable else array.copy()


def each_env(obs: Observation) -> Iterator[tuple[tuple[int, ...], Observation]]:
    """Yield the index and the observation of each environment of a batch. One observation has the index `()`."""
    if np.ndim(obs["cell"]) == 1:
        yield (), obs
    else:
        yield from (((env,), {key: array[env] for key, array in obs.items()}) for env in range(len(obs["cell"])))


_SLOT_ARRAYS, _SHAPE = itemgetter(*Slot._fields), attrgetter("shape")
_SLOT_TYPES = tuple(np.dtype(FIELDS[name].dtype) for name in Slot._fields)


@pinned
@kernel(_nrt=False)
def _is_valid(slot: Slot) -> bool:
    """Whether `_check_values` would find nothing in the paper's fields, in a fraction of its time."""
    nodes, endless = np.uint64(len(slot.capacity)), np.float32(np.inf)
    valid: Any = True
    for k in range(len(slot.cell)):
        valid &= (np.uint64(slot.cell[k]) < nodes) & (np.uint64(slot.placement[k]) < nodes)
    for values in (slot.demand, slot.delay_factor, slot.cost_factor):
        for k in range(len(values)):
            valid &= (values[k] >= 0) & (values[k] < endless)
    for node in range(len(slot.capacity)):
        valid &= (slot.capacity[node] > 0) & (slot.capacity[node] < endless)
    return bool(valid)
