"""Measure latency and queue over V, beside what the paper's Theorems 5 and 6 promise.

python benchmarks/theorems.py [--trace FILE] [--scenario NAME] [--set KEY=VALUE]... [--seed N]
"""

import math
from typing import Any

import gymnasium as gym
import typer

from mec_gym import agents
from mec_gym.eval import episode_bound, run_episode
from mec_gym.eval._cli.options import ScenarioOption, SetOption, TraceOption, scenario_from_options

SHARES_OF_V = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3)
COLUMNS = ("controller", "V", "latency", "Theorem 5", "cost", "above the bound", "mean Q / V", "Theorem 6 / V")


def main(
    scenario: ScenarioOption = "paper", trace: TraceOption = None, settings: SetOption = None, seed: int = 0
) -> None:
    env: Any = gym.make("MECPlacement-v0", scenario=scenario_from_options(scenario, trace, settings, None))
    network = env.unwrapped.network
    bound = episode_bound(env, seed=seed)
    # The schedule's latency is at least the optimum, so with it in the optimum's place a promise is easier to keep.
    optimum = run_episode(env, bound.agent(), seed=seed).latency
    print(f"At cost {network.budget:g} the optimum is between {bound.latency:.2f} and {optimum:.2f} s.\n")
    print("|", " | ".join(COLUMNS), "|\n| --- |" + " ---: |" * (len(COLUMNS) - 1))
    for name in ("markov", "best-response"):
        for V in (share * network.V for share in SHARES_OF_V):
            agent = agents.make(name, env, V=V)
            episode = run_episode(env, agent, seed=seed)
            constant = (network.budget**2 + episode.curves["cost"].max() ** 2) / 2  # B
            if name == "markov":
                constant += network.users * math.log(network.nodes) / agent.beta
            latency = optimum + constant / (V * network.mean_active)
            queue = latency * network.mean_active / network.budget  # over V, with the slack of never migrating
            print(
                f"| `{name}` | {V:g} | {episode.latency:.1f} | {latency:,.1f} | {episode.cost:.1f} "
                f"| {episode.latency / bound.at(episode.cost) - 1:.1%} | {episode.queue / V:.1f} | {queue:,.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    typer.run(main)
