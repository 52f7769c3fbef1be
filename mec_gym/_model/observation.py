"""The keys of an observation, and the check of one that a wrapper or an agent may have changed."""

from collections.abc import Mapping
from operator import attrgetter, itemgetter
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.actions import in_range, out_of_range, whole_numbers, wrong_shape
from mec_gym._model.equations import Slot
from mec_gym._numba.jit import kernel, pinned

Observation = Mapping[str, NDArray[Any]]


class Key(NamedTuple):
    """What an observation holds under one key: a one-dimensional array."""

    dtype: np.dtype[Any]
    one_for_each: Literal["user", "node", "slot"]

    def length(self, users: int, nodes: int) -> int:
        return {"user": users, "node": nodes, "slot": 1}[self.one_for_each]


# A scenario with constraints also has `queues`.
KEYS = {
    "active": Key(np.dtype(np.int8), "user"),
    "capacity": Key(np.dtype(np.float32), "node"),
    "cell": Key(np.dtype(np.int64), "user"),
    "cost_factor": Key(np.dtype(np.float32), "user"),
    "delay_factor": Key(np.dtype(np.float32), "user"),
    "demand": Key(np.dtype(np.float32), "user"),
    "placement": Key(np.dtype(np.int64), "user"),
    "queue": Key(np.dtype(np.float64), "slot"),
    "slot": Key(np.dtype(np.int64), "slot"),
    "x": Key(np.dtype(np.float32), "user"),
    "y": Key(np.dtype(np.float32), "user"),
}
_SLOT_ARRAYS, _SHAPE = itemgetter(*Slot._fields), attrgetter("shape")
_SLOT_TYPES = tuple(KEYS[name].dtype for name in Slot._fields)


def slot_shapes(users: int, nodes: int) -> list[tuple[int]]:
    """The shape of each array of a `Slot`."""
    return [(KEYS[name].length(users, nodes),) for name in Slot._fields]


def checked_slot(obs: Observation, shapes: list[tuple[int]]) -> Slot:
    """Return the arrays that the equations read, in the types that kernels take, or raise `InputError`."""
    try:
        slot = Slot._make(map(np.ascontiguousarray, _SLOT_ARRAYS(obs), _SLOT_TYPES))
    except (KeyError, IndexError, TypeError):
        if not isinstance(obs, Mapping):
            hint = "reset() returns (obs, info)" if isinstance(obs, tuple) else "a wrapper may have replaced it"
            raise InputError(f"the observation should be a dict, not a {type(obs).__name__}; {hint}") from None
        missing = next((name for name in Slot._fields if name not in obs), None)
        problem = f"has no {missing!r}" if missing else "should hold arrays of numbers"
        raise InputError(f"the observation {problem}; a wrapper may have replaced it") from None
    if list(map(_SHAPE, slot)) != shapes:
        for name, array, shape in zip(Slot._fields, slot, shapes, strict=True):
            if _SHAPE(array) != shape:
                raise wrong_shape(np.asarray(array), shape, f"the observation's {name}")
    if slot.cell is not obs["cell"] or slot.placement is not obs["placement"] or not _is_valid(slot):
        _check_values(obs, slot)
    return slot


def _check_values(obs: Observation, slot: Slot) -> None:
    nodes = len(slot.capacity)
    for name in ("cell", "placement"):
        whole_numbers(obs[name], f"the observation's {name}")
        if not in_range(getattr(slot, name), nodes):
            raise out_of_range(getattr(slot, name), nodes, f"the observation's {name}")
    for name in ("demand", "delay_factor", "cost_factor", "capacity"):
        values, least = getattr(slot, name), "above 0" if name == "capacity" else "0 or more"
        if (wrong := ~np.isfinite(values) | (values <= 0 if name == "capacity" else values < 0)).any():
            raise InputError(
                f"the observation's {name}[{wrong.argmax()}] is {values[wrong][0]}, but should be finite and {least}"
            )


@pinned
@kernel(_nrt=False)
def _is_valid(slot: Slot) -> bool:
    """Whether `_check_values` would find nothing, in a fraction of its time."""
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
