import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from tiny_cities import OPEN_FEATURES, VARIANTS, Jumps, all_actions, objective, open_settings, tiny_slot

from mec_gym import InputError, agents
from mec_gym.eval import run_episode, slot_bound

SIZES = [(1, 4), (4, 5), (6, 4), (7, 3), (11, 2), (3, 1)]


@pytest.mark.parametrize("variant", [name for name in VARIANTS if name != "weights"])
def test_exact_equals_enumeration(variant):
    for seed, (users, nodes) in enumerate(SIZES * 2):
        network, obs = tiny_slot(variant, seed, users=users, nodes=nodes, weights=2.0)
        exact = agents.make("exact", network)
        exact.reset(seed)
        action = exact.act(obs)
        least = objective(network, obs, all_actions(network)).min()
        assert objective(network, obs, action) == pytest.approx(least, rel=1e-9)
        assert exact.metrics == {"exact_proved": 1.0, "exact_gap": 0.0}
        assert (action == obs["placement"])[obs["active"] == 0].all()


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_slot_bound_never_exceeds_enumeration(variant):
    for seed, (users, nodes) in enumerate(SIZES):
        network, obs = tiny_slot(variant, seed, users=users, nodes=nodes)
        least = objective(network, obs, all_actions(network)).min()
        assert all(slot_bound(network, obs, sweeps=sweeps) <= least for sweeps in (1, 5, 120))


@pytest.mark.parametrize("features", OPEN_FEATURES)
def test_in_the_open_model_exact_equals_enumeration_or_refuses_and_the_slot_bound_is_below(features):
    for seed, (users, nodes) in enumerate([(1, 4), (4, 4), (6, 3), (7, 2)] * 2):
        settings = open_settings(features, users, nodes) | ({"budget": np.inf} if seed % 3 == 0 else {})
        network, obs = tiny_slot("absences" if seed % 2 else "paper", seed, users=users, nodes=nodes, **settings)
        obs |= {"placement": np.arange(users) % nodes, "queues": np.full(len(network.constraints), 30 * network.V)}
        obs |= {"queue": obs["queue"] * (network.budget < np.inf)}
        constant = obs["queue"][0] * network.budget if network.budget < np.inf else 0
        least = network.evaluate(obs, all_actions(network)).drift_plus_penalty.min()
        assert slot_bound(network, obs) <= least + constant
        if network.sharing != "equal" or features == "deadline":
            with pytest.raises(InputError, match=r"'sharing'|Deadline"):
                agents.make("exact", network)
        else:
            outcome = network.evaluate(obs, agents.make("exact", network).act(obs))
            assert (outcome.drift_plus_penalty, outcome.refused) == (pytest.approx(least, rel=1e-9), 0)


@pytest.mark.parametrize("seed", range(3))
def test_at_medium_size_exact_lies_between_the_slot_bound_and_local_search(seed):
    network, obs = tiny_slot("paper", seed, users=40, nodes=12, grid=(4, 3))
    rng = np.random.default_rng(seed)
    searched = [agents.best_response(network, obs, rng, marginal=True) for _ in range(200)]
    least = objective(network, obs, agents.make("exact", network).act(obs))
    assert 0.98 * least < slot_bound(network, obs) <= least <= objective(network, obs, searched).min() * (1 + 1e-12)


def test_exact_sends_services_far_away_when_that_is_best():
    network, obs = tiny_slot("paper", 0, users=12, nodes=12, hop_delay=1)
    crowded = {**obs, "cell": np.zeros(12, np.int64), "queue": np.zeros(1)}
    assert sorted(agents.make("exact", network).act(crowded)) == list(range(12))


def test_out_of_time_exact_gives_a_good_placement_and_a_gap_that_covers_the_minimum():
    network, obs = tiny_slot("paper", 0, users=60, nodes=12, grid=(4, 3))
    hurried = agents.make("exact:time_limit=1e-9", network)
    hurried.reset(0)
    found = objective(network, obs, hurried.act(obs))
    least = objective(network, obs, agents.make("exact:time_limit=300", network).act(obs))
    assert hurried.metrics["exact_proved"] == 0
    assert 1 - least / found <= hurried.metrics["exact_gap"] < 0.03


def test_its_own_v_prices_migration_for_exact_and_for_the_slot_bound():
    network, obs = tiny_slot("paper", 1, users=5, nodes=4)
    dearer = {**obs, "queue": 8 * obs["queue"]}
    assert (agents.make("exact", network, V=8 * network.V).act(dearer) == agents.make("exact", network).act(obs)).all()
    assert slot_bound(network, dearer, V=8 * network.V) == pytest.approx(8 * slot_bound(network, obs))


def test_a_slot_without_users_costs_nothing():
    network, obs = tiny_slot("paper", 0, users=3, nodes=2, movement=Jumps(1.0))
    assert (agents.make("exact", network).act(obs) == obs["placement"]).all()
    assert slot_bound(network, obs) == 0


def test_the_harness_records_whether_exact_proved_each_slot():
    env = gym.make("MECPlacement-v0", scenario="small", slots=5)
    assert run_episode(env, agents.make("exact", env), seed=0).metrics == {"exact_proved": 1.0, "exact_gap": 0.0}


@pytest.mark.parametrize(
    ("spec", "settings", "cause"),
    [
        ("exact", {}, "not 315 users on 63 nodes"),
        ("exact", {"users": 100}, "users x nodes"),
        ("exact", {"users": 2, "weights": [1, 2]}, "'weights'"),
        ("exact:time_limit=0", {"users": 2}, "time_limit"),
    ],
)
def test_exact_refuses_when_it_is_made(spec, settings, cause):
    with pytest.raises(InputError, match=cause):
        agents.make(spec, gym.make("MECPlacement-v0", **settings))


def test_the_slot_bound_needs_no_matrix_of_users_by_nodes():
    network, obs = tiny_slot("paper", 0, users=5000, nodes=400, grid=(20, 20))
    slot_bound(network, obs, sweeps=1)
    tracemalloc.start()
    bound = slot_bound(network, obs, sweeps=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert bound > 0
    assert peak < network.users * network.nodes / 4
