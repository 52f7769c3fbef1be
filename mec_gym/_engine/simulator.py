"""Holds the state of one or more environments of a scenario, supplies their draws, and steps them."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._engine.episode_generator import ROLES, EpisodeGenerator, block_slots, new_draws
from mec_gym._engine.resolved_scenario import ResolvedScenario
from mec_gym._engine.trace_episodes import TraceEpisodes
from mec_gym._errors import InputError
from mec_gym._model.actions import in_range, out_of_range
from mec_gym._model.equations import place_arrivals
from mec_gym._model.network import read_only
from mec_gym._model.state import FIELDS, QUEUE, Draws, Model, Played, Slot, arrays_of
from mec_gym._model.step import advance, play, play_in_full
from mec_gym._model.term_values import next_values, refuse_own_state
from mec_gym._numba.jit import kernel, pinned
from mec_gym._numba.simd import prefetch
from mec_gym._numba.threads import SharedWork
from mec_gym._numba.tuples import Bound, row
from mec_gym.constraints import Budget

Arrays = dict[str, NDArray[Any]]

_BAD_ACTION = -1
# Street movement is made ahead on other threads once there are this many users in all the environments; with fewer,
# handing over the GIL costs more than it saves.
_USERS_FOR_THREADS = 1000
_USERS_FOR_LONG_BLOCKS = 25_000  # up to here a batch can afford blocks of twice the length, and so fewer handovers
_USERS_PER_THREAD = 25_000  # in a step, over all its environments: fewer do not pay for waking a thread


class _Ring(NamedTuple):
    """The draws that have been made ahead, by environment."""

    draws: Draws  # two blocks of slots: one is read while the other is made
    filled: NDArray[np.int64]  # how many of the episode's slots have been made
    length: NDArray[np.int64]  # of the episode


class Simulator:
    """Plays `count` environments. The single, vector and multi-agent environments all hold one.

    Attributes:
        state: With a row for each environment.
        variables: The values of the scenario's state variables, by key; likewise.
        played: What the last actions did. A reset clears what an info shows of it.
        ready: Whether a step can be taken: not before the first reset, nor after a researcher's model has failed.
        spare_slots: How many steps all the environments can take before one ends, or needs more slots made.
        episode_slots: By environment: the slots of the trace that its episode plays; from 0 where there is no trace.
    """

    def __init__(self, resolved: ResolvedScenario, count: int, threads: int = 1) -> None:
        self.resolved, self.network = resolved, resolved.network
        network, users = self.network, self.network.users
        self._generators = [EpisodeGenerator(resolved) for _ in range(count)]
        self._episodes = [TraceEpisodes(resolved) for _ in range(count)]
        # A trace is only copied, and a researcher's model holds the GIL and need not be safe on another thread.
        is_streets = resolved.trace is None and not any(map(resolved.is_custom, ROLES))
        self._threads = threads if is_streets and count * users >= _USERS_FOR_THREADS else 1
        self._block = block_slots(self.network)
        if self._threads > 1 and count > 1 and count * users <= _USERS_FOR_LONG_BLOCKS:
            self._block *= 2
        shares = min(threads, count, max(count * users // _USERS_PER_THREAD, 1))
        self._shares = list(pairwise(count * share // shares for share in range(shares + 1)))
        self.variables = {key: np.tile(first, (count, 1)) for key, first in network._first_values.items()}
        self._needs_python = bool(network.delays or network.constraints or network._has_limits or self.variables)
        if network._has_limits and "next_placement" in network._features:
            raise InputError(f"setting 'max_services' cannot be kept under {network._features['next_placement']}")
        self.state, self.played = network._shapes.new_state(count), network._shapes.new_played(count)
        self._ring = _Ring(new_draws(network, count, 2 * self._block), *np.zeros((2, count), np.int64))
        self.ready, self.spare_slots, self.episode_slots = False, 0, [range(0)] * count
        usages = [each.usage for each in network.constraints.values() if isinstance(each, Budget)]
        self._unchecked_terms = [*network.delays, *usages] if count > 1 else []
        self._job: SharedWork[tuple[int, int]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        self._collect()
        return {name: value for name, value in vars(self).items() if name not in ("_bound", "_views", "_rows")}

    def check_options(self, options: Mapping[str, Any] | None) -> int | None:
        """Check the options of a reset, and return the slot of the trace that they ask to start at."""
        return self._episodes[0].check_options(options)

    def reset(
        self, rngs: Mapping[int, np.random.Generator], seeds: Mapping[int, int | None], start: int | None
    ) -> None:
        """Begin an episode in each environment that is given a generator, and perhaps the seed that made it."""
        ring, envs = self._ring, list(rngs)
        self.ready, self.spare_slots = False, 0
        self._collect()
        for env, rng in rngs.items():
            self._generators[env].reset(rng)
            self.episode_slots[env] = slots = self._episodes[env].choose(rng, seeds.get(env), start)
            self._generators[env].start_at(slots.start)
            ring.filled[env], ring.length[env] = 0, len(slots)
        self._order(envs)
        self._collect()

        first = row(ring.draws, (envs, 0))._asdict()
        queue = self.resolved.scenario.initial_queue if self.network.budget < np.inf else 0.0
        placement = [self.network._nearest_node({"cell": cell}, cell) for cell in first["cell"]]
        first |= {"placement": placement, "seen": first["active"], "queue": queue, **self.network._first_values}
        for name, array in (arrays_of(self.state) | self.variables).items():
            array[envs] = first[name] if name in first else FIELDS[name].start
        for term in self._unchecked_terms:
            refuse_own_state(term, self.network, self._views[envs[0]])
        self._unchecked_terms = []
        played = self.played
        for array in played.user_latency, played.usage, played.queues, played.refused, played.totals:
            array[envs] = 0
        played.totals[envs, QUEUE] = queue
        self.ready = True
        if self.network._has_limits:
            self._place_arrivals(envs, np.zeros_like(self.state.present.active))

    def step(self, actions: NDArray[np.int64], name: str) -> None:
        """Play a slot wherever the episode is not over. A bad action, called `name`, raises and changes nothing."""
        supplied = not self.spare_slots
        if supplied:
            self._supply()
        if self._needs_python:
            spare = self._step_in_full(actions, name)
        elif len(self._shares) == 1:
            spare = _step(self._bound, actions, True, 0, len(actions))
        else:
            self._check(actions, name)
            spare = min(
                SharedWork(partial(_step, self._bound, actions, True), self._shares, len(self._shares)).finish()
            )
        if spare == _BAD_ACTION:
            self._check(actions, name)
        self.spare_slots = spare
        if supplied:
            self._work_ahead()

    def observe(self, env: int | None = None) -> Arrays:
        """Return the present observation of one environment, or of the batch, in new arrays."""
        obs = self._views[-1 if env is None else env].copy()
        for key, array in obs.items():  # faster than a comprehension
            obs[key] = array.copy()
        return obs

    @property
    def slot(self) -> NDArray[np.int64]:
        """Each environment's present slot."""
        return self.state.slot[:, 0]

    def over(self) -> NDArray[np.bool_]:
        """Which environments' episodes have ended."""
        return np.asarray(self.slot == self._ring.length)

    def look_ahead(self, slots: int) -> None:
        """Make room for `positions_ahead`. It ends any episode that is running."""
        self._collect()
        rows = (2 + math.ceil(min(slots, self.network.slots) / self._block)) * self._block
        if rows > self._ring.draws.x.shape[1]:
            self._ring = self._ring._replace(draws=new_draws(self.network, len(self.slot), rows))
            vars(self).pop("_bound", None)
            self.ready = False

    def positions_ahead(self, env: int, slots: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Return `x` and `y` in an environment's next slots. Past the episode's end they stay at their last."""
        draws, filled, length = self._ring
        wanted = np.minimum(self.slot[env] + np.arange(1, slots + 1), length[env])
        while filled[env] <= wanted[-1]:
            self.ready = False
            if self._job is None:
                self._order([env])
            self._collect()
            self.ready = True
        return draws.x[env, wanted % draws.x.shape[1]], draws.y[env, wanted % draws.x.shape[1]]

    def _step_in_full(self, actions: NDArray[np.int64], name: str) -> int:
        """The step of a scenario with terms, constraints, node limits or state variables."""
        self._check(actions, name)
        network = self.network
        envs = list(range(len(actions))) if self.spare_slots else np.flatnonzero(~self.over()).tolist()
        updates = {}
        for env in envs:
            slots, played = self._rows[env]
            play_in_full(network, dict(self._views[env]), slots, actions[env : env + 1], played)
            if self.variables:
                updates[env] = next_values(network, self._views[env], played.nodes[0].copy())
        for env, values in updates.items():  # only now, so that an error leaves every environment as it was
            for key, value in values.items():
                self.variables[key][env] = value
        was_active = self.state.present.active.copy() if network._has_limits else None
        spare: int = _step(self._bound, actions, False, 0, len(actions))
        if was_active is not None:
            self._place_arrivals(envs, was_active)
        return spare

    def _place_arrivals(self, envs: list[int], was_active: NDArray[np.int8]) -> None:
        network = self.network
        for env in envs:
            slot = row(self.state.present, env)
            if not place_arrivals(network._model, slot, was_active[env]):
                self.ready = False
                raise InputError(
                    f"setting 'max_services' allows {network._model.max_services.sum():,} services in all, but "
                    f"{np.count_nonzero(slot.active):,} users are active in slot {self.slot[env]}"
                )

    def _check(self, actions: NDArray[np.int64], name: str) -> None:
        if not in_range(actions.ravel(), self.network.nodes):
            raise out_of_range(actions[0] if name == "action" else actions, self.network.nodes, name)

    @cached_property
    def _bound(self) -> Bound:
        return Bound((self.network._model, self.network._objective, self.state, self.played, self._ring))

    @cached_property
    def _views(self) -> list[Arrays]:
        """Read-only views of each environment's observation, and then of the batch's."""
        arrays, keys = arrays_of(self.state) | self.variables, (*self.network._shapes.keys, *self.variables)
        return [{key: read_only(arrays[key][env]) for key in keys} for env in (*range(len(self.slot)), slice(None))]

    @cached_property
    def _rows(self) -> list[tuple[Slot, Played]]:
        """Each environment as a batch of one."""
        ones = (slice(env, env + 1) for env in range(len(self.slot)))
        return [(row(self.state.present, one), row(self.played, one)) for one in ones]

    def _supply(self) -> None:
        """See that every running environment has its next slot."""
        ring, self.ready = self._ring, False
        self._collect()
        self._order(np.flatnonzero((ring.filled <= ring.length) & (ring.filled <= self.slot + 1)).tolist())
        self._collect()
        self.ready = True

    def _work_ahead(self) -> None:
        """Set other threads, if they pay, to make the blocks for which the rings have room."""
        if self._threads > 1 and self._job is None:
            ring = self._ring
            has_room = ring.filled - self.slot <= self._block
            self._order(np.flatnonzero((ring.filled <= ring.length) & has_room).tolist())

    def _order(self, envs: list[int]) -> None:
        filled, length = self._ring.filled.tolist(), self._ring.length.tolist()
        self._job = (
            SharedWork(self._fill, [(env, filled[env], length[env]) for env in envs], self._threads) if envs else None
        )

    def _collect(self) -> None:
        job, self._job = self._job, None
        for env, filled in job.finish() if job else ():
            self._ring.filled[env] = filled

    def _fill(self, env: int, start: int, length: int) -> tuple[int, int]:
        """Make the block from slot `start` on. An episode has one more slot than steps, for its final observation."""
        draws = self._ring.draws
        end, first = min(start + self._block, length + 1), start % draws.x.shape[1]
        self._generators[env].fill(start, row(draws, (env, slice(first, first + end - start))))
        return env, end


@pinned
@kernel(_nrt=False)
def _step(bound: Bound, actions: NDArray[np.int64], to_play: bool, begin: int, end: int) -> int:
    """Play, if that is still to do, and advance each of the environments `begin` to `end` whose episode is not over.

    Returns how many more steps all of them can take with the slots that have been made. On a bad action in any of
    them, it changes nothing and returns `_BAD_ACTION`.
    """
    model, objective, states, played, ring = bound
    for env in range(begin, end):
        if not in_range(actions[env], played.load.shape[1]):
            return _BAD_ACTION
    spare = rows = ring.draws.x.shape[1]
    for env in range(begin, end):
        if env + 1 < end:
            _prefetch_draws(ring.draws, env + 1, (states.slot[env + 1, 0] + 1) % rows)
        state, out = row(states, env), row(played, env)
        if state.slot[0] < ring.length[env]:
            # The same call twice, so that the first is compiled without the branches that a plain scenario never takes.
            if to_play and _is_plain(model, out):  # noqa: SIM114
                play(model, objective, state.present, state.queue[0], actions[env], out)
            elif to_play:
                play(model, objective, state.present, state.queue[0], actions[env], out)
            advance(model, state, out, row(row(ring.draws, env), (state.slot[0] + 1) % rows))
        spare = min(spare, ring.filled[env] - 1 - state.slot[0])
    return int(spare)


@kernel(forceinline=True, _nrt=False)
def _is_plain(model: Model, played: Played) -> bool:
    if len(model.carriers) or len(played.term_delay):
        return False
    return not (model.sharing != 0 or model.gamma > 0 or model.migration_delay > 0)


@kernel(forceinline=True, _nrt=False)
def _prefetch_draws(draws: Draws, env: int, slot: int) -> None:
    """Begin to load what an environment's step will take in. A batch's rings are far larger than the cache."""
    users = draws.cell.shape[2]
    first = (env * draws.cell.shape[1] + slot) * users
    for index in range(first, first + min(users, 512), 16):
        prefetch(draws.cell, index)
        prefetch(draws.demand, index)
        prefetch(draws.delay_factor, index)
        prefetch(draws.cost_factor, index)
        prefetch(draws.x, index)
        prefetch(draws.y, index)
