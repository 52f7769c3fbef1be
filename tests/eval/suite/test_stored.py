"""The tasks are frozen, and what is stored about them is still what the code gives."""

import runpy
from statistics import fmean

import pytest

from mec_gym import InputError, Scenario, agents
from mec_gym.eval._episode.play import network_for
from mec_gym.eval._suite.scores import score_over
from mec_gym.eval._suite.stored import stored_anchors, stored_methods
from mec_gym.eval._suite.tasks import TASKS, Suite, episodes_digest, positions_digest

AGAIN = "run benchmarks/leaderboard.py"


@pytest.fixture(scope="module")
def leaderboard(root):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(root / "benchmarks")
        pages = runpy.run_path(str(root / "benchmarks" / "leaderboard_pages.py"))
        return runpy.run_path(str(root / "benchmarks" / "leaderboard.py")) | pages


@pytest.fixture(params=TASKS.values(), ids=TASKS)
def task(request):
    return request.param


@pytest.fixture
def scenario(task, request):
    if not task.is_real:
        return task.scenario()
    return task.scenario(request.getfixturevalue("data") / "sf-fleet" / "sf-cabs-14-days.tar.bz2")


def test_a_tasks_episodes_never_change(task, scenario):
    assert episodes_digest(scenario, task.seeds()) == stored_anchors()[task.name].digest


def test_the_reference_and_a_stored_row_come_out_again(task, scenario, leaderboard):
    anchors = stored_anchors()[task.name]
    assert leaderboard["is_current"](anchors.agent, task, scenario, anchors), AGAIN
    (row,) = (row for row in stored_methods(task.version) if row.label == "gk")
    assert leaderboard["is_current"]("gk", task, scenario, row.tasks[task.name]), AGAIN
    if not task.is_real:
        tuning, seed = stored_anchors(validation=True)[task.name], task.seeds(validation=True)[0]
        assert leaderboard["is_current"](anchors.agent, task, scenario, tuning, seed=seed), AGAIN


def test_a_task_is_worth_learning_and_no_row_passes_its_bound(task):
    anchors = stored_anchors()[task.name]
    assert len(anchors.reference) == len(anchors.bound) == task.episodes
    assert fmean(anchors.bound) <= 0.95 * fmean(anchors.reference)
    assert task.version == "v2" or set(anchors.fixed_rules) == {"never-migrate", "always-migrate", "constant"}
    assert all(objective is None or anchors.score(objective) < 0 for objective in anchors.fixed_rules.values())
    for result in (row.tasks[task.name] for row in stored_methods(task.version) if task.name in row.tasks):
        assert result.digest == anchors.digest
        assert result.status != "ranked" or anchors.score(fmean(map(fmean, result.objective.values()))) < 100


def test_the_pages_are_those_of_the_stored_results(leaderboard):
    for (path, name), block in leaderboard["pages_text"]().items():
        text = path.read_text(encoding="utf-8")
        assert leaderboard["with_block"](text, name, block) == text, f"{AGAIN} --pages"
    assert leaderboard["SCRIPT"].read_text(encoding="utf-8") == leaderboard["commands_text"](), f"{AGAIN} --pages"


@pytest.mark.parametrize(
    ("task", "skilled", "unskilled"),
    [
        ("routines-v2", "adaptive", "lookahead"),
        ("silent-outages-v2", "lookahead", "lookahead without estimates"),
        ("car-servers-v2", "adaptive", "lookahead"),
    ],
)
def test_the_skill_that_a_task_names_is_worth_ten_points(task, skilled, unskilled):
    rows = {row.label: row for row in stored_methods("v2")}
    better, worse = (score_over(rows[label], [task], stored_anchors()).value for label in (skilled, unskilled))
    assert better >= worse + 10


def test_every_shipped_agent_has_a_score_on_every_task_of_v2():
    rows = [row for row in stored_methods("v2") if not row.per_task]
    assert {row.label.partition(":")[0] for row in rows} >= set(agents.names())
    assert all(-100 <= score_over(row, Suite("v2").groups["generated"], stored_anchors()).value < 100 for row in rows)


@pytest.mark.parametrize("learner", ["dqn", "mappo", "recurrent-ppo"])
def test_a_published_learner_has_three_runs_of_two_minutes_on_every_task_of_v2(learner):
    (row,) = (row for row in stored_methods("v2") if row.label == f"{learner}-per-task")
    results = [row.tasks[task] for task in Suite("v2").groups["generated"]]
    assert row.per_task
    assert all(len(each.objective) == 3 and each.training["cpu_seconds"] >= 120 for each in results)


def test_no_two_tasks_of_v2_share_a_seed():
    suites = Suite("v2"), Suite("v2", validation=True), Suite("v2", secret_seed=3)
    seeds = [seed for suite in suites for task in suite.chosen(None, None)[0] for seed in suite.seeds(task)]
    assert len(set(seeds)) == 3 * 8 * 5
    assert max(seeds) < 2**31


def test_secret_seeds_are_neither_test_nor_training_seeds():
    first, second = (TASKS["paper-v1"].seeds(secret) for secret in (0, 1))
    assert len({*first, *second}) == 6
    assert all(10**6 < seed < 2**30 for seed in first + second)


def made_up_cabs(folder, until=1212242400, late=""):
    """Cabs that drive from before the first day, and in `late` those that start after the last."""
    folder.mkdir()
    for cab in "bdf" + late:
        times = range(1212300000 if cab in late else 1211018400, until, 600)
        lines = (f"{37.77 + time % 7 / 1e3:.5f} {-122.42 + time % 11 / 1e3:.5f} 0 {time}\n" for time in reversed(times))
        (folder / f"new_{cab}.txt").write_text("".join(lines))
    return folder


def test_days_after_the_fourteenth_change_nothing_and_training_has_the_same_network(tmp_path):
    short, whole = made_up_cabs(tmp_path / "short"), made_up_cabs(tmp_path / "whole", 1213089000, late="ac")
    first, second = (Scenario.load("sf-day-v1", trace=cabs) for cabs in (short, whole))
    assert positions_digest(first) == positions_digest(second)
    assert episodes_digest(first, [4]) == episodes_digest(second, [4])
    networks = map(network_for, (first, second, Scenario.load("sf-day-v1-training", trace=whole)))
    assert len({(each.users, each.slots, each.budget, each.V) for each in networks}) == 1


def test_a_wrong_or_cut_short_download_is_refused_by_name(tmp_path):
    made_up_cabs(tmp_path / "cabs")
    (tmp_path / "cabs.tar.bz2").write_bytes(b"BZh91AY&SY")
    for download in ("cabs", "cabs.tar.bz2", "absent"):
        with pytest.raises(InputError, match=f"{download} is not the San Francisco download that sf-day-v1"):
            TASKS["sf-day-v1"].scenario(tmp_path / download)
    with pytest.raises(InputError, match="CRAWDAD"):
        TASKS["sf-day-v1"].scenario()
    with pytest.raises(InputError, match="San Francisco"):
        network_for(Scenario.load("sf-day-v1"))
