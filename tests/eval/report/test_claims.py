"""The verdicts, on made-up episodes: first as the paper describes them, then with one thing changed at a time."""

from types import SimpleNamespace

import numpy as np
import pytest

from mec_gym.eval import Episode, Failure, Record, Results
from mec_gym.eval._paper.claims import judge, verdict
from mec_gym.eval._paper.evidence import Evidence

CA, DA = BOTH = "markov", "best-response"
AUTO = f"{DA}:V=auto"
BASELINES = {"never-migrate": 455, "always-migrate": 330, "gm": 390, "fmec": 350, "grk": 230, "gk": 217}
SLOT = np.arange(200)
ZIGZAG = (-1.0) ** SLOT
EXPERIMENTS = {
    "comparison": ([{}], [*BOTH, AUTO, *BASELINES]),
    "V": ([{"V": v} for v in (10, 100, 1000, 3000, 5000)], BOTH),
    "budget": ([{"budget": budget} for budget in (100, 200, 400)], [*BOTH, "gk", "fmec"]),
    "density": ([{"users": users} for users in (100, 300)], BOTH),
}


def as_in_the_paper(at):
    """The figures of one episode. A seed's luck moves every agent's latency alike, by more than they differ."""
    steered = at.agent not in BASELINES
    latency = 200 + 100 / at.V - (at.budget - 200) / 20 + ZIGZAG * 100 / at.V if steered else BASELINES[at.agent]
    return {
        "latency": latency * (1 + 0.1 * at.seed),
        "comm_delay": 80,
        "cost": 2 * at.budget if at.agent == "always-migrate" else at.budget + (SLOT < 20) * at.V / 10,
        "queue": at.V * (29 if at.agent == CA else 30) + ZIGZAG * 100 / at.V,
        "nodes_in_use": 42,
        "decision_ms": 5 if at.agent == CA else 1,
    }


def claims(figure=None, change=None, failures=()):
    def record(agent, seed, vary):
        at = SimpleNamespace(**{"agent": agent, "seed": seed, "V": 1000, "budget": 200, "users": 300, **vary})
        figures = {"active_users": 1, "compute_delay": 1, "migrations": 1, "reward": 0, **as_in_the_paper(at)}
        if figure:
            figures[figure] = change(at, figures[figure])
        milliseconds, one = figures.pop("decision_ms"), np.ones(1, int)
        curves = {name: value + np.zeros(len(SLOT)) for name, value in figures.items()}
        return Record(agent, agent, seed, vary, Episode(at.budget, 63, milliseconds, curves, one, one, one, one))

    results = {
        name: Results(
            [record(agent, seed, vary) for vary in points for agent in agents for seed in range(3)],
            list(failures) if name == "comparison" else [],
            {key: [point[key] for point in points] for key in points[0]},
        )
        for name, (points, agents) in EXPERIMENTS.items()
    }
    return {claim.name: claim for claim in judge(Evidence(SimpleNamespace(V=1000, budget=200, nodes=63), results))}


def test_every_claim_holds_on_episodes_that_are_as_the_paper_says():
    judged = claims()
    assert {claim.verdict for claim in judged.values()} == {"holds"}
    assert set(judged) == {name for name, *_ in CHANGES}
    assert judged["gain"].measured.startswith("CA 7.8% to 56.0%, spending 105.0% of budget")
    assert judged["two-thirds"].measured == "66.7%: 42.0 of 63 nodes per slot."


NO = "does not hold"
CHANGES = [
    ("gain", NO, "latency", lambda at, was: was * (1 if at.agent in BASELINES else 0.7)),
    ("gain", "partly", "latency", lambda at, was: was * (1.5 if at.agent == AUTO else 1)),  # bought by overspending
    ("gain", "partly", "latency", lambda at, was: was * (1.5 if at.agent == "never-migrate" else 1)),
    ("latency-falls", NO, "latency", lambda at, was: was + at.V / 100),
    ("latency-falls", "partly", "latency", lambda at, was: was + 5 * ((at.agent, at.V) == (DA, 3000))),
    ("queue-linear", NO, "queue", lambda at, was: np.log(at.V)),
    ("queue-linear", "partly", "queue", lambda at, was: at.V**0.8),
    ("cost-converges", NO, "cost", lambda at, was: at.budget + SLOT),
    ("cost-converges", "partly", "cost", lambda at, was: was + 20),
    ("budget-half", NO, "cost", lambda at, was: 1.5 * was),
    ("two-thirds", NO, "nodes_in_use", lambda at, was: 60),
    ("gk-ahead", NO, "latency", lambda at, was: was + 30 * (at.agent == "gk")),
    ("gk-ahead", "inconclusive", "latency", lambda at, was: was + 20 * (at.agent == "gk" and at.seed == 1)),
    ("ca-queue", NO, "queue", lambda at, was: was * (1.1 if at.agent == CA else 1)),
    ("steadier-queue", NO, "queue", lambda at, was: was + ZIGZAG * at.V),
    ("steadier-queue", NO, "queue", lambda at, was: was + ZIGZAG * at.V / 1000),  # a dip, then a climb
    ("steadier-queue", "inconclusive", "queue", lambda at, was: was + ZIGZAG * at.V / 400 * (at.seed == 1)),
    ("tighter-latency", NO, "latency", lambda at, was: was + ZIGZAG * at.V / 100),
    ("da-faster", NO, "decision_ms", lambda at, was: 6 - was),
    ("da-faster", "partly", "decision_ms", lambda at, was: 6 - was if at.users == 100 else was),
    ("budget-widens", NO, "latency", lambda at, was: was + at.budget / 5 * (at.agent in BOTH)),
    ("comm-flat", NO, "comm_delay", lambda at, was: was + at.users / 10),
]


@pytest.mark.parametrize(("name", "expected", "figure", "change"), CHANGES, ids=[f"{c[0]} {c[1]}" for c in CHANGES])
def test_a_verdict_follows_the_data(name, expected, figure, change):
    assert claims(figure, change)[name].verdict == expected


def test_a_claim_whose_episode_failed_is_not_measured():
    judged = claims(failures=[Failure("grk", 3, {}, 0, "it broke", label="grk")])
    assert {name for name, claim in judged.items() if claim.verdict != "holds"} == {"gain", "gk-ahead"}
    assert judged["gk-ahead"].verdict == "not measured"


@pytest.mark.parametrize(
    ("checks", "expected"),
    [([True, np.True_], "holds"), ([True, None], "inconclusive"), ([False, None], NO), ([True, np.False_], "partly")],
)
def test_checks_combine_into_one_verdict(checks, expected):
    assert verdict(checks) == expected
