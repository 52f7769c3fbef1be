import gymnasium as gym
import numpy as np
import pytest

from mec_gym import FIRST_TRAINING_SEED, InputError

pytest.importorskip("stable_baselines3")

from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from mec_gym.train import BatchedVecEnv


class Scored(gym.Wrapper):
    def step(self, action):
        *rest, info = self.env.step(action)
        return *rest, {**info, "metrics": {"twice": 2 * info["cost"]}}


@pytest.mark.parametrize("wrappers", [[], [Scored]])
def test_it_gives_what_single_environments_give_on_training_seeds(wrappers):
    settings = {"scenario": "small", "slots": 3, "wrappers": wrappers}
    ours, theirs = BatchedVecEnv(2, **settings), DummyVecEnv([lambda: gym.make("MECPlacement-v0", **settings)] * 2)
    ours.seed(5)
    theirs.seed(FIRST_TRAINING_SEED + 5)
    np.testing.assert_equal(dict(ours.reset()), dict(theirs.reset()))
    for actions in np.random.default_rng(0).integers(6, size=(7, 2, 6)):
        (obs, *rest), (expected_obs, *expected) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(dict(obs), dict(expected_obs))
        np.testing.assert_equal(rest, expected)


def test_a_monitor_sees_whole_episodes():
    envs = VecMonitor(BatchedVecEnv(2, "small", slots=3, reward="latency"))
    actions = envs.reset()["cell"]
    infos = [envs.step(actions)[3][1] for _ in range(3)]
    assert infos[-1]["episode"]["r"] == pytest.approx(-sum(info["latency"] for info in infos))


def test_attributes_and_wrappers_are_reported_for_each_environment():
    assert [network.users for network in BatchedVecEnv(2, "small").get_attr("network")] == [6, 6]
    assert BatchedVecEnv(2, "small", wrappers=[Scored]).env_is_wrapped(Scored) == [True, True]
    assert BatchedVecEnv(2, "small").env_is_wrapped(Scored) == [False, False]


def test_reset_options_that_differ_by_env_are_refused():
    envs = BatchedVecEnv(2, "small")
    envs.set_options([{"start": 0}, {}])
    with pytest.raises(InputError, match="same reset options"):
        envs.reset()


def test_it_renders_each_environment():
    envs = BatchedVecEnv(2, "small", render_mode="rgb_array")
    envs.reset()
    first, second = envs.get_images()
    assert first.shape[2] == 3
    assert not np.array_equal(first, second)
