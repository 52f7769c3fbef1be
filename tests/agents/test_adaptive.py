"""Each part of `adaptive` gains where it should, and stays out of the way elsewhere."""

import pickle

import pytest
from reference import make

from mec_gym import agents
from mec_gym.eval import run_episode

TOWN = {"users": 80, "grid": (5, 4), "slots": 120}
CARRIED = {"scenario": "car-servers", "carriers": [-1, 0, 1, 2] * 5, "budget": 30}


def latency(spec, **settings):
    env = make(**TOWN | settings)
    return run_episode(env, agents.make(spec, env), seed=0).latency


@pytest.mark.parametrize(
    ("part", "settings", "most"),
    [
        ("habits", {"scenario": "routines"}, 0.985),
        ("capacities", {"scenario": "silent-outages"}, 0.8),
        ("relative_motion", CARRIED, 0.97),
    ],
)
@pytest.mark.parametrize("window", [128, 12])
def test_each_part_lowers_the_latency_on_its_scenario(part, settings, most, window):
    spec = f"adaptive:window={window}"
    assert latency(spec, **settings) < most * latency(f"{spec},{part}=false", **settings)


def test_with_every_part_left_out_it_is_lookahead():
    spec = "adaptive:habits=false,capacities=false,relative_motion=false"
    assert latency(spec, slots=30, **CARRIED) == latency("lookahead", slots=30, **CARRIED)


@pytest.mark.parametrize("settings", [{"scenario": "outages"}, {"scenario": "late-positions-v1"}])
def test_true_capacities_are_believed_whatever_else_is_wrong(settings):
    assert latency("adaptive:habits=false", **settings) == latency("lookahead", **settings)


def test_movement_without_habits_is_left_to_the_populations_forecast():
    assert latency("adaptive") == pytest.approx(latency("lookahead"), rel=0.003)


def test_what_it_adds_to_lookahead_stops_growing():
    env, sizes = make(scenario="routines", users=6, grid=(3, 2), slots=500, carriers=[0, 1, 2, -1, -1, -1]), []
    agent = agents.make("adaptive", env)

    def measure(obs, *_):
        if obs["slot"][0] in (260, 499):
            sizes.append(len(pickle.dumps((agent._predictor, agent._relative_motion, agent._capacities))))

    run_episode(env, agent, seed=0, on_step=measure)
    assert sizes[1] < 1.02 * sizes[0]
