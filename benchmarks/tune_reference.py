"""See whether a one-slot rule gains 10 points on a reference of suite v2. leaderboard.py tunes those with `tuned`.

    python benchmarks/tune_reference.py [TASK ...]

Only training episodes are played. No rule uses a direction of movement or a past route.
"""

import math
import sys
from contextlib import closing
from functools import cache
from statistics import fmean

import numpy as np

from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._spec.spec import Spec
from mec_gym.agents._budget_price import hop_scales
from mec_gym.agents._myopic import Myopic
from mec_gym.eval import episode_bound, make_agent, run_episode
from mec_gym.eval._episode.episode import BUDGET_TOLERANCE
from mec_gym.eval._episode.play import make_env
from mec_gym.eval._suite.stored import stored_anchors
from mec_gym.eval._suite.tasks import Suite

SEEDS = (FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + 2)
# The first value of each parameter, and its step.
TUNED = {"factor": (2.0, 0.5), "distance": (0.0, 0.25), "congestion": (0.0, 0.25)}
SPEED = {"speed": 0.25}  # gains 10 points on one task, whose reference therefore tunes it
RULES = {"last_speed": 0.25, "delay": 0.3, "slow_distance": 0.25, "centre": 0.25, "stay": 0.25, "carried": 0.25}
RIVALS = ("lookahead:discount=0", "pace-aware:V=auto", "markov:V=auto")
NEGLIGIBLE = 0.0003  # share of the objective


class Rule(Myopic):
    """`myopic` with further charges, each with a weight."""

    def __init__(self, network, **params):
        self.weights = {name: params.pop(name, 0.0) for name in RULES}
        super().__init__(network, **params)
        self.hop_delay = hop_scales(network).delay

    def _charges(self, obs, metres_gone):
        (factor, extra), network, weight = super()._charges(obs, metres_gone), self.network, self.weights
        hops, fast = metres_gone / self._hop_metres, self._fast[:, None]
        delay = network.delay_table[:, network.node_cells(obs)]
        factor = factor * (1 + hops) ** weight["last_speed"]
        extra += weight["delay"] * delay[obs["cell"]] + weight["centre"] * fast * delay.mean(axis=0)
        if weight["slow_distance"]:
            extra += weight["slow_distance"] * ~fast * self._delay(obs["x"], obs["y"], obs["cell"])
        extra[np.arange(network.users), obs["placement"]] -= weight["stay"] * self.hop_delay
        if network.carriers is not None:
            extra += weight["carried"] * self.hop_delay * (network.carriers >= 0)
        return factor, extra


@cache
def objective(task, agent, *params):
    """Return the mean over the training episodes, or infinity if one of them passes a limit."""
    with closing(make_env(task.scenario())) as env:
        made = make_agent(agent, env, agent_wrappers=task.agent_wrappers, **dict(params))
        episodes = [run_episode(env, made, seed=seed) for seed in SEEDS]
    return fmean(each.objective for each in episodes) if all(each.within_limits for each in episodes) else math.inf


def search(task, agent, params, steps):
    """Step one parameter at a time for as long as that gains. Return the best parameters and their objective."""
    best, moves = objective(task, agent, *params.items()), [(name, sign) for name in steps for sign in (1, -1)]
    untried = list(moves)
    while untried:
        name, sign = untried.pop(0)
        trial = params | {name: round(params[name] + sign * steps[name], 3)}
        if trial[name] < 0 and name in ("factor", "distance", "price"):
            continue
        if (found := objective(task, agent, *trial.items())) < (1 - NEGLIGIBLE) * best:
            at = moves.index((name, sign))
            params, best, untried = trial, found, moves[at:] + moves[:at]
    return params, best


def tuned(task):
    """Return the spec of a task's reference."""
    scenario = task.scenario()
    grid = dict(TUNED) | ({"price": (0.0, 0.05)} if scenario.budget == math.inf else {})
    if scenario.driver_share == 1:  # everyone is fast
        del grid["factor"]
    first, steps = ({name: pair[index] for name, pair in grid.items()} for index in (0, 1))
    found = [search(task, "myopic", {"marginal": marginal, **first}, steps) for marginal in (False, True)]
    params = with_chains(task, *min(found, key=lambda each: each[1]), steps)
    if task.name == "routines-v2":
        params = search(task, "myopic", params | {"speed": 0.0}, SPEED | steps)[0]
    return str(Spec("myopic", params))


def with_chains(task, params, best, steps):
    """Go on from the best parameters with the planners' solver, which is slower, and keep it if it gains."""
    chained, found = search(task, "myopic", {"chains": True} | {name: params[name] for name in steps}, steps)
    return chained if found < best else params


def admit(task):
    """Print the gap between the stored reference and the bound, and each other rule's score."""
    params = Spec.parse(stored_anchors()[task.name].agent).params
    with closing(make_env(task.scenario())) as env:
        budget, carried = BUDGET_TOLERANCE * env.unwrapped.network.budget, env.unwrapped.network.carriers is not None
        bound = fmean(episode_bound(env, seed=seed, budget=budget, **task.bound).objective for seed in SEEDS)
    reference, steps = objective(task, "myopic", *params.items()), SPEED | RULES | {"carried": 0.25 * carried}
    weights, best = search(task, Rule, dict.fromkeys(steps, 0.0) | params, steps)
    found = {f"all rules, { ({name: weights[name] for name in steps if weights[name]}) }": best}
    found |= {rival: objective(task, rival) for rival in RIVALS}
    print(f"{task.name}: the bound is {1 - bound / reference:.1%} below the reference")
    for name, value in found.items():
        print(f"  {100 * (reference - value) / (reference - bound):7.1f}  {name}", flush=True)


if __name__ == "__main__":
    for task in Suite("v2").chosen(sys.argv[1:], None)[0]:
        admit(task)
