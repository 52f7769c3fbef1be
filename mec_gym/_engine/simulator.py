"""The running state of one or more cities of a scenario. The single and the vector environment are both this."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._engine.episode_generator import DRAWN, ROLES, EpisodeGenerator, Rows
from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED, ResolvedScenario
from mec_gym._errors import InputError, suggest
from mec_gym._map.geography import PAPER_SLOTS
from mec_gym._model.actions import in_range
from mec_gym._model.equations import QUEUE, TOTALS, Model, Slot, account
from mec_gym._numba.jit import kernel, pinned
from mec_gym._numba.simd import prefetch
from mec_gym._numba.threads import Job
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Whole, checked

# A block is long enough to spread the cost of Python and of fetching routes, unless that would take too much memory.
_BLOCK_SLOTS = 64
_BLOCK_VALUES = 1_600_000  # slots x users
SLOT, FILLED, LENGTH = range(3)  # the columns of `State.clock`; FILLED counts the slots that can be read
# Street movement is made ahead on other threads once there are this many users in all the cities; with fewer, handing
# over the GIL costs more than it saves.
_USERS_FOR_THREADS = 1000
_USERS_FOR_LONG_BLOCKS = 25_000  # up to here a batch can afford blocks of twice the length, and so fewer handovers
BAD_ACTION = -1


class State(NamedTuple):
    """Each array has an entry a city. The first four are `Rows`: a ring of two blocks, one read while one is made."""

    drawn: NDArray[np.float32]
    cell: NDArray[np.int32]
    active: NDArray[np.bool_]
    capacity: NDArray[np.float32]
    placement: NDArray[np.int64]
    seen: NDArray[np.bool_]  # whether the user has appeared yet
    clock: NDArray[np.int64]
    totals: NDArray[np.float64]  # `TOTALS` of the last slot, which hold Q
    load: NDArray[np.float64]  # room for `account` to work in


# Newly made arrays for what a step returns, with the cities end to end; they never hold a later slot. In order: DRAWN;
# cell and placement; active; capacity; queue; slot; user_latency. A plain tuple, which is quicker to make.
Fresh = tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]
USER_LATENCY = 6
_F32, _F64, _I8, _I64 = map(np.dtype, (np.float32, np.float64, np.int8, np.int64))


class Simulator:
    """Feeds and state arrays for `count` cities."""

    def __init__(self, world: ResolvedScenario, count: int, threads: int = 1) -> None:
        self.world = world
        users, nodes = world.network.users, world.network.nodes
        self._feeds = [EpisodeGenerator(world) for _ in range(count)]
        self._block = min(max(_BLOCK_VALUES // max(users, nodes), 2), _BLOCK_SLOTS)
        # A trace is only copied, and a researcher's part holds the GIL and need not be safe on another thread.
        is_streets = world.trace is None and not any(map(world.is_custom, ROLES))
        self._threads = threads if is_streets and count * users >= _USERS_FOR_THREADS else 1
        if self._threads > 1 and count > 1 and count * users <= _USERS_FOR_LONG_BLOCKS:
            self._block *= 2
        rows = 2 * self._block
        self.state = State(
            drawn=np.zeros((count, len(DRAWN), rows, users), np.float32),
            cell=np.zeros((count, rows, users), np.int32),
            active=np.zeros((count, rows, users), np.bool_),
            capacity=np.full((count, rows, nodes), world.network.capacity, np.float32),
            placement=np.zeros((count, users), np.int64),
            seen=np.zeros((count, users), np.bool_),
            clock=np.zeros((count, 3), np.int64),
            totals=np.zeros((count, len(TOTALS))),
            load=np.zeros((count, nodes)),
        )
        self._sizes = count, count * users, count * nodes
        self._job: Job[tuple[int, int]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        self._collect()
        return vars(self)

    def first_slot(self, options: Mapping[str, Any] | None) -> int:
        """Check the options of a reset, and return the slot of the trace at which it starts."""
        for name in options or ():
            if name != "start":
                raise InputError(f"unknown reset option {name!r}. {suggest(str(name), ['start'])}")
        first: int = checked("start", options["start"], Whole) if options else 0
        trace = self.world.trace
        if first and trace is None:
            raise InputError("the reset option 'start' needs a trace; generated movement differs by seed instead")
        if trace is not None and first >= len(trace.x):
            raise InputError(f"the reset option 'start' is {first}, but the trace has slots 0 to {len(trace.x) - 1}")
        return first

    def reset(self, generators: Mapping[int, np.random.Generator], first: int) -> None:
        """Begin an episode in each city that is given a generator. `observe` then gives its first observation."""
        world, state, cities = self.world, self.state, list(generators)
        self._collect()
        for city, rng in generators.items():
            self._feeds[city].reset(rng, first)
        length = world.network.slots if world.trace is None else min(world.network.slots, len(world.trace.x) - first)
        state.clock[cities] = 0, 0, length
        self._order(cities)
        self._collect()
        state.totals[cities] = 0.0
        state.totals[cities, QUEUE] = world.scenario.initial_queue
        state.placement[cities] = state.cell[cities, 0]
        state.seen[cities] = state.active[cities, 0]

    def supply(self) -> None:
        """See that every running city has its next slot. Call it before a step when no rows are spare."""
        self._collect()
        slot, filled, length = self.state.clock.T
        self._order(np.flatnonzero((filled <= length) & (filled <= slot + 1)).tolist())
        self._collect()

    def work_ahead(self) -> None:
        """Set other threads, if they pay, to make the blocks for which the rings have room."""
        if self._threads > 1 and self._job is None:
            slot, filled, length = self.state.clock.T
            self._order(np.flatnonzero((filled <= length) & (filled - slot <= self._block)).tolist())

    def _order(self, cities: list[int]) -> None:
        clock = self.state.clock.tolist()
        pieces = [(city, clock[city][FILLED], clock[city][LENGTH]) for city in cities]
        self._job = Job(self._fill, pieces, self._threads) if pieces else None

    def _collect(self) -> None:
        job, self._job = self._job, None
        for city, filled in job.finish() if job else ():
            self.state.clock[city, FILLED] = filled

    def _fill(self, city: int, start: int, length: int) -> tuple[int, int]:
        """Make the block from slot `start` on. An episode has one more slot than steps, for its final observation."""
        end = min(start + self._block, length + 1)
        row = start % (2 * self._block)
        state, rows = self.state, slice(row, row + end - start)
        target = Rows(
            state.drawn[city, :, rows], state.cell[city, rows], state.active[city, rows], state.capacity[city, rows]
        )
        self._feeds[city].fill(start, target)
        return city, end

    def fresh(self) -> Fresh:
        """Make the arrays for one more observation."""
        cities, users, nodes = self._sizes
        return (
            np.empty((len(DRAWN), users), _F32),
            np.empty((2, users), _I64),
            np.empty(users, _I8),
            np.empty(nodes, _F32),
            np.empty(cities, _F64),
            np.empty(cities, _I64),
            np.empty(users, _F64),
        )


def resolve_scenario(scenario: Scenario) -> ResolvedScenario:
    """Resolve a scenario. A researcher's movement may hide users, so their mean is counted on a training episode."""
    world = ResolvedScenario.build(scenario)
    if not world.is_custom("movement"):
        return world
    cities = Simulator(replace(world, scenario=scenario.replace(demand=None, capacity=None)), 1)
    cities._feeds[0].reset(np.random.default_rng(FIRST_TRAINING_SEED), 0)
    counted, present = min(world.network.slots, PAPER_SLOTS), 0
    for start in range(0, counted, cities._block):
        _, end = cities._fill(0, start, counted - 1)
        present += int(np.count_nonzero(cities.state.active[0, np.arange(start, end) % (2 * cities._block)]))
    return world.with_mean_active(present / counted)


