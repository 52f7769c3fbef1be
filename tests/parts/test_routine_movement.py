import numpy as np
import pytest
from reference import make

from mec_gym import InputError
from mec_gym.parts import RoutineMovement


def positions(seed=0, **arguments):
    """(slots, users), as complex numbers."""
    env = make(users=60, slots=200, movement=RoutineMovement(**arguments))
    seen = [env.reset(seed=seed)[0]]
    seen += [env.step(seen[0]["placement"])[0] for _ in range(199)]
    return np.array([obs["x"] + 1j * obs["y"] for obs in seen])


def test_users_keep_to_their_routes_until_half_of_them_change():
    path = positions(change_slots=100)

    def has_been_there(later, earlier):
        return np.median(np.abs(path[later, None] - path[earlier]).min(axis=1), axis=0) < 60

    assert has_been_there(slice(60, 100), slice(0, 60)).all()
    assert has_been_there(slice(100, 200), slice(0, 100)).sum() == 30
    assert has_been_there(slice(160, 200), slice(100, 160)).all()


def test_drivers_go_further_and_users_pause_in_one_slot_in_20():
    walking, driving = (np.abs(np.diff(positions(driver_share=share), axis=0)) for share in (0, 1))
    assert walking.mean() < 300 < 700 < driving.mean()
    assert 0.04 < np.mean(driving < 130) < 0.08


def test_a_seed_fixes_the_episode():
    assert np.array_equal(positions(1), positions(1))
    assert not np.array_equal(positions(1), positions(2))


def test_a_wrong_argument_is_named():
    with pytest.raises(InputError, match="'change_slots'"):
        RoutineMovement(change_slots=0)
