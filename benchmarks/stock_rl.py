"""Train the examples' stock learners, and score them on test episodes beside the untrained greedy rule.

    python benchmarks/stock_rl.py [--learner NAME ...] [--scenario NAME ...] [--runs N] [--out DIR]

Finished training runs and episodes are kept in the folder, so the same command resumes. A suite's task has the suite's
score. The other scenarios play seeds 0 to 2 for 600 slots: 0 is best responses at a paced price, and 100 the bound.
"""

import argparse
import os
import runpy
import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
from ppo import MEC_TRAIN

from mec_gym import Scenario
from mec_gym.agents import Agent, BudgetPrice, UserViewAgent, best_response
from mec_gym.eval import compare
from mec_gym.eval._suite.stored import stored_anchors

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
SCENARIOS = "paper-v1 augmented-reality-v1 rush-hour-v1 highway-v1 routines silent-outages car-servers".split()  # noqa: SIM905
# The spec, the scenarios and the number of training runs. TorchRL's example is a script, whose agent is not saved.
LEARNERS = {
    "sb3-ppo": ("stock_sb3.py:StockPPO", SCENARIOS, 3),
    "sb3-dqn": ("stock_sb3.py:StockDQN", ["paper-v1"], 3),
    "single-file-ppo": ("libraries/single_file_ppo.py:PPO", ["paper-v1"], 1),
    "torchrl-ppo": ("libraries/torchrl_ppo.py", ["paper-v1"], 1),
}
AGENT_WRAPPERS = {"silent-outages": ["mec_gym.wrappers:EstimatedCapacity"]}
RIVALS = {"car-servers": ["best-response:V=auto", "dead-reckoning"]}


class Paced(Agent):
    """Best responses from the present placement, at a paced price."""

    def reset(self, seed=None):
        super().reset(seed)
        self.pacing = BudgetPrice(self.network)

    def act(self, obs):
        action = best_response(self.network, obs, self.rng, start=obs["placement"], price=self.pacing.price)
        self.pacing.update(self.network.evaluate(obs, action).cost)
        return action


def greedy(network):
    return UserViewAgent(network, lambda obs: np.zeros((len(obs), 6)), action="weights", aim=BudgetPrice.FULL_AIM)


def trained(spec, name, seed, folder):
    """Return the agent of a training run, and the run's CPU-seconds, start-up included."""
    if ":" not in spec:
        before = sum(os.times()[:2])
        return runpy.run_path(str(EXAMPLES / spec))["train"](name, seed=seed), sum(os.times()[:2]) - before
    seconds = folder.with_name(f"{folder.name}.seconds")
    if not seconds.exists():
        words = [str(EXAMPLES / spec), "--scenario", name, "--seed", str(seed), "--evaluations", "0", "--fresh"]
        words += ["--out", str(folder), *(f"--agent-wrapper={each}" for each in AGENT_WRAPPERS.get(name, ()))]
        print("mec-train", shlex.join(words), file=sys.stderr)
        before = sum(os.times()[2:4])
        subprocess.run([*MEC_TRAIN, *words], check=True)
        seconds.write_text(f"{sum(os.times()[2:4]) - before:.0f}")
    return str(folder), float(seconds.read_text())


def scores(name, agents, out):
    """Return the agents' summary with their scores, and the bound."""
    anchors = stored_anchors().get(name)
    scenario = Scenario.load(name, **({} if anchors else {"slots": 600}))
    play = partial(compare, scenario, seeds=3, jobs=1, store=out / "episodes")
    roster = agents if anchors else {"paced": Paced, **agents}
    table = play(agents=roster, agent_wrappers=AGENT_WRAPPERS.get(name, ())).summary.set_index("label")
    if anchors:
        zero, hundred = fmean(anchors.reference), fmean(anchors.bound)
    else:
        zero = table["objective"]["paced"]
        hundred = fmean(
            {r.seed: r.bound for r in play(agents=["never-migrate"], bound=True).records if r.bound}.values()
        )
    table["score"] = 100 * (zero - table["objective"]) / (zero - hundred)
    return table.loc[list(roster)], hundred


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--learner", nargs="+", choices=LEARNERS, default=list(LEARNERS))
    parser.add_argument("--scenario", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--runs", type=int, default=3, help="at most")
    parser.add_argument("--out", type=Path, default=Path("runs", "stock-rl"))
    args = parser.parse_args()
    for learner in args.learner:
        spec, names, runs = LEARNERS[learner]
        for name in (name for name in names if name in args.scenario):
            agents, seconds = {}, []
            for seed in range(min(runs, args.runs)):
                agents[f"run {seed}"], spent = trained(spec, name, seed, args.out / f"{learner}-{name}-{seed}")
                seconds.append(spent)
            rivals = {"greedy": greedy} | {rival: rival for rival in RIVALS.get(name, ())}
            table, bound = scores(name, agents | rivals, args.out)
            mean = table["score"][list(agents)].mean()
            print(f"\n{learner} on {name}: {mean:.1f}, in at most {max(seconds):.0f} CPU-seconds; bound {bound:.4g}")
            print(table[["score", "objective", "within_limits"]].to_string(float_format="{:.4g}".format), flush=True)


if __name__ == "__main__":
    main()
