"""The running state of one or more environments of a scenario. The single and the vector environment both hold one."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._engine import compiled_step
from mec_gym._engine.compiled_step import BAD_ACTION, State
from mec_gym._engine.episode_generator import ROLES, EpisodeGenerator, block_slots, new_slot_buffers
from mec_gym._engine.resolved_scenario import ResolvedScenario
from mec_gym._engine.trace_episodes import TraceEpisodes
from mec_gym._model.actions import in_range, out_of_range
from mec_gym._model.observation import KEYS
from mec_gym._model.scoring import QUEUE, Totals
from mec_gym._numba.threads import SharedWork

Arrays = dict[str, NDArray[Any]]

# Street movement is made ahead on other threads once there are this many users in all the environments; with fewer,
# handing over the GIL costs more than it saves.
_USERS_FOR_THREADS = 1000
_USERS_FOR_LONG_BLOCKS = 25_000  # up to here a batch can afford blocks of twice the length, and so fewer handovers
_USERS_PER_THREAD = 25_000  # in a step, over all its environments: fewer do not pay for waking a thread


class Simulator:
    """Plays the paper's model in `count` environments. In the arrays that it returns they lie end to end.

    Attributes:
        ready: Whether a step can be taken: not before the first reset, nor after a researcher's model has failed.
        spare_slots: How many steps all the environments can take before one ends, or needs more slots made.
        episode_slots: By environment: the slots of the trace that its episode plays; from 0 where there is no trace.
    """

    def __init__(self, resolved: ResolvedScenario, count: int, threads: int = 1) -> None:
        self.resolved, self.network = resolved, resolved.network
        users, nodes = self.network.users, self.network.nodes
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
        self._arrays = [(name, count * key.length(users, nodes), key.dtype) for name, key in KEYS.items()]
        self.state = State(
            ring=new_slot_buffers(self.network, count, 2 * self._block),
            placement=np.zeros((count, users), np.int64),
            seen=np.zeros((count, users), np.bool_),
            slot=np.zeros(count, np.int64),
            filled=np.zeros(count, np.int64),
            length=np.zeros(count, np.int64),
            totals=np.zeros((count, len(Totals._fields))),
            load=np.zeros((count, nodes)),
        )
        self.ready, self.spare_slots, self.episode_slots = False, 0, [range(0)] * count
        self._job: SharedWork[tuple[int, int]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        self._collect()
        return vars(self)

    def check_options(self, options: Mapping[str, Any] | None) -> int | None:
        """Check the options of a reset, and return the slot of the trace that they ask to start at."""
        return self._episodes[0].check_options(options)

    def reset(
        self, rngs: Mapping[int, np.random.Generator], seeds: Mapping[int, int | None], start: int | None
    ) -> None:
        """Begin an episode in each environment that is given a generator, and perhaps the seed that made it."""
        state, envs = self.state, list(rngs)
        self.ready, self.spare_slots = False, 0
        self._collect()
        for env, rng in rngs.items():
            self._generators[env].reset(rng)
            self.episode_slots[env] = slots = self._episodes[env].choose(rng, seeds.get(env), start)
            self._generators[env].start_at(slots.start)
            state.slot[env], state.filled[env], state.length[env] = 0, 0, len(slots)
        self._order(envs)
        self._collect()
        state.totals[envs] = 0.0
        state.totals[envs, QUEUE] = self.resolved.scenario.initial_queue if self.network.budget < np.inf else 0.0
        state.placement[envs], state.seen[envs] = state.ring.cell[envs, 0], state.ring.active[envs, 0]
        self.ready = True

    def over(self) -> NDArray[np.bool_]:
        """Which environments' episodes have ended."""
        return np.asarray(self.state.slot == self.state.length)

    def observe(self) -> Arrays:
        """Return the present observation, in new arrays."""
        obs = self._new_observation()
        compiled_step.observe(self.state, tuple(obs.values()))
        return obs

    def reset_info(self) -> dict[str, Any]:
        """Return what `step` does beside the observation, as it stands before an episode's first slot."""
        return {"user_latency": np.zeros(self.state.placement.shape)}

    def look_ahead(self, slots: int) -> None:
        """Make room for `positions_ahead`. It ends any episode that is running."""
        self._collect()
        rows = (2 + math.ceil(min(slots, self.network.slots) / self._block)) * self._block
        if rows > self.state.ring.x.shape[1]:
            self.state = self.state._replace(ring=new_slot_buffers(self.network, len(self.state.slot), rows))
            self.ready = False

    def positions_ahead(self, env: int, slots: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Return `x` and `y` in an environment's next slots. Past the episode's end they stay at their last."""
        state, ring = self.state, self.state.ring
        wanted = np.minimum(state.slot[env] + np.arange(1, slots + 1), state.length[env])
        while state.filled[env] <= wanted[-1]:
            self.ready = False
            if self._job is None:
                self._order([env])
            self._collect()
            self.ready = True
        return ring.x[env, wanted % ring.x.shape[1]], ring.y[env, wanted % ring.x.shape[1]]

    def step(self, actions: NDArray[np.int64], name: str) -> tuple[Arrays, dict[str, Any]]:
        """Play a slot wherever the episode is not over. A bad action, called `name`, raises and changes nothing.

        Returns the next observation, and what the info holds beside `state.totals`.
        """
        supplied = not self.spare_slots
        if supplied:
            self._supply()
        network, obs, user_latency = self.network, self._new_observation(), np.empty(actions.shape)
        buffers = tuple(obs.values())
        if len(self._shares) == 1:
            spare = compiled_step.step(
                network._model, network._objective, self.state, actions, buffers, user_latency, 0, len(actions)
            )
        else:
            self._check(actions, name)
            arguments = network._model, network._objective, self.state, actions, buffers, user_latency
            spare = min(SharedWork(partial(compiled_step.step, *arguments), self._shares, len(self._shares)).finish())
        if spare == BAD_ACTION:
            self._check(actions, name)
        self.spare_slots = spare
        if supplied:
            self._work_ahead()
        return obs, {"user_latency": user_latency}

    def _check(self, actions: NDArray[np.int64], name: str) -> None:
        if not in_range(actions.ravel(), self.network.nodes):
            raise out_of_range(actions[0] if name == "action" else actions, self.network.nodes, name)

    def _new_observation(self) -> Arrays:
        empty = np.empty
        return {name: empty(length, dtype) for name, length, dtype in self._arrays}

    def _supply(self) -> None:
        """See that every running environment has its next slot."""
        state, self.ready = self.state, False
        self._collect()
        self._order(np.flatnonzero((state.filled <= state.length) & (state.filled <= state.slot + 1)).tolist())
        self._collect()
        self.ready = True

    def _work_ahead(self) -> None:
        """Set other threads, if they pay, to make the blocks for which the rings have room."""
        if self._threads > 1 and self._job is None:
            state = self.state
            has_room = state.filled - state.slot <= self._block
            self._order(np.flatnonzero((state.filled <= state.length) & has_room).tolist())

    def _order(self, envs: list[int]) -> None:
        filled, length = self.state.filled.tolist(), self.state.length.tolist()
        self._job = (
            SharedWork(self._fill, [(env, filled[env], length[env]) for env in envs], self._threads) if envs else None
        )

    def _collect(self) -> None:
        job, self._job = self._job, None
        for env, filled in job.finish() if job else ():
            self.state.filled[env] = filled

    def _fill(self, env: int, start: int, length: int) -> tuple[int, int]:
        """Make the block from slot `start` on. An episode has one more slot than steps, for its final observation."""
        end, row = min(start + self._block, length + 1), start % self.state.ring.x.shape[1]
        self._generators[env].fill(start, self.state.ring.rows(env, row, row + end - start))
        return env, end
