"""`V=auto`: the largest V, of a halving series, at which a controller keeps to the budget."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from mec_gym import agents
from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._errors import InputWarning
from mec_gym._limits import MAX_MAGNITUDE
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.spec import Spec
from mec_gym.eval._episode.episode import is_within_budget
from mec_gym.eval._episode.play import Env, make_env, network_for, network_of, run_episode, scenario_of
from mec_gym.wrappers._base import wrappers_of

_MOST_HALVINGS = 20

AgentSource = str | Callable[..., Any]


@dataclass(frozen=True)
class AutoV:
    """The outcome of `V=auto`."""

    V: float
    """The chosen value; the last one tried if none kept to the budget."""
    within_budget: bool
    """Whether the training episode was within budget at `V`."""
    halvings: int
    """How many times the starting value was halved."""


def split_params(agent: AgentSource, params: dict[str, Any]) -> tuple[AgentSource, dict[str, Any]]:
    """Separate an agent from all its parameters, those in its spec included."""
    if not isinstance(agent, str):
        return agent, params
    spec = Spec.parse(agent)
    return spec.target, {**spec.params, **params}


def wants_auto_v(params: dict[str, Any]) -> bool:
    """Say whether an agent's parameters ask for `V=auto`."""
    return isinstance(params.get("V"), str) and params["V"] == "auto"


def starting_v(network: Network) -> float:
    """Return the first value that `V=auto` tries."""
    return 100 * (network.users / 315) * (network.slots / 2000)


def auto_v(agent: AgentSource, scenario: Scenario | str | os.PathLike[str] = "paper", /, **params: Any) -> AutoV:
    """Choose V for any agent that takes one, without looking at an evaluation episode.

    V starts at 100 x (users / 315) x (slots / 2000) and is halved until the episode of seed 2^31, with the scenario's
    wrappers, is within budget. After 20 halvings it gives up, which the result says.
    """
    agent, params = split_params(agent, params)
    scenario = Scenario.load(scenario)
    start = starting_v(network_for(scenario))
    for halvings in range(_MOST_HALVINGS + 1):
        v = max(start / 2**halvings, 1 / MAX_MAGNITUDE)
        if _keeps_to_budget(scenario, agent, {**params, "V": v}):
            return AutoV(v, True, halvings)
    return AutoV(v, False, _MOST_HALVINGS)


def _keeps_to_budget(scenario: Scenario, agent: AgentSource, params: dict[str, Any]) -> bool:
    with closing(make_env(scenario)) as env:
        network = network_of(env)
        spent = 0.0

        def beyond_saving(obs: Any, action: Any, next_obs: Any, info: dict[str, Any]) -> bool:
            nonlocal spent
            spent += info["cost"]
            return not is_within_budget(spent / network.slots, network.budget)

        built = agents.make(agent, env, **params)
        return run_episode(env, built, seed=FIRST_TRAINING_SEED, on_step=beyond_saving).within_budget


def make_agent(agent: AgentSource, env: Env, /, **params: Any) -> Any:
    """Build an agent as `agents.make` does, and also understand `V=auto`."""
    agent, params = split_params(agent, params)
    if wants_auto_v(params):
        if added := _added_wrappers(env):
            unseen = f"V=auto is chosen without {', '.join(added)}: it sees only the scenario's slots and wrappers"
            warnings.warn(unseen, InputWarning, stacklevel=2)
        chosen = auto_v(agent, scenario_of(env), **params)
        if not chosen.within_budget:
            failed = f"no V keeps the agent within budget; it gets the last one tried, V={chosen.V:.3g}"
            warnings.warn(failed, InputWarning, stacklevel=2)
        params = {**params, "V": chosen.V}
    return agents.make(agent, env, **params)


def _added_wrappers(env: Env) -> list[str]:
    """Name the wrappers that were put around the scenario's own."""
    layers = [type(layer).__name__ for layer in wrappers_of(env)]
    with closing(make_env(scenario_of(env))) as own:
        return layers[: len(layers) - len(list(wrappers_of(own)))]
