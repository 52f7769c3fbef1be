"""Stable-Baselines3's PPO and DQN, unmodified, as learners for `mec-train`. Copy it to make an entry for the suite.

    mec-train stock_sb3.py:StockPPO --suite v2    or    python stock_sb3.py [--quick]

A checkpoint holds the weights and the prices, but no replay buffer or moments of Adam, so a run that is resumed ends on
other weights than one that is not.
"""

import argparse
import math
from functools import partial
from types import SimpleNamespace

import pandas as pd
import torch
from stable_baselines3 import DQN, PPO

from mec_gym import Scenario
from mec_gym.agents import BudgetPrice, UserViewAgent
from mec_gym.eval import compare
from mec_gym.train import Trainer, UserVectorEnv, UserView

USERS_AT_ONCE = 600  # two cities of the paper's size


class StockPPO(Trainer):
    """To try an idea, change `build`, or put your own `action` and `user_wrappers` into `VIEW`."""

    VIEW = {"action": "weights"}  # noqa: RUF012
    rounds = 5

    def __init__(self, scenarios, seed, *, steps=2_000_000, device="cpu", **params):
        super().__init__(scenarios, seed)
        torch.set_num_threads(1)  # more would only slow so small a network
        cities = math.ceil(USERS_AT_ONCE / UserVectorEnv(list(scenarios)).num_envs)
        self.steps, self.view = steps, UserView(list(scenarios), cities=cities, passes=4, **self.VIEW)
        self.model = self.build(self.view, seed=seed, device=device, **params)

    @staticmethod
    def build(view, learning_rate=3e-3, gamma=0.98, **more):
        return PPO(
            "MlpPolicy",
            view,
            n_steps=16,  # slots, each of which gives a sample for every user
            batch_size=max(16 * view.num_envs // 10, 2),
            n_epochs=3,
            gamma=gamma,
            gae_lambda=0.4,
            learning_rate=lambda left: learning_rate * left,
            policy_kwargs={"log_std_init": -1, "activation_fn": torch.nn.ReLU},
            **more,
        )

    def train_round(self, index):
        """Play new episodes for a share of the steps. SB3's schedules run over all the rounds."""
        model, slots = self.model, []
        first, last = (self.steps * done // self.rounds for done in (index, index + 1))

        def on_step(*_):
            slots.append(self.view.last_slot())
            return model.num_timesteps <= last

        model.set_env(self.view)
        model.set_random_seed(self.episode_seed(index) % (2**32 - 1))
        model.num_timesteps = first
        model.learn(self.steps - first, on_step, log_interval=None, reset_num_timesteps=False)
        return {**pd.DataFrame(slots).mean(), "steps": model.num_timesteps - first}

    def weights(self):
        return {name: tensor.cpu().numpy() for name, tensor in self.model.policy.state_dict().items()}

    def state(self):
        return self.weights() | self.view.envs.unwrapped.price_state()

    def restore(self, arrays):
        load(self.model.policy, arrays)
        self.view.envs.unwrapped.restore_prices(arrays)

    @classmethod
    def agent(cls, network, model):
        policy = load(cls.build(UserView(users=10, **cls.VIEW), device="cpu").policy, model.arrays)
        aim = BudgetPrice.FULL_AIM  # just under the 1.01 times each limit that the ranking allows
        return UserViewAgent(network, lambda obs: policy.predict(obs, deterministic=True)[0], aim=aim, **cls.VIEW)


class StockDQN(StockPPO):
    """The same with DQN, which chooses from a menu of weights."""

    VIEW = {"action": "menu"}  # noqa: RUF012

    @staticmethod
    def build(view, learning_rate=1e-3, gamma=0.9, **more):
        return DQN(
            "MlpPolicy",
            view,
            buffer_size=200_000,
            learning_starts=10_000,
            batch_size=512,
            train_freq=1,
            gradient_steps=4,
            gamma=gamma,
            target_update_interval=20_000,
            exploration_fraction=0.3,
            exploration_final_eps=0.1,
            learning_rate=lambda left: learning_rate * left,
            **more,
        )


def load(policy, arrays):
    policy.load_state_dict({name: torch.tensor(arrays[name]) for name in policy.state_dict()})
    return policy


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    quick = parser.parse_args().quick
    scenario, agents = Scenario(slots=10) if quick else Scenario(), {"paper": "best-response:V=auto"}
    for learner in (StockPPO, StockDQN):
        trainer = learner([scenario], 0, **({"steps": 15_000} if quick else {}))
        for index in range(trainer.rounds):
            trainer.train_round(index)
        agents[learner.__name__] = partial(learner.agent, model=SimpleNamespace(arrays=trainer.weights()))
    print(compare(scenario, agents=agents, seeds=1 if quick else 3, jobs=1))


if __name__ == "__main__":
    main()
