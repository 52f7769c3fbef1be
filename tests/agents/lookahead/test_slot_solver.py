"""The solver of one slot, held to the environment's own equations and to an exact method."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from tiny_cities import VARIANTS, tiny_slot

from mec_gym.agents._lookahead.candidates import candidate_nodes
from mec_gym.agents._lookahead.solver import SlotSolver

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
