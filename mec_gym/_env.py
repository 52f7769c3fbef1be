"""The Gymnasium environment."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._engine import spaces
from mec_gym._engine.resolve import resolve_scenario
from mec_gym._engine.simulator import Simulator
from mec_gym._env_spec import HasScenarioSpec, from_spec
from mec_gym._errors import InputError, suggest
from mec_gym._fixed_settings import FixedUnderWrappers
from mec_gym._model.actions import whole_numbers, wrong_shape
from mec_gym._model.network import Network, action_masks
from mec_gym._model.outcome import Outcome
from mec_gym._model.state import REWARD
from mec_gym._numba.threads import thread_limit
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.spec import Spec

Obs = dict[str, NDArray[Any]]
Reward = str | Callable[[Outcome], float]
DRIFT_PLUS_PENALTY, LATENCY = NAMED_REWARDS = ("drift-plus-penalty", "latency")


class MECPlacementEnv(HasScenarioSpec, FixedUnderWrappers, gym.Env[Obs, Any]):
    """Place each mobile user's service on an edge node, slot after slot, under a long-term migration budget.

    Make it with `gym.make("MECPlacement-v0", ...)`, which also applies the scenario's `wrappers`.

    **Action.** `MultiDiscrete([nodes] * users)`: the node for each user's service. A wrong shape, a fraction or an
    index out of range raises `InputError` and changes nothing.

    **Observation.** A dict of new one-dimensional arrays. By user: `cell`, `placement`, `demand` (gigacycles),
    `delay_factor`, `cost_factor`, `x` and `y` (metres), `active`. By node: `capacity` (GHz). Of length 1: `queue`
    and `slot`. With constraints, also `queues`; with state variables, the key of each.

    **Reward.** By default -(V x sum(T) + Q x (E - budget)) / (V x users). A policy that maximises it at the paper's V
    overspends on an episode of the paper's length.

    **Info.** `latency`, `compute_delay`, `comm_delay`, `user_latency`, `cost`, `migrations`, `queue` and
    `drift_plus_penalty`, as in `Outcome`. With constraints, also `usage` and `queues`; with node limits, `refused`.
    A reset gives the same keys, with zeros for what has not happened yet.

    **Episode end.** Truncated after `slots` steps, or where a trace ends; never terminated.

    Args:
        scenario: A name, a TOML file or a `Scenario`.
        reward: "drift-plus-penalty", "latency" (minus the mean latency), or a function of the slot's `Outcome`.
        render_mode: "rgb_array", "human" or None.
        threads: The most threads to use; by default one per core. Only a large city uses a second one.
        **settings: Any setting of `Scenario`, in place of the scenario's own.

    Attributes:
        scenario: The settings as given.
        network: The static description that agents are built from.
        notes: A sentence for each thing that was chosen or dropped while reading the scenario's files.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 8}  # noqa: RUF012
    scenario: Scenario
    network: Network

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] = "paper",
        *,
        reward: Reward = DRIFT_PLUS_PENALTY,
        render_mode: str | None = None,
        threads: int | None = None,
        **settings: Any,
    ) -> None:
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise InputError(
                f"unknown render_mode {render_mode!r}. {suggest(str(render_mode), ['rgb_array', 'human'])}"
            )
        self.render_mode, self.metadata = render_mode, dict(self.metadata)  # SyncVectorEnv may write into it
        self._reward = checked_reward(reward)
        resolved = resolve_scenario(loaded := Scenario.load(scenario, **checked_keywords(settings)))
        vars(self).update(scenario=loaded, network=copy.copy(resolved.network))  # the simulator keeps its own
        self.notes = resolved.geography.notes
        self.action_space = spaces.action_space(resolved)
        self.observation_space = spaces.observation_space(resolved)  # type: ignore[assignment]
        self._simulator = Simulator(resolved, 1, thread_limit(threads))
        self._actions = np.zeros((1, self.network.users), np.int64)
        self._viewer: Any = None

    @property
    def episode_slots(self) -> range:
        """The slots of the trace that the present episode plays. Without a trace they count from 0."""
        return self._simulator.episode_slots[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Obs, dict[str, Any]]:
        """Begin the episode of `seed`. `options={"start": slot}` begins later in a trace."""
        start = self._simulator.check_options(options)
        super().reset(seed=seed)
        self._simulator.reset({0: self.np_random}, {0: seed}, start)
        if self.render_mode is not None:
            self._show(None)
        return self._simulator.observe(0), self._info()

    def step(self, action: ArrayLike) -> tuple[Obs, float, bool, bool, dict[str, Any]]:
        """Put each service on the node that `action` gives it, and play the slot."""
        simulator = self._simulator
        if not simulator.ready or (not simulator.spare_slots and simulator.over().item()):
            raise gym.error.ResetNeeded("call reset() before the first step, and after an episode ends")
        nodes = whole_numbers(action, "action")
        if nodes.shape != (self.network.users,):
            raise wrong_shape(nodes, (self.network.users,), "action")
        self._actions[...] = nodes
        simulator.step(self._actions, "action")
        obs, info, reward = simulator.observe(0), self._info(), simulator.played.totals.item(REWARD)
        if callable(self._reward):
            reward = float(self._reward(Outcome(**info, reward=reward)))
        elif self._reward == LATENCY:
            reward = -float(info["latency"])
        if self.render_mode is not None:
            self._show(info)
        return obs, reward, False, not simulator.spare_slots and simulator.over().item(), info

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which nodes are open to each user, one user after another, as sb3-contrib takes them."""
        if not self._simulator.ready:
            raise gym.error.ResetNeeded("call reset() before action_masks()")
        return action_masks(self.network, self._simulator.observe(0))

    def render(self) -> Any:
        """Return the picture of the present slot as (height, width, 3) bytes, in mode "rgb_array"."""
        if self.render_mode is None:
            gym.logger.warn('render() draws nothing without a mode: pass render_mode="rgb_array" to gym.make')
            return None
        if self._viewer is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._viewer.render()

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._viewer is not None:
            self._viewer.close()

    def _add_note(self, note: str) -> None:
        self.notes = (*self.notes, note)

    def _info(self) -> dict[str, Any]:
        """Real numbers are NumPy's scalars, which TorchRL needs. `migrations` stays an int, which JSON needs."""
        played, network = self._simulator.played, self._simulator.network
        latency, compute, comm, cost, migrations, queue, drift_plus_penalty, _ = played.totals.flat
        info = {
            "latency": latency,
            "compute_delay": compute,
            "comm_delay": comm,
            "user_latency": played.user_latency[0].copy(),
            "cost": cost,
            "migrations": int(migrations),
            "queue": queue,
            "drift_plus_penalty": drift_plus_penalty,
        }
        if network.constraints:
            info["usage"] = dict(zip(network.constraints, played.usage.flat, strict=True))
            info["queues"] = played.queues[0].copy()
        if network._has_limits:
            info["refused"] = played.refused[0, 0]
        return info

    def _show(self, info: dict[str, Any] | None) -> None:
        if self._viewer is None:
            from mec_gym._render.viewer import Viewer

            self._viewer = Viewer(self.network, self.render_mode, self.metadata["render_fps"])
        self._viewer.update(self._simulator.observe(0), self._simulator.played.nodes.flatten(), info)


