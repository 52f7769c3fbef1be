import copy
import multiprocessing
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from reference import Flicker, Wanderers, same

from mec_gym import InputError, MECPlacementVectorEnv, Scenario

ID = "mec_gym:MECPlacement-v0"


def run(envs, steps):
    return [envs.step(np.full(envs.action_space.shape, slot % 3)) for slot in range(steps)]


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "settings",
    [
        {"slots": 70},
        {"slots": 1, "reward": "latency"},
        {"slots": 5, "movement": Wanderers(), "capacity": Flicker(), "reward": lambda outcome: -outcome.cost},
    ],
)
def test_it_returns_what_single_environments_would(mode, settings):
    native = gym.make_vec(ID, 3, scenario="small", autoreset_mode=mode, **settings)
    single = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, scenario="small", **settings)
    assert isinstance(native, MECPlacementVectorEnv)
    assert native.observation_space == single.observation_space
    assert native.action_space == single.action_space
    assert same(native.reset(seed=5), single.reset(seed=5))
    native.action_space.seed(0)
    for slot in range(150):
        actions = native.action_space.sample()
        step = native.step(actions)
        assert same(step, single.step(actions))
        mask = step[3] & (mode is AutoresetMode.DISABLED) | [False, slot == 2, False]
        if mask.any():
            assert same(native.reset(options={"reset_mask": mask}), single.reset(options={"reset_mask": mask}))


def test_threads_do_not_change_the_episodes(monkeypatch):
    monkeypatch.setattr("mec_gym._engine.simulator._USERS_PER_THREAD", 1)
    results = []
    for threads in (1, 2, 3):
        envs = gym.make_vec(ID, 5, slots=140, threads=threads)
        envs.reset(seed=[9, 8, 7, 6, 5])
        run(envs, 10)
        envs.reset(options={"reset_mask": np.arange(5) == 3})
        results.append(run(copy.deepcopy(envs), 210)[::7])
    assert same(results[0], results[1])
    assert same(results[0], results[2])


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_forked_after_a_threaded_step_goes_on_as_the_parent_does():
    envs = gym.make_vec(ID, 16, threads=2)
    envs.reset(seed=0)
    run(envs, 1)
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe()
    child = context.Process(target=lambda: sender.send(run(envs, 140)[-1]), daemon=True)
    child.start()
    assert receiver.poll(120)
    assert same(receiver.recv(), run(envs, 140)[-1])
    child.join()
    assert child.exitcode == 0


@pytest.mark.slow
def test_spawned_workers_give_the_same_episodes():
    native = gym.make_vec(ID, 2, scenario="small")
    spawned = gym.make_vec(ID, 2, "async", {"context": "spawn"}, scenario="small")
    try:
        assert same(native.reset(seed=1), spawned.reset(seed=1))
        assert same(run(native, 3), run(spawned, 3))
    finally:
        spawned.close()


def test_a_bad_action_in_one_city_changes_none():
    envs, twin = (gym.make_vec(ID, 2, scenario="small") for _ in range(2))
    envs.reset(seed=0)
    twin.reset(seed=0)
    for actions, cause in [([[1] * 6, [6] * 6], r"actions\[1, 0\] is 6"), ([1] * 6, r"shape \(2, 6\)")]:
        with pytest.raises(InputError, match=cause):
            envs.step(actions)
    assert same(run(envs, 2), run(twin, 2))


def test_without_autoreset_a_finished_city_asks_for_a_reset():
    envs = gym.make_vec(ID, 2, scenario="small", slots=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    run(envs, 1)
    with pytest.raises(gym.error.ResetNeeded, match="environment 0"):
        run(envs, 1)


def test_a_scenario_with_wrappers_gets_single_environments():
    envs = gym.make_vec(ID, 2, scenario=Scenario.load("small", wrappers=gym.wrappers.FlattenObservation))
    assert envs.reset(seed=0)[0].shape == (2, 56)


def test_it_reports_its_environments_seeds():
    envs = gym.make_vec(ID, 2, scenario="small")
    envs.reset(seed=3)
    assert envs.np_random_seed == (3, 4)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(("typed", "meant"), [("rewrd", "'reward'"), ("thread", "'threads'"), ("seed", "reset")])
def test_a_misspelt_keyword_of_the_environment_gets_the_right_one(make, typed, meant):
    with pytest.raises(InputError, match=meant):
        make(ID, **{typed: 1})
