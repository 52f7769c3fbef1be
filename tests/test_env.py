import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import FlattenObservation, RecordEpisodeStatistics
from reference import Wanderers, make, same

from mec_gym import InputError

WORLD = ("x", "y", "cell", "demand", "delay_factor", "cost_factor", "active", "capacity")


def play(env, steps):
    return [env.step(np.full(env.action_space.shape, slot % 2)) for slot in range(steps)]


@pytest.mark.parametrize("settings", [{}, {"scenario": "small"}, {"users": 1, "grid": (1, 1), "delay_factor": 1}])
def test_gymnasiums_checker_passes_without_a_warning(settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(**settings).unwrapped)


def test_every_box_is_flat_finite_and_has_room():
    for box in make(users=1, grid=(1, 1), slots=1, cost_factor=0, delay_factor=1).observation_space.values():
        assert len(box.shape) == 1
        assert box.is_bounded()
        assert (box.low < box.high).all()


def test_the_draws_are_uniform_on_the_papers_ranges_and_independent():
    env = make(slots=200)
    env.reset(seed=0)
    seen = [step[0] for step in play(env, 200)]
    assert all(obs in env.observation_space for obs in seen)
    ranges = {"demand": (475.2, 792), "delay_factor": (1, 1.35), "cost_factor": (1, 1.35)}
    draws = [(np.array([obs[key] for obs in seen]) - low) / (high - low) for key, (low, high) in ranges.items()]
    for drawn in draws:
        assert np.quantile(drawn, [0, 0.25, 0.5, 1]) == pytest.approx([0, 0.25, 0.5, 1], abs=0.01)
    shifted = [drawn[lag : lag + 100].ravel() for drawn in draws for lag in (0, 1, 64)]
    assert np.corrcoef(shifted) == pytest.approx(np.eye(9), abs=0.03)


def test_a_seed_fixes_the_episode_whatever_the_actions():
    first, second = make(scenario="small"), make(scenario="small")
    second.reset(seed=9)
    play(second, 70)
    first.reset(seed=3)
    obs, _ = second.reset(seed=3)
    for step in play(first, 200):
        obs = second.step(obs["cell"])[0]
        assert all(np.array_equal(obs[key], step[0][key]) for key in WORLD)
    assert not np.array_equal(first.reset(seed=4)[0]["x"], first.reset(seed=3)[0]["x"])


def test_a_shorter_episode_is_the_start_of_a_longer_one():
    short, long = make(scenario="small", slots=64), make(scenario="small")
    short.reset(seed=0)
    long.reset(seed=0)
    assert same([step[0] for step in play(short, 64)], [step[0] for step in play(long, 64)])


def test_two_environments_share_nothing():
    part = Wanderers()
    alone, first, second = (make(scenario="small", movement=part) for _ in range(3))
    alone.reset(seed=0)
    expected = play(alone, 150)
    first.reset(seed=0)
    second.reset(seed=1)
    for slot in range(150):
        second.step(second.action_space.sample())
        assert same(first.step(np.full(6, slot % 2)), expected[slot])
    assert not hasattr(part, "rng")


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("settings", [{"scenario": "small"}, {"users": 1200, "slots": 200, "threads": 2}])
def test_a_copy_continues_identically_into_the_next_episode(clone, settings):
    env = make(**settings)
    env.reset(seed=0)
    play(env, 65)
    twin = clone(env)
    assert same(play(twin, 135), play(env, 135))
    assert same(twin.reset(), env.reset())