def as_observation(fresh: Fresh) -> dict[str, NDArray[Any]]:
    """Name the arrays."""
    drawn, nodes, active, capacity, queue, slot, _ = fresh
    return {
        "active": active,
        "capacity": capacity,
        "cell": nodes[0],
        "cost_factor": drawn[2],
        "delay_factor": drawn[1],
        "demand": drawn[0],
        "placement": nodes[1],
        "queue": queue,
        "slot": slot,
        "x": drawn[3],
        "y": drawn[4],
    }


@pinned
@kernel(_nrt=False)
def step(
    model: Model, V: float, budget: float, state: State, actions: NDArray[np.int64], fresh: Fresh, begin: int, end: int
) -> int:
    """Play a slot in each of the cities `begin` to `end` whose episode is not over, and observe them all.

    Returns how many steps all of them can still take before one needs `Simulator.supply` or ends. On a bad action, in
    any city, it changes nothing and returns BAD_ACTION.
    """
    for city in range(begin, end):
        if not in_range(actions[city], state.load.shape[1]):
            return BAD_ACTION
    users, ring = actions.shape[1], state.cell.shape[1]
    spare: int = ring
    for city in range(begin, end):
        if city + 1 < end:
            _fetch_next_row(state, city + 1)
        clock, action, placement, seen = state.clock[city], actions[city], state.placement[city], state.seen[city]
        if clock[SLOT] < clock[LENGTH]:
            row, next_row, totals = clock[SLOT] % ring, (clock[SLOT] + 1) % ring, state.totals[city]
            drawn, active = state.drawn[city], state.active[city, row]
            slot = Slot(
                state.cell[city, row],
                placement,
                drawn[0, row],
                drawn[1, row],
                drawn[2, row],
                active,
                state.capacity[city, row],
            )
            user_latency = fresh[USER_LATENCY][city * users : (city + 1) * users]
            account(model, slot, action, totals[QUEUE], V, budget, state.load[city], user_latency, totals)

            # An inactive user's service stays; that of a user who appears for the first time starts on its node.
            next_cell, next_active = state.cell[city, next_row], state.active[city, next_row]
            for k in range(users):
                chosen, kept, home = action[k], placement[k], next_cell[k]
                node = chosen if active[k] else kept
                placement[k] = home if next_active[k] > seen[k] else node
                seen[k] |= next_active[k]
            clock[SLOT] += 1
        observe(state, fresh, city)
        spare = min(spare, clock[FILLED] - 1 - clock[SLOT])
    return spare


