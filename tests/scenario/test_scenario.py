import numpy as np
import pytest
from reference import Wanderers, make

from mec_gym import InputError, Scenario


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"user": 3}, "'user'.*Did you mean 'users'"),
        ({"v": 3}, "Did you mean 'V'"),
        ({"users": 0}, "'users'"),
        ({"users": 2.5}, "'users'"),
        ({"users": True}, "'users'"),
        ({"users": 10**9}, "'users'.*1000000"),
        ({"slots": "many"}, "'slots'"),
        ({"V": 0}, "'V'"),
        ({"budget": -1}, "'budget'"),
        ({"budget": float("nan")}, "'budget'"),
        ({"cell_size": float("inf")}, "'cell_size'"),
        ({"grid": (3, 0)}, "'grid'"),
        ({"grid": 5}, "'grid'.*9x7"),
        ({"grid": "1000x1000"}, "'grid'.*10,000"),
        ({"capacity": 0}, "'capacity'"),
        ({"capacity": [1, 2]}, r"'capacity'.*each node \(6\)"),
        ({"capacity": object()}, "'capacity'.*part"),
        ({"weights": [1, 2]}, r"'weights'.*each user \(6\)"),
        ({"walk_speed": (2, 1)}, "'walk_speed'.*low at most high"),
        ({"delay_table": np.ones((2, 2))}, "'delay_table'.*6 rows"),
        ({"cost_table": np.ones((6, 6))}, "'cost_table'.*diagonal"),
        ({"movement": "walk"}, "'movement'.*file.py:Class"),
        ({"movement": Wanderers(), "trace": "a.txt"}, "'trace' and 'movement'"),
        ({"scenario": "smal"}, "Did you mean 'small'"),
        ({"scenario": 3}, "'scenario'"),
        ({"reward": "latncy"}, "Did you mean 'latency'"),
    ],
)
def test_a_wrong_setting_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        make(**{"scenario": "small", **settings})


def test_small_is_as_described():
    network = make(scenario="small").unwrapped.network
    assert (network.users, network.grid, network.slots, network.V) == (6, (3, 2), 200, 2)
    assert network.budget == pytest.approx(202.5 * 6 / 315)


def test_budget_and_v_scale_with_the_active_users_unless_set():
    assert (make(users=630).unwrapped.network.budget, make(users=630).unwrapped.network.V) == (405, 2000)
    assert (make(users=630, budget=0).unwrapped.network.budget, make(users=630, V=7).unwrapped.network.V) == (0, 7)
    assert pytest.approx(500, rel=0.02) == make(movement=Wanderers(presence=0.5), slots=200).unwrapped.network.V


def test_text_and_numpy_values_are_read_as_plain_ones():
    plain = Scenario(users=4, grid=(3, 2), weights=(1, 2, 3, 4), capacity=30)
    assert Scenario(users=np.int32(4), grid="3x2", weights=np.arange(1, 5), capacity="30") == plain


def test_replacing_a_setting_leaves_the_rest_and_the_original():
    small = Scenario.load("small", capacity=[1, 2, 3, 4, 5, 6])
    changed = small.replace(users=9)
    assert (small.users, changed.users, changed.V, changed.capacity) == (6, 9, 2, small.capacity)
