import ast
import inspect
import itertools

import gymnasium as gym
import numpy as np
import pytest
from tiny_cities import Picks, all_actions, objective, open_settings, tiny_city, tiny_slot

from mec_gym import InputError, agents
from mec_gym.agents._published.distance_mdp import policy_iteration
from mec_gym.constraints import Budget
from mec_gym.eval import run_episode
from mec_gym.wrappers import Forecast, HardBudget

NAMES = ["thompson", "genetic", "receding-horizon", "distance-mdp"]


def played(env, spec, seed=0, **params):
    return run_episode(env, agents.make(spec, env, **params), seed=seed)


@pytest.mark.parametrize("name", NAMES)
def test_the_file_uses_public_names_only(name):
    source = inspect.getsource(inspect.getmodule(agents.make(name, tiny_city("paper", 0, users=2, nodes=2))))
    for node in ast.walk(ast.parse(source)):
        assert "._" not in (getattr(node, "module", None) or "")
        assert not getattr(node, "attr", "").removeprefix("__init__").startswith("_")


@pytest.mark.parametrize("name", NAMES)
def test_it_keeps_the_budget_and_beats_never_migrating(name):
    env = gym.make("MECPlacement-v0", users=40, grid=(4, 3), slots=80, budget=20)
    episode = played(env, name)
    assert 0.95 * 20 < episode.cost <= 1.01 * 20
    assert episode.latency < 0.85 * played(env, "never-migrate").latency


@pytest.mark.parametrize("name", NAMES)
def test_it_keeps_a_constraint_that_it_would_otherwise_break(name):
    on_odd_nodes = Budget(lambda network, obs, nodes: nodes % 2, limit=4)
    env = gym.make("MECPlacement-v0", users=12, grid=(3, 2), slots=80, budget=np.inf, constraints={"odd": on_odd_nodes})
    assert played(env, name, V=0.2).of_limit["odd"] < 1.05 < 1.2 < played(env, name, V=1e9).of_limit["odd"]


@pytest.mark.parametrize("name", NAMES)
def test_no_move_is_refused_when_nearly_every_node_is_full(name):
    env = tiny_city("absences", 0, users=14, nodes=5, slots=30, max_services=3, budget=np.inf)
    refused = []
    run_episode(env, agents.make(name, env), seed=0, on_step=lambda *step: refused.append(step[-1]["refused"]))
    assert refused == [0] * 30


@pytest.mark.parametrize(
    "spec",
    [
        *("thompson:memory=2", "thompson:spread=wide", "genetic:population=1.5", "genetic:mutation=0"),
        *("receding-horizon:horizon=0", "receding-horizon:predictor=mine", "receding-horizon:discount=2"),
        *("distance-mdp:discount=1", *(f"{name}:V=0" for name in NAMES)),
    ],
)
def test_a_wrong_parameter_is_named(spec):
    with pytest.raises(InputError, match=spec.partition(":")[2].partition("=")[0]):
        agents.make(spec, tiny_city("paper", 0, users=2, nodes=2))


@pytest.mark.parametrize(
    ("discount", "m", "expected"),
    [
        (0.5, 1, [0.1631, 0.4349, 1.3528, 2.0557]),
        (0.9, 1, [2.4332, 2.8838, 4.1055, 4.3258]),
        (0.9, 4, [2.8954, 3.4316, 6.5847, 7.4659]),
        (0.99, 4, [40.4001, 41.0803, 44.0894, 44.9706]),
    ],
)
def test_policy_iteration_gives_the_known_values_of_a_random_walk(discount, m, expected):
    d, a = np.indices((11, 11))
    costs = np.where((a <= d) & (a < 10), (d > a) * (1 + m - m * 0.8 ** (d - a)) + 1 - 0.8**a, np.inf)
    walk = 0.25 * np.eye(11, k=1) + 0.6 * np.eye(11) + 0.15 * np.eye(11, k=-1)
    walk[0, :2] = 0.4, 0.6
    assert policy_iteration(costs, walk, discount)[[0, 1, 5, 10]] == pytest.approx(expected, abs=5e-5)


def test_looking_ahead_pays_where_a_move_is_too_dear_for_one_slot():
    env = gym.make("MECPlacement-v0", scenario="vehicular", slots=60)
    myopic = played(env, "best-response").objective
    assert played(env, "distance-mdp").objective < 0.97 * myopic
    assert played(env, "receding-horizon").objective < 0.97 * myopic


