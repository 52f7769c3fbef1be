from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mec_gym import InputError
from mec_gym.eval import Results, compare, gains, generalise, write_report
from mec_gym.eval._report.run_tables import gains_table
from mec_gym.eval._results.intervals import half_width

REFERENCE = "best-response:V=auto"
CASES = ["home", "map 1", "map 2", "users x0.5", "users x2", "budget x0.5", "budget x1.5", "rush-hour", "outages"]


class Stays:
    def __init__(self, network):
        self.network = network

    def reset(self, seed):
        pass

    def act(self, obs):
        return obs["placement"]


def cells(results):
    table = gains_table(results)
    return pd.DataFrame(table.rows, columns=table.columns).set_index("agent")


@pytest.mark.filterwarnings("ignore:no V keeps")
def test_each_case_is_a_comparison_with_the_controller_in_the_world_that_it_names(tiny):
    home = tiny.replace(budget=4, map_seed=0)
    table = gains(generalise(home, agents="gk", seeds=3, jobs=1)).set_index("case")
    worlds = {
        "home": home,
        "map 1": home.replace(map_seed=1),
        "map 2": home.replace(map_seed=2),
        "users x0.5": home.replace(users=4, budget=2),
        "users x2": home.replace(users=16, budget=8),
        "budget x0.5": home.replace(budget=2),
        "budget x1.5": home.replace(budget=6),
        **{name: home.load(name, users=8, grid=(3, 2), slots=30, budget=4) for name in ("rush-hour", "outages")},
    }

    assert list(table.index) == list(worlds) == CASES
    assert table["latency"].nunique() == len(CASES)
    for case, world in worlds.items():
        episodes = compare(world, agents=["gk", REFERENCE], seeds=3, jobs=1).episodes
        own, to_beat = episodes["latency"].to_numpy().reshape(2, 3)
        paired = stats.ttest_rel(to_beat, own).confidence_interval()
        assert table.loc[case, "gain"] == pytest.approx(1 - own.mean() / to_beat.mean())
        assert table.loc[case, "gain_ci"] == pytest.approx((paired.high - paired.low) / 2 / to_beat.mean())


def test_losses_overspending_refusals_and_failures_each_show_as_what_they_are(tiny):
    class NeedsEightUsers(Stays):
        def __init__(self, network):
            if network.users != 8:
                raise InputError("trained for 8 users")

    class BreaksInCrowds(Stays):
        def act(self, obs):
            return obs["placement"][:8]

    with pytest.warns(UserWarning, match="BreaksInCrowds failed at case=users x2"):
        results = generalise(tiny, agents=[NeedsEightUsers, BreaksInCrowds, "random"], seeds=1, jobs=1)
    shown = cells(results)

    assert shown.loc["NeedsEightUsers", "home"].startswith("-")
    assert shown.loc["random"].str.fullmatch(r"\([+-][\d.]+\)").all()
    assert list(shown.columns[shown.loc["NeedsEightUsers"] == "n/a"]) == ["users x0.5", "users x2"]
    assert list(shown.columns[shown.loc["BreaksInCrowds"] == "failed"]) == ["users x2"]
    assert any("left out at case=users x2: trained for 8 users" in note for note in results.notes)


def test_the_interval_of_a_group_counts_its_runs_and_its_episodes(tiny):
    results = generalise(tiny, agents={"gk": ["gk:K=1", "gk:K=2", "gk:K=4"]}, seeds=2, jobs=1)
    home = results.episodes.query("`vary.case` == 'home'").pivot(index="agent", columns="seed", values="latency")
    saved = (home.loc[REFERENCE] - home.drop(REFERENCE)).to_numpy() / home.loc[REFERENCE].mean()
    row = gains(results).iloc[0]
    np.testing.assert_allclose([row["gain"], row["gain_ci"]], [saved.mean(), half_width(saved)])


def test_the_table_says_where_the_controller_itself_overspends(tiny):
    with pytest.warns(UserWarning, match="no V keeps"):
        results = generalise(tiny.replace(budget=0, slots=3), agents=[Stays], seeds=1, jobs=1)
    assert "is itself over budget in: home" in gains_table(results).caption


@pytest.mark.slow
def test_the_command_prints_the_table_and_writes_it_as_csv_and_markdown(cli):
    status, printed = cli("generalise", "--agent", "never-migrate", "--out", "out")
    table = pd.read_csv("out/generalisation.csv")
    write_report(Results.load("out"), "out/report.html", export="out")

    assert status == 0
    assert list(table["case"]) == CASES
    for text in (printed, Path("out/tables/generalisation.md").read_text(), Path("out/report.html").read_text()):
        assert all(f"{100 * gain:+.1f} ±" in text for gain in table["gain"])


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("--agent gm --scenario rush-hour", "makes its own maps"),
        (f"--agent {REFERENCE}", "give another agent"),
        ("--agent gk:K=-1", "at case=home"),
    ],
)
def test_what_the_suite_cannot_run_is_refused_with_its_cause(cli, arguments, told):
    status, printed = cli("generalise", *arguments.split())
    assert status == 2
    assert told in printed


def test_the_controllers_label_is_its_own_and_gains_need_the_suite(tiny):
    with pytest.raises(InputError, match="is taken by the controller"):
        generalise(tiny, agents={REFERENCE: "gm"})
    with pytest.raises(InputError, match="results of generalise"):
        gains(compare(tiny, agents="gm", seeds=1, jobs=1))