def checked_reward(reward: Reward) -> Reward:
    """Return `reward` if it is one of the names or a function."""
    if callable(reward) or (isinstance(reward, str) and reward in NAMED_REWARDS):
        return reward
    raise InputError(f"'reward' should be a name or a function, not {reward!r}. {suggest(str(reward), NAMED_REWARDS)}")


class _UnexpectedKeyword(InputError, TypeError):
    """TorchRL offers every environment `frameskip`, and tries again without it after a TypeError in Python's words."""


def checked_keywords(settings: dict[str, Any], *more: str) -> dict[str, Any]:
    """Refuse a keyword that is no setting. The one that was meant may be the environment's own, or one of `more`."""
    if "frameskip" in settings:
        raise _UnexpectedKeyword("got an unexpected keyword argument 'frameskip': every slot needs an action")
    settings = from_spec(settings)
    if "seed" in settings:
        raise InputError("unknown setting 'seed'. An episode's seed goes to reset(seed=...)")
    known = [*Scenario.model_fields, "scenario", "reward", "render_mode", "threads", *more]
    if unknown := [name for name in settings if name not in Scenario.model_fields]:
        raise InputError("; ".join(f"unknown setting {name!r}. {suggest(name, known)}" for name in unknown))
    return settings


def make_env(scenario: Scenario | str | os.PathLike[str] = "paper", **keywords: Any) -> gym.Env[Any, Any]:
    """The entry point of `gym.make`: the environment inside the scenario's wrappers."""
    bare = MECPlacementEnv(scenario, **keywords)
    return wrapped(bare, bare.scenario.wrappers)


def wrapped(env: gym.Env[Any, Any], wrappers: tuple[Any, ...]) -> gym.Env[Any, Any]:
    """Put wrappers around an environment, innermost first."""
    for wrapper in wrappers:
        env = wrapper.build(env) if isinstance(wrapper, Spec) else wrapper(env)
        if not isinstance(env, gym.Env):
            raise InputError(f"wrapper {wrapper} should be a gymnasium.Wrapper, but gave a {type(env).__name__}")
    return env


make_env.metadata = MECPlacementEnv.metadata  # type: ignore[attr-defined]  # gym.make reads the render modes here
