"""Train `ppo` with its defaults from several seeds, and judge each run on episodes that training never saw.

    python benchmarks/ppo.py
    python benchmarks/ppo.py --train helsinki-2.txt.gz --train helsinki-3.txt.gz --test helsinki-1.txt.gz

Finished runs in --out are kept, so a second call only evaluates.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from mec_gym import Network, Scenario
from mec_gym.agents import UserViewAgent
from mec_gym.agents._user_view.candidates import CANDIDATE_FEATURES, PRICED_COST
from mec_gym.agents._user_view.features import FeatureRows, WeightedFeatures
from mec_gym.eval import compare

CONTROLLER = "best-response:V=auto"
MEC_TRAIN = [sys.executable, "-c", "import sys; from mec_gym.train._cli import main; sys.exit(main())"]


class ThisSlotOnly(WeightedFeatures):
    def coefficients(self, own: FeatureRows) -> FeatureRows:
        weights = np.zeros((len(own), len(CANDIDATE_FEATURES)), np.float32)
        weights[:, : PRICED_COST + 1] = -1
        return weights


def myopic(network: Network) -> UserViewAgent:
    """What the view gives with no learning: each user takes the pick with the best reward in this slot."""
    return UserViewAgent(network, ThisSlotOnly())


def train(folder: Path, traces: list[str], *options: str) -> str:
    """Run `mec-train ppo` as a user would, and return the folder as an agent spec."""
    start = time.perf_counter()
    trace_options = [word for trace in traces for word in ("--trace", trace)]
    if status := subprocess.call([*MEC_TRAIN, "ppo", "--out", str(folder), *trace_options, *options]):
        sys.exit(status)
    print(f"{folder}: {time.perf_counter() - start:.0f} s", flush=True)
    return str(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--train", action="append", default=[], metavar="TRACE", help="repeatable")
    parser.add_argument("--test", metavar="TRACE")
    parser.add_argument("--runs", type=int, default=3, help="training seeds")
    parser.add_argument("--seeds", type=int, default=5, help="evaluation episodes")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, help="by default runs/ppo-city, or runs/ppo-traces with --train")
    args = parser.parse_args()
    out = args.out or Path("runs", "ppo-traces" if args.train else "ppo-city")

    runs = [train(out / f"seed-{seed}", args.train, "--seed", str(seed)) for seed in range(args.runs)]
    roster = {CONTROLLER: CONTROLLER, "pace-aware:V=auto": "pace-aware:V=auto", "myopic": myopic, "trained": runs}
    if args.test:
        roster["pretrained"] = "ppo"
    results = compare(Scenario(trace=args.test), agents=roster, seeds=args.seeds, jobs=args.jobs, out=out / "compare")
    print(results)

    table = results.episodes.groupby("agent", sort=False)[["latency", "cost"]].mean()
    table["gain_percent"] = 100 * (1 - table["latency"] / table["latency"][CONTROLLER])
    print(table.to_string(float_format="{:.2f}".format))
    sys.exit(bool(results.failures))


if __name__ == "__main__":
    main()
