"""`rush-hour` and `outages`, and the parts that they are made of."""

import gymnasium as gym
import numpy as np
import pytest

from mec_gym import FIRST_TRAINING_SEED, InputError, Scenario
from mec_gym.parts import Block, CommuterMovement, DailyDemand, FailingCapacity

DAY = 288


def record(scenario, seed=FIRST_TRAINING_SEED, **settings):
    """The network, and each key of the observation with a row a slot."""
    env = gym.make("MECPlacement-v0", scenario=scenario, **settings)
    seen = [env.reset(seed=seed)[0]]
    for _ in range(env.unwrapped.network.slots - 1):
        seen.append(env.step(seen[-1]["placement"])[0])
    assert seen[-1] in env.observation_space
    return env.unwrapped.network, {key: np.array([obs[key] for obs in seen]) for key in seen[0]}


def hours(first, last):
    """The slots between two hours of a day that starts at 06:00."""
    return slice((first - 6) * 12, (last - 6) * 12)


def speeds(seen):
    return np.hypot(np.diff(seen["x"], axis=0), np.diff(seen["y"], axis=0)) / 300


@pytest.fixture(scope="module")
def day():
    return record("rush-hour", slots=DAY)


def test_the_same_people_walk_ride_and_stay_put(day):
    speed = speeds(day[1])
    for mode in (speed == 0, (speed > 0.4) & (speed < 1.5), speed > 2):
        assert mode.any(axis=0).mean() > 0.99
    assert speed.max() <= 11.1


def test_people_are_nearer_the_centre_by_day_than_by_night(day):
    network, seen = day
    x, y = network.streets.points.mean(axis=0)
    metres = np.hypot(seen["x"] - x, seen["y"] - y)
    assert metres[hours(10, 16)].mean() < 0.75 * metres[hours(22, 29)].mean()


def test_commuters_keep_to_the_streets(day):
    network, seen = day
    tail, head = network.streets.points[network.streets.segments.T]
    offset = np.column_stack([seen["x"][40], seen["y"][40]])[:, None] - tail
    along = ((offset * (head - tail)).sum(axis=2) / ((head - tail) ** 2).sum(axis=1)).clip(0, 1)
    assert np.linalg.norm(offset - along[..., None] * (head - tail), axis=2).min(axis=1).max() < 0.01


def test_with_no_rides_nobody_is_fast_and_with_no_errands_the_night_is_still():
    _, seen = record("paper", users=30, slots=DAY, movement=CommuterMovement(ride_share=0, errand_share=0))
    assert 1 < speeds(seen).max() < 1.501
    assert not speeds(seen)[hours(25, 29)].any()


def test_demand_follows_the_tide_around_the_papers_mean(day):
    network, seen = day
    level = seen["demand"].mean(axis=1) / network.mean_demand
    assert level.mean() == pytest.approx(1, abs=0.005)
    assert level[hours(9, 16)].mean() == pytest.approx(1.35, abs=0.005)
    assert level[hours(19, 30)].mean() == pytest.approx(0.75, abs=0.005)


@pytest.mark.parametrize("slot_seconds", [300, 1200])
def test_outages_are_as_frequent_and_as_long_as_asked(slot_seconds):
    network, seen = record("outages", users=1, slots=1500, slot_seconds=slot_seconds)
    sizes = seen["capacity"].max(axis=0)
    down = seen["capacity"] < sizes
    assert sizes.sum() == pytest.approx(network.capacity.sum())
    assert 2 < sizes.max() / sizes.min() < 3
    np.testing.assert_allclose((seen["capacity"] / sizes)[down], 0.05, rtol=1e-6)
    assert down.mean() == pytest.approx(1 / 13, rel=0.15)
    still_down = (down[1:] & down[:-1]).sum() / down[:-1].sum()
    assert still_down == pytest.approx(1 / 13 + 12 / 13 * np.exp(-slot_seconds / 3600 * 13 / 12), abs=0.02)


def test_outages_leave_the_papers_movement_and_draws_as_they_are():
    (_, paper), (_, outages) = (record(name, users=9, slots=20) for name in ("paper", "outages"))
    assert [key for key in paper if not np.array_equal(paper[key], outages[key])] == ["capacity"]


@pytest.mark.parametrize(
    ("part", "key"), [(CommuterMovement(), "x"), (DailyDemand(), "demand"), (FailingCapacity(), "capacity")]
)
def test_an_episode_depends_on_its_seed_and_not_on_the_length_of_blocks(day, part, key):
    def fill(seed, lengths):
        part.reset(day[0], np.random.default_rng(seed))
        blocks = []
        for slots in lengths:
            arrays = {name: np.zeros((slots, 315), np.float32) for name in ("x", "y", "demand")}
            start = sum(block.slots for block in blocks)
            blocks.append(Block(start=start, slots=slots, capacity=np.zeros((slots, 63), np.float32), **arrays))
            part.fill(blocks[-1])
        return np.concatenate([getattr(block, key) for block in blocks])

    assert np.array_equal(fill(1, [30]), fill(1, [1, 12, 17]))
    assert not np.array_equal(fill(1, [30]), fill(2, [30]))


def test_parts_given_as_objects_can_be_saved_in_a_scenario_file(tmp_path):
    parts = {"movement": CommuterMovement(start_hour=15), "demand": DailyDemand(swing=1)}
    scenario = Scenario(users=5, slots=9, capacity=FailingCapacity(up_seconds=900), **parts)
    scenario.save(tmp_path / "mine.toml")
    np.testing.assert_equal(record(tmp_path / "mine.toml")[1], record(scenario)[1])


@pytest.mark.parametrize(
    ("part", "name", "value"),
    [
        (CommuterMovement, "stay_seconds", 0),
        (CommuterMovement, "ride_speed", (9, 3)),
        (CommuterMovement, "ride_share", 2),
        (DailyDemand, "start_hour", 24),
        (FailingCapacity, "remaining", 0),
        (FailingCapacity, "spread", 1),
    ],
)
def test_a_wrong_argument_is_named(part, name, value):
    with pytest.raises(InputError, match=name):
        part(**{name: value})
