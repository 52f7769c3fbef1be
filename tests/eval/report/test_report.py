import csv
import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mec_gym import InputError, Scenario
from mec_gym.eval import Results, compare, fairness, generalise, paired_differences, sweep, write_report
from mec_gym.eval._report.looks import looks_of
from mec_gym.eval._report.run_page import run_page

SHORT = Scenario.load("small", slots=30)
TO_BEAT = "best-response:V=auto"


@pytest.fixture(scope="module")
def results():
    return compare(SHORT, agents=["gk", TO_BEAT, "always-migrate"], seeds=4, jobs=1)


def items_of(results):
    return {item.name: item for section in run_page(results, None).sections for item in section.items}


def test_compare_writes_a_report_that_opens_offline_with_its_command_and_metrics(cli, visit):
    options = ["--agent", "gk", "--agent", "own_world.py:Stay", "--wrapper", "own_world.py:Energy"]
    assert cli("compare", *options, "--seeds", "2", "--jobs", "1", "--out", "run")[0] == 0
    seen = visit("run/report.html")
    assert (seen.errors, seen.requests) == ([], [])
    assert seen.page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6
    assert seen.texts("#command")[0].startswith("mec-eval compare --scenario small --set slots=30 --agent gk")
    assert "slots30" in seen.texts("#settings tr")

    with open("run/summary.csv", newline="") as file:
        summary = {row["label"]: row for row in csv.DictReader(file)}
    energy = dict(zip(seen.texts("#table-metrics th"), seen.texts("#table-metrics td"), strict=True))
    assert energy["metric"] == "energy"
    assert float(energy["gk"].split()[0]) == pytest.approx(2 * float(summary["gk"]["cost"]), abs=0.01)
    assert seen.texts("#table-results .latex") == [Path("run/tables/results.tex").read_text()]
    assert seen.texts("#table-results .markdown") == [Path("run/tables/results.md").read_text()]
    for name in ("latency-cost", "over-time", "tail-fairness"):
        assert b"/Type3" not in Path(f"run/figures/{name}.pdf").read_bytes()
        assert set(pd.read_csv(f"run/figures/{name}.csv")["label"]) == set(summary)


def test_a_sweeps_report_draws_each_combination_and_lists_what_failed(cli, visit):
    options = ["--agent", "gk", "--agent", "own_world.py:Broken", "--vary", "budget=1,2,4", "--vary", "grid=3x2,2x2"]
    assert cli("sweep", *options, "--seeds", "1", "--jobs", "1", "--out", "run")[0] == 1
    seen = visit("run/report.html")
    assert (seen.errors, seen.requests) == ([], [])
    assert seen.texts("figure h3") == [f"Latency and cost against budget, at grid={grid}" for grid in ("3x2", "2x2")]
    assert "my own mistake" in seen.texts("#failures")[0]
    assert sorted(pd.read_csv("run/figures/sweep-2.csv")["vary.budget"]) == [1, 2, 4]


def test_the_browser_checks_notice_an_error_and_a_request(visit):
    Path("faulty.html").write_text("<img src='missing.png'><script>throw new Error('noticed')</script>")
    seen = visit("faulty.html")
    assert "noticed" in seen.errors
    assert [Path(address).name for address in seen.requests] == ["missing.png"]


def test_differences_are_those_of_a_paired_t_test(results):
    latency = results.episodes.pivot(index="seed", columns="label", values="latency")
    row = paired_differences(results).set_index("label").loc["gk"]
    interval = stats.ttest_rel(latency["gk"], latency[TO_BEAT]).confidence_interval()
    assert row["reference"] == TO_BEAT
    assert (row["latency"] - row["latency_ci"], row["latency"] + row["latency_ci"]) == pytest.approx(tuple(interval))
    assert row["gain"] == pytest.approx(1 - latency["gk"].mean() / latency[TO_BEAT].mean())


def test_a_seed_that_one_agent_lacks_is_left_out_of_the_pairs(results):
    fewer = Results([record for record in results.records if (record.label, record.seed) != ("gk", 1)])
    latency = results.episodes.pivot(index="seed", columns="label", values="latency").drop(1)
    row = paired_differences(fewer).set_index("label").loc["gk"]
    assert (row["seeds"], row["latency"]) == (3, pytest.approx((latency["gk"] - latency[TO_BEAT]).mean()))


def test_the_report_lists_the_runs_of_each_group():
    results = compare(SHORT, agents={"a": ["gk:K=1", "gk:K=2", "gk:K=4"], "b": ["gm", "fmec"]}, seeds=2, jobs=1)
    assert len(items_of(results)["runs"].rows) == 5


def test_a_gain_bought_by_overspending_is_marked(results):
    readings = {row[0]: row[1] for row in items_of(results)["differences"].rows}
    assert "(over budget)" in readings["always-migrate"]
    assert "(over budget)" not in readings["gk"]


