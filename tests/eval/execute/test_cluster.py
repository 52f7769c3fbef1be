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

pytest.importorskip("distributed")

TRACE = "".join(f"[{300 * t}]\np0 {100 + 300 * t} 100\np1 700 {900 - 200 * t}\n" for t in range(5))


def test_a_sweep_on_dask_ships_its_files_and_outlives_a_worker(
    tiny, root, start, wait_until, has_ended, tmp_path, monkeypatch
):
    cluster, mine = tmp_path / "cluster", tmp_path / "mine"
    cluster.mkdir()
    mine.mkdir()
    monkeypatch.setenv("GATE", str(cluster))
    quiet = {"DASK_LOGGING__DISTRIBUTED": "error", "DASK_TEMPORARY_DIRECTORY": str(cluster)}
    node = {"cwd": cluster, "env": {**os.environ, **quiet}}
    address = start(root / "tests/eval/execute/dask_node.py", **node).stdout.readline().strip()
    assert address.startswith("tcp://127.0.0.1:")
    workers = [start(root / "tests/eval/execute/dask_node.py", address, **node) for _ in range(2)]
    assert all(worker.stdout.readline().startswith("tcp://127.0.0.1:") for worker in workers)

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

    monkeypatch.setattr("mec_gym.eval._execute.cluster.package_digest", lambda: "another")
    with pytest.warns(UserWarning, match="another version of mec-gym"):
        compare(tiny, agents="gm", seeds=1, scheduler=address)
