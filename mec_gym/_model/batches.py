"""Observations with a leading axis of environments, checked and typed for kernels, which trust their indexes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from mec_gym._model.actions import in_range, out_of_range, wrong_shape
from mec_gym._model.equations import Slot
from mec_gym._model.network import Network, Observation
from mec_gym._numba.jit import kernel


def as_array(values: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """Return a contiguous, writable array, copied only if it must be. numba would compile again for any other."""
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.writeable else array.copy()


def rows(obs: Observation, key: str, dtype: DTypeLike, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return an entry that should have `shape`, with a row for each environment; for one observation, one row."""
    array = as_array(obs[key], dtype)
    if array.shape != shape:
        raise wrong_shape(array, shape, f"the observation's {key}")
    return array.reshape(-1, shape[-1])


def node_rows(network: Network, obs: Observation, key: str) -> NDArray[np.int64]:
    """Return `cell` or `placement` as (environments, users). A wrapper may have put anything there."""
    array = rows(obs, key, np.int64, (*np.shape(obs["cell"])[:-1], network.users))
    if not in_range(array.ravel(), network.nodes):
        raise out_of_range(np.asarray(obs[key]), network.nodes, f"the observation's {key}")
    return array


def slots_of(network: Network, obs: Observation) -> Slot:
    """Return what the equations read, with a row for each environment."""
    shape = np.shape(obs["cell"])
    return Slot(
        cell=node_rows(network, obs, "cell"),
        placement=node_rows(network, obs, "placement"),
        **{key: rows(obs, key, np.float32, shape) for key in ("demand", "delay_factor", "cost_factor")},
        active=rows(obs, "active", np.int8, shape),
        capacity=rows(obs, "capacity", np.float32, (*shape[:-1], network.nodes)),
    )


@kernel(inline="always")
def slot_at(slots: Slot, env: int) -> Slot:
    """One environment's row of `slots_of`."""
    draws = slots.demand[env], slots.delay_factor[env], slots.cost_factor[env]
    return Slot(slots.cell[env], slots.placement[env], *draws, slots.active[env], slots.capacity[env])


def each_env(obs: Observation) -> Iterator[tuple[tuple[int, ...], Observation]]:
    """Yield the index and the observation of each environment of a batch. One observation has the index `()`."""
    if np.ndim(obs["cell"]) == 1:
        yield (), obs
    else:
        yield from (((env,), {key: array[env] for key, array in obs.items()}) for env in range(len(obs["cell"])))
