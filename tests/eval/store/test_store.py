import errno
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from mec_gym import InputError, Scenario
from mec_gym._data.readers.files import files_of
from mec_gym._errors import WarningNote
from mec_gym.eval import Results, compare, sweep
from mec_gym.eval._compare import OUTPUTS
from mec_gym.eval._paper.run import OUTPUTS as PAPER_OUTPUTS
from mec_gym.eval._plan.keys import InputReader

TRACE = "".join(f"[{300 * t}]\np0 {100 + 400 * t} 100\np1 700 {900 - 200 * t}\n" for t in range(4))


@pytest.fixture
def run(tiny):
    def run(agents="research.py:Follow", scenario=tiny, **options):
        return compare(scenario, **{"agents": agents, "seeds": 1, "jobs": 1, "store": "store", **options})

    return run


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def test_a_repeated_run_does_only_what_is_missing(run, tiny):
    assert [run(seeds=n).reused for n in (2, 2, 3)] == [0, 2, 2]
    assert run(fresh=True).reused == 0
    wider = sweep(tiny, vary={"users": [8, 9]}, agents=["research.py:Follow", "gm"], seeds=1, jobs=1, store="store")
    assert wider.reused == 1


def test_a_changed_setting_or_parameter_is_never_answered_from_the_store(run, tiny):
    run()
    assert run(scenario=tiny.replace(hop_delay=35)).reused == 0
    assert run("research.py:Follow:count=3").reused == 0
    assert run().reused == 1


@pytest.mark.parametrize(
    "settings", [{"wrappers": "research.py:Energy"}, {"demand": "research.py:Steady"}], ids=["wrapper", "part"]
)
def test_the_source_of_a_wrapper_or_part_is_in_the_key(run, tiny, settings):
    scenario = tiny.replace(**settings)
    assert [run("gm", scenario).reused for _ in range(2)] == [0, 1]
    edit("research.py", "joules=2.0", "joules=3.0")
    assert run("gm", scenario).reused == 0


