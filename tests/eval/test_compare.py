import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mec_gym import InputError, Scenario, agents
from mec_gym.eval import Results, compare, default_agents, sweep
from mec_gym.eval._bounds import episode_bound
from mec_gym.eval._results.intervals import half_width
from mec_gym.eval._store.event_files import safe_name


def test_the_default_comparison_prints_every_agent_and_writes_the_promised_files(cli, read_rows):
    status, printed = cli("compare", "--out", "out")
    rows = read_rows("out")

    assert status == 0
    assert {"gk", "markov", "markov:V=auto", "best-response:V=auto", "pace-aware:V=auto"} < set(default_agents())
    assert [(row["agent"], row["seed"]) for row in rows] == [(name, s) for name in default_agents() for s in "01"]
    assert all(name in printed for name in default_agents())
    header = Path("out/episodes.csv").read_text().splitlines()[0]
    assert header.startswith("agent,seed,latency,cost,budget,within_budget,queue,decision_ms,bound,")
    assert {row["within_budget"] for row in rows} == {"true", "false"}
    assert {row["bound"] for row in rows} == {""}
    assert all(bool(row["V_auto"]) == row["agent"].endswith("auto") for row in rows)
    manifest = json.loads(Path("out/run.json").read_text())
    assert manifest["command"].startswith("mec-eval compare --set users=8")
    assert {"mec-gym", "numpy", "python"} < set(manifest["versions"])
    assert Scenario.load("out/scenario.toml").grid == (3, 2)
    pd.testing.assert_frame_equal(Results.load("out").episodes, pd.read_csv("out/episodes.csv"))


def test_agents_within_budget_are_ranked_first_with_students_interval(tiny):
    results = compare(tiny.replace(budget=1), agents=["best-response", "never-migrate", "gk"], seeds=4, jobs=1)
    summary = results.summary.set_index("label")
    latencies = results.episodes.query("agent == 'gk'")["latency"]
    low, high = stats.t.interval(0.95, 3, latencies.mean(), stats.sem(latencies))

    assert list(summary.index) == ["gk", "never-migrate", "best-response"]
    assert summary.loc["best-response", "latency"] == summary["latency"].min()
    assert list(summary["status"]) == ["ranked", "ranked", "over budget"]
    assert summary["rank"].tolist() == [1, 2, pd.NA]
    assert summary.loc["gk", "latency_ci"] == pytest.approx((high - low) / 2)
    assert "over  best-response" in str(results)


@pytest.mark.parametrize(("share", "status"), [(1.009, "ranked"), (1.011, "over budget")])
def test_within_budget_means_a_mean_cost_over_the_seeds_of_at_most_one_percent_above(tiny, status, share):
    cost = compare(tiny, agents="always-migrate", jobs=1).summary["cost"][0]
    results = compare(tiny.replace(budget=cost / share), agents="always-migrate", jobs=1)
    assert results.summary["status"][0] == status
    assert set(results.episodes["within_budget"]) == {True, False}


@pytest.mark.slow
def test_worker_processes_give_the_rows_of_this_process_and_survive_a_crash(tiny, capfd):
    class Local:
        def __init__(self, network, node):
            self.action = np.full(network.users, node)

        def reset(self, seed):
            pass

        def act(self, obs):
            return self.action

    scenario = tiny.replace(budget=8, demand="research.py:Steady", wrappers=["research.py:Energy:joules=3"])
    roster = ["markov:V=auto", "research.py:Chatty", functools.partial(Local, node=2)]
    here = compare(scenario, agents=roster, seeds=2, jobs=1)
    with pytest.warns(UserWarning, match="Crashes failed, seed 0: its process died .exit status 9"):
        there = compare(scenario, agents=[*roster, "research.py:Crashes"], seeds=[0, 1], jobs=2)

    pd.testing.assert_frame_equal(*(run.episodes.drop(columns="decision_ms") for run in (here, there)))
    assert there.episodes["agent"].iloc[-1] == "Local:node=2"
    assert there.episodes["metrics.doubt"].dropna().tolist() == [0.25, 0.25]


def test_a_failing_agent_is_named_with_its_slot_and_the_others_are_kept(cli, read_rows):
    broken = [f"--agent=research.py:{name}" for name in ("Raises", "WrongShape", "RaisesWhenBuilt", "RaisesOnSeedOne")]
    status, printed = cli("compare", "--agent", "gm", *broken, "--out", "out")

    assert status == 1
    assert "research.py:Raises failed, seed 0: slot 7" in printed
    assert "research.py:WrongShape failed, seed 0: slot 4" in printed
    assert 'raise KeyError("no such layer")' in printed
    assert printed.count('obs["slot"][0] < 7 else 1 / 0') == 1
    assert [row["agent"] for row in read_rows("out")] == ["gm", "gm", "research.py:RaisesOnSeedOne"]
    assert list(Results.load("out").summary["status"]) == ["ranked", "incomplete"]


