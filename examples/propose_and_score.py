"""The LyDROO pattern: an actor proposes placements, network.evaluate picks the best, and the actor learns from it.

    python propose_and_score.py [--seed N] [--episodes N] [--quick]

1. Each user may stay, or move to one of its 9 nearest nodes. A small network turns `network.options` into logits, so no
   weight depends on the map or its size.
2. The agent samples 32 placements, and `network.evaluate` scores them in one call. It does this 8 times per slot,
   redrawing some users of the best placement so far.
3. It plays the placement with the least drift-plus-penalty, so the queue keeps it to the budget.
4. In training, `observe` fits the actor to the winning choices by cross-entropy.

One run trains on 10 episodes of map 0 (80 users, 4 x 4 nodes), and is tested at `V=auto` on seeds 0 to 4 of map 1 (100
users, 5 x 4 nodes), all of 500 slots. Within budget, its latency is 189.4 ± 0.3 s, against 206.9 s for the untrained
actor with the same search, 183.4 s for the reference and 176.3 s for `pace-aware`. The score covers one slot, so even a
perfect actor would be myopic. To look ahead, add a value of the next placement to the score, as `lookahead` does.
"""

import argparse
import copy
from collections import deque
from functools import partial

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import mec_gym
from mec_gym.agents import Agent
from mec_gym.eval import compare, run_episode

TRAINING_CITY = mec_gym.Scenario(map_seed=0, grid=(4, 4), users=80, slots=500)
TEST_CITY = mec_gym.Scenario(map_seed=1, grid=(5, 4), users=100, slots=500)
NEAREST = 9  # a user's choices: to stay, or one of this many nodes around it
ROUNDS, PROPOSALS = 8, 32


def new_actor() -> nn.Module:
    """Gives each (user, choice) a logit. Nothing in it depends on the map, or on how many users and nodes there are."""
    return nn.Sequential(nn.Linear(5, 32), nn.ReLU(), nn.Linear(32, 1), nn.Flatten(-2))


class Proposer(Agent):
    """Samples placements from the actor, and plays the one with the least drift-plus-penalty."""

    def __init__(self, network: mec_gym.Network, actor: nn.Module, V: float) -> None:
        super().__init__(network)
        self.actor, self.V = actor, V
        self.nearest, self.users = network.nearest(NEAREST), np.arange(network.users)

    def act(self, obs: dict) -> np.ndarray:
        nodes = np.column_stack([obs["placement"], self.nearest[obs["cell"]]])
        self.features = self.describe(obs, nodes)
        with torch.no_grad():
            cumulative = self.actor(self.features).softmax(-1).cumsum(-1).numpy()[:, :-1]
        # evaluate() weighs the queue against the scenario's V, so scaling the queue scores at this agent's own.
        scored = {**obs, "queue": obs["queue"] * self.network.V / self.V}
        # Each round starts from the best so far and redraws a share of the users: none in the first proposal, all in
        # the last.
        shares = np.r_[0, np.geomspace(0.03, 1, PROPOSALS - 1)][:, None]
        self.best = np.zeros(len(self.users), np.int64)
        for _ in range(ROUNDS):
            proposals = np.tile(self.best, (PROPOSALS, 1))
            rows, users = np.nonzero(self.rng.random(proposals.shape) < shares)
            proposals[rows, users] = (cumulative[users] < self.rng.random((len(users), 1))).sum(-1)
            outcomes = self.network.evaluate(scored, nodes[self.users, proposals])
            self.best = proposals[outcomes.drift_plus_penalty.argmin()]
        return nodes[self.users, self.best]

    def describe(self, obs: dict, nodes: np.ndarray) -> torch.Tensor:
        """What each choice would change, against staying, in minutes; and whether it is to stay."""
        options = self.network.options(obs, nodes)
        terms = [options.compute_delay, options.comm_delay, options.crowding, options.cost * obs["queue"][0] / self.V]
        columns = [(term - term[:, :1]) / 60 for term in terms]
        return torch.tensor(np.stack([*columns, nodes == nodes[:, :1]], axis=-1), dtype=torch.float32)


class Learner(Proposer):
    """Also trains the actor to give the choices that won."""

    def __init__(self, network: mec_gym.Network, actor: nn.Module, V: float) -> None:
        super().__init__(network, actor, V)
        self.memory = deque(maxlen=256)
        self.optimiser = torch.optim.Adam(actor.parameters(), lr=1e-2)

    def observe(self, obs: dict, action: np.ndarray, reward: float, next_obs: dict, info: dict) -> None:
        self.memory.append((self.features, torch.from_numpy(self.best)))
        if next_obs["slot"][0] % 4 == 0:
            batch = [self.memory[index] for index in self.rng.integers(len(self.memory), size=8)]
            features, winners = map(torch.cat, zip(*batch, strict=True))
            self.optimiser.zero_grad()
            # Smoothing keeps every choice possible: an actor that learns from its own proposals would stop exploring.
            nn.functional.cross_entropy(self.actor(features), winners, label_smoothing=0.02).backward()
            self.optimiser.step()


def train(actor: nn.Module, scenario: mec_gym.Scenario, seed: int, episodes: int) -> None:
    env = gym.make("MECPlacement-v0", scenario=scenario)
    learner = Learner(env.unwrapped.network, actor, V=6.0)
    for index in range(episodes):
        episode = run_episode(env, learner, seed=mec_gym.FIRST_TRAINING_SEED + 2**16 * (seed + 1) + index)
        print(f"episode {index:2}  latency {episode.latency:6.1f}  cost {episode.cost:5.1f} of {episode.budget:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="which training run: 0, 1, 2...")
    parser.add_argument("--episodes", type=int, default=10)
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    args = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(args.seed)
    shorter = {"slots": 8} if args.quick else {}

    actor = new_actor()
    untrained = copy.deepcopy(actor)
    train(actor, TRAINING_CITY.replace(**shorter), args.seed, 1 if args.quick else args.episodes)
    agents = {
        "trained actor": partial(Proposer, actor=actor, V="auto"),
        "untrained actor": partial(Proposer, actor=untrained, V="auto"),
        **{name: name for name in ("best-response:V=auto", "pace-aware:V=auto")},
    }
    results = compare(TEST_CITY.replace(**shorter), agents=agents, seeds=1 if args.quick else 5, jobs=1)
    print(results.summary[["label", "latency", "latency_ci", "cost", "budget", "status"]].round(1).to_string())


if __name__ == "__main__":
    main()