def test_the_content_of_a_trace_is_in_the_key_even_at_the_same_size_and_time(run, tiny):
    Path("trace.txt").write_text(TRACE)
    scenario, stat = tiny.replace(trace="trace.txt", users=None, slots=None), os.stat("trace.txt")
    before = run("never-migrate", scenario)
    edit("trace.txt", "p0 500", "p0 400")
    os.utime("trace.txt", ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert run("never-migrate", scenario).records[0].episode.latency < before.records[0].episode.latency
    assert any("vary only the draws" in note for note in before.notes)


@pytest.mark.parametrize("setting", ["demand", "delay_table"])
def test_the_content_of_a_load_or_a_matrix_is_in_the_key_and_in_the_bound(setting, run, tiny, file):
    many = {f"{k:03}": "1\n5\n" for k in range(201)}  # more than are looked at in a folder that a parameter names
    path = file(many if setting == "demand" else "0 1\n5 0\n", "data")
    scenario = tiny.replace(**{setting: "data"}, users=201, grid=(2, 1), slots=3, budget=1)
    before, again = (run("never-migrate", scenario, bound=True) for _ in range(2))
    edit(path / "200" if setting == "demand" else path, "5", "9")
    after = run("never-migrate", scenario, bound=True)
    assert (bool(again.reused), after.reused) == (True, 0)
    assert before.records[0].bound != after.records[0].bound <= after.records[0].episode.latency


def test_weights_that_a_parameter_names_are_in_the_key(run):
    costs = []
    for count in (0, 8):
        np.save("weights.npy", count)
        costs.append(run("research.py:Weighted:weights=weights.npy").records[0].episode.cost)
    assert costs[0] == 0 < costs[1]


@pytest.mark.slow
def test_an_edited_neighbour_is_in_the_key_and_is_what_runs_though_the_old_one_is_imported(run):
    Path("mine.py").write_text("from research import Follow as Agent\n")
    try:
        assert run("mine.py:Agent").records[0].episode.cost > 0
        edit("research.py", "count=2", "count=-1")
        assert run("mine.py:Agent").records[0].episode.cost == 0
    finally:
        del sys.modules["research"]


def test_the_packages_own_source_is_in_the_key(run, monkeypatch):
    from mec_gym.eval._plan.keys import package_files

    files = package_files()
    assert {"mec_gym/_env.py", "mec_gym/agents/_markov.py", "mec_gym/eval/_episode/play.py"} < set(files)
    apart = ("/_report/", "/_cli/", "/_results/", "/_suite/", "/_watch/", "/_paper/", "/_render/", "/train/")
    assert [name for name in files if any(folder in name for folder in apart)] == []
    run()
    monkeypatch.setattr(
        "mec_gym.eval._plan.keys.package_files", lambda: {**files, "mec_gym/_env.py": Path("research.py")}
    )
    assert run().reused == 0


def test_a_class_made_in_a_script_has_one_key_in_every_process_until_it_changes(start):
    script = """
from mec_gym import Scenario, agents
from mec_gym.eval._plan.keys import InputReader
import numba
@numba.njit
def kernel(x): return x
def define(step):
    class Mine(agents.Agent):
        names = {"a", "b", "c", "d"}
        def act(self, obs): return kernel(obs["cell"]) + step
    return Mine
print(*(InputReader().agent(define(step), {}, []).digest for step in (1, 2)))
"""
    first, second = (start("-c", script).communicate()[0].split() for _ in range(2))
    assert first == second
    assert len(set(first)) == 2


def test_an_objects_state_is_in_the_key(tiny):
    class Part:
        reset = fill = print

        def __init__(self, level):
            self.level = np.array([level])

    one, same, other = (InputReader().scenario(tiny.replace(demand=Part(level))).digest for level in (1, 1, 2))
    assert one == same != other


def test_a_file_that_changes_during_a_run_is_not_stored_under_its_old_key(run):
    edit("research.py", "self.seed = seed", "Path(__file__).write_text('')")
    with pytest.warns(UserWarning, match="research.py changed during the run"):
        run()
    assert not list(Path("store").glob("*"))


def test_another_run_in_the_same_folder_is_moved_aside_and_a_smaller_one_is_extended(cli, read_rows):
    cli("compare", "--agent", "gm", "--out", "out")
    cli("compare", "--agent", "gm", "--agent", "gk", "--out", "out")
    before = read_rows("out")
    assert not Path("out/earlier").exists()

    status, printed = cli("compare", "--agent", "gm", "--set", "budget=1", "--out", "out")
    assert status == 0
    assert f"now in {Path('out/earlier/1')}" in printed
    assert read_rows("out/earlier/1") == before
    assert len(Results.load("out/earlier/1").records) == 4
    assert [path.name for path in Path("out/tensorboard").iterdir()] == ["gm"]


def test_a_run_is_moved_aside_with_the_scenario_that_it_ran_and_an_edit_is_kept(run):
    run(out="out")
    edit("out/scenario.toml", "users = 8", "users = 9")
    run(scenario="out/scenario.toml", out="out")
    names = ("scenario", "earlier/1/scenario", "earlier/1/scenario-edited")
    assert [Scenario.load(f"out/{name}.toml").users for name in names] == [9, 8, 9]


def test_a_sweeps_scenario_file_leaves_out_what_was_varied_and_says_so(run, tiny):
    sweep(tiny, vary={"users": [3, 4], "agent.K": [1]}, agents="gk", seeds=1, jobs=1, out="out")
    written = Path("out/scenario.toml").read_text()
    assert written.startswith("# Left out, because the sweep varied them (run.json has the values): users\n")
    assert Scenario.load("out/scenario.toml").model_fields_set == {"grid", "slots"}
    run(out="out")
    assert Path("out/earlier/1/scenario.toml").read_text() == written


@pytest.mark.parametrize("out", ["trace", "trace/run"])
def test_a_run_inside_a_traces_folder_is_no_part_of_the_trace(out, run, tiny):
    Path("trace").mkdir()
    Path("trace/walk.txt").write_text(TRACE)
    scenario = tiny.replace(trace="trace", users=None, slots=None)
    first, second = (run("gm", scenario, out=out, store=None) for _ in range(2))
    assert first.records[0].episode.latency == second.records[0].episode.latency
    for name in (*OUTPUTS, *PAPER_OUTPUTS):
        if name != "rerun-files" and "-column" not in name:  # the first releases wrote neither
            Path(out, name).touch()
    assert files_of(Path("trace")) == [Path("trace/walk.txt")]
    manifest = json.loads(Path(out, "run.json").read_text())
    assert manifest.pop("outputs") == list(OUTPUTS)
    Path(out, "more.csv").touch()
    Path(out, "run.json").write_text(json.dumps(manifest | {"outputs": ["more.csv"]}, indent=1))
    assert files_of(Path("trace")) == [Path("trace/walk.txt")]
    Path(out, "run.json").write_text(json.dumps(manifest, indent=1))  # as the first releases wrote it
    assert files_of(Path("trace")) == [Path(out, "more.csv"), Path("trace/walk.txt")]
    Path(out, "run.json").write_text("{}")  # somebody else's
    assert Path(out, "summary.csv") in files_of(Path("trace"))


def test_without_out_each_comparison_has_a_folder_of_its_own_and_they_share_episodes(cli):
    cli("compare", "--agent", "gm")
    status, printed = cli("compare", "--agent", "gm", "--agent", "gk")
    assert status == 0
    assert "2 of the 4 episodes were already stored" in printed
    assert len(list(Path("runs").glob("compare-*/episodes.csv"))) == 2


def test_somebody_elses_file_is_never_overwritten(cli):
    Path("episodes.csv").write_text("mine")
    status, printed = cli("compare", "--agent", "gm", "--out", ".")
    assert (status, Path("episodes.csv").read_text()) == (2, "mine")
    assert "episodes.csv" in printed


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped"])
def test_a_damaged_result_is_named_and_only_it_is_computed_again(run, damage):
    before = run(seeds=3)
    file, other, _ = Path("store").iterdir()
    content = file.read_bytes()
    flipped = content[:600] + bytes([content[600] ^ 1]) + content[601:]
    file.write_bytes({"empty": b"", "cut": content[:-50], "flipped": flipped, "swapped": other.read_bytes()}[damage])

    with pytest.warns(UserWarning, match=f"{file.name} is damaged"):
        after = run(seeds=3)
    assert after.reused == 2
    assert list(after.episodes["latency"]) == list(before.episodes["latency"])
    assert run(seeds=3).reused == 3


@pytest.mark.parametrize("room", [1, 5], ids=["while episodes run", "while tables are written"])
def test_a_full_disk_is_explained_and_loses_no_finished_episode(cli, monkeypatch, room):
    arguments = ("compare", "--agent", "gm", "--agent", "gk", "--out", "out")
    replace, written = Path.replace, []

    def replace_until_full(source, target):
        if target.parts[0] == "out" and (written.append(target) or len(written) > room):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace_until_full)
        status, printed = cli(*arguments)
    assert status == 2
    assert "No space left on device" in printed
    assert not list(Path("out").rglob("*.partial"))

    status, printed = cli(*arguments)
    assert status == 0
    assert f"{min(room + 1, 4)} of the 4 episodes were already stored" in printed


