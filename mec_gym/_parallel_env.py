"""The two ways into the multi-agent game. PettingZoo is imported only by a call to `parallel_env`."""

import os
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from mec_gym._env import DRIFT_PLUS_PENALTY
from mec_gym._game.game import Game, with_truth
from mec_gym._scenario.settings import Scenario
from mec_gym._vector_env import Info, make_vector_env
from mec_gym.wrappers._vector import VectorPlacementWrapper, one_of


class VectorGame(VectorPlacementWrapper):
    """`Game` around a vector environment. It has the game's `state()`, `state_space` and `action_masks()`."""

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        """Play a slot in every environment. `actions` is (environments, users); an absent user's is ignored."""
        obs, rewards, *ends, info = super().step(actions)
        terminated, truncated = (np.repeat(flags[:, None], rewards.shape[1], axis=1) for flags in ends)
        return obs, rewards, terminated, truncated, info


def parallel_env(
    scenario: Scenario | str | os.PathLike[str] = "paper",
    *,
    reward: str = "own",
    objective: str = DRIFT_PLUS_PENALTY,
    nearest: int | None = None,
    render_mode: str | None = None,
    **settings: Any,
) -> Any:
    """Return the paper's game as a PettingZoo `ParallelEnv`, in which each user places its own service.

    A seed gives the same episode as in `MECPlacement-v0`. The game also has `network`, `scenario`, and `state()` with
    `state_space` for centralised critics. `agents.PerUserAgent` takes a policy from here to the harness.

    **Agents.** `user_0`, `user_1` and so on, all of them from the first slot to the last. An absent user has `active`
    0 in its observation and False in its info, and its action is ignored and may be left out.

    **Action.** `Discrete(nodes)`: the node. With `nearest=k`, `Discrete(k + 1)`: 0 to stay, or the j-th nearest node.

    **Observation.** 6 + 4 x actions numbers: `active`, `price`, `elapsed`, `x`, `y` and `demand`; then, for every
    action, the `compute_delay`, then `comm_delay`, `crowding` and `cost` of `Options`, if nobody else moved. Any
    constraints' prices, and any forecast, follow.

    **Info.** `active` in the next slot; the user's `latency` and `cost`; `team_latency`, `team_cost` and `queue`;
    and the team's `usage`, `queues`, `refused` and `metrics`, where the environment has them.

    Args:
        scenario: A name, a TOML file or a `Scenario`. Its wrappers must leave the action and the observation's keys.
        reward: "own", -(the user's latency + its priced cost and excess), in seconds; "difference", which also takes
            off what the user does to others; or "team", the single environment's reward for everyone.
        objective: "drift-plus-penalty", or "latency" to leave what is priced out of each reward.
        nearest: Confine each user to this many nodes around it. The spaces are then the same in every city.
        render_mode: "rgb_array", "human" or None.
        **settings: Any setting of `Scenario`, in place of the scenario's own.
    """
    from mec_gym._game.pettingzoo_env import PlacementGame

    return PlacementGame(Scenario.load(scenario, **settings), reward, objective, nearest, render_mode)


def vector_game(
    num_envs: int,
    scenario: Scenario | str | os.PathLike[str] = "paper",
    *,
    nearest: int | None = None,
    reward: str = "own",
    objective: str = DRIFT_PLUS_PENALTY,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    threads: int | None = None,
    **settings: Any,
) -> VectorGame:
    """Return the game of `parallel_env` in many environments at once, on arrays.

    `reset(seed=)` and `step(actions)` return as a Gymnasium vector environment does. Actions, observations, rewards,
    terminations, truncations and the info's numbers have the leading shape (environments, users). `state()` has a row
    for each environment, and `action_masks()` says which choices are open.

    Args:
        num_envs: How many environments.
        scenario: As for `parallel_env`. With a researcher's wrapper, the environments step one by one.
        nearest: As for `parallel_env`.
        reward: As for `parallel_env`.
        objective: As for `parallel_env`.
        autoreset_mode: Any of Gymnasium's `AutoresetMode`s.
        threads: The most threads to use; by default one per core.
        **settings: Any setting of `Scenario`, in place of the scenario's own.
    """
    loaded = Scenario.load(scenario, **settings)
    inner = with_truth(loaded, reward, objective)
    envs = make_vector_env(num_envs, inner, reward=objective, autoreset_mode=autoreset_mode, threads=threads)
    stacks = envs.envs if isinstance(envs, SyncVectorEnv) else [one_of(envs)]
    game = VectorGame(envs, partial(Game, stacks=stacks, reward=reward, objective=objective, nearest=nearest))
    vars(game)["scenario"] = loaded
    return game
