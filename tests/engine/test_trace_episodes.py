"""Episodes on a part of a trace."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from reference import make

from mec_gym import InputError

TIMES = pd.date_range("2024-03-01", periods=100, freq="300s")
# User 0's x says which slot it is; user 1 leaves half way.
TRACE = pd.DataFrame({"id": [0] * 100 + [1] * 50, "time": [*TIMES, *TIMES[:50]], "x": [*range(100), *[0] * 50], "y": 0})
PART = {
    "trace": TRACE.assign(y=TRACE.id * 90),
    "area": (0, 0, 100, 100),
    "episodes_from": "2024-03-01T02:30",
    "episodes_until": str(TIMES[95]),
}


def played(env, **keywords):
    slots, over = [env.reset(**keywords)[0]["x"][0]], False
    while not over:
        obs, _, _, over, _ = env.step([0, 0])
        slots.append(obs["x"][0])
    assert slots[:-1] == list(env.unwrapped.episode_slots)
    return env.unwrapped.episode_slots


@pytest.mark.parametrize("slots", [None, 20])
def test_a_part_keeps_the_nodes_users_budget_and_v_of_the_whole(slots):
    whole, part = (
        make(trace=PART["trace"], area=PART["area"], slots=slots).unwrapped.network,
        make(**PART, slots=slots).unwrapped.network,
    )
    assert (part.users, part.budget, part.V) == (whole.users, whole.budget, whole.V)
    assert np.array_equal(part.positions, whole.positions)
    assert played(make(**PART, slots=slots), seed=5) == range(30, 50 if slots else 95)


def test_consecutive_seeds_play_consecutive_runs_and_wrap_round():
    env = make(**PART, slots=20, episode_start="consecutive")
    assert [played(env, seed=seed).start for seed in (0, 1, 2, 3, None, None, None)] == [30, 50, 70, 30, 50, 70, 30]
    envs = gym.make_vec("MECPlacement-v0", 2, **PART, slots=20, episode_start="consecutive")
    assert envs.reset(seed=1)[0]["x"][:, 0].tolist() == [50, 70]


def test_a_random_start_follows_the_seed_and_covers_the_part():
    env = make(**PART, slots=60, episode_start="random")
    starts = [played(env, seed=seed).start for seed in range(40)]
    assert set(starts) == set(range(30, 36))
    assert played(env, seed=7).start == starts[7]


def test_an_episode_never_leaves_its_part():
    env = make(**PART, slots=20)
    assert played(env, options={"start": 90}) == range(90, 95)
    with pytest.raises(InputError, match="slots 30 to 94"):
        env.reset(options={"start": 3})
    with pytest.raises(InputError, match=r"leave 65 slots, but an episode needs 70.*from 2024-03-01T00:00"):
        make(**PART, slots=70)