@kernel(forceinline=True)
def _fetch_next_row(state: State, city: int) -> None:
    """Begin to load what a city's step will observe. A batch's rings are far larger than the cache."""
    row = (state.clock[city, SLOT] + 1) % state.cell.shape[1]
    for k in range(0, min(state.cell.shape[2], 512), 16):
        prefetch(state.cell[city, row], k)
        for field in range(len(DRAWN)):
            prefetch(state.drawn[city, field, row], k)


@kernel(_nrt=False)
def observe(state: State, fresh: Fresh, city: int) -> None:
    """Copy a city's present slot into its stretch of `fresh`."""
    row = state.clock[city, SLOT] % state.cell.shape[1]
    users, nodes = state.placement.shape[1], state.load.shape[1]
    first, last = city * users, (city + 1) * users
    drawn, indexes, active, capacity, queue, slot, _ = fresh
    for field in range(len(DRAWN)):
        _copy(state.drawn[city, field, row], drawn[field, first:last])
    _copy(state.cell[city, row], indexes[0, first:last])
    _copy(state.placement[city], indexes[1, first:last])
    _copy(state.active[city, row], active[first:last])
    _copy(state.capacity[city, row], capacity[city * nodes : (city + 1) * nodes])
    queue[city] = state.totals[city, QUEUE]
    slot[city] = state.clock[city, SLOT]


@kernel(forceinline=True)
def _copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    """A plain loop, which vectorises where numba's slice assignment does not."""
    for k in range(len(source)):
        target[k] = source[k]
