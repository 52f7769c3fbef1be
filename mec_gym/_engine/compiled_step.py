"""One slot in a batch of environments: score the action, move the services, and copy out the next observation."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._engine.episode_generator import SlotBuffers
from mec_gym._model.actions import in_range
from mec_gym._model.equations import Model, Slot, next_placement
from mec_gym._model.scoring import QUEUE, Objective, score_action
from mec_gym._numba.jit import kernel, pinned
from mec_gym._numba.simd import prefetch

BAD_ACTION = -1


class State(NamedTuple):
    """Each array has an entry for each environment."""

    ring: SlotBuffers  # two blocks of slots: one is read while the other is made
    placement: NDArray[np.int64]
    seen: NDArray[np.bool_]  # whether the user has appeared yet
    slot: NDArray[np.int64]
    filled: NDArray[np.int64]  # how many of the episode's slots have been made
    length: NDArray[np.int64]  # of the episode
    totals: NDArray[np.float64]  # the `Totals` of the last slot, which hold Q
    load: NDArray[np.float64]  # working space


class ObservationBuffers(NamedTuple):
    """The arrays of `KEYS`, in its order, with the environments end to end. They never hold a later slot."""

    active: NDArray[np.int8]
    capacity: NDArray[np.float32]
    cell: NDArray[np.int64]
    cost_factor: NDArray[np.float32]
    delay_factor: NDArray[np.float32]
    demand: NDArray[np.float32]
    placement: NDArray[np.int64]
    queue: NDArray[np.float64]
    slot: NDArray[np.int64]
    x: NDArray[np.float32]
    y: NDArray[np.float32]


@pinned
@kernel(_nrt=False)
def step(
    model: Model,
    objective: Objective,
    state: State,
    actions: NDArray[np.int64],
    arrays: tuple[NDArray[Any], ...],
    user_latency: NDArray[np.float64],
    begin: int,
    end: int,
) -> int:
    """Play a slot in each of the environments `begin` to `end` whose episode is not over, and observe them all.

    Returns how many more steps all of them can take with the slots that have been made. On a bad action in any of
    them, it changes nothing and returns BAD_ACTION.
    """
    for env in range(begin, end):
        if not in_range(actions[env], state.load.shape[1]):
            return BAD_ACTION
    ring, rows, obs = state.ring, state.ring.cell.shape[1], ObservationBuffers(*arrays)
    spare: int = rows
    for env in range(begin, end):
        if env + 1 < end:
            _prefetch_row(ring, env + 1, (state.slot[env + 1] + 1) % rows)
        if state.slot[env] < state.length[env]:
            row, next_row = state.slot[env] % rows, (state.slot[env] + 1) % rows
            action, placement, seen, totals = actions[env], state.placement[env], state.seen[env], state.totals[env]
            slot = Slot(
                cell=ring.cell[env, row],
                placement=placement,
                demand=ring.demand[env, row],
                delay_factor=ring.delay_factor[env, row],
                cost_factor=ring.cost_factor[env, row],
                active=ring.active[env, row],
                capacity=ring.capacity[env, row],
            )
            load, no_terms = state.load[env], state.load[env, :0]
            scored = score_action(model, objective, slot, action, totals[QUEUE], no_terms, load, user_latency[env])
            for index, value in enumerate(scored):
                totals[index] = value

            next_cell, next_active = ring.cell[env, next_row], ring.active[env, next_row]
            for k in range(len(action)):
                appears = next_active[k] > seen[k]
                placement[k] = next_placement(action[k], placement[k], slot.active[k], appears, next_cell[k])
                seen[k] |= next_active[k]
            state.slot[env] += 1
        _observe(state, obs, env)
        spare = min(spare, state.filled[env] - 1 - state.slot[env])
    return spare


@pinned
@kernel(_nrt=False)
def observe(state: State, arrays: tuple[NDArray[Any], ...]) -> None:
    """Copy every environment's present slot into the arrays of an observation."""
    for env in range(len(state.slot)):
        _observe(state, ObservationBuffers(*arrays), env)


@kernel(forceinline=True, _nrt=False)
def _observe(state: State, obs: ObservationBuffers, env: int) -> None:
    ring, row = state.ring, state.slot[env] % state.ring.cell.shape[1]
    _copy(ring.demand[env, row], obs.demand, env)
    _copy(ring.delay_factor[env, row], obs.delay_factor, env)
    _copy(ring.cost_factor[env, row], obs.cost_factor, env)
    _copy(ring.x[env, row], obs.x, env)
    _copy(ring.y[env, row], obs.y, env)
    _copy(ring.cell[env, row], obs.cell, env)
    _copy(ring.active[env, row], obs.active, env)
    _copy(ring.capacity[env, row], obs.capacity, env)
    _copy(state.placement[env], obs.placement, env)
    obs.queue[env], obs.slot[env] = state.totals[env, QUEUE], state.slot[env]


@kernel(forceinline=True, _nrt=False)
def _copy(source: NDArray[Any], target: NDArray[Any], env: int) -> None:
    """A plain loop, which vectorises where numba's slice assignment does not."""
    first = np.uintp(env * len(source))
    for k in range(np.uintp(len(source))):
        target[first + k] = source[k]


@kernel(forceinline=True, _nrt=False)
def _prefetch_row(ring: SlotBuffers, env: int, row: int) -> None:
    """Begin to load what an environment's step will observe. A batch's rings are far larger than the cache."""
    users = ring.cell.shape[2]
    first = (env * ring.cell.shape[1] + row) * users
    for index in range(first, first + min(users, 512), 16):
        prefetch(ring.cell, index)
        prefetch(ring.demand, index)
        prefetch(ring.delay_factor, index)
        prefetch(ring.cost_factor, index)
        prefetch(ring.x, index)
        prefetch(ring.y, index)
