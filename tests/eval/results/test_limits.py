"""Ranking under constraints, objectives and other columns, and in milliseconds."""

import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mec_gym import InputError, Scenario, agents
from mec_gym.constraints import Budget, Deadline
from mec_gym.eval import Results, compare, paired_differences, sweep, write_report
from mec_gym.eval._results.intervals import half_width
from mec_gym.terms import Energy

CITY = Scenario(users=30, grid=(3, 2), slots=200)
FRAMES = {"request_seconds": 1 / 30, "hop_delay": 0.004}


def on_odd_nodes(network, obs, nodes):
    return nodes % 2 * 1.0


class Parks(agents.Agent):
    """Keeps user k's service on node `first` + `step` x k."""

    def __init__(self, network, first=0, step=1, reports=True):
        super().__init__(network)
        self.placement, self.reports = (first + step * np.arange(network.users)) % network.nodes, reports

    def act(self, obs):
        self.metrics = {"cells": -obs["cell"].mean() * self.placement.max()} if self.reports else {}
        return self.placement


def parks(**params):
    return lambda network: Parks(network, **params)


PARKED = {"everywhere": parks(), "even": parks(step=2), "silent": parks(step=0, reports=False)}


@pytest.mark.slow
def test_only_agents_within_every_limit_are_ranked_and_each_usage_is_shown():
    constraints = {"odd": Budget(on_odd_nodes, 10), "late": Deadline(1e9, 0.5)}
    results = compare(CITY.replace(constraints=constraints), agents=PARKED, seeds=2, jobs=1, out="out")
    table = Results.load("out").summary.set_index("label")
    assert table["status"].to_dict() == {"even": "ranked", "silent": "ranked", "everywhere": "over limit"}
    assert table["latency"].idxmin() == "everywhere"
    assert list(table.loc["everywhere", ["usage.odd", "of_limit.odd", "within_budget"]]) == [15, 1.5, True]
    assert not pd.read_csv("out/episodes.csv")["within_limits"][0]
    assert "limit of odd 10.0 per slot" in str(results)
    assert "150.0%" in str(results)
    events = EventAccumulator("out/tensorboard/everywhere").Reload()
    assert events.Scalars("queue/odd")[-1].value == pytest.approx(200 * 0.5 * 30)
    assert events.Scalars("running_mean_usage/odd")[-1].value == 15
    write_report(results, "report.html", export=".")
    assert pd.read_csv("figures/over-time-1.csv")["queue.odd"].max() == pytest.approx(200 * 0.5 * 30)
    assert "of\\_limit.late" in Path("tables/results.tex").read_text()


def test_a_deadlines_share_is_of_the_user_slots_that_missed_it():
    scenario = CITY.replace(constraints={"late": Deadline(200, 0.25)})
    env, missed = gym.make("MECPlacement-v0", scenario=scenario), []
    obs, _ = env.reset(seed=0)
    for _ in range(200):
        obs, *_, info = env.step(obs["cell"])
        missed += list(info["user_latency"] > 200)
    table = compare(scenario, agents=["always-migrate"], seeds=1, jobs=1).summary
    assert 0 < table["of_limit.late"][0] == pytest.approx(np.mean(missed) / 0.25)


@pytest.mark.slow
def test_without_a_budget_the_objective_ranks_and_the_files_stay_valid():
    scenario = CITY.replace(budget=math.inf, cost_weight=1000)
    results = compare(scenario, agents=["always-migrate", "never-migrate"], seeds=2, jobs=1, out="out")
    table = results.summary
    assert list(table["label"]) == ["never-migrate", "always-migrate"]
    assert list(table["objective"]) == pytest.approx(list(table["latency"] + 1000 * table["cost"] / 30))
    manifest = json.loads(Path("out/run.json").read_text(), parse_constant=pytest.fail)
    assert manifest["settings"]["budget"] == math.inf
    assert "no budget" in str(results)
    swept = sweep(CITY, vary={"budget": [10, math.inf]}, agents=["gm"], seeds=1, jobs=1)
    for each in (results, swept):
        write_report(each, "report.html", export=".")
        assert "nan" not in str(each) + Path("tables/results.md").read_text()


