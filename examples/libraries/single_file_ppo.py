"""PPO in one file on `gym.make_vec`, as a learner for `mec-train`. One network scores each user's candidate nodes.

mec-train single_file_ppo.py:PPO --scenario small    or    python single_file_ppo.py [--quick]
"""

import argparse
from functools import partial

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import mec_gym
from mec_gym.agents import PolicyAgent
from mec_gym.eval import compare
from mec_gym.train import Trainer
from mec_gym.wrappers import GraphObservation, NearestNodesAction

NEAREST, GAMMA, GAE, CLIP, EPOCHS, MINIBATCHES = 5, 0.5, 0.5, 0.2, 4, 4
WRAPPERS = [partial(NearestNodesAction, k=NEAREST), GraphObservation]


def features(network, obs):
    """Return (envs, users, candidates, 7) from a batch of observations."""
    cell, placement = obs["cell"][..., None], obs["placement"][..., None]
    nodes = np.concatenate([placement, network.nearest(NEAREST)[obs["cell"]]], axis=-1)
    node = obs["node_features"][np.arange(len(nodes))[:, None, None], nodes]
    price, demand = obs["city_features"][:, :1, None], obs["user_features"][..., 6:7]
    hops, cost = network.hops[cell, nodes], network.cost_table[placement, nodes]
    columns = np.broadcast_arrays(hops, cost, nodes == placement, node[..., 2], node[..., 4], price, demand)
    return torch.from_numpy(np.stack(columns, axis=-1, dtype=np.float32))


class ActorCritic(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(7, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 2))

    def forward(self, x):
        logits, values = self.layers(x).unbind(-1)
        return torch.distributions.Categorical(logits=logits, validate_args=False), values.mean(-1)

    def load(self, arrays):
        self.load_state_dict({name: torch.tensor(arrays[name]) for name in self.state_dict()})
        return self


class PPO(Trainer):
    """A round is one episode in each environment, with an update after every `rollout` slots."""

    def __init__(self, scenarios, seed, *, rounds=6, num_envs=16, rollout=20, learning_rate=3e-3):
        super().__init__(scenarios, seed)
        self.rounds, self.rollout, self.learning_rate = rounds, rollout, learning_rate
        scenario = scenarios[0].replace(wrappers=[*scenarios[0].wrappers, *WRAPPERS])
        self.envs = gym.make_vec("MECPlacement-v0", num_envs, scenario=scenario, threads=1)
        self.network = self.envs.unwrapped.network
        torch.manual_seed(seed)
        self.net = ActorCritic()

    def train_round(self, index):
        torch.manual_seed(self.episode_seed(index))
        optimiser = torch.optim.Adam(self.net.parameters(), self.learning_rate * (1 - index / self.rounds))
        network, samples, figures = self.network, [], []
        obs, _ = self.envs.reset(seed=self.episode_seed(index))
        x = features(network, obs)
        for slot in range(1, network.slots + 1):
            with torch.no_grad():
                choice, value = self.net(x)
            action, price = choice.sample(), obs["queue"] / network.V
            obs, _, _, _, info = self.envs.step(action.numpy())
            own_cost = x[..., 1].gather(-1, action[..., None])[..., 0].numpy()
            reward = torch.from_numpy(-(info["user_latency"] + price * own_cost) / 100).float()
            samples.append((x, action, choice.log_prob(action), value, reward))
            figures.append((info["latency"].mean(), info["cost"].mean()))
            x = features(network, obs)
            if slot % self.rollout == 0 or slot == network.slots:
                self.update(optimiser, x, *map(torch.stack, zip(*samples, strict=True)))
                samples = []
        latency, cost = np.mean(figures, axis=0)
        return {"steps": network.slots * action.numel(), "latency": latency, "cost": cost, "budget": network.budget}

    def update(self, optimiser, last_x, x, action, old_log_prob, value, reward):
        with torch.no_grad():
            advantage = reward + GAMMA * torch.cat([value[1:], self.net(last_x)[1][None]]) - value
        for slot in reversed(range(len(x) - 1)):
            advantage[slot] += GAMMA * GAE * advantage[slot + 1]
        returns, advantage = value + advantage, (advantage - advantage.mean()) / (advantage.std() + 1e-8)
        for _ in range(EPOCHS):
            for slots in torch.randperm(len(x)).chunk(MINIBATCHES):
                choice, predicted = self.net(x[slots])
                ratio = (choice.log_prob(action[slots]) - old_log_prob[slots]).exp()
                gain = torch.min(ratio * advantage[slots], ratio.clamp(1 - CLIP, 1 + CLIP) * advantage[slots])
                optimiser.zero_grad()
                ((predicted - returns[slots]).square() / 2 - gain - 0.01 * choice.entropy()).mean().backward()
                optimiser.step()

    def state(self):
        return {name: tensor.numpy() for name, tensor in self.net.state_dict().items()}

    def restore(self, arrays):
        self.net.load(arrays)

    @staticmethod
    def agent(network, model):
        return greedy_agent(network, ActorCritic().load(model.arrays))


def greedy_agent(network, net):
    def policy(obs):
        return net(features(network, {key: values[None] for key, values in obs.items()}))[0].mode[0].numpy()

    return PolicyAgent(network, policy, WRAPPERS)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    quick = parser.parse_args().quick
    torch.set_num_threads(1)
    scenario = mec_gym.Scenario.load("small", slots=20 if quick else 200, V=0.5)  # a small V keeps to the budget
    ppo = PPO([scenario], 0, rounds=1 if quick else 6)
    for index in range(ppo.rounds):
        ppo.train_round(index)
    agents = {"PPO": partial(greedy_agent, net=ppo.net), "best-response:V=auto": "best-response:V=auto"}
    results = compare(scenario, agents=agents, jobs=1)
    print(results)

    # The harness scores the policy as the vector environment does, whose first environment plays seed 0.
    (obs, _), latencies = ppo.envs.reset(seed=0), []
    for _ in range(scenario.slots):
        obs, _, _, _, info = ppo.envs.step(ppo.net(features(ppo.network, obs))[0].mode.numpy())
        latencies.append(info["latency"][0])
    own, harness = np.mean(latencies), results.episodes.query("label == 'PPO' and seed == 0")["latency"].item()
    print(f"Latency on seed 0: {own:.3f} s in the vector environment, {harness:.3f} s in the harness")
    assert abs(own - harness) < 1e-5 * harness


if __name__ == "__main__":
    main()
