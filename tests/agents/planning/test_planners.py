"""What `lookahead`, `fair` and `value-net` do with terms, constraints, limits, a cloud and other units."""

import numpy as np
import open_model
import pytest
from reference import make

from mec_gym import FIRST_TRAINING_SEED, agents
from mec_gym.constraints import Budget, Deadline
from mec_gym.eval import run_episode
from mec_gym.terms import Energy, ImageTransfer

PLANNERS = ("lookahead", "fair", "value-net")
TOWN = {"users": 100, "grid": (5, 4), "slots": 200}


def play(spec, on_step=None, **settings):
    env = make(**settings)
    return run_episode(env, agents.make(spec, env), seed=FIRST_TRAINING_SEED + 9, on_step=on_step)


@pytest.mark.parametrize("name", PLANNERS)
@pytest.mark.parametrize("seed", range(8))
def test_no_move_is_refused_and_the_budget_holds_in_any_mixture(name, seed):
    refused, settings = [], {**open_model.random_settings(seed), "slots": 12}
    if seed % 2:
        settings["budget"] = 1.0  # so that moves are dropped
    episode = play(f"{name}:window=3", lambda *step: refused.append(step[-1].get("refused", 0)), **settings)
    assert not any(refused)
    assert episode.cost < 1.01 * episode.budget
    assert np.isfinite(episode.latency)


@pytest.mark.parametrize("name", PLANNERS)
def test_three_limits_that_all_bind_are_kept_and_used(name):
    limits = {"energy": Budget(Energy([1, 4] * 10), 125_000), "deadline": Deadline(290, 0.01)}
    episode = play(name, **TOWN, budget=55, constraints=limits)
    assert 0.96 < episode.of_budget < 1.01
    assert 0.98 < episode.of_limit["energy"] < 1.01
    assert 0.85 < episode.of_limit["deadline"] < 1.01


def test_limits_that_do_not_bind_cost_nothing_to_speak_of():
    limits = {"energy": Budget(Energy([1, 4] * 10), 300_000), "deadline": Deadline(290, 0.5)}
    assert play("lookahead", **TOWN, constraints=limits).latency < 1.01 * play("lookahead", **TOWN).latency


@pytest.mark.parametrize("name", PLANNERS)
def test_latency_in_milliseconds_is_that_in_seconds_over_9000(name):
    frames = play(name, **TOWN, request_seconds=1 / 30, hop_delay=0.004)
    assert 9000 * frames.latency == pytest.approx(play(name, **TOWN).latency, rel=0.003)


def slow_links(network, obs, nodes):
    return 36.0 * obs["delay_factor"][:, None] * network.hops[obs["cell"][:, None], nodes]


def slow_moves(network, obs, nodes):
    return 20.0 * network.hops[obs["placement"][:, None], nodes]


@pytest.mark.parametrize("name", ["lookahead", "value-net"])
def test_terms_are_planned_for_as_well_as_the_built_in_delays_that_they_copy(name):
    settings = {**TOWN, "budget": np.inf, "cost_weight": 25, "driver_share": 0.5, "slot_seconds": 100}
    copied = play(name, **settings, hop_delay=0, delays=[slow_links, slow_moves])
    assert copied.objective == pytest.approx(play(name, **settings, migration_delay=20).objective, rel=0.01)
    assert copied.objective < 0.95 * play("best-response", **settings, migration_delay=20).objective


def test_terms_are_asked_for_the_candidates_alone():
    widths = set()

    def term(network, obs, nodes):
        widths.add(nodes.shape[1])
        return ImageTransfer()(network, obs, nodes)

    play("lookahead:window=5", users=9, slots=5, delays=[term])
    assert max(widths) == 5 + 1


@pytest.mark.parametrize("name", PLANNERS)
def test_a_cloud_is_a_candidate_however_far_it_is(name):
    used = []
    cloud = {"cloud_delay": 30, "cloud_hops": 9, "cloud_capacity": 1e4, "budget": np.inf}
    play(f"{name}:window=3", lambda obs, action, *_: used.append(action == 20), **{**TOWN, "slots": 9}, **cloud)
    assert used[-1].mean() > 0.7
