import gymnasium as gym
import numpy as np
import pytest

from mec_gym import InputError, agents
from mec_gym.agents import BudgetPrice
from mec_gym.constraints import Budget, Deadline
from mec_gym.eval import run_episode
from mec_gym.terms import Energy


def network(**settings):
    return gym.make("MECPlacement-v0", scenario="small", **{"slots": 1000, "budget": 100, **settings}).unwrapped.network


@pytest.mark.parametrize("right_price", [3, 40, 600])
def test_it_finds_the_price_at_which_the_budget_just_lasts(right_price):
    steer, rng, prices, costs = BudgetPrice(network()), np.random.default_rng(0), [], []
    for _ in range(1000):
        prices.append(steer.price)
        costs.append(100 * (right_price / steer.price) ** 0.8 * rng.uniform(0.8, 1.2))
        steer.update(costs[-1])
    assert np.mean(costs) == pytest.approx(100, rel=0.01)
    np.testing.assert_allclose(prices[200:900], right_price, rtol=0.1)


def test_reset_goes_back_to_the_first_price_and_the_whole_budget():
    steer = BudgetPrice(network(), start=7)
    assert steer.update(500) > 7
    assert steer.allowance == 99_500
    steer.reset()
    assert (steer.price, steer.allowance) == (7, 100_000)


@pytest.mark.parametrize("cost", [0, 1e30])
def test_the_price_stays_finite_and_above_zero_whatever_is_spent(cost):
    steer = BudgetPrice(network())
    assert all(0 < steer.update(cost) < 1e9 for _ in range(2000))


def test_a_price_of_zero_is_refused_since_it_could_never_rise():
    with pytest.raises(InputError, match="'start'"):
        BudgetPrice(network(), start=0)


def day(active, told=True, **arguments):
    """Prices and the share of the budget spent, where 100 active users spend the budget at a price of 140."""
    pacing, prices = BudgetPrice(network(users=100), **arguments), []
    for users in active:
        prices.append(pacing.price)
        pacing.update(2 * users * 0.5 ** ((pacing.price / 140) ** 2), users if told else None)
    return np.array(prices), 1 - pacing.allowance / 100_000


QUIET_MORNING = np.interp(np.arange(1000), [0, 100, 250, 1000], [20, 25, 119, 119])


def test_a_quiet_morning_saves_for_the_busy_hours():
    prices, spent = day(QUIET_MORNING)
    assert spent == pytest.approx(1, abs=0.005)
    np.testing.assert_allclose(prices[100:800], 140, rtol=0.15)
    assert day(QUIET_MORNING, told=False)[0][100] < 14


def test_a_quiet_evening_that_is_expected_leaves_nothing_unspent():
    evening = QUIET_MORNING[::-1]
    prices, spent = day(evening, expected_active=evening)
    assert day(evening)[1] < 0.95 < 0.995 < spent < 1.005
    np.testing.assert_allclose(prices[100:], 140, rtol=0.02)


@pytest.mark.parametrize("expected", [[1, 2], -1, np.nan])
def test_a_wrong_forecast_is_named(expected):
    with pytest.raises(InputError, match="'expected_active'"):
        BudgetPrice(network(), expected_active=expected)


PLANNERS = ["lookahead", "fair", "value-net", "adaptive", "ppo", "dead-reckoning"]
PUBLISHED = ["distance-mdp", "receding-horizon", "thompson", "genetic"]


@pytest.mark.parametrize("name", [*PLANNERS, *PUBLISHED, "dqn", "mappo", "recurrent-ppo"])
def test_a_shipped_agent_spends_a_short_episodes_budget_and_stays_within_it(name):
    env = gym.make("MECPlacement-v0", users=60, grid=(4, 3), slots=80, budget=15)
    spent, at_aim_1 = (run_episode(env, agents.make(name, env, **aim), seed=0).cost / 15 for aim in ({}, {"aim": 1}))
    assert max(at_aim_1, 0.98) < spent < 1.01


@pytest.mark.slow
def test_the_aim_is_1_unless_the_agent_is_shipped_or_told(root):
    env = gym.make("MECPlacement-v0", users=14, grid=(3, 2), slots=20)

    def aim(spec, **params):
        return agents.make(spec, env, **params)._pacing.migration.aim

    released = root / "tests/released"
    assert (
        aim(released / "ppo-interrupted")
        == aim(released / "value-net-interrupted")
        == aim(released / "a2c-user-view.zip")
        == 1
    )
    assert (aim("ppo"), aim(released / "ppo-interrupted", aim=0.9), BudgetPrice(network()).aim) == (1.0099, 0.9, 1)


@pytest.mark.parametrize("name", ["lookahead", "dead-reckoning"])
def test_a_deadline_and_a_usage_that_pull_against_each_other_both_hold_over_a_day(name):
    energy = Budget(Energy(np.resize([1, 4], 12), joules_per_move=300), 29_800)
    constraints = {"energy": energy, "late": Deadline(160, 0.01)}
    env = gym.make("MECPlacement-v0", scenario="rush-hour", users=24, grid=(4, 3), slots=288, constraints=constraints)
    assert max(run_episode(env, agents.make(name, env), seed=0).of_limit.values()) <= 1.01


@pytest.mark.parametrize(("aim", "is_kept"), [(1.0, False), (BudgetPrice.FULL_AIM, True)])
def test_an_action_that_would_use_up_a_limit_is_revised_unless_the_aim_is_1(aim, is_kept):
    odd = {"odd": Budget(lambda network, obs, nodes: nodes % 2, limit=3)}
    env = gym.make("MECPlacement-v0", users=12, grid=(3, 2), slots=60, budget=100, constraints=odd)
    own = env.unwrapped.network
    pacing, (obs, _), used = agents.Pacing(own, BudgetPrice(own, aim=aim)), env.reset(seed=0), []
    for _ in range(60):
        obs, *_, info = env.step(pacing.spend(obs, np.arange(12) % 6))
        used.append(info["usage"]["odd"])
    assert used[0] == 6
    assert (np.mean(used) <= 1.01 * 3) == is_kept