def test_a_run_in_which_nothing_finishes_still_reports(cli):
    status, printed = cli("compare", "--agent", "research.py:Raises")
    assert status == 1
    assert "No episode finished" in printed


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("compare --agent best-respnse", "Did you mean 'best-response'"),
        ("compare --agent gk:k=3", "Did you mean 'K'"),
        ("compare --agent gm:V=auto", "no parameter 'V'"),
        ("compare --agent gm --agent gm", "given twice"),
        ("compare --agent research.py:Folow", "research.py has no class 'Folow'"),
        ("compare --agent nowhere.py:Agent", "nowhere.py"),
        ("compare --set budgt=3", "Did you mean 'budget'"),
        ("compare --set budget", "KEY=VALUE"),
        ("compare --trace nowhere.txt", "nowhere.txt"),
        ("compare --trace a.csv --trace=b.csv", "sweep --vary trace=a,b"),
        ("paper --scenario a.toml --scenario b.toml", "--scenario is given more than once"),
        ("watch --out a.html --out b.gif", "--out is given more than once"),
        ("compare --seeds 0", "'seeds'"),
        ("compare --jobs 0", "'jobs'"),
        ("compare --agent gm --out research.py", "it is a file"),
        ("compare --agent gm --scheduler=", "should be an address"),
        ("compare --group ppo=runs/*", "nothing matches"),
        ("compare --wrapper research.py:Enrgy", "research.py has no class 'Enrgy'"),
        ("compare --set demand=research.py:NanDemand", "research.py: demand is nan"),
        ("compare --set demand=research.py:WrongDemandShape", "research.py: block.demand takes numbers in the shape"),
        ("compare --agent gm --wrapper research.py:ArrayMetric", "research.py:ArrayMetric"),
        ("compare --agent gm --wrapper research.py:OldStyleStep", "truncated, info), not 4 values (wrappers: "),
        ("compare --agent gm --wrapper research.py:NoInfo", "a dict as its info, not NoneType"),
        ("compare --agent gm --wrapper research.py:OldStyleReset", "should return (obs, info), not dict"),
        ("compare --agent gm --wrapper research.py:DropsSeed", "the seed did not reach the environment"),
        ("compare --agent gm --bound --wrapper research.py:Frozen", "preserves_dynamics"),
        ("sweep --vary budget=1,-1", "'budget'"),
        ("sweep --vary budget=1,,2", "empty value"),
        ("sweep --vary budget=1,1.0", "twice"),
        ("sweep --vary users=2,3", "both set and varied"),
        ("sweep --vary agent.V=1,2 --agent gm", "no agent has a parameter 'V'"),
        ("sweep --vary agent.V=1,-2 --agent markov", "at agent.V=-2"),
    ],
)
def test_bad_input_gets_status_2_and_its_cause_without_a_traceback(cli, arguments, told):
    status, printed = cli(*arguments.split())
    assert status == 2
    assert told in printed
    assert "Traceback" not in printed


def test_an_exception_in_a_wrapper_keeps_its_traceback(cli):
    status, printed = cli("compare", "--agent", "gm", "--wrapper", "research.py:BrokenWrapper")
    assert status == 1
    assert "return self.env.step(action)[9]" in printed
    assert "research.py:BrokenWrapper)" in printed


def test_a_parameter_that_prints_on_many_lines_is_named_by_its_type(tiny):
    def with_table(network, table):
        return agents.make("gm", network)

    results = compare(tiny, agents=[functools.partial(with_table, table=pd.DataFrame({"a": [1]}))], seeds=1, jobs=1)
    assert results.records[0].agent == "with_table:table=DataFrame"


def test_a_warning_about_the_scenario_is_given_once(tiny):
    with pytest.warns(UserWarning, match="max_gap_seconds has no effect") as given:
        compare(tiny.replace(max_gap_seconds=60), agents="gm", seeds=2, bound=True, jobs=1)
    assert len(given) == 1


def test_an_agent_that_is_already_made_is_refused(tiny):
    class Made:
        act = reset = print

    with pytest.raises(InputError, match="give the class Made"):
        compare(tiny, agents=[Made()])


def test_metrics_become_columns_and_curves_that_overlay(cli):
    arguments = "--agent gm --agent always-migrate --wrapper research.py:Energy:joules=3 --out out"
    status, printed = cli("compare", *arguments.split())
    table = pd.read_csv("out/episodes.csv")

    assert status == 0
    assert "metrics.energy" in printed
    np.testing.assert_allclose(table["metrics.energy"], 3 * table["migrations"])
    for agent, means in table.groupby("agent").mean(numeric_only=True).iterrows():
        events = EventAccumulator(f"out/tensorboard/{agent}").Reload()
        curves = {tag: [point.value for point in events.Scalars(tag)] for tag in events.Tags()["scalars"]}
        assert set(curves) == {"latency", "running_mean_cost", "queue", "metrics/energy"}
        assert curves["running_mean_cost"][-1] == pytest.approx(means["cost"])
        assert np.mean(curves["latency"]) == pytest.approx(means["latency"])
        assert np.mean(curves["queue"]) == pytest.approx(means["queue"])


