"""TorchRL's PPO on `UserVectorEnv`: one actor and one critic for all users.

pip install torchrl; python torchrl_ppo.py [--quick]
"""

import argparse
from functools import partial

import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from mec_gym import Scenario
from mec_gym.agents import UserViewAgent
from mec_gym.eval import compare
from mec_gym.train import UserVectorEnv

ROLLOUT, EPOCHS, MINIBATCHES = 16, 3, 10


def train(scenario, rollouts=100, seed=0):
    """Return what builds the agent."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    users = UserVectorEnv(scenario, action="weights", cities=2, passes=4, autoreset_mode="Disabled")
    env = GymWrapper(users)
    env.set_seed(seed)
    (inputs,), (outputs,) = users.single_observation_space.shape, users.single_action_space.shape
    mean, value = (MLP(inputs, size, num_cells=[64, 64], activation_class=torch.nn.ReLU) for size in (outputs, 1))
    with_noise = torch.nn.Sequential(mean, AddStateIndependentNormalScale(outputs, init_value=-1.0))
    actor = ProbabilisticActor(
        TensorDictModule(with_noise, ["observation"], ["loc", "scale"]),
        in_keys=["loc", "scale"],
        distribution_class=IndependentNormal,
        return_log_prob=True,
    )
    critic = ValueOperator(value)
    advantage = GAE(gamma=0.98, lmbda=0.4, value_network=critic, average_gae=True)
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
    optimiser = torch.optim.Adam(loss.parameters(), 3e-3)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, rollouts)
    frames = ROLLOUT * users.num_envs
    sizes = {"frames_per_batch": frames, "total_frames": rollouts * frames}
    for rollout in Collector(env, actor, auto_register_policy_transforms=False, **sizes):
        with torch.no_grad():
            samples = advantage(rollout).reshape(-1)
        for _ in range(EPOCHS):
            for batch in torch.randperm(frames).chunk(MINIBATCHES):
                terms = loss(samples[batch])
                optimiser.zero_grad()
                (terms["loss_objective"] + terms["loss_critic"]).backward()
                optimiser.step()
        schedule.step()
    return partial(UserViewAgent, policy=lambda obs: mean(torch.from_numpy(obs)).detach().numpy(), action="weights")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    quick = parser.parse_args().quick
    scenario = Scenario.load("small", slots=20) if quick else Scenario()
    agents = {"PPO": train(scenario, 2) if quick else train(scenario), "paper": "best-response:V=auto"}
    print(compare(scenario, agents=agents, seeds=3, jobs=1))


if __name__ == "__main__":
    main()
