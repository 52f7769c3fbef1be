import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from mec_gym.constraints import Budget
from mec_gym.eval import compare, sweep
from mec_gym.eval._plan.keys import library_versions

pytest.importorskip("distributed")

TRACE = "".join(f"[{300 * t}]\np0 {100 + 300 * t} 100\np1 700 {900 - 200 * t}\n" for t in range(5))


@pytest.fixture
def node(root, start, tmp_path):
    """Start a scheduler or, given its address, a worker."""
    (cluster := tmp_path / "cluster").mkdir()
    quiet = {"DASK_LOGGING__DISTRIBUTED": "error", "DASK_TEMPORARY_DIRECTORY": str(cluster)}

    def node(*scheduler, **variables):
        process = start(
            root / "tests/eval/execute/dask_node.py", *scheduler, cwd=cluster, env=os.environ | quiet | variables
        )
        process.address = process.stdout.readline().strip()
        assert process.address.startswith("tcp://127.0.0.1:")
        return process

    return node


def test_a_sweep_on_dask_ships_its_files_and_outlives_a_worker(
    tiny, node, wait_until, has_ended, tmp_path, monkeypatch
):
    cluster, mine = tmp_path / "cluster", tmp_path / "mine"
    mine.mkdir()
    monkeypatch.setenv("GATE", str(cluster))
    address = node().address
    workers = [node(address) for _ in range(2)]

    shutil.move("research.py", mine)
    monkeypatch.chdir(mine)
    Path("trace.txt").write_text(TRACE)
    Path("load.csv").write_text("cpu,ram\n3,1\n5,1\n")
    np.save("ping.npy", 9 - 9 * np.eye(6))
    np.save("weights.npy", 1)
    # The workers share this disk, so the agent itself checks that nothing is read from the submitter's folder.
    Path("agent.py").write_text(
        "import os, research\n"
        "class Agent(research.Weighted, research.Gated):\n"
        "    def __init__(self, network, weights):\n"
        "        super().__init__(network, weights)\n"
        "        files = map(os.path.abspath, (research.__file__, weights))\n"
        "        self.metrics = {'shipped': all('cluster/' in file for file in files)}\n"
        "def Checked(env):\n"
        "    given = env.unwrapped.scenario\n"
        "    for path in (given.trace, given.demand.source, given.delay_table):\n"
        "        assert ('cluster/' in __file__) == ('cluster/' in str(path))\n"
        "    return env\n"
        "def term(network, obs, nodes):\n"
        "    assert ('cluster/' in __file__) == ('cluster/' in os.getcwd())\n"
        "    return 2.0 * nodes\n"
    )
    scenario = tiny.replace(trace="trace.txt", users=None, slots=None, wrappers="agent.py:Checked")
    scenario = scenario.replace(demand="load.csv:column=cpu", delay_table="ping.npy")
    scenario = scenario.replace(delays="agent.py:term", constraints={"mine": Budget("agent.py:term", 50)})
    roster = ["agent.py:Agent:weights=weights.npy", "gk:K=1", f"{mine}/agent.py:Agent:weights={mine}/weights.npy"]
    asked = {"vary": {"budget": [2, 4]}, "agents": roster, "seeds": 2}
    try:
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(sweep, scenario, **asked, scheduler=address)
            try:
                wait_until(lambda: running.done() or list(cluster.glob("*.pid")))
                assert not running.done(), running.result().failures[0].traceback
                stalled = psutil.Process(int(next(cluster.glob("*.pid")).stem))
                stalled.parent().kill()
                wait_until(lambda: has_ended(stalled.pid))
            finally:
                (cluster / "open").touch()
        there, here = running.result().episodes, sweep(scenario, **asked, jobs=1).episodes
    finally:
        sys.modules.pop("research", None)

    assert set(there["metrics.shipped"].dropna()) == {1}
    pd.testing.assert_frame_equal(*(table.drop(columns=["decision_ms", "metrics.shipped"]) for table in (there, here)))
    [survivor] = [worker for worker in workers if worker.poll() is None]
    assert not survivor.children()

    with pytest.warns(UserWarning, match="gm failed, seed 0: timed out"):
        compare(tiny, agents="gm", seeds=1, scheduler=address, timeout=1e-6)


def test_a_worker_refuses_other_software_and_misses_no_file_in_silence(tiny, root, node, tmp_path, monkeypatch):
    for place, number in (("there", 1), ("here", 2)):
        (installed := tmp_path / place / "site-packages").mkdir(parents=True)
        (installed / "lab.py").write_text(f"class Agent:\n    def __init__(self, network): raise KeyError({number})")
    monkeypatch.syspath_prepend(installed)
    address = node().address
    node(address, PYTHONPATH=str(tmp_path / "there/site-packages"))

    def failures(*roster):
        with pytest.warns(UserWarning, match="failed"):
            return {x.agent: x.message for x in compare(tiny, agents=roster, seeds=1, scheduler=address).failures}

    with monkeypatch.context() as patch:
        patch.setitem(library_versions(), "numpy", "1.0")
        patch.setattr("mec_gym.eval._plan.keys.package_digest", lambda: "another")
        told = f"another version of numpy ({np.__version__}, not 1.0), lab, mec-gym;"
        assert told in failures("lab:Agent")["lab:Agent"]
    sys.modules.pop("lab", None)

    for name in ("named.txt", "mine.json", "mine.toml"):
        Path(name).write_text("2")
    Path("mine.py").write_text(
        "import pathlib, research\n"
        "HERE = pathlib.Path(__file__)\n"
        "def Named(network): return research.Follow(network, int(HERE.with_name('named.txt').read_text()))\n"
        "def Lenient(network): return research.Follow(network, 2 * HERE.with_suffix('.json').exists())\n"
        "def Strict(network): return research.Follow(network, int(HERE.with_suffix('.toml').read_text()))\n"
    )
    shutil.copytree(root / "tests/released/ppo-interrupted", "run")  # of which only the agent travels
    assert not compare(tiny, agents=["mine.py:Named", "run"], seeds=1, scheduler=address).failures
    assert "looked for mine.json, which was not sent" in failures("mine.py:Lenient")["mine.py:Lenient"]
    assert "looked for mine.toml, which was not sent" in failures("mine.py:Strict")["mine.py:Strict"]


def test_an_episode_ends_with_its_killed_command_and_a_run_says_that_it_has_lost_its_workers(
    node, start_cli, wait_until, has_ended, tmp_path
):
    address = node().address
    worker = node(address, GATE=str(tmp_path))

    def stuck_run():
        run = start_cli("compare", "--agent", "research.py:Gated", "--scheduler", address)
        [mark] = wait_until(lambda: list(tmp_path.glob("*.pid")))
        mark.unlink()
        return run, int(mark.stem)

    first, episode = stuck_run()
    first.kill()
    wait_until(lambda: has_ended(episode))
    second, _ = stuck_run()
    worker.kill()
    with ThreadPoolExecutor(1) as thread:
        told = thread.submit(any, ("has no workers; waiting" in line for line in second.stdout))
        try:
            wait_until(told.done)
        finally:
            second.kill()
    assert told.result()
