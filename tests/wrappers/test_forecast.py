from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from reference import Wanderers, same

from mec_gym import InputError, Scenario, agents, parallel_env, wrappers
from mec_gym.eval import compare
from mec_gym.wrappers import Forecast

SMALL = Scenario.load("small", slots=150)


def episode(scenario, *stack, seed=0):
    env = gym.make("MECPlacement-v0", scenario=scenario, wrappers=stack)
    rows = [env.reset(seed=seed)[0]]
    rows += [env.step(rows[0]["cell"])[0] for _ in range(env.unwrapped.network.slots)]
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


@pytest.mark.parametrize("slots", [1, 70, 200])
@pytest.mark.parametrize(
    "settings", [{}, {"movement": Wanderers()}, {"trace": np.random.default_rng(0).uniform(0, 900, (170, 6, 2))}]
)
def test_an_exact_forecast_is_the_next_positions_of_an_unchanged_episode(settings, slots):
    scenario = SMALL.replace(**settings)
    true, seen = episode(scenario), episode(scenario, partial(Forecast, slots=slots, metres=0))
    ahead = np.minimum(np.arange(151)[:, None] + np.arange(1, slots + 1), 150)
    assert same(seen, true | {f"forecast_{axis}": true[axis][ahead] for axis in "xy"})


def test_the_error_grows_with_the_root_of_the_lead_and_follows_the_seed():
    def errors(seed):
        exact, noisy = (episode(SMALL, partial(Forecast, slots=9, metres=metres), seed=seed) for metres in (0, 50))
        return np.stack([noisy[key] - exact[key] for key in ("forecast_x", "forecast_y")])

    once = errors(0)
    assert once.std(axis=(0, 1, 3)) == pytest.approx(50 * np.sqrt(np.arange(1, 10)), rel=0.06)
    assert same(once, errors(0))
    assert abs(np.corrcoef(once.ravel(), errors(1).ravel())[0, 1]) < 0.1


def test_each_user_of_the_game_sees_its_own_forecast():
    scenario = SMALL.replace(wrappers=[partial(Forecast, slots=2, metres=0)])
    game = parallel_env(scenario, nearest=1)
    first, _ = game.reset(seed=0)
    later = [game.step(dict.fromkeys(game.agents, 0))[0]["user_3"] for _ in range(2)]
    assert first["user_3"] in game.observation_space("user_3")
    assert first["user_3"][14:].tolist() == [later[0][3], later[1][3], later[0][4], later[1][4]]


def test_the_results_say_that_a_forecast_was_given():
    scenario = SMALL.replace(slots=5, wrappers=["mec_gym.wrappers:Forecast:slots=3,metres=20"])
    notes = compare(scenario, agents=["gk"], seeds=1, jobs=1).notes
    assert any("A forecast was given: positions 3 slots ahead" in note for note in notes)


def test_an_agent_cannot_give_itself_a_forecast():
    env = gym.make("MECPlacement-v0", scenario=SMALL)
    with pytest.raises(InputError, match="not for one agent"):
        agents.make(agents.PolicyAgent, env, policy=lambda obs: obs["cell"], wrappers=[wrappers.Forecast])