def test_any_column_ranks_and_has_intervals_and_paired_differences(cli):
    results = compare(CITY, agents=PARKED, jobs=1, rank_by="metrics.cells", out="out")
    assert list(Results.load("out").summary["status"]) == ["ranked", "ranked", "no value"]
    table, episodes = results.summary.set_index("label"), results.episodes.set_index(["label", "seed"])
    paired = paired_differences(results, reference="even").set_index("label").loc["everywhere"]
    for column, interval in {"latency_p99": "latency_p99_ci", "metrics.cells": "metrics_ci.cells"}.items():
        ours, theirs = episodes[column]["everywhere"], episodes[column]["even"]
        assert table.loc["even", interval] == pytest.approx(half_width(theirs))
        assert [paired[column], paired[interval]] == pytest.approx([(ours - theirs).mean(), half_width(ours - theirs)])
    status, printed = cli("compare", "--agent", "gk", "--agent", "never-migrate", "--rank-by", "cost")
    assert status == 0
    assert printed.index("never-migrate") < printed.index("gk")
    for column in ("latency_p98", "usage.energy", "metrics.cell"):
        with pytest.raises(InputError, match=f"cannot rank by '{column}'"):
            compare(CITY, agents=PARKED, seeds=1, jobs=1, rank_by=column)


@pytest.mark.slow
def test_in_milliseconds_auto_v_decides_alike_and_only_csv_files_keep_seconds():
    seconds, frames = (
        compare(scenario, agents=["best-response:V=auto"], seeds=2, jobs=1)
        for scenario in (CITY, CITY.replace(**FRAMES))
    )
    for column in ("latency", "latency_p99"):
        assert 9000 * frames.summary[column][0] == pytest.approx(seconds.summary[column][0], rel=0.01)
    assert "delays in milliseconds" in str(frames)
    assert f" {1e3 * frames.summary['latency'][0]:.1f} ±" in str(frames)
    write_report(frames, "report.html", export=".")
    assert "latency (ms)" in Path("tables/results.md").read_text()
    assert pd.read_csv("figures/latency-cost.csv")["latency"][0] == pytest.approx(frames.summary["latency"][0])


def test_limits_that_cannot_all_be_met_are_named(tiny):
    scenario = tiny.replace(budget=100, constraints={"energy": Budget(Energy(), 1e-3)})
    with pytest.warns(UserWarning, match="cannot all be met.*exceeds: energy"):
        results = compare(scenario, agents=["best-response:V=auto"], seeds=1, jobs=1)
    assert results.summary["status"][0] == "over limit"


def test_a_forecast_is_noted(tiny):
    scenario = tiny.replace(wrappers="mec_gym.wrappers:Forecast:slots=2,metres=10")
    assert any("forecast was given" in note for note in compare(scenario, agents=["gk"], seeds=1, jobs=1).notes)


def test_validation_has_its_own_seeds(tiny):
    results = compare(tiny, agents=["gk"], seeds=2, jobs=1, validation=True)
    assert list(results.episodes["seed"]) == [2**30, 2**30 + 1]


@pytest.mark.slow
def test_on_a_trace_auto_v_and_validation_keep_to_the_training_part():
    days = pd.DataFrame([(user, 300 * slot, 10 * slot, 600 * user) for user in range(3) for slot in range(40)])
    days.columns = ["id", "time", "x", "y"]
    scenario = Scenario(trace=days, slots=10, episode_start="consecutive", episodes_from=9000)
    Path("days.py").write_text(
        "from mec_gym.agents import Agent\n"
        "class Logs(Agent):\n"
        "    def __init__(self, network, V): super().__init__(network)\n"
        "    def act(self, obs):\n"
        "        with open('days.log', 'a') as log: log.write(str(int(obs['x'][0]) // 100))\n"
        "        return obs['placement']\n"
    )

    def days_of(**options):
        Path("days.log").write_text("")
        notes = compare(scenario, agents=["days.py:Logs:V=auto"], seeds=1, jobs=1, **options).notes
        assert any("intervals cover its days" in note for note in notes)
        return set((log := Path("days.log").read_text())[:-10]), set(log[-10:])

    assert days_of() == (set("012"), set("3"))
    assert days_of(training=(3000, 6000), validation=True) == (set("1"), set("1"))
    with pytest.raises(InputError, match="in the training part"):
        days_of(training=(1e6, None))
