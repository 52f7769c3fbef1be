"""`V=auto`: the V that gives an agent its best objective within every limit, on training episodes."""

import math
import os
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Any

from mec_gym import agents
from mec_gym._engine.build_network import PAPER_USERS
from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._errors import InputWarning
from mec_gym._limits import MAX_MAGNITUDE
from mec_gym._map.geography import PAPER_SLOTS
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.spec import Spec
from mec_gym.eval._episode.episode import BUDGET_TOLERANCE
from mec_gym.eval._episode.isolation import AgentSource, Isolation, env_and_agent
from mec_gym.eval._episode.play import Env, make_env, network_for, run_episode, scenario_of
from mec_gym.wrappers._base import wrappers_of

_STRIDES = (1, 2, 3, 4, 6, 8, 12, 16, 20)  # doublings or halvings of the starting V
_FINEST_STEP = 1 / 8  # of a doubling
_NEGLIGIBLE = 0.001  # share of the objective that is worth neither another trial nor a V further from the start
_PAST_THE_BEST = 1.02  # an objective this many times the best ends the search in that direction
_MOST_EPISODES = 8
_MOST_USER_SLOTS = 4 * PAPER_USERS * PAPER_SLOTS  # in the episodes of one trial


@dataclass(frozen=True)
class AutoV:
    """The outcome of `V=auto`."""

    V: float
    """The chosen value; if none kept within the limits, the one that came nearest."""
    within_budget: bool
    """Whether the training episodes were within the budget, and every other limit, at `V`."""
    halvings: int
    """How many halvings of the starting value it takes to reach `V`; 0 if `V` is no lower."""
    over: str = ""
    """The limits that are exceeded at `V`, in words."""

    def shortfall(self, agent: str) -> str:
        """Say that the search failed."""
        if self.over in ("", "budget"):
            return f"no V keeps {agent} within budget; it gets the one that came nearest, V={self.V:.3g}."
        return (
            f"no V keeps {agent} within every limit, so it may be that the limits cannot all be met. It gets the one "
            f"that came nearest, V={self.V:.3g}, at which it exceeds: {self.over}."
        )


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
    """Return the first value that `V=auto` tries. V weighs seconds, so it grows as a request gets shorter."""
    size = (network.users / PAPER_USERS) * (network.slots / PAPER_SLOTS)
    return 100 * size * network.slot_seconds / network.request_seconds


def auto_v(agent: AgentSource, scenario: Scenario | str | os.PathLike[str] = "paper", /, **params: Any) -> AutoV:
    """Choose V for any agent that takes one, without looking at an evaluation episode.

    V is doubled and halved from 100 x (users / 315) x (slots / 2000) x (slot_seconds / request_seconds), and then
    refined, to find the lowest objective within every limit. The episodes are those from seed 2^31 on, with the
    scenario's wrappers: one of the paper's length, and up to 8 shorter ones. If no V down to 20 halvings is within
    the limits, the result says so.
    """
    return search_v(*split_params(agent, params), Scenario.load(scenario))


def search_v(
    agent: AgentSource,
    params: dict[str, Any],
    scenario: Scenario,
    negligible: float = _NEGLIGIBLE,
    isolation: Isolation | None = None,
) -> AutoV:
    """See `auto_v`. The search stops when less than the share `negligible` of the objective is left to gain."""
    network = network_for(scenario)
    seeds = _training_seeds(scenario, network)

    def v_at(doublings: float) -> float:
        return float(min(max(starting_v(network) * 2**doublings, 1 / MAX_MAGNITUDE), MAX_MAGNITUDE))

    trials = _search(
        lambda doublings: _trial(agent, {**params, "V": v_at(doublings)}, scenario, seeds, isolation), negligible
    )
    if within := {at: trial.objective for at, trial in trials.items() if trial.within}:
        chosen = min((at for at in within if within[at] <= (1 + negligible) * min(within.values())), key=abs)
    else:
        chosen = min(trials, key=lambda at: (trials[at].fullest, abs(at)))
    over = trials[chosen].over
    return AutoV(v_at(chosen), not over, max(math.ceil(-chosen), 0), over)


@dataclass(frozen=True)
class _Trial:
    """An agent's figures at one V."""

    objective: float
    fullest: float
    """The highest share of a limit, plus its standard error: a V at the very edge would often fail later."""
    over: str = ""

    @property
    def within(self) -> bool:
        return self.fullest <= BUDGET_TOLERANCE


