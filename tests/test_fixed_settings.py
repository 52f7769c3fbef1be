"""An environment's settings cannot change once it is built, and every way of trying says so."""

import gymnasium as gym
import pytest

import mec_gym
from mec_gym import InputError, MECPlacementEnv, Scenario, train, wrappers

SMALL = Scenario.load("small", slots=5)
NOISY = SMALL.replace(wrappers=[wrappers.NoisyPositions])
CHANGES = {"budget": 0.5, "users": 9, "reward": "latency", "scenario": SMALL.replace(budget=0.5), "network": None}
each_change = pytest.mark.parametrize(("name", "value"), CHANGES.items(), ids=CHANGES)


def refused(name):
    return pytest.raises(InputError, match=f"'{name}' cannot be changed.*new environment")


@each_change
@pytest.mark.parametrize("scenario", [SMALL, NOISY], ids=["bare", "wrapped"])
def test_assigning_a_setting_is_refused(scenario, name, value):
    single, batch = (
        gym.make("MECPlacement-v0", scenario=scenario),
        gym.make_vec("MECPlacement-v0", 2, scenario=scenario),
    )
    for env in single, batch, mec_gym.parallel_env(scenario), mec_gym.vector_game(2, scenario):
        with refused(name):
            setattr(env, name, value)
    assert single.unwrapped.scenario == batch.unwrapped.scenario == scenario


@each_change
@pytest.mark.parametrize("scenario", [SMALL, NOISY], ids=["bare", "wrapped"])
def test_gymnasiums_setters_are_refused_beneath_any_wrapper(scenario, name, value):
    with refused(name):
        gym.make("MECPlacement-v0", scenario=scenario, max_episode_steps=3).set_wrapper_attr(name, value)
    for mode in ("sync", "vector_entry_point"):
        with refused(name):
            gym.make_vec("MECPlacement-v0", 2, mode, scenario=scenario).set_attr(name, value)


@each_change
def test_stable_baselines_setter_is_refused(name, value):
    pytest.importorskip("stable_baselines3")
    for scenario in SMALL, NOISY, SMALL.replace(wrappers=[gym.wrappers.RecordEpisodeStatistics]):
        for envs in train.BatchedVecEnv(2, scenario), train.UserView(scenario):
            with refused(name):
                envs.set_attr(name, value)
            with refused(name):
                setattr(envs, name, value)


def test_a_wrappers_argument_is_refused():
    with refused("metres"):
        gym.make("MECPlacement-v0", scenario=NOISY, max_episode_steps=3).set_wrapper_attr("metres", 5)
    with refused("metres"):
        gym.make_vec("MECPlacement-v0", 2, scenario=NOISY).set_attr("metres", 5)


def test_a_researchers_own_attributes_can_change():
    class OwnEnv(MECPlacementEnv):
        pass

    class OwnWrapper(gym.Wrapper):
        budget = 1.0

    env, batch = OwnEnv(SMALL), gym.make_vec("MECPlacement-v0", 2, scenario=NOISY)
    env.budget = 2.0
    stack = wrappers.HardBudget(OwnWrapper(MECPlacementEnv(SMALL)))
    stack.set_wrapper_attr("budget", 3.0)
    batch.set_attr("label", ["a", "b"])
    assert (env.budget, stack.env.budget, batch.get_attr("label")) == (2.0, 3.0, ("a", "b"))
