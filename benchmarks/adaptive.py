"""What each part of `adaptive` is worth, or with `--speed` its decision time and memory. Run nothing else for that.

    python benchmarks/adaptive.py [--speed] [--out DIR]

Scores are over seeds 0 to 2 and 600 slots: 0 is best responses at a paced price, and 100 the bound.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter

import gymnasium as gym
import numpy as np
from memory import peak_bytes
from stock_rl import scores

import mec_gym
from mec_gym import agents
from mec_gym.eval import compare

PARTS = {"routines": "habits", "silent-outages": "capacities", "car-servers": "relative_motion"}
SLOTS, SETTLED = 600, 300


def worth(out):
    for name, part in PARTS.items():
        rivals, bound = scores(name, {"lookahead": "lookahead"}, out)  # under EstimatedCapacity, if that is needed
        scenario, zero = mec_gym.Scenario.load(name, slots=SLOTS), rivals["objective"]["paced"]
        own = compare(scenario, agents=["adaptive", f"adaptive:{part}=false"], jobs=1, store=out / "episodes").summary
        for row in (*rivals.reset_index().itertuples(), *own.itertuples()):
            score = 100 * (zero - row.objective) / (zero - bound)
            print(f"| {name} | {row.label} | {row.objective:.1f} s | {score:.1f} | {row.status} |", flush=True)


def timed(spec, settings):
    """Return the milliseconds per decision in the episode's last slots, and the process's peak megabytes."""
    env, seconds = gym.make("MECPlacement-v0", threads=1, **settings), []
    agent, over = agents.make(spec, env), False
    obs, _ = env.reset(seed=mec_gym.FIRST_TRAINING_SEED)
    while not over:
        began = perf_counter()
        action = agent.act(obs)
        seconds.append(perf_counter() - began)
        after, reward, _, over, info = env.step(action)
        agent.observe(obs, action, reward, after, info)
        obs = after
    return 1e3 * np.mean(seconds[-SETTLED:]), peak_bytes() / 1e6


def speed():
    def alone(spec, **settings):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            return np.array(process.submit(timed, spec, {"slots": SLOTS, **settings}).result())

    print("| scenario | ms | MB | time, in lookahead's | ten times the slots: time, memory | the users: time, memory |")
    for name in PARTS:
        alone("adaptive", scenario=name, slots=30)  # compiles
        usual, other = alone("adaptive", scenario=name), alone("lookahead", scenario=name)
        longer, larger = (
            alone("adaptive", scenario=name, slots=10 * SLOTS),
            alone("adaptive", scenario=name, users=3150),
        )
        grown = (", ".join(f"{ratio:.2f}" for ratio in each / usual) for each in (longer, larger))
        print(
            f"| {name} | {usual[0]:.2f} | {usual[1]:.0f} | {usual[0] / other[0]:.1f} | {' | '.join(grown)} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("runs", "adaptive"))
    options = parser.parse_args()
    speed() if options.speed else worth(options.out)