def _search(run_trial: Callable[[float], _Trial], negligible: float) -> dict[float, _Trial]:
    """Return the trials that it takes to find the best V, by their number of doublings from the start."""
    trials = {0.0: run_trial(0.0)}

    def best() -> float:
        return min((trial.objective for trial in trials.values() if trial.within), default=math.inf)

    # Upwards until a limit is passed, since a queue grows with V.
    for at in _STRIDES if trials[0].within else ():
        trial = trials[at] = run_trial(at)
        if not trial.within or trial.objective > _PAST_THE_BEST * best():
            break
    # Downwards until the limits are met, and for as long as the lowest V is the best.
    for at in _STRIDES:
        lowest, *others = (trials[at] for at in sorted(trials))
        if best() < math.inf and not (lowest.within and others[0].objective >= (1 + negligible) * lowest.objective):
            break
        trials[-at] = run_trial(-at)
    while best() < math.inf and (between := _worth_trying(trials, negligible)) is not None:
        trials[between] = run_trial(between)
    return trials


def _worth_trying(trials: dict[float, _Trial], negligible: float) -> float | None:
    """Return a point halfway from the best trial to a neighbour, if there may be something to gain there."""
    tried = sorted(trials)
    at = min((at for at in tried if trials[at].within), key=lambda at: (trials[at].objective, abs(at)))
    best, index = trials[at], tried.index(at)
    around = {near: abs(trials[near].objective - best.objective) for near in tried[max(index - 1, 0) : index + 2]}
    for neighbour, gain in reversed(around.items()):
        if not (other := trials[neighbour]).within:
            gain *= (BUDGET_TOLERANCE - best.fullest) / (other.fullest - best.fullest)
        elif abs(neighbour - at) > 1:
            gain = max(around.values())  # two equal trials this far apart may have a better one between them
        if abs(neighbour - at) > _FINEST_STEP and gain > negligible * best.objective:
            return (at + neighbour) / 2
    return None


def _training_seeds(scenario: Scenario, network: Network) -> range:
    """Short episodes are noisy, and the days of a trace differ, so both get several."""
    wanted = math.ceil(PAPER_SLOTS / network.slots) if scenario.episode_start == "first" else _MOST_EPISODES
    affordable = int(_MOST_USER_SLOTS / max(network.mean_active * network.slots, 1))
    return range(FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + max(min(wanted, affordable, _MOST_EPISODES), 1))


def _trial(
    agent: AgentSource, params: dict[str, Any], scenario: Scenario, seeds: range, isolation: Isolation | None
) -> _Trial:
    episodes = []
    for seed in seeds:
        with env_and_agent(scenario, agent, params, isolation) as (env, built):
            episodes.append(run_episode(env, built, seed=seed))
    shares = [{"budget": episode.of_budget, **episode.of_limit} for episode in episodes]
    by_limit = {name: [share[name] for share in shares] for name in shares[0]}
    over = ", ".join(name for name, each in by_limit.items() if fmean(each) > BUDGET_TOLERANCE)
    return _Trial(fmean(episode.objective for episode in episodes), max(map(_with_error, by_limit.values())), over)


def _with_error(shares: list[float]) -> float:
    mean = fmean(shares)
    return mean + stdev(shares) / math.sqrt(len(shares)) if len(shares) > 1 and mean < math.inf else mean


def make_agent(agent: AgentSource, env: Env, /, **params: Any) -> Any:
    """Build an agent as `agents.make` does, and also understand `V=auto`."""
    agent, params = split_params(agent, params)
    if wants_auto_v(params):
        layers = [type(layer).__name__ for layer in wrappers_of(env)]
        with closing(make_env(scenario_of(env))) as own:
            added = layers[: len(layers) - len(list(wrappers_of(own)))]
        if added:
            unseen = f"V=auto is chosen without {', '.join(added)}: it sees only the scenario's slots and wrappers"
            warnings.warn(unseen, InputWarning, stacklevel=2)
        chosen = auto_v(agent, scenario_of(env), **params)
        if not chosen.within_budget:
            warnings.warn(chosen.shortfall("the agent"), InputWarning, stacklevel=2)
        params = {**params, "V": chosen.V}
    return agents.make(agent, env, **params)
