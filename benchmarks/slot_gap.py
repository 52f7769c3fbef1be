"""Measure how far the paper's controllers are from the minimum of one slot's problem P2, on their own episodes.

python benchmarks/slot_gap.py [--trace FILE] [--scenario NAME] [--set KEY=VALUE]... [--seed N] [--samples N]
"""

from typing import Any

import gymnasium as gym
import numpy as np
import typer

from mec_gym import agents
from mec_gym.eval import run_episode, slot_bound
from mec_gym.eval._cli.options import ScenarioOption, SetOption, TraceOption, scenario_from_options

SEARCHES = 20


def gaps(env: Any, name: str, V: float, seed: int, samples: int) -> list[list[float]]:
    """For some evenly spaced slots: the controller's U over the bound, over a local search's, and the search's own."""
    network, rng, found = env.unwrapped.network, np.random.default_rng(seed), []
    stride = max(network.slots // samples, 1)

    def sample(obs: Any, action: Any, next_obs: Any, info: Any) -> None:
        if (obs["slot"][0] + 1) % stride:
            return
        queue = float(obs["queue"][0])
        searched = [agents.best_response(network, obs, rng, price=queue / V, marginal=True) for _ in range(SEARCHES)]
        outcome = network.evaluate(obs, [action, *searched])
        own, *others = V * outcome.user_latency.sum(axis=1) + queue * outcome.cost
        if (floor := slot_bound(network, obs, V=V)) > 0:
            found.append([own / floor - 1, own / min(own, *others) - 1, min(own, *others) / floor - 1])

    run_episode(env, agents.make(name, env, V=V), seed=seed, on_step=sample)
    return found


def main(
    scenario: ScenarioOption = "paper",
    trace: TraceOption = None,
    settings: SetOption = None,
    seed: int = 0,
    samples: int = 100,
) -> None:
    env: Any = gym.make("MECPlacement-v0", scenario=scenario_from_options(scenario, trace, settings, None))
    print("| controller | V | gap, at least | gap, at most | in the worst slot, at most | search above the bound |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    for name in ("markov", "best-response"):
        for V in (env.unwrapped.network.V / 10, env.unwrapped.network.V):
            most, least, slack = np.transpose(gaps(env, name, V, seed, samples))
            cells = " | ".join(f"{share:.2%}" for share in (least.mean(), most.mean(), most.max(), slack.mean()))
            print(f"| `{name}` | {V:g} | {cells} |", flush=True)


if __name__ == "__main__":
    typer.run(main)
