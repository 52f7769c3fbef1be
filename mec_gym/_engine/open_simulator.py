"""The step of a scenario with terms, constraints or node limits, which needs Python around the compiled one."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._engine import compiled_step
from mec_gym._engine.resolved_scenario import ResolvedScenario
from mec_gym._engine.simulator import Arrays, Simulator
from mec_gym._errors import InputError
from mec_gym._model.equations import Slot
from mec_gym._model.evaluation import evaluate
from mec_gym._model.network import read_only
from mec_gym._model.node_limits import place_arrivals
from mec_gym._model.observation import Observation


def new_simulator(resolved: ResolvedScenario, count: int, threads: int) -> Simulator:
    """Return the simulator that a scenario needs."""
    network = resolved.network
    is_open = network.delays or network.constraints or network.max_services is not None
    return (OpenSimulator if is_open else Simulator)(resolved, count, threads)


class OpenSimulator(Simulator):
    """Scores each action as `Network.evaluate` does, and lets the compiled step move the services and the clock."""

    def __init__(self, resolved: ResolvedScenario, count: int, threads: int = 1) -> None:
        super().__init__(resolved, count, threads)
        self._queues = np.zeros((count, len(self.network.constraints)))
        self._own = self._new_observation()  # the observation once more, where no agent can change it

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_views"}

    def reset(
        self, rngs: Mapping[int, np.random.Generator], seeds: Mapping[int, int | None], start: int | None
    ) -> None:
        super().reset(rngs, seeds, start)
        self._queues[list(rngs)] = 0.0
        self._begin_slot({env: np.zeros(self.network.users, np.int8) for env in rngs})

    def observe(self) -> Arrays:
        return self._completed(super().observe())

    def step(self, actions: NDArray[np.int64], name: str) -> tuple[Arrays, dict[str, Any]]:
        self._check(actions, name)
        network, actions, state, scored = self.network, actions.copy(), self.state, {}
        for env, (obs, slot) in enumerate(self._views):
            if state.slot[env] < state.length[env]:
                queue, queues = obs["queue"].item(), self._queues[env].tolist()
                scored[env] = evaluate(network, obs, slot, queue, queues, actions[env : env + 1])

        next_obs, info = super().step(actions, name)
        usage, refused = np.zeros(self._queues.shape), np.zeros(len(actions), np.int64)
        for env, evaluation in scored.items():
            state.totals[env], info["user_latency"][env] = evaluation.totals, evaluation.user_latency
            usage[env], self._queues[env], refused[env] = evaluation.usage, evaluation.queues, evaluation.refused[0]
        self._begin_slot({env: self._views[env][1].active.copy() for env in scored} if network._has_limits else {})
        return self._completed(next_obs), info | self._open_info(usage, refused)

    def reset_info(self) -> dict[str, Any]:
        return super().reset_info() | self._open_info(
            np.zeros(self._queues.shape), np.zeros(len(self._queues), np.int64)
        )

    def _open_info(self, usage: NDArray[np.float64], refused: NDArray[np.int64]) -> dict[str, Any]:
        info: dict[str, Any] = {"refused": refused} if self.network._has_limits else {}
        if names := self.network.constraints:
            info["usage"], info["queues"] = (
                {name: usage[:, index] for index, name in enumerate(names)},
                self._queues.copy(),
            )
        return info

    def _begin_slot(self, was_active: Mapping[int, NDArray[np.int8]]) -> None:
        """Take in the present slot, and find room for the services of the users who have just arrived."""
        compiled_step.observe(self.state, tuple(self._own.values()))
        network = self.network
        for env in was_active if network._has_limits else ():
            slot = self._views[env][1]
            if not place_arrivals(network._model, slot, was_active[env], network.nodes - (network.cloud is not None)):
                self.ready = False
                raise InputError(
                    f"setting 'max_services' allows {network._model.max_services.sum():,} services in all, but "
                    f"{np.count_nonzero(slot.active):,} users are active in slot {self.state.slot[env]}"
                )
            self.state.placement[env] = slot.placement

    def _completed(self, obs: Arrays) -> Arrays:
        if self.network._has_limits:
            obs["placement"][:] = self._own["placement"]
        if self.network.constraints:
            obs["queues"] = self._queues.flatten()
        return obs

    @cached_property
    def _views(self) -> list[tuple[Observation, Slot]]:
        """Each environment's part of `_own`: read-only for the terms, and as kernels take it."""
        count = len(self._queues)
        views: list[tuple[Observation, Slot]] = []
        arrays = {**self._own, **({"queues": self._queues} if self.network.constraints else {})}
        for env in range(count):
            own = {key: array.reshape(count, -1)[env] for key, array in arrays.items()}
            views.append(
                ({key: read_only(array) for key, array in own.items()}, Slot._make(own[key] for key in Slot._fields))
            )
        return views
