import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mec_gym import InputError
from mec_gym.eval import Results, compare, paired_differences
from mec_gym.eval._report.run_page import run_page
from mec_gym.eval._report.run_tables import results_table
from mec_gym.eval._results.intervals import half_width

SPREADS = {"runs": (4, 1, 1), "episodes": (1, 4, 1), "interplay": (1, 1, 4)}


def coverage(runs, other_runs, episodes, spreads, trials):
    """The share of intervals that hold the true 0: of a mean if there are no other runs, and else of a difference."""
    rng = np.random.default_rng(0)
    shared = 10 * rng.normal(size=(trials, 1, episodes)) if other_runs else 0

    def method(runs):
        shapes = (runs, 1), (1, episodes), (runs, episodes)
        lucks = [spread * rng.normal(size=(trials, *shape)) for spread, shape in zip(spreads, shapes, strict=True)]
        return shared + sum(lucks if runs > 1 else lucks[1:])  # a lone agent is not a draw among training runs

    ours = method(runs)
    if not other_runs:
        return np.mean([abs(table.mean()) <= half_width(table) for table in ours])
    return np.mean(
        [abs(a.mean() - b.mean()) <= half_width(a, b) for a, b in zip(ours, method(other_runs), strict=True)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("spreads", SPREADS.values(), ids=SPREADS)
def test_intervals_cover_the_true_mean_and_difference(spreads):
    for (runs, episodes), other_runs in itertools.product([(2, 10), (3, 5), (10, 3)], (0, 1, 3)):
        assert 0.9 <= coverage(runs, other_runs, episodes, spreads, 1000) <= 0.995, (runs, other_runs, episodes)


def test_one_runs_interval_is_students():
    values = [3.0, 1.0, 4.0, 1.5]
    assert half_width(values) == half_width([values]) == pytest.approx(stats.t.ppf(0.975, 3) * stats.sem(values))


def test_a_groups_interval_adds_the_two_variances_with_welchs_degrees_of_freedom():
    table = np.array([[1.0, 5, 9, 2], [2, 7, 8, 4], [6, 9, 15, 5]])
    low, high = stats.ttest_ind(table.mean(axis=0), table.mean(axis=1), equal_var=False).confidence_interval()
    assert half_width(table) == pytest.approx((high - low) / 2)


def test_one_episode_gives_no_interval_however_many_runs_played_it():
    assert math.isnan(half_width([[1.0], [2.0], [3.0]]))
    assert math.isnan(half_width([[1.0, math.nan], [2.0, math.nan]]))


def test_grouping_an_agent_with_its_copy_keeps_the_luck_of_the_episodes(tiny):
    results = compare(tiny, agents={"reference": "grk", "alone": "gk", "twice": ["gk", "gk "]}, seeds=3, jobs=1)
    for table in (results.summary, paired_differences(results, reference="reference")):
        widths = table.set_index("label")["latency_ci"]
        assert widths["twice"] == pytest.approx(widths["alone"])
        assert widths["twice"] > 0


def with_latencies(results, latencies):
    """The same records, as if each label's episodes had these latencies."""

    def changed(record):
        curves = record.episode.curves
        curves = {**curves, "latency": np.full_like(curves["cost"], latencies[record.label][record.seed])}
        return replace(record, episode=replace(record.episode, curves=curves))

    return Results([changed(record) for record in results.records if record.seed < len(latencies[record.label])])


@pytest.mark.parametrize(
    ("second", "verdict"),
    [
        ([11, 51.1, 90.9], "resolved: -1.00 ± 0.25 s"),
        ([12, 49, 92], "not resolved: -1.0 ± 4.3 s"),
        ([99], "not resolved by one seed: -89.0 s"),
    ],
)
def test_the_console_and_the_report_say_whether_the_lead_is_resolved(tiny, second, verdict):
    played = compare(tiny, agents={"a": "never-migrate", "b": "never-migrate", "c": "random"}, seeds=3, jobs=1)
    results = with_latencies(played, {"a": [10, 50, 90], "b": second, "c": [1, 2, 3]})  # c is over budget
    sentence = f"The lead of a over b is {verdict} in latency, paired by seed."
    assert sentence in str(results)
    assert run_page(results, None).verdicts == [sentence]


def test_the_reference_is_the_controller_under_any_label_unless_another_is_asked_for(cli):
    agents = ["--group", "DA=best-response:V=auto", "--agent", "gk", "--agent", "lookahead"]
    assert cli("compare", *agents, "--out", "plain")[0] == 0
    assert set(paired_differences(Results.load("plain"))["reference"]) == {"DA"}
    status, printed = cli("compare", *agents, "--reference", "gk", "--out", "plain")
    assert (status, "minus gk" in printed) == (0, True)
    assert set(paired_differences(Results.load("plain"))["reference"]) == {"gk"}


def test_an_unknown_reference_is_refused_before_any_episode(tiny):
    with pytest.raises(InputError, match=r"reference 'gkk' .* Did you mean 'gk'"):
        compare(tiny, agents=["gk", "research.py:Crashes"], reference="gkk", jobs=1)


def test_no_bound_stands_beside_a_row_that_overspends(tiny):
    results = compare(tiny, agents=["never-migrate", "random"], seeds=1, jobs=1)
    table = results_table(Results([replace(record, bound=1.0) for record in results.records]))
    assert {row[1]: row[table.columns.index("bound (s)")] for row in table.rows} == {
        "never-migrate": "1.00",
        "random": "",
    }
