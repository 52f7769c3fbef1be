"""Bracket the optimum of an episode: the lower bound, the schedule that sees the future, and what they take.

python benchmarks/episode_bound.py [--trace FILE] [--scenario NAME] [--set KEY=VALUE]... [--seed N]
"""

import time

import gymnasium as gym
import typer
from memory import peak_bytes

from mec_gym.eval import episode_bound, run_episode
from mec_gym.eval._cli.options import ScenarioOption, SetOption, TraceOption, scenario_from_options
from mec_gym.eval._episode.episode import BUDGET_TOLERANCE


def main(
    scenario: ScenarioOption = "paper", trace: TraceOption = None, settings: SetOption = None, seed: int = 0
) -> None:
    env = gym.make("MECPlacement-v0", scenario=scenario_from_options(scenario, trace, settings, None))
    episode_bound("small", seed=seed, sweeps=1)  # compiles
    began = time.process_time()
    bound = episode_bound(env, seed=seed, budget=BUDGET_TOLERANCE * env.unwrapped.network.budget)
    seconds = time.process_time() - began
    played = run_episode(env, bound.agent(), seed=seed)
    print(f"bound     {bound.latency:.2f} s at cost {bound.budget:.3f}, slope {bound.slope:.4f}")
    print(f"schedule  {played.latency:.2f} s at cost {played.cost:.3f}, {played.latency / bound.latency - 1:.2%} above")
    print(f"both took {seconds:.1f} CPU-seconds; peak {peak_bytes() / 2**20:.0f} MB")


if __name__ == "__main__":
    typer.run(main)
