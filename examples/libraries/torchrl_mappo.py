"""TorchRL's MAPPO on the multi-agent game: one actor for all users, and a critic that sees them all.

pip install torchrl; python torchrl_mappo.py [--quick]
"""

import argparse
from functools import partial

import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import ExplorationType, PettingZooWrapper, RewardScaling, TransformedEnv, set_exploration_type
from torchrl.modules import MLP, MultiAgentMLP, ProbabilisticActor
from torchrl.objectives.multiagent import MAPPOLoss

import mec_gym
from mec_gym.agents import PerUserAgent
from mec_gym.eval import compare

NEAREST = 5
OBS, ACTION, REWARD = ("user", "observation"), ("user", "action"), ("user", "reward")


def make_env(scenario, seed):
    env = PettingZooWrapper(mec_gym.parallel_env(scenario, nearest=NEAREST, reward="difference"))
    env.reset(seed=seed)  # later episodes follow from this one
    return env


def train(scenario, batches):
    torch.manual_seed(0)
    env = make_env(scenario, mec_gym.FIRST_TRAINING_SEED)
    users, features = env.observation_spec[OBS].shape
    net = MLP(features, NEAREST + 1, num_cells=[64, 64])
    actor = ProbabilisticActor(
        TensorDictModule(net, [OBS], [("user", "logits")]),
        in_keys={"logits": ("user", "logits")},
        out_keys=[ACTION],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    critic = MultiAgentMLP(features, 1, users, centralized=True, share_params=True, num_cells=[64, 64])
    loss = MAPPOLoss(actor, TensorDictModule(critic, [OBS], [("user", "value")]))
    loss.set_keys(action=ACTION, reward=REWARD, value=("user", "value"))
    loss.set_keys(done=("user", "done"), terminated=("user", "terminated"))
    loss.make_value_estimator(gamma=0.5, lmbda=0.5)  # the price in the reward already stands for the future
    optimiser = torch.optim.Adam(loss.parameters(), 3e-3)
    scaled = TransformedEnv(env, RewardScaling(0.0, 0.01, in_keys=[REWARD]))
    for batch in Collector(scaled, actor, frames_per_batch=scenario.slots, total_frames=batches * scenario.slots):
        with torch.no_grad():
            loss.value_estimator(batch)
        for _ in range(8):
            terms = loss(batch)
            optimiser.zero_grad()
            (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
            optimiser.step()
    return actor, net


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    quick = parser.parse_args().quick
    torch.set_num_threads(1)
    scenario = mec_gym.Scenario.load("small", slots=20 if quick else 200, V=0.5)  # a small V keeps to the budget
    actor, net = train(scenario, 2 if quick else 60)

    def policy(rows):
        return net(torch.from_numpy(rows)).argmax(dim=1).numpy()

    mappo = partial(PerUserAgent, policy=policy, nearest=NEAREST, batched=True)
    results = compare(scenario, agents={"MAPPO": mappo, "best-response:V=auto": "best-response:V=auto"}, jobs=1)
    print(results)

    # The harness scores the policy as TorchRL's own rollout does.
    env = make_env(scenario, 0)
    with set_exploration_type(ExplorationType.MODE), torch.no_grad():
        rollout = env.rollout(scenario.slots, actor, auto_reset=False, tensordict=env.reset(seed=0))
    own = rollout["next", "user", "info", "team_latency"].mean().item()
    harness = results.episodes.query("label == 'MAPPO' and seed == 0")["latency"].item()
    print(f"Latency on seed 0: {own:.3f} s in TorchRL, {harness:.3f} s in the harness")
    assert abs(own - harness) < 1e-5 * harness


if __name__ == "__main__":
    main()
