"""The episode loop."""

from __future__ import annotations

import os
import traceback
import warnings
from array import array
from collections.abc import Callable, Iterator, Mapping
from contextlib import chdir, closing, contextmanager
from dataclasses import replace
from statistics import fmean
from time import perf_counter
from typing import Any

import gymnasium as gym
from numba.core import event

from mec_gym._env import MECPlacementEnv
from mec_gym._errors import InputError, InputWarning
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.spec import Spec
from mec_gym.agents._agent import AgentSeed
from mec_gym.eval._episode.clock import timed
from mec_gym.eval._episode.episode import Episode
from mec_gym.eval._episode.recorder import Recorder
from mec_gym.wrappers._recoded_action import NodeGuard

Env = gym.Env[Any, Any]
OnStep = Callable[[dict[str, Any], Any, dict[str, Any], dict[str, Any]], object]

_STEP_RESULT = ("obs", "reward", "terminated", "truncated", "info")


class EpisodeError(Exception):
    """An episode stopped early. `__cause__` is what the agent, a wrapper or a part raised.

    Attributes:
        slot: The slot in which it happened.
        bad_input: True when the environment refused an action or a part's values, so that the message says it all.
    """

    def __init__(self, message: str, slot: int = 0, bad_input: bool = False) -> None:
        super().__init__(message)
        self.slot = slot
        self.bad_input = bad_input


def make_env(scenario: Scenario) -> Env:
    """Build the environment of a scenario, wrappers included."""
    with without_input_warnings():
        return gym.make("MECPlacement-v0", scenario=scenario)


def without_input_warnings() -> warnings.catch_warnings[None]:
    """A run reports an environment's notes once, and not again for each copy that it builds."""
    return warnings.catch_warnings(action="ignore", category=InputWarning)


def same_folder_afterwards() -> chdir[str]:
    """A researcher's file may call `os.chdir`, to find its weights. That must not move the paths of the run."""
    return chdir(os.getcwd())


def network_of(env: Env) -> Network:
    """Return the static description beneath an environment's wrappers."""
    return _bare(env).network


def network_for(scenario: Scenario) -> Network:
    """Return a scenario's network, with every automatic setting resolved."""
    with same_folder_afterwards(), closing(make_env(scenario)) as env:
        return network_of(env)


def scenario_of(env: Env) -> Scenario:
    """Return the scenario that an environment was built from."""
    return _bare(env).scenario


def _bare(env: Env) -> MECPlacementEnv:
    if not isinstance(bare := getattr(env, "unwrapped", None), MECPlacementEnv):
        raise InputError(f"expected an MECPlacement environment, alone or inside gymnasium.Wrappers, not {env}")
    return bare


def run_episode(env: Env, agent: Any, *, seed: int, on_step: OnStep | None = None) -> Episode:
    """Reset the environment and the agent, and play the episode of `seed` to the end.

    Args:
        env: The environment, with any wrappers. The figures come from the `info` that the outermost one returns.
        agent: An object with `act(obs)` and `reset(seed=)`, and optionally `observe`. If it has a mapping called
            `metrics`, the numbers in it after each `act` are recorded like those in `info["metrics"]`.
        seed: Which episode. The agent gets another seed, which follows from this one, unless it has `sees_future`.
        on_step: Called after each slot with `(obs, action, next_obs, info)`, where the observations and the action
            are those beneath all wrappers. The episode ends early if it returns True.

    Raises:
        EpisodeError: The agent, a wrapper or a part raised, or an action was refused.
    """
    network, scenario = network_of(env), scenario_of(env)
    recorder = Recorder(network)
    observe = getattr(agent, "observe", None)
    clock, guard = _DecisionClock(), NodeGuard(env)
    stage, slot, done = "the environment's reset", 0, False
    sees_future = bool(getattr(agent, "sees_future", False))
    try:
        with timed() as job_clock, _tapped(env) as (env, tap), event.install_listener("numba:compiler_lock", clock):
            obs, _ = _returned(env.reset(seed=seed), "reset", ("obs", "info"))
            if not tap.seeded:
                raise InputError(
                    "the seed did not reach the environment, so each agent would meet another episode. "
                    "A wrapper's reset should call self.env.reset(seed=seed, options=options)"
                )
            stage = "the agent's reset"
            agent.reset(seed=seed if sees_future else AgentSeed.of(seed))
            while not done:
                stage, slot = "the agent's act", recorder.slots
                job_clock.enter(slot)
                action = clock.time(agent.act, obs)
                stage = "the environment's step"
                next_obs, reward, terminated, truncated, info = _returned(env.step(action), "step", _STEP_RESULT)
                guard.check(action)
                done = terminated or truncated
                for before, taken, nodes, after, slot_reward, slot_info in tap.take(reward, info):
                    recorder.add(before, nodes, slot_reward, slot_info, getattr(agent, "metrics", None))
                    done |= on_step is not None and on_step(before, taken, after, slot_info) is True
                if observe is not None:
                    stage = "the agent's observe"
                    observe(obs, action, reward, next_obs, info)
                obs = next_obs
        stage = "the environment's step"
        return replace(recorder.episode(decision_ms=clock.mean_ms()), sees_future=sees_future)
    except (Exception, SystemExit) as error:
        in_environment = stage.startswith("the environment")
        names = [str(x.target if isinstance(x, Spec) else getattr(x, "__name__", x)) for x in scenario.wrappers]
        suspects = f" (wrappers: {', '.join(names)})" if in_environment and names else ""
        if isinstance(error, InputError) and (in_environment or _is_from_package(error)):
            raise EpisodeError(f"slot {slot}: {error}{suspects}", slot, True) from error
        raise EpisodeError(f"slot {slot}: {stage} raised {type(error).__name__}: {error}{suspects}", slot) from error


