"""The per-user view, and the agents that play on it, under terms, constraints, sharing, node limits and a cloud."""

import gymnasium as gym
import numpy as np
import pytest

from mec_gym import FIRST_TRAINING_SEED, Scenario, agents
from mec_gym.agents._loading.saved import load
from mec_gym.agents._user_view.features import UserFeatures, WeightedFeatures, split
from mec_gym.constraints import Budget, Deadline
from mec_gym.eval import run_episode
from mec_gym.terms import Backhaul, Energy, ImageTransfer, Radio
from mec_gym.train._cli import main

CITY = Scenario(users=60, grid=(4, 3), slots=300)
ENERGY = Energy(joules_per_gigacycle=(1, 4) * 6)


def slow_odd_nodes(network, obs, nodes):
    return 200.0 * (nodes % 2)


def myopic(rows):
    return split(rows)[1][:, :3].sum(axis=1).argmin(axis=1)


class Myopic(WeightedFeatures):
    def coefficients(self, own):
        return np.tile(np.float32([-1] * 3 + [0] * 6), (len(own), 1))


def play(agent="ppo", **settings):
    """Return the episode, the actions and the infos."""
    env, steps = gym.make("MECPlacement-v0", scenario=CITY, **settings), []
    episode = run_episode(
        env, agents.make(agent, env), seed=FIRST_TRAINING_SEED, on_step=lambda *step: steps.append(step)
    )
    return episode, np.array([step[1] for step in steps]), [step[3] for step in steps]


@pytest.mark.parametrize("policy", [myopic, Myopic()], ids=["any function", "compiled"])
@pytest.mark.parametrize("sharing", ["equal", "sqrt", "proportional"])
def test_myopic_users_end_where_no_allowed_move_lowers_the_priced_total(policy, sharing):
    settings = {"delays": [Radio(), Backhaul(5), ImageTransfer(20, 10)], "max_services": 2, "cloud_delay": 30}
    energy = Budget(Energy((1, 4, 1, 4, 1, 4, 2)), 1e4)
    env = gym.make(
        "MECPlacement-v0", scenario="small", users=11, sharing=sharing, constraints={"e": energy}, **settings
    )
    network, (obs, _) = env.unwrapped.network, env.reset(seed=0)
    rows = UserFeatures(network, 1, 7)
    rows.begin(obs, np.array([3.0]), np.array([[0.02]]))
    rows.plan_in_turn(policy, 50)
    action = rows.plan[0]
    changed = [np.where(np.arange(11) == user, node, action) for user in range(11) for node in range(7)]
    outcome = network.evaluate(obs, [action, *changed])
    totals = outcome.user_latency.sum(axis=1) + 3.0 * outcome.cost + 0.02 * outcome.usage["e"]
    assert (action != obs["placement"]).any()
    assert outcome.refused[0] == 0 < outcome.refused.max()
    assert totals[0] <= totals[outcome.refused == 0].min() + 1e-2
    np.testing.assert_allclose(rows.score()[0][0], outcome.user_latency[0])


def test_ppo_avoids_the_nodes_that_a_term_makes_slow():
    plain, seen = play(slots=60)[1], play(slots=60, delays=[slow_odd_nodes])[1]
    assert (seen % 2).mean() < 0.7 * (plain % 2).mean()


@pytest.mark.parametrize("budget", [2, 40])
@pytest.mark.parametrize("restless", [False, True])
def test_no_move_is_refused_even_when_some_are_dropped_for_the_budget(restless, budget):
    def anywhere(network):
        return agents.UserViewAgent(network, lambda rows: np.arange(len(rows)) % 12)

    episode, _, infos = play(anywhere if restless else "ppo", slots=60, max_services=6, budget=budget)
    assert 0 < episode.cost <= 1.01 * budget
    assert not any(info["refused"] for info in infos)


def test_the_cloud_is_a_candidate_however_few_there_are():
    def few(network):
        return agents.UserViewAgent(network, myopic, candidates=3)

    actions = play(few, slots=10, cloud_delay=1, cloud_capacity=1e4, cloud_hops=9, budget=np.inf)[1]
    assert (actions[-1] == 12).mean() > 0.5


def test_without_a_budget_cost_weight_alone_is_the_price():
    free, weighted = (play(slots=100, budget=np.inf, cost_weight=weight)[0] for weight in (0, 150))
    assert weighted.cost < 0.5 * free.cost
    assert weighted.objective < free.latency + 150 * free.cost / 60
    assert play(slots=100, budget=1e4, cost_weight=150)[0].cost == pytest.approx(weighted.cost, rel=0.1)


@pytest.mark.parametrize(
    ("constraint", "share"), [(lambda limit: Budget(ENERGY, limit), 0.9), (lambda limit: Deadline(280, limit), 0.5)]
)
def test_a_constraint_that_binds_is_kept(constraint, share):
    loose = 1e9 if share == 0.9 else 1.0
    unconstrained = play(constraints={"c": constraint(loose)})[0].of_limit["c"] * loose
    episode = play(constraints={"c": constraint(share * unconstrained)})[0]
    assert unconstrained > 0
    assert episode.within_limits


def test_it_assumes_no_unit_of_time():
    seconds, milliseconds = play()[0], play(request_seconds=1 / 30, hop_delay=0.004)[0]
    assert milliseconds.latency == pytest.approx(seconds.latency / 9000, rel=0.01)


@pytest.mark.slow
def test_training_takes_all_of_it_and_resumes_with_the_constraints_prices(tmp_path, capsys):
    pytest.importorskip("stable_baselines3")
    from mec_gym.train._learners.ppo import PPOTrainer
    from mec_gym.train._learners.ppo_settings import PPOSettings

    scenario = Scenario.load(
        "small",
        slots=15,
        request_seconds=1 / 30,
        hop_delay=0.004,
        delays=[Backhaul()],
        constraints={"energy": Budget(Energy((1, 4, 1, 4, 1, 4, 2)), 0.5), "late": Deadline(0.008, 0.1)},
        sharing="sqrt",
        max_services=2,
        cloud_delay=0.01,
        budget=np.inf,
        cost_weight=1e-3,
    )
    scenario.save(file := tmp_path / "open.toml")
    quick = {"users_at_once": 12, "rollout_slots": 2, "minibatches": 1, "epochs": 1, "steps": 960}
    tuning = [word for key, value in quick.items() for word in ("--ppo", f"{key}={value}")]
    assert main(["ppo", "--scenario", file, *tuning, "--evaluations", "1", "--out", tmp_path / "run"]) == 0
    printed = capsys.readouterr().err
    assert " ms, " in printed
    assert "energy at " in printed

    first, resumed = (PPOTrainer([scenario], 0, PPOSettings(**quick)) for _ in range(2))
    before = first.state()["prices.0"]
    first.train_round(0)
    assert not np.array_equal(first.state()["prices.0"], before)
    resumed.restore(first.state())
    resumed.train_round(1)
    np.testing.assert_equal(resumed.weights(), dict(load(tmp_path / "run").arrays))
