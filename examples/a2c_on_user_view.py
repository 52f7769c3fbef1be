"""Stable-Baselines3's A2C, unmodified, on the per-user view, judged beside the paper's controller.

    python a2c_on_user_view.py [--quick]

On seeds 0 and 1 of the paper's scenario, one run has a latency of 226.3 s at a cost of 202.1. That is 2.3% ahead of the
reference, but behind `pace-aware` and `ppo`: a plain MLP must learn about each candidate node separately, while `ppo`'s
network treats them all alike.
"""

import argparse

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import A2C

from mec_gym import Scenario
from mec_gym.agents import UserViewAgent
from mec_gym.eval import make_agent, run_episode
from mec_gym.train import UserView

CANDIDATES = 10  # a plain MLP has to learn about each candidate separately, so it does better with fewer


def train(scenario, steps):
    """Return the learned policy, as a function from rows to candidates."""
    view = UserView(scenario, cities=2, candidates=CANDIDATES, passes=1)
    model = A2C(
        "MlpPolicy",
        view,
        n_steps=4,
        gamma=0.8,
        gae_lambda=0.7,
        learning_rate=lambda share_left: 3e-3 * share_left,
        ent_coef=0.02,
        normalize_advantage=True,
        policy_kwargs={"activation_fn": torch.nn.ReLU},
        seed=0,
        device="cpu",
    )

    def policy(rows):
        return model.predict(rows, deterministic=True)[0]

    view.policy = policy  # users plan in turn while they learn, as they will when they act
    model.learn(steps)
    return policy


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    quick = parser.parse_args().quick
    torch.set_num_threads(1)
    scenario = Scenario.load("small", slots=20) if quick else Scenario()
    policy = train(scenario, 500 if quick else 1_500_000)

    env = gym.make("MECPlacement-v0", scenario=scenario)
    network = env.unwrapped.network
    entrants = {"A2C": UserViewAgent(network, policy, candidates=CANDIDATES, passes=2)}
    entrants |= {spec: make_agent(spec, env) for spec in ("gk", "best-response:V=auto")}
    for name, agent in entrants.items():
        episodes = [run_episode(env, agent, seed=seed) for seed in range(1 if quick else 2)]
        latency, cost = np.mean([(episode.latency, episode.cost) for episode in episodes], axis=0)
        print(f"{name:22} latency {latency:6.1f} s   cost {cost:6.1f} of {network.budget:.1f}")


if __name__ == "__main__":
    main()