def _is_from_package(error: BaseException) -> bool:
    """Say whether an error passed through none of a researcher's code, so that its traceback would show nothing."""
    frames = traceback.walk_tb(error.__traceback__)
    return all(frame.f_globals.get("__name__", "").startswith("mec_gym.") for frame, _ in frames)


def _returned(result: Any, method: str, parts: tuple[str, ...]) -> Any:
    """Check what the outermost wrapper returned. A mistake there raises nothing in the wrapper's own code."""
    if not isinstance(result, tuple | list) or len(result) != len(parts):
        found = f"{len(result)} values" if isinstance(result, tuple | list) else type(result).__name__
        raise InputError(f"a wrapper's {method} should return ({', '.join(parts)}), not {found}")
    if type(result[-1]) is not dict and not isinstance(result[-1], Mapping):
        raise InputError(f"a wrapper's {method} should return a dict as its info, not {type(result[-1]).__name__}")
    return result


class _DecisionClock(event.TimingListener):  # type: ignore[misc]
    """Times `act`, without the time that it hears was spent compiling kernels or loading them from the cache."""

    def __init__(self) -> None:
        super().__init__()
        self._seconds = array("d")

    def time(self, act: Callable[[Any], Any], obs: Any) -> Any:
        start = self._now()
        action = act(obs)
        self._seconds.append(self._now() - start)
        return action

    def mean_ms(self) -> float:
        """The first call, which loads and warms up whatever the agent needs, counts only if it is the only one."""
        return 1e3 * max(fmean(self._seconds[1:] or self._seconds), 0.0)

    def _now(self) -> float:
        return float(perf_counter() - (self.duration if self.done else 0.0))


class _Tap(gym.Wrapper[Any, Any, Any, Any]):
    """Sits beneath all wrappers and notes each slot as it really was, however they change what the agent sees."""

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self.seeded, self._played = False, _bare(env)._simulator.played
        self._obs: Any = None
        self._slots: list[tuple[Any, ...]] = []

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self.seeded |= seed is not None
        self._obs = obs
        return _copied(obs), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        self._slots.append((self._obs, action, self._played.nodes[0].copy(), obs, reward, info))
        self._obs = obs
        return _copied(obs), reward, terminated, truncated, info

    def take(self, reward: Any, info: dict[str, Any]) -> list[tuple[Any, ...]]:
        """Hand over the slots of one outer step; a wrapper may play several. The last gets the wrappers' info."""
        slots, self._slots = self._slots, []
        if slots:
            *slot, own_reward, own_info = slots[-1]
            merged = info if info is own_info else {**own_info, **info}
            slots[-1] = (*slot, reward if len(slots) == 1 else own_reward, merged)
        return slots


def _copied(obs: dict[str, Any]) -> dict[str, Any]:
    """Agents and wrappers get arrays of their own, so that writing into them cannot change what is recorded."""
    return {name: values.copy() for name, values in obs.items()}


@contextmanager
def _tapped(env: Env) -> Iterator[tuple[Env, _Tap]]:
    base = env.unwrapped
    tap = _Tap(base)
    if env is base:
        yield tap, tap
        return
    innermost: Any = env
    while innermost.env is not base:
        innermost = innermost.env
    innermost.env = tap
    try:
        yield env, tap
    finally:
        innermost.env = base