def test_training_runs_count_as_one_method_with_an_interval_over_runs_and_episodes(cli):
    runs = [f"--group=follow=research.py:Follow:count={count}" for count in (0, 1, 8)]
    status, printed = cli("compare", "--agent", "gm", *runs, "--out", "out")
    runs = pd.read_csv("out/episodes.csv").query("label == 'follow'")
    table = runs.pivot(index="agent", columns="seed", values="latency").to_numpy()
    row = pd.read_csv("out/summary.csv", index_col="label").loc["follow"]

    assert status == 0
    assert "follow (3 runs, 1 over budget) (they differ in count)" in printed
    assert row["latency"] == pytest.approx(table.mean())
    assert row["latency_ci"] == pytest.approx(half_width(table))


def test_a_sweep_equals_a_comparison_at_each_point(tiny):
    vary = {"grid": [(3, 2), (2, 2)], "agent.V": [5, "auto"]}
    results = sweep(tiny, vary=vary, agents=["best-response", "markov:V=1", "gm"], seeds=1, jobs=1)
    table = results.episodes.set_index(["vary.grid", "vary.agent.V", "agent"])["latency"]

    assert results.vary == {"grid": ["3x2", "2x2"], "agent.V": [5, "auto"]}
    assert len(table) == 12
    for v in vary["agent.V"]:
        alone = compare(tiny.replace(grid="2x2"), agents=[f"best-response:V={v}", "markov:V=1", "gm"], seeds=1, jobs=1)
        assert [table["2x2", v, name] for name in ("best-response", "markov:V=1", "gm")] == list(alone.episodes.latency)
    assert any("agent.V does not reach markov:V=1, gm" in note for note in results.notes)


def test_a_note_that_differs_between_points_names_the_values_that_it_depends_on():
    for name, last in (("a.csv", 300), ("b.csv", 86400)):
        Path(name).write_text(f"id,time,x,y\nu,0,0,0\nu,150,900,900\nu,{last},2000,2000\n")
    vary = {"budget": [1, 2], "trace": ["a.csv", "b.csv"]}
    with pytest.warns(UserWarning, match="^trace=|^all the positions"):
        notes = sweep(Scenario(max_gap_seconds=900), vary=vary, agents="gm", seeds=1, jobs=1).notes
    assert [note.partition(": ")[0] for note in notes if "Slots: " in note] == ["trace=a.csv", "trace=b.csv"]
    assert any(note.startswith("Warning: trace=b.csv: nobody is active") for note in notes)
    assert notes.count("Dropped from the trace: nothing.") == 1


def test_an_auto_v_that_cannot_meet_the_budget_is_warned_of_and_not_ranked(tiny):
    with pytest.warns(UserWarning, match="no V keeps best-response:V=auto within budget"):
        results = compare(tiny.replace(budget=0, users=20), agents=["best-response:V=auto", "gk"], jobs=1)
    assert list(results.summary["status"]) == ["ranked", "over budget"]
    assert "nan" not in str(results)


def test_hostile_names_stay_text_in_tables_and_stay_inside_the_folder(tiny, tmp_path):
    names = ["=1+1", "-2", "@x", "../../up", "<script>a_%", "[bold]a", "a/b", "a:b", "..", "x" * 400]
    results = compare(tiny, agents=dict.fromkeys(names, "gm"), seeds=1, jobs=1, out="deep/out")

    for table in ("episodes", "summary"):
        assert list(pd.read_csv(f"deep/out/{table}.csv")["label"]) == ["'=1+1", "'-2", "'@x", *names[3:]]
    assert all(name in str(results) for name in names)
    events = list(tmp_path.rglob("events.*"))
    assert len(events) == len(names)
    assert {file.parents[1] for file in events} == {tmp_path / "deep/out/tensorboard"}
    assert safe_name("best-response") == "best-response"


def test_the_bound_lies_under_every_ranked_agent_and_is_reused_in_another_folder(cli, tiny):
    arguments = "--agent gk --agent best-response --set budget=1 --wrapper research.py:Energy --bound"
    status, printed = cli("compare", *arguments.split(), "--out", "out")
    table, summary = pd.read_csv("out/episodes.csv"), pd.read_csv("out/summary.csv", index_col="label")

    assert status == 0
    assert "lower bound on latency" in printed
    assert table["bound"][0] == episode_bound(tiny, seed=0, budget=1.01, schedule=False).latency
    assert (table.query("within_budget")["latency"] >= table.query("within_budget")["bound"]).all()
    assert summary["status"].to_dict() == {
        "gk": "ranked",
        "best-response": "over budget",
        "clairvoyant": "sees the future",
    }
    assert summary["gap"].dropna().to_dict() == {
        "gk": pytest.approx(summary["latency"]["gk"] / table["bound"].mean() - 1)
    }
    assert summary.loc["clairvoyant", "within_budget"]
    assert summary["reward"].dropna().to_dict() == pytest.approx(
        table.groupby("agent")["reward"].mean().dropna().to_dict()
    )
    assert list(summary["reward"] < 0) == [True, True, False]
    assert compare(tiny.replace(budget=1), agents="gm", seeds=2, bound=True, jobs=1).reused == 2
