"""A changed model: nodes that fail, and a long-term limit on energy. What does each joule saved cost in latency?

python energy_and_failures.py [--quick]
"""

import argparse

import numpy as np

import mec_gym
from mec_gym.constraints import Budget
from mec_gym.eval import compare
from mec_gym.parts import Block
from mec_gym.terms import Energy


class NodeFailures:
    """A capacity model. In each episode some nodes are flaky: they fail often, and are then down until repaired."""

    def __init__(self, flaky_share: float = 0.3, failure: float = 0.25, repair: float = 0.5) -> None:
        self.flaky_share, self.failure, self.repair = flaky_share, failure, repair

    def reset(self, network: mec_gym.Network, rng: np.random.Generator) -> None:
        self.rng, self.nominal = rng, network.capacity
        self.risk = np.where(rng.random(network.nodes) < self.flaky_share, self.failure, self.failure / 100)
        self.down = np.zeros(network.nodes, dtype=bool)

    def fill(self, block: Block) -> None:
        for row, draws in enumerate(self.rng.random(block.capacity.shape)):
            self.down = np.where(self.down, draws >= self.repair, draws < self.risk)
            block.capacity[row] = self.nominal * np.where(self.down, 0.05, 1.0)  # capacity stays above 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    quick = parser.parse_args().quick

    # Every second node is old, and takes four times the energy. Without a limit, a slot takes about 500 kJ.
    energy = Energy(joules_per_gigacycle=np.resize([1.0, 4.0], 63))
    for joules in (450e3,) if quick else (480e3, 450e3, 420e3):
        constraints = {"energy": Budget(energy, limit=joules)}
        scenario = mec_gym.Scenario(capacity=NodeFailures(), constraints=constraints, slots=20 if quick else 2000)
        # gk knows nothing of the limit, breaks it, and is not ranked.
        print(compare(scenario, agents=["best-response:V=auto", "lookahead", "gk"], seeds=1 if quick else 3, jobs=1))


if __name__ == "__main__":
    main()
