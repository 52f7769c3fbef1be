"""The way into the multi-agent game, which imports PettingZoo only when it is called."""

import os
from typing import Any

from mec_gym._model.rewards import DRIFT_PLUS_PENALTY
from mec_gym._scenario.settings import Scenario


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
    action, the `compute_delay`, then `comm_delay`, `crowding` and `cost` of `Options`, if nobody else moved.

    **Info.** `active` in the next slot; the user's `latency` and `cost`; `team_latency`, `team_cost` and `queue`.

    Args:
        scenario: A name, a TOML file or a `Scenario`. Its wrappers must leave the action and the observation's keys.
        reward: "own", -(the user's latency + Q / V x its cost), in seconds; "difference", which also takes off the
            delay that the user causes others; or "team", the single environment's reward for everyone.
        objective: "drift-plus-penalty", or "latency" to leave the priced cost out of each reward.
        nearest: Confine each user to this many nodes around it. The spaces are then the same in every city.
        render_mode: "rgb_array", "human" or None.
        **settings: Any setting of `Scenario`, in place of the scenario's own.
    """
    from mec_gym._game.pettingzoo_env import PlacementGame

    return PlacementGame(Scenario.load(scenario, **settings), reward, objective, nearest, render_mode)
