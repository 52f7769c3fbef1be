"""Train the weights of `value-net` that ship, on generated cities only. It takes about a minute on one core.

python benchmarks/pretrain_value_net.py agents/_value_net
"""

import argparse
from pathlib import Path

from mec_gym import Scenario
from mec_gym.agents._loading.saved import Saved, save
from mec_gym.constraints import Deadline
from mec_gym.train._learners.value_net import ValueNetTrainer

CABS = {"driver_share": 1, "drive_speed": (2.0, 9.0)}
CITIES = [
    {},
    {"budget": 100},
    {"budget": 300, "grid": (7, 6), "users": 250},
    {"users": 600, "grid": (14, 11), "slots": 120},
    {"scenario": "rush-hour", "slots": 288},
    {"scenario": "rush-hour", "slots": 400, "slot_seconds": 120, "users": 150, "budget": 50},
    {"scenario": "outages"},
    {"slot_seconds": 60, "driver_share": 1, "budget": 200, "migration_delay": 18},
    {"slot_seconds": 30, "driver_share": 0.7, "users": 100, "grid": (4, 4), "budget": 30},
    {**CABS, "wait_seconds": (0, 900), "users": 280, "grid": (8, 8), "budget": 180},
    {**CABS, "wait_seconds": (0, 400), "users": 200, "slot_seconds": 60, "capacity": 5, "budget": 100},
    {**CABS, "wait_seconds": (0, 1800), "users": 20, "slots": 1000},
    {**CABS, "wait_seconds": (0, 900), "users": 30, "slots": 800, "slot_seconds": 100, "grid": (6, 5)},
    {"users": 10, "slots": 1500, "driver_share": 0.4},
    {"scenario": "augmented-reality"},
    {"users": 120, "grid": (6, 4), "budget": 55, "slots": 400, "constraints": {"late": Deadline(310, 0.01)}},
    {"scenario": "vehicular", "slots": 500},
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--steps", type=int, default=3_000_000)
    args = parser.parse_args()
    scenarios = []
    for map_seed, city in enumerate(CITIES, 1):  # the named scenarios' map, 0, is not among them
        settings = {"slots": 250, "map_seed": map_seed, **city}
        scenarios.append(Scenario.load(settings.pop("scenario", "paper"), **settings))
    trainer = ValueNetTrainer(scenarios, 0, steps=args.steps, episodes=1, any_map=True, learning_rate=6e-3)
    for index in range(trainer.rounds):
        print(trainer.train_round(index), flush=True)
    about = {"command": f"python benchmarks/pretrain_value_net.py --steps {args.steps}"}
    args.out.mkdir(parents=True, exist_ok=True)
    save(args.out, Saved("value-net", {**trainer.settings(), "training": about}, trainer.weights()))


if __name__ == "__main__":
    main()
