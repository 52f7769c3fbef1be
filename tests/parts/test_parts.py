import traceback

import gymnasium as gym
import numpy as np
import pytest
from reference import Flicker, make

from mec_gym import InputError

SOURCE = """
import numpy as np

class Mine:
    def __init__(self, level=1.0):
        self.level = level

    def reset(self, network, rng):
        pass

    def fill(self, block):
        {line}
"""


@pytest.fixture
def part(tmp_path):
    def write(line):
        (tmp_path / "mine.py").write_text(SOURCE.format(line=line))
        return f"{tmp_path / 'mine.py'}:Mine"

    return write


def test_a_part_from_a_file_fills_each_slot_in_order_and_sees_the_cells(part):
    spec = part("block.demand = self.level * (block.start + np.arange(block.slots))[:, None] + block.cell")
    env = make(scenario="small", demand=f"{spec}:level=10")
    obs, _ = env.reset(seed=0)
    for slot in range(200):
        assert np.array_equal(obs["demand"], 10 * slot + obs["cell"])
        obs = env.step(obs["cell"])[0]
    assert obs in env.observation_space


def test_replacing_one_part_leaves_the_other_streams_as_they_were():
    plain, changed = (
        make(scenario="small").reset(seed=0)[0],
        make(scenario="small", capacity=Flicker()).reset(seed=0)[0],
    )
    assert [key for key in plain if not np.array_equal(plain[key], changed[key])] == ["capacity"]


@pytest.mark.parametrize(
    ("role", "line", "cause"),
    [
        ("demand", "block.demand = np.nan", "demand is nan"),
        ("demand", "block.demand = -1", "demand is -1.0 for user 0 in slot 0"),
        ("demand", "pass", "was not filled"),
        ("demand", "block.demand = np.ones(7)", r"shape \(64, 6\)"),
        ("demand", "block.demnd = 1", "Did you mean 'demand'"),
        ("capacity", "block.capacity = 0", "capacity is 0.0 for node 0"),
        ("movement", "block.x = 0", "y is nan"),
    ],
)
def test_a_parts_mistake_is_named_with_its_file(part, role, line, cause):
    with pytest.raises(InputError, match=rf"{role} part Mine in .*mine\.py: .*{cause}"):
        make(scenario="small", **{role: part(line)}).reset(seed=0)


@pytest.mark.parametrize(("suffix", "cause"), [("d", "no class 'Mined'.*'Mine'"), (":levl=2", "Did you mean 'level'")])
def test_a_wrong_class_or_argument_is_named(part, suffix, cause):
    with pytest.raises(InputError, match=rf"mine\.py.*{cause}"):
        make(scenario="small", demand=part("pass") + suffix)


def test_an_exception_in_a_part_keeps_its_traceback_and_ends_the_episode(part):
    env = make(scenario="small", demand=part("block.demand = 64 / (64 - block.start)"))
    env.reset(seed=0)
    for _ in range(63):
        env.step([0] * 6)
    with pytest.raises(ZeroDivisionError) as caught:
        env.step([0] * 6)
    assert traceback.extract_tb(caught.tb)[-1].filename.endswith("mine.py")
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0] * 6)


@pytest.mark.parametrize("name", ["outages", "rush-hour"])
def test_a_cloud_changes_nothing_at_the_edge(name):
    plain, clouded = (
        gym.make("MECPlacement-v0", scenario=name, users=20, slots=3, **more).reset(seed=3)[0]
        for more in ({}, {"cloud_delay": 50, "budget": np.inf})
    )
    for key in ("x", "cell", "demand", "capacity"):
        np.testing.assert_array_equal(clouded[key][: len(plain[key])], plain[key])
