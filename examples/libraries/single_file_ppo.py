"""PPO in one file on `UserVectorEnv`, as a learner for `mec-train`. It needs torch alone.

mec-train single_file_ppo.py:PPO    or    python single_file_ppo.py [--quick]
"""

import argparse
from functools import partial

import numpy as np
import torch
from torch import nn

from mec_gym import Scenario
from mec_gym.agents import UserViewAgent
from mec_gym.eval import compare
from mec_gym.train import Trainer, UserVectorEnv

GAMMA, GAE, CLIP, ROLLOUT, EPOCHS, MINIBATCHES = 0.98, 0.4, 0.2, 16, 3, 10
OBSERVATION, ACTION = 26, 6  # their sizes on the action "weights"


def layers(outputs):
    return nn.Sequential(nn.Linear(OBSERVATION, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, outputs))


class ActorCritic(nn.Module):
    def __init__(self):
        super().__init__()
        self.actor, self.critic = layers(ACTION), layers(1)
        self.log_std = nn.Parameter(torch.full((ACTION,), -1.0))

    def forward(self, obs):
        choice = torch.distributions.Normal(self.actor(obs), self.log_std.exp(), validate_args=False)
        return choice, self.critic(obs)[..., 0]

    def load(self, arrays):
        self.load_state_dict({name: torch.tensor(arrays[name]) for name in self.state_dict()})
        return self


class PPO(Trainer):
    """A round plays new episodes for `rollouts` x `ROLLOUT` slots, with an update after each rollout."""

    def __init__(self, scenarios, seed, *, rounds=5, rollouts=20, learning_rate=3e-3, device="cpu"):
        super().__init__(scenarios, seed)
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        self.rounds, self.rollouts, self.learning_rate = rounds, rollouts, learning_rate
        self.envs = UserVectorEnv(list(scenarios), action="weights", cities=2, passes=4)
        self.net, self.tensor = ActorCritic().to(device), partial(torch.as_tensor, device=device)

    def train_round(self, index):
        torch.manual_seed(self.episode_seed(index))
        optimiser = torch.optim.Adam(self.net.parameters(), self.learning_rate * (1 - index / self.rounds))
        obs = self.tensor(self.envs.reset(seed=self.episode_seed(index))[0])
        ended, figures = np.zeros(self.envs.num_envs, bool), []
        for _ in range(self.rollouts):
            samples = []
            for _ in range(ROLLOUT):
                with torch.no_grad():
                    choice, value = self.net(obs)
                action, played = choice.sample(), ~ended  # the step after an episode's end only resets
                following, reward, terminated, truncated, _ = self.envs.step(action.cpu().numpy())
                samples.append(
                    (obs, action, choice.log_prob(action).sum(-1), value, *map(self.tensor, (reward, played)))
                )
                obs, ended = self.tensor(following), terminated | truncated
                figures.append(self.envs.last_slot())
            self.update(optimiser, obs, *map(torch.stack, zip(*samples, strict=True)))
        means = {name: np.mean([slot[name] for slot in figures]) for name in ("latency", "cost", "budget")}
        return {**means, "steps": len(figures) * self.envs.num_envs}

    def update(self, optimiser, last_obs, obs, action, old_log_prob, value, reward, played):
        with torch.no_grad():
            advantage = played * (reward + GAMMA * torch.cat([value[1:], self.net(last_obs)[1][None]]) - value)
        for slot in reversed(range(len(obs) - 1)):
            advantage[slot] += played[slot] * GAMMA * GAE * advantage[slot + 1]
        returns, advantage = (value + advantage)[played], advantage[played]
        advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
        obs, action, old_log_prob = obs[played], action[played], old_log_prob[played]
        for _ in range(EPOCHS):
            for batch in torch.randperm(len(obs)).chunk(MINIBATCHES):
                choice, predicted = self.net(obs[batch])
                ratio = (choice.log_prob(action[batch]).sum(-1) - old_log_prob[batch]).exp()
                gain = torch.min(ratio * advantage[batch], ratio.clamp(1 - CLIP, 1 + CLIP) * advantage[batch])
                optimiser.zero_grad()
                ((predicted - returns[batch]).square() / 2 - gain).mean().backward()
                optimiser.step()

    def state(self):
        return {name: tensor.cpu().numpy() for name, tensor in self.net.state_dict().items()} | self.envs.price_state()

    def restore(self, arrays):
        self.net.load(arrays)
        self.envs.restore_prices(arrays)

    @staticmethod
    def agent(network, model):
        return agent_of(network, ActorCritic().load(model.arrays))


def agent_of(network, net):
    return UserViewAgent(network, lambda obs: net.actor(torch.from_numpy(obs)).detach().numpy(), action="weights")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    quick = parser.parse_args().quick
    scenario = Scenario.load("small", slots=20) if quick else Scenario()
    ppo = PPO([scenario], 0, **({"rounds": 1, "rollouts": 2} if quick else {}))
    for index in range(ppo.rounds):
        ppo.train_round(index)
    agents = {"PPO": partial(agent_of, net=ppo.net), "paper": "best-response:V=auto"}
    print(compare(scenario, agents=agents, seeds=3, jobs=1))


if __name__ == "__main__":
    main()