def test_fairness_is_that_of_the_users_mean_latencies():
    results = compare(SHORT.replace(movement="own_world.py:OneDriver"), agents="never-migrate", seeds=1, jobs=1)
    latency = results.records[0].episode.user_latency
    [row] = fairness(results).to_dict("records")
    assert row == {
        "label": "never-migrate",
        "jain": pytest.approx(latency.sum() ** 2 / (6 * (latency**2).sum())),
        "worst_users": latency.max(),
        "walkers": pytest.approx(latency[1:].mean()),
        "drivers": latency[0],
        "driver_share": pytest.approx(1 / 6),
    }


@pytest.mark.parametrize(("scenario", "share"), [("paper", 1 / 7), ("small", 1 / 6)])
def test_the_drivers_of_a_named_scenario_are_recognised(scenario, share):
    results = compare(Scenario.load(scenario, slots=200), agents="never-migrate", seeds=3, jobs=1)
    assert fairness(results)["driver_share"][0] == pytest.approx(share)


def test_the_bound_lies_under_every_agent_at_the_cost_that_it_spent():
    agents = ["never-migrate", "always-migrate", "gk", "best-response"]
    results = sweep(SHORT, vary={"budget": [1, 3, 6]}, agents=agents, seeds=1, bound=True, jobs=1)
    data = items_of(results)["latency-cost"].data
    bound, played = data[data["label"] == "lower bound"], data[data["label"] != "lower bound"]
    assert (np.interp(played["cost"], bound["cost"], bound["latency"]) <= played["latency"]).all()
    assert all(later <= earlier for earlier, later in pairwise(bound["latency"]))
    # Nor is it needlessly low: at each budget it is at least that budget's own bound.
    for record in results.records:
        assert np.interp(1.01 * record.episode.budget, bound["cost"], bound["latency"]) >= record.bound - 1e-6


def test_an_agent_keeps_its_colour_whoever_else_takes_part():
    few, many = looks_of(["gk", "mine.py:A"]), looks_of(["markov", "gk:K=3", "gk", "mine.py:A:k=2", "mine.py:A"])
    assert all(many[label] == look for label, look in few.items())
    assert many["gk:K=3"].colour == many["gk"].colour


def test_no_two_labels_are_drawn_alike():
    labels = [f"mine.py:Agent{n}" for n in range(14)] + [f"best-response:V={n}" for n in range(8)]
    assert len({str(look.line) for look in looks_of(labels).values()}) == len(labels)


@pytest.mark.filterwarnings("ignore:no V keeps")
@pytest.mark.parametrize(
    "run",
    [
        lambda: compare(SHORT.replace(wrappers=["own_world.py:Energy"]), agents={"a": "gk"}, seeds=[3, 5], jobs=1),
        lambda: sweep(SHORT, vary={"grid": [(2, 2), (3, 1)], "agent.K": [1, 2]}, agents="gk", seeds=1, jobs=1),
        lambda: generalise(SHORT, agents="gk", seeds=1, jobs=1),
    ],
    ids=["compare", "sweep", "generalise"],
)
def test_the_code_in_a_report_from_python_repeats_the_run(run):
    results, repeated = run(), {}
    exec(run_page(results, None).command.removesuffix(")") + "jobs=1)", repeated)
    first, second = (each.episodes.drop(columns="decision_ms") for each in (results, repeated["results"]))
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.filterwarnings("error")
def test_a_sweeps_report_does_not_show_the_value_that_was_replaced():
    write_report(sweep(SHORT.replace(budget=4321), vary={"budget": [1, 2]}, agents="gm", seeds=1, jobs=1), "r.html")
    settings = Path("r.html").read_text().partition('id="repeat"')[2].partition("Versions")[0]
    assert ("varied: 1, 2" in settings, "4321" in settings) == (True, False)


def test_one_seed_of_one_agent_at_budget_0_has_a_report():
    results = compare(SHORT.replace(budget=0), agents="never-migrate", seeds=1, jobs=1)
    write_report(results, "report.html", export=".")
    assert "nan" not in "".join(path.read_text() for path in Path("tables").iterdir())
    assert math.isnan(fairness(replace(results, settings={"walk_speed": [1, 99]}))["drivers"][0])


def test_a_run_in_which_nothing_finished_has_a_report_that_says_so():
    with pytest.warns(UserWarning, match="failed"):
        compare(SHORT, agents="own_world.py:Broken", seeds=1, jobs=1, out="run")
    assert "No episode finished." in Path("run/report.html").read_text()


def test_an_unknown_reference_and_an_unwritable_path_are_refused(results):
    with pytest.raises(InputError, match=r"'gkk' is not among the results.*gk"):
        write_report(results, "report.html", reference="gkk")
    Path("file").write_text("mine")
    with pytest.raises(InputError, match="cannot write file"):
        write_report(Results([]), "file/report.html")
    assert Path("file").read_text() == "mine"
