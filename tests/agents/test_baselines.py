import numpy as np
import pytest
import reference
from reference import make, random_settings

from mec_gym import agents

GATED = ["gm", "fmec", "grk", "gk"]


@pytest.mark.parametrize("name", GATED)
@pytest.mark.parametrize("seed", range(4))
def test_a_gated_baseline_is_never_ahead_of_its_saved_budget(name, seed):
    env = make(**random_settings(seed, grid=(4, 3), users=20) | {"slots": 60, "budget": 0.7})
    agent = agents.make(name, env)
    for _ in range(2):
        agent.reset(seed=seed)
        obs, spent = env.reset(seed=seed)[0], 0.0
        for slot in range(1, 61):
            obs, _, _, _, info = env.step(agent.act(obs))
            spent += info["cost"]
            assert spent <= slot * 0.7 + 1e-9
        assert spent > 0.8 * 60 * 0.7


def observation(**changes):
    env = make(grid=(5, 1), users=2, budget=changes.pop("budget"))
    return env, env.reset(seed=0)[0] | {"cost_factor": np.ones(2)} | {key: np.array(v) for key, v in changes.items()}


@pytest.mark.parametrize("seed", range(4))
def test_a_move_that_cannot_be_paid_is_skipped_and_made_once_saved_for(seed):
    env, obs = observation(budget=2, placement=[0, 0], cell=[3, 1])
    agent = agents.make("gm", env)
    agent.reset(seed=seed)
    steps = []
    for _ in range(3):
        obs["placement"] = agent.act(obs)
        steps.append(obs["placement"].tolist())
    assert steps == [[0, 1], [0, 1], [3, 1]]


def test_fmec_goes_where_the_last_displacement_leads():
    env, obs = observation(budget=100, x=[100.0, 900.0], y=[250.0, 250.0])
    agent = agents.make("fmec", env)
    assert agent.act(obs).tolist() == [0, 1]
    assert agent.act(obs | {"x": np.array([700.0, 100.0])}).tolist() == [2, 0]


@pytest.mark.parametrize("seed", range(6))
def test_gk_serves_the_slowest_first_with_loads_updated_after_each(seed):
    settings = random_settings(seed, grid=(4, 3), users=20) | {"budget": 1e6}
    env = make(**settings)
    env.reset(seed=seed)
    obs = env.step(np.zeros(20, int))[0]
    obs["capacity"] = obs["capacity"] * np.linspace(1, 1.1, 12, dtype=np.float32)
    expected = obs["placement"].copy()
    for user in np.argsort(-reference.slot(settings, obs, expected)["user_latency"])[:5]:
        latencies = [slot["user_latency"][user] for slot in reference.deviations(settings, obs, expected, user)]
        expected[user] = np.argmin(latencies)
    assert np.array_equal(agents.make("gk", env, K=5).act(obs), expected)
    assert 0 < (agents.make("grk", env, K=5).act(obs) != obs["placement"]).sum() <= 5


# Latency, cost and mean queue on the Helsinki traces, from a separate implementation of the model; best first.
REFERENCE = {
    "pace-aware:V=100": (219.5, 203.8, 2510),
    "best-response": (232.4, 218.8, 31400),
    "markov": (234.5, 218.9, 31600),
    "best-response:V=100": (235.1, 204.1, 3250),
    "markov:V=100": (237.2, 204.1, 3260),
    "gk": (257, 202.5),
    "grk": (270, 202.5),
    "always-migrate": (335, 424),
    "fmec": (353, 202.5),
    "gm": (394, 202.5),
    "never-migrate": (536, 0, 0),
}


def head_to_head(**settings):
    env, means = make(**settings), {}
    for spec in REFERENCE:
        agent = agents.make(spec, env)
        agent.reset(seed=0)
        obs, rows = env.reset(seed=0)[0], []
        for _ in range(2000):
            obs, _, _, _, info = env.step(agent.act(obs))
            rows.append((info["latency"], info["cost"], info["queue"]))
        means[spec] = np.mean(rows, axis=0)
    return means


def test_helsinki_gives_the_reference_values(data):
    means = head_to_head(trace=data / "helsinki-1.txt.gz")
    for spec, expected in REFERENCE.items():
        assert means[spec][: len(expected)] == pytest.approx(expected, rel=0.02), spec
    assert sorted(means, key=lambda spec: means[spec][0]) == list(REFERENCE)


def test_the_generated_city_ranks_the_agents_as_helsinki_does():
    means = head_to_head()
    assert sorted(means, key=lambda spec: means[spec][0]) == list(REFERENCE)
