"""Servers that move. `test_open_model.py` holds random mixes of them to the plain model."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from reference import Wanderers, make, same
from tiny_cities import Picks

import mec_gym
from mec_gym import Scenario, agents
from mec_gym.eval import run_episode
from mec_gym.terms import Backhaul
from mec_gym.wrappers import GraphObservation, NearestNodesAction


def three_cells(cells, **settings):
    """Two users on a trace, in these cells of a row. User 1 carries node 1."""
    x = 250 + 500 * np.ravel(cells)
    trace = pd.DataFrame({"id": [0, 1] * len(cells), "time": np.arange(len(x)) // 2 * 300, "x": x, "y": 250})
    fixed = {"capacity": 10, "delay_factor": 1, "cost_factor": 1, "budget": 1, "demand": Picks("demand", [100])}
    return make(trace=trace, area=(0, 0, 1500, 500), grid=(3, 1), carriers=[-1, 1, -1], **fixed, **settings)


def test_the_worked_example():
    env = three_cells([(0, 0), (1, 2), (2, 0)])
    obs, _ = env.reset(seed=0)
    assert obs["placement"].tolist() == [0, 0]
    for at, action, latency, cost, queue in [
        ([0, 0, 2], [0, 1], [10, 10], 0.5, 0),
        ([0, 2, 2], [0, 1], [46, 10], 0, 0),
        ([0, 0, 2], [2, 2], [20, 92], 5, 4),
    ]:
        assert env.unwrapped.network.node_cells(obs).tolist() == at
        obs, *_, info = env.step(action)
        assert (info["user_latency"].tolist(), info["cost"], info["queue"]) == (latency, cost, queue)


def test_a_cells_node_is_the_nearest_edge_node_and_never_the_cloud():
    env = three_cells([(1, 2), (1, 0)], cloud_delay=1, cloud_hops=1)
    network, (obs, _) = env.unwrapped.network, env.reset(seed=0)
    assert network.nearest(4, obs)[:3].tolist() == [[0, 3, 1, 2], [0, 1, 2, 3], [1, 2, 3, 0]]
    assert obs["placement"].tolist() == agents.make("always-migrate", env).act(obs).tolist() == [0, 1]
    assert (Backhaul()(network, obs, np.array([range(4)] * 2)) > 0).tolist() == [[True] * 4, [True, False, False, True]]


@pytest.mark.parametrize("name", ["best-response", "gm", "fmec", "gk", "always-migrate", "distance-mdp", "genetic"])
def test_carriers_that_all_stand_still_change_nothing(name):
    envs = [make(scenario="small", slots=12, carriers=each) for each in (None, [-1] * 6)]
    plain, carried = (run_episode(env, agents.make(name, env), seed=0) for env in envs)
    assert (plain.latency, plain.cost) == (carried.latency, carried.cost)


def test_wrappers_and_the_game_show_each_node_where_it_is():
    settings = {"scenario": "small", "carriers": [0, 1, -1, 2, 2, -1], "movement": Wanderers(1)}
    env = GraphObservation(NearestNodesAction(make(**settings), k=2))
    network, (obs, _) = env.unwrapped.network, env.reset(seed=0)
    assert obs["node_features"][[0, 1, 3, 4], :2] == pytest.approx(obs["user_features"][[0, 1, 2, 2], 1:3])
    hops = network.hops[obs["cell"]][:, network.node_cells(obs)]
    assert obs["user_features"][:, 5].tolist() == hops.min(axis=1).tolist()
    second = env.step(np.full(6, 2))[0]["placement"]
    assert hops[np.arange(6), second].tolist() == np.sort(hops)[:, 1].tolist()

    batch = GraphObservation(NearestNodesAction(gym.make_vec("MECPlacement-v0", 2, **settings), k=2))
    assert same({key: rows[0] for key, rows in batch.reset(seed=0)[0].items()}, obs)
    assert batch.step(np.full((2, 6), 2))[0]["placement"][0].tolist() == second.tolist()

    game = mec_gym.parallel_env(nearest=2, **settings)
    game.reset(seed=0)
    infos = game.step(dict.fromkeys(game.agents, 2))[4]
    assert sum(info["cost"] for info in infos.values()) == pytest.approx(network.evaluate(obs, second).cost)


@pytest.mark.parametrize("agent", ["lookahead", "lookahead:window=12", "dead-reckoning"])
def test_agents_that_look_ahead_beat_never_migrating_within_the_budget(agent):
    env = make(scenario="car-servers", slots=30)
    played, still = (run_episode(env, agents.make(name, env), seed=0) for name in (agent, "never-migrate"))
    assert played.latency < 0.8 * still.latency
    assert played.cost < 1.1 * 120


def test_the_named_scenarios_have_20_nodes_that_stand_still(tmp_path):
    Scenario.load("device-to-device").save(tmp_path / "saved.toml")
    for scenario in ("car-servers", tmp_path / "saved.toml"):
        carriers = make(scenario=scenario).unwrapped.network.carriers
        assert (carriers.reshape(7, 9)[::2, ::2] == -1).all()
        assert carriers[carriers >= 0].tolist() == list(range(43))


@pytest.mark.filterwarnings("ignore:all the positions")
def test_a_picture_shows_a_carried_node_at_its_user():
    def node_pixels(cells):
        env = three_cells([cells] * 2, render_mode="rgb_array")
        env.reset(seed=0)
        picture = env.render()[48:224, 16:544].astype(int)
        is_node = np.abs(picture - (0x08, 0x30, 0x6B)).sum(axis=2) < 30
        return [third.any() for third in np.split(is_node, 3, axis=1)]

    assert node_pixels((0, 1)) == [True, True, True]
    assert node_pixels((0, 2)) == [True, False, True]