def test_a_folder_of_format_version_1_still_opens(root):
    results = Results.load(root / "tests" / "eval" / "store" / "run-v1")
    assert list(results.summary["label"]) == ["best-response:V=auto", "clairvoyant"]
    agent, schedule = results.records
    assert pytest.approx(100 * (3 / 315) * (5 / 2000)) == agent.V
    assert 0 < agent.bound <= schedule.episode.latency
    assert agent.episode.metrics == {"energy": 2 * agent.episode.migrations}
    assert agent.episode.latency == pytest.approx(agent.episode.user_latency.mean())


def test_a_stored_warning_is_a_warning_again(run, tiny):
    with pytest.warns(UserWarning, match="no effect"):
        before = run(scenario=tiny.replace(max_gap_seconds=60), out="out").notes
    edit("out/run.json", '"notes": [', '"notes": ["Warnings are rare.", ')
    after = Results.load("out").notes
    assert [(note, isinstance(note, WarningNote)) for note in after] == [
        ("Warnings are rare.", False),
        *((note, True) for note in before),
    ]


def test_a_folder_of_a_later_format_is_refused_clearly(run):
    run(out="out")
    edit("out/run.json", '"version": 2', '"version": 3')
    with pytest.raises(InputError, match="upgrade mec-gym"):
        Results.load("out")


def test_a_run_inside_its_trace_folder_does_not_change_the_key():
    Path("city").mkdir()
    Path("city/trace.txt").write_text(TRACE)
    runs = [compare(Scenario(trace="city"), agents=["gk"], seeds=1, jobs=1, out="city/run") for _ in range(2)]
    assert [results.reused for results in runs] == [0, 1]