def test_thompson_learns_from_its_own_latency_which_nodes_are_slow():
    env = tiny_city("paper", 0, users=6, nodes=4, slots=60, capacity=[25, 2, 25, 2], budget=np.inf)
    blind = agents.make("thompson", env)
    blind.observe = lambda *step: None
    assert played(env, "thompson").latency < 0.6 * run_episode(env, blind, seed=0).latency


@pytest.mark.parametrize("seed", range(4))
def test_genetic_finds_the_minimum_of_a_tiny_slot(seed):
    network, obs = tiny_slot("paper", seed, users=5, nodes=4, budget=np.inf, cost_weight=8)
    obs["queue"] = np.array([8 * network.V])  # so that `objective` counts the cost at that weight
    agent = agents.make("genetic", network)
    agent.reset(seed)
    assert objective(network, obs, agent.act(obs)) == pytest.approx(objective(network, obs, all_actions(network)).min())


def test_with_a_horizon_of_one_slot_it_takes_best_responses():
    env = Forecast(gym.make("MECPlacement-v0", scenario="small", budget=np.inf, cost_weight=9), slots=3, metres=0)
    assert played(env, "receding-horizon:horizon=1").objective == played(env, "best-response:start=current").objective


@pytest.mark.parametrize("features", ["cost_weight", "cost_weight+terms", "cost_weight+terms+cloud"])
@pytest.mark.parametrize(("variant", "seed"), [("paper", 0), ("migration delay", 1), ("tables", 2)])
def test_one_user_with_a_perfect_forecast_matches_brute_force(features, variant, seed):
    steady = {"demand": Picks("demand", [700]), "delay_factor": (1.2, 1.2), "cost_factor": (2, 2), "budget": np.inf}
    settings = open_settings(features, 1, 4) | steady | ({"cloud_hops": 2} if "cloud" in features else {})
    env = Forecast(tiny_city(variant, seed, users=1, nodes=4, slots=5, **settings), slots=4, metres=0)
    network, seen = env.unwrapped.network, [env.reset(seed=seed)[0]]
    seen += [env.step(seen[0]["placement"])[0] for _ in range(4)]
    nodes = range(network.nodes)
    options = [[network.options({**obs, "placement": np.array([node])}) for node in nodes] for obs in seen]
    paid = [[(each.compute_delay + each.comm_delay + 9 * each.cost)[0] for each in row] for row in options]
    paths = [(seen[0]["placement"][0], *path) for path in itertools.product(nodes, repeat=5)]
    least = min(sum(paid[slot][path[slot]][path[slot + 1]] for slot in range(5)) for path in paths) / 5
    assert played(env, "receding-horizon", seed).objective == pytest.approx(least, rel=1e-6)


def test_a_researchers_predictor_takes_the_forecasts_place():
    def true_positions(obs, slots):
        return obs["forecast_x"][:slots], obs["forecast_y"][:slots]

    def corner(obs, slots):
        return np.zeros((2, slots, 6))

    env = Forecast(gym.make("MECPlacement-v0", scenario="small", slots=30), slots=3, metres=0)
    latencies = [played(env, "receding-horizon", predictor=each).latency for each in (None, true_positions, corner)]
    assert latencies[0] == latencies[1] < latencies[2]
    with pytest.raises(InputError, match="'predictor' gave shape"):
        agents.make("receding-horizon", env, predictor=lambda obs, slots: obs["x"]).act(env.reset(seed=0)[0])


def test_thompson_learns_of_the_node_that_served_a_user_whose_move_was_dropped():
    env = HardBudget(gym.make("MECPlacement-v0", scenario="small", budget=0.5))
    agent, (obs, _) = agents.make("thompson", env.unwrapped.network, spread=50), env.reset(seed=0)
    agent.reset(0)
    agent.pacing.migration.price = 0.0
    action = agent.act(obs)
    after, reward, *_, info = env.step(action)
    agent.observe(obs, action, reward, after, info)
    assert (action != obs["placement"]).any()
    assert agent.visits.argmax(axis=1).tolist() == obs["placement"].tolist()
    assert agent.sums.sum(axis=1) @ obs["demand"] == pytest.approx(6 * info["compute_delay"])