def test_returned_arrays_are_the_callers_own_and_hold_no_future():
    env, twin = make(scenario="small"), make(scenario="small")
    env.reset(seed=0)
    twin.reset(seed=0)
    kept = play(env, 2)
    snapshot = copy.deepcopy(kept)
    for array in env.step(np.zeros(6, int))[0].values():
        assert (array if array.base is None else array.base).size <= 5 * 6
        array[:] = 99
    play(twin, 3)
    assert same(play(env, 190), play(twin, 190))
    assert same(kept, snapshot)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ([0] * 5, r"shape \(6,\)"),
        ([[0] * 6], "shape"),
        ([0, 0, 0.5, 0, 0, 0], "0.5"),
        ([np.nan] * 6, "nan"),
        ([1, 1, 1, 1, 1, 6], r"action\[5\] is 6"),
        ([1, -1, 1, 1, 1, 1], r"action\[1\] is -1"),
        (np.full(6, 2**32 + 1), "4294967297"),
        ([True] * 6, "bool"),
        (["a"] * 6, "whole numbers"),
        ([[0], [0, 1]], "array of node indexes"),
        (None, "whole numbers"),
    ],
)
def test_a_bad_action_is_refused_and_leaves_the_state_as_it_was(action, cause):
    env, twin = make(scenario="small"), make(scenario="small")
    env.reset(seed=0)
    twin.reset(seed=0)
    for _ in range(66):
        with pytest.raises(InputError, match=cause):
            env.step(action)
        assert same(env.step([2] * 6), twin.step([2] * 6))


@pytest.mark.parametrize("convert", [list, np.uint8, np.float32, lambda action: np.repeat(action, 2)[::2]])
def test_any_array_of_whole_numbers_is_an_action(convert):
    env = make(scenario="small")
    env.reset(seed=0)
    assert env.step(convert(np.arange(6)))[0]["placement"].tolist() == list(range(6))


def test_stepping_outside_an_episode_asks_for_a_reset():
    env = make(scenario="small", slots=1)
    for _ in range(2):
        with pytest.raises(gym.error.ResetNeeded):
            env.step([0] * 6)
        env.reset()
        assert env.step([0] * 6)[3]


@pytest.mark.parametrize(
    ("reward", "expected"),
    [
        ("latency", lambda info: -info["latency"]),
        (lambda outcome: outcome.cost - outcome["queue"], lambda info: info["cost"] - info["queue"]),
    ],
)
def test_the_reward_can_be_chosen(reward, expected):
    env = make(scenario="small", reward=reward)
    env.reset(seed=0)
    _, given, _, _, info = env.step([5] * 6)
    assert given == expected(info) != 0


def test_gymnasiums_wrappers_work():
    env = RecordEpisodeStatistics(FlattenObservation(make(scenario="small", slots=5)))
    env.reset(seed=0)
    steps = play(env, 5)
    assert steps[-1][0] in env.observation_space
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


def test_a_scenarios_wrappers_are_applied():
    env = make(
        scenario="small", wrappers=["gymnasium.wrappers:ClipReward:min_reward=-1,max_reward=0", FlattenObservation]
    )
    assert env.reset(seed=0)[0].shape == (8 * 6 + 6 + 2,)
    assert env.step([0] * 6)[1] == -1


def test_an_episode_on_a_trace_replays_it_from_any_start(tmp_path):
    trace = tmp_path / "walk.txt"
    trace.write_text("".join(f"[{300 * (t + 1)}]\np10 {100 + 500 * t} 100\np2 100 {100 + 500 * t}\n" for t in range(4)))
    env = make(trace=trace)
    assert env.unwrapped.network.budget == pytest.approx(202.5 * 2 / 315)
    assert env.reset(seed=0, options={"start": 1})[0]["cell"].tolist() == [9, 1]
    steps = play(env, 3)
    assert [step[0]["cell"].tolist() for step in steps] == [[18, 2], [27, 3], [27, 3]]
    assert [step[3] for step in steps] == [False, False, True]
    for options, cause in [({"start": 4}, "slots 0 to 3"), ({"strat": 1}, "'start'"), ({"start": -1}, "start")]:
        with pytest.raises(InputError, match=cause):
            env.reset(options=options)
    with pytest.raises(InputError, match="only 4"):
        make(trace=trace, slots=5)


@pytest.mark.slow
def test_a_first_step_needs_no_import_of_ours_and_no_heavy_library():
    make().reset()
    code = (
        "import sys, gymnasium as gym; env = gym.make('mec_gym:MECPlacement-v0'); env.step(env.reset()[0]['cell']);"
        "print(*sys.modules)"
    )
    loaded = set(
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    )
    assert "mec_gym" in loaded
    assert not loaded & {
        "scipy.sparse",
        "scipy.spatial",
        "pandas",
        "matplotlib",
        "torch",
        "mec_gym.agents",
        "pettingzoo",
    }
