"""Your own features and network: attention over a user's candidates, which gives each its value on the action "costs".

    python attention_on_costs.py [--quick]

A Gymnasium vector wrapper makes the features, and Stable-Baselines3's PPO trains the network. The saved model holds
both, so it goes into the table like any other. It is not tuned: on seeds 0 to 2, one run has a latency of 220.5 s,
against 231.6 s for the paper's controller.
"""

import argparse

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import VectorObservationWrapper
from gymnasium.vector.utils import batch_space
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from mec_gym import Scenario
from mec_gym.eval import compare
from mec_gym.train import UserVectorEnv, UserView

CANDIDATES, HIDDEN, OWN = 13, 24, len(UserVectorEnv.OWN_STATE)
FEATURES = OWN + len(UserVectorEnv.TERMS) + 1


class ByCandidate(VectorObservationWrapper):
    """For each candidate: the user's own state, the row's features, and how many users are in the node's cell."""

    def __init__(self, env):
        super().__init__(env)
        self.single_observation_space = spaces.Box(-5, 5, (*env.single_action_space.shape, FEATURES), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def observations(self, rows):
        env = self.unwrapped
        own, features = env.split(rows)
        features = features.transpose(0, 2, 1)
        cities, crowds = env.city_observations, []
        for city, nodes in zip(cities, np.split(env.candidates, len(cities)), strict=True):
            crowds.append(np.log1p(np.bincount(city["cell"], city["active"], len(city["capacity"])))[nodes] - 1)
        parts = own[:, None].repeat(features.shape[1], 1), features - features[:, :1], np.vstack(crowds)[..., None]
        return np.concatenate(parts, axis=-1, dtype=np.float32).clip(-5, 5)


class Attention(nn.Module):
    """Treats all candidates alike. The user attends to them, and what it gathers sets how it weighs their features."""

    latent_dim_vf = HIDDEN

    def __init__(self, candidates):
        super().__init__()
        self.latent_dim_pi = candidates
        self.embed, self.attend = nn.Sequential(nn.Linear(FEATURES, HIDDEN), nn.ReLU()), nn.Linear(HIDDEN, 1)
        self.weigh = nn.Sequential(nn.Linear(HIDDEN, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, FEATURES - OWN))
        for part in self.weigh[-1].parameters():
            nn.init.zeros_(part)  # begin as the greedy rule
        self.critic = nn.Sequential(nn.Linear(2 * FEATURES, 64), nn.ReLU(), nn.Linear(64, HIDDEN), nn.ReLU())

    def forward_actor(self, flat):
        features = flat.view(len(flat), -1, FEATURES)
        embedded = self.embed(features)
        gathered = (self.attend(embedded).softmax(dim=1) * embedded).sum(dim=1)
        return (features[..., OWN:] * self.weigh(gathered)[:, None]).sum(dim=-1)

    def forward_critic(self, flat):
        return self.critic(flat[:, : 2 * FEATURES])

    def forward(self, flat):
        return self.forward_actor(flat), self.forward_critic(flat)


class AttentionPolicy(ActorCriticPolicy):
    def __init__(self, *args, **keywords):
        super().__init__(*args, log_std_init=-0.7, ortho_init=False, **keywords)
        self.action_net = nn.Identity()  # SB3's own last layer would tell the candidates apart by their order

    def _build_mlp_extractor(self):
        self.mlp_extractor = Attention(*self.action_space.shape)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    quick = parser.parse_args().quick
    torch.set_num_threads(1)
    scenario = Scenario(slots=10) if quick else Scenario()
    view = UserView(scenario, action="costs", candidates=CANDIDATES, user_wrappers=[ByCandidate], cities=2, passes=4)
    settings = {"n_steps": 16, "batch_size": 1008, "n_epochs": 2, "gamma": 0.98, "gae_lambda": 0.4, "seed": 0}
    model = PPO(AttentionPolicy, view, learning_rate=lambda left: 2e-3 * left, **settings)
    model.learn(16 * view.num_envs if quick else 1_000_000).save("attention.zip")
    print(compare(scenario, agents=["attention.zip", "best-response:V=auto"], seeds=1 if quick else 3, jobs=1))


if __name__ == "__main__":
    main()
