"""A researcher's own learner, which raises the price of a move for as long as it overspends."""

import gymnasium as gym
import numpy as np

from mec_gym import agents
from mec_gym.eval import run_episode
from mec_gym.train import Trainer


class Priced(agents.Agent):
    def __init__(self, network, price):
        super().__init__(network)
        self.price = price

    def act(self, obs):
        options = self.network.options(obs)
        return (options.compute_delay + options.comm_delay + self.price * options.cost).argmin(axis=1)


class PriceSearch(Trainer):
    def __init__(self, scenarios, seed):
        super().__init__(scenarios, seed)
        self.rounds, self.price = 3, 5.0

    def train_round(self, index):
        env = gym.make("MECPlacement-v0", scenario=self.scenarios[0])
        network = env.unwrapped.network
        cost = run_episode(env, Priced(network, self.price), seed=self.episode_seed(index)).cost
        self.price *= (1 + cost / network.budget) / 2
        return {"steps": network.slots * network.users, "cost": cost}

    def state(self):
        return {"price": np.array(self.price)}

    def restore(self, arrays):
        self.price = float(arrays["price"])

    @staticmethod
    def agent(network, model):
        return Priced(network, float(model.arrays["price"]))
