"""The solver of one slot, held to the environment's own equations and to an exact method."""

import numpy as np
import open_model
import pytest
from reference import make
from scipy.optimize import linear_sum_assignment
from tiny_cities import VARIANTS, tiny_slot

from mec_gym._model.term_values import sum_of_terms
from mec_gym.agents._planning.candidates import candidate_nodes
from mec_gym.agents._planning.penalties import Threshold
from mec_gym.agents._planning.solver import SlotSolver

PRICE = 20.0


def solve(network, obs, ahead, window=64):
    """`ahead` is (users, nodes)."""
    nodes = candidate_nodes(network, window).nodes
    allowed = np.column_stack([nodes[obs["cell"]], obs["placement"]])
    solver = SlotSolver(network, nodes)
    solver.extra[:] = np.take_along_axis(ahead, allowed, axis=1)
    return solver.solve(network._slot(obs), PRICE, np.zeros(network.nodes)), allowed


def total(network, obs, ahead, actions):
    outcome = network.evaluate(obs, actions)
    extra = (ahead[np.arange(network.users), actions] * obs["active"]).sum(axis=-1)
    return outcome.user_latency.sum(axis=-1) + PRICE * outcome.cost + extra


@pytest.mark.parametrize("window", [3, 64])
@pytest.mark.parametrize("variant", VARIANTS)
def test_one_slot_of_the_general_model_ends_at_a_local_minimum_within_the_windows(variant, window):
    gains = []
    for seed in range(5):
        network, obs = tiny_slot(variant, seed, users=12, nodes=8)
        ahead = np.random.default_rng(seed).uniform(0, 100, (12, 8))
        action, allowed = solve(network, obs, ahead, window)
        assert (allowed == action[:, None]).any(axis=1).all()
        assert np.array_equal(action[obs["active"] == 0], obs["placement"][obs["active"] == 0])
        moves = np.array([np.where(np.arange(12) == k, node, action) for k in range(12) for node in allowed[k]])
        gains.append(1 - total(network, obs, ahead, moves).min() / total(network, obs, ahead, action))
    # The last turns are on short lists, so once in a while a node that is off them has become a little better.
    assert np.median(gains) < 1e-9
    assert max(gains) < 0.02


def test_with_equal_demands_it_comes_to_the_optimal_assignment():
    gaps = []
    for seed in range(5):
        network, obs = tiny_slot("sites", seed, users=100, nodes=24, bitrate=0.8)
        ahead = np.random.default_rng(seed).uniform(0, 30, (100, 24))
        options = network.options(obs)
        nth_user = obs["demand"][0] / 25 * (2 * np.arange(15) + 1)
        seats = (options.comm_delay + PRICE * options.cost + ahead)[:, :, None] + nth_user
        best = linear_sum_assignment(seats.reshape(100, -1))[1] // 15
        gaps.append(total(network, obs, ahead, solve(network, obs, ahead)[0]) / total(network, obs, ahead, best) - 1)
    assert -1e-9 < np.mean(gaps) < 5e-4


@pytest.mark.parametrize("seed", range(12))
def test_with_terms_limits_penalties_and_importance_no_lone_move_that_fits_lowers_the_sum(seed):
    env, rng = make(**open_model.random_settings(seed, grid=(3, 2), users=9)), np.random.default_rng(seed)
    network, obs = env.unwrapped.network, env.reset(seed=seed)[0]
    nodes = candidate_nodes(network, None).nodes
    solver, seconds = SlotSolver(network, nodes), np.quantile(network.evaluate(obs, obs["placement"]).user_latency, 0.6)
    solver.importance[:] = rng.uniform(1, 3, 9)
    delays = sum_of_terms(network.delays, network, obs, np.column_stack([nodes[obs["cell"]], obs["placement"]]))
    thresholds = [Threshold(1.01 * seconds, step=seconds), Threshold(0.8 * seconds, slope=2)]
    action = solver.solve(network._slot(obs), 5.0, np.zeros(network.nodes), delays, thresholds)

    moves = [np.where(np.arange(9) == k, node, action) for k in range(9) for node in range(network.nodes)]
    outcome = network.evaluate(obs, np.array([action, *moves]))
    T, fits = outcome.user_latency, np.broadcast_to(outcome.refused, len(moves) + 1) == 0
    penalties = seconds * (1.01 * seconds < T) + 2 * np.maximum(T - 0.8 * seconds, 0)
    sums = (solver.importance * T + penalties).sum(axis=1) + 5.0 * outcome.cost
    assert fits[0]
    assert sums[0] <= sums[fits].min() * (1 + 1e-9)


def test_services_on_full_nodes_swap():
    env = make(users=2, grid=(2, 1), max_services=1)
    network, obs = env.unwrapped.network, env.reset(seed=0)[0]
    obs = {**obs, "cell": np.array([0, 1]), "placement": np.array([1, 0])}
    assert solve(network, obs, np.array([[0, 99], [99, 0]]))[0].tolist() == [0, 1]
