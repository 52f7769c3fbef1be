"""Agents that hang or die: the run names them and goes on, and leaves no process behind."""

import sys
import time
from pathlib import Path

import pytest

from mec_gym import InputError
from mec_gym.eval import compare
from mec_gym.eval._episode import clock
from mec_gym.eval._execute.workers import Supervisor

STUCK = """
import ctypes, os, signal, time
from pathlib import Path
from research import Follow

def leave_pid(name, pid):
    Path(f"{name}-{pid}.pid").touch()

class Hangs(Follow):
    def act(self, obs):
        if obs["slot"][0] == 3:
            ctypes.pythonapi.sleep(600)  # it keeps the GIL, as compiled code can
        return obs["placement"]

class HangsWhenBuilt(Follow):
    def __init__(self, network):
        time.sleep(600)

class WaitsWhenBuilt(Follow):
    def __init__(self, network):
        self.count = 0
        while not Path("named").exists():
            time.sleep(0.01)

class Waits(Follow):
    def act(self, obs):
        while obs["slot"][0] == 3 and not Path("named").exists():
            time.sleep(0.01)
        return obs["placement"]

class WithHelper(Hangs):
    def reset(self, seed=None):
        if not (helper := os.fork()):
            time.sleep(600)
            os._exit(0)
        leave_pid("helper", helper)

    def act(self, obs):
        if obs["slot"][0] == 3:
            leave_pid("worker", os.getpid())
        return super().act(obs)

class DiesWithHelper(WithHelper):
    def act(self, obs):
        os.kill(os.getpid(), signal.SIGKILL)
"""

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses fork and POSIX signals")


@pytest.fixture(autouse=True)
def _stuck_agents(_in_a_researchers_folder):
    Path("stuck.py").write_text(STUCK)
    yield
    sys.modules.pop("research", None)


def pids(kind="*"):
    return [int(file.stem.partition("-")[2]) for file in Path().glob(f"{kind}-*.pid")]


def test_a_timeout_fails_the_episode_by_name_and_slot_and_the_rest_is_ranked(cli, read_rows):
    specs = ["--agent", "stuck.py:Hangs", "--agent", "stuck.py:HangsWhenBuilt", "--agent", "gk"]
    status, printed = cli("compare", *specs, "--seeds", "1", "--timeout", "2", "--out", "out")
    assert status == 1
    assert "stuck.py:Hangs failed, seed 0: timed out in slot 3" in printed
    assert "stuck.py:HangsWhenBuilt failed, seed 0: timed out before its first slot" in printed
    assert [row["agent"] for row in read_rows("out")] == ["gk"]


@pytest.mark.parametrize("timeout", [0, -1, float("nan"), "soon"])
def test_a_timeout_is_a_positive_number(tiny, timeout):
    with pytest.raises(InputError, match="timeout"):
        compare(tiny, agents="gk", timeout=timeout)


def test_time_runs_for_each_episode_apart_and_not_while_a_kernel_compiles(monkeypatch):
    from numba.core.compiler_lock import global_compiler_lock

    now, job, supervisor = [100.0], clock.JobClock(), Supervisor("mine", timeout=5)
    monkeypatch.setattr(clock, "monotonic", lambda: now[0])
    with job.running():
        for seconds in (4, 4, 6):
            assert supervisor.check(job) is None
            with clock.timed() as episode:
                episode.enter(9)
                with global_compiler_lock:
                    now[0] += 60
                    assert supervisor.check(job) is None
                with clock.timed() as agents_own:
                    agents_own.enter(2)
                    now[0] += seconds
    assert supervisor.check(job).message.startswith("timed out in slot 9")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_stall_is_named_while_it_lasts(tiny, monkeypatch, jobs):
    said = []

    def write(text):
        said.append(text)
        if "stuck.py:Waits, seed 0, seems stalled: it has been in slot 3" in text:
            Path(folder, "named").touch()

    folder, check = Path.cwd(), Supervisor.check
    monkeypatch.setattr("mec_gym.eval._execute.workers.STALL_SECONDS", 0.3)
    monkeypatch.setattr(Supervisor, "check", lambda self, job: check(self, job) if job.slot == 3 else None)
    monkeypatch.setattr(sys.stderr, "write", write)
    assert len(compare(tiny, agents="stuck.py:Waits", seeds=1, jobs=jobs).records) == 1
    assert "".join(said).count("--timeout") == 1


def test_a_constructor_that_stalls_while_the_run_is_planned_is_named(tiny, monkeypatch):
    named = Path("named").absolute()
    monkeypatch.setattr("mec_gym.eval._plan.plan.STALL_SECONDS", 0.01)
    monkeypatch.setattr(sys.stderr, "write", lambda text: "WaitsWhenBuilt seems stalled" in text and named.touch())
    assert compare(tiny, agents="stuck.py:WaitsWhenBuilt", seeds=1, jobs=1).records


def test_a_dead_worker_is_noticed_though_its_helper_lives_and_the_helper_is_ended(tiny, wait_until, has_ended):
    with pytest.warns(UserWarning, match="its process died .signal 9"):
        compare(tiny, agents="stuck.py:DiesWithHelper", seeds=1, jobs=2)
    [helper] = pids()
    wait_until(lambda: has_ended(helper))


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere it takes a thread of the worker's own")
def test_a_worker_that_keeps_the_gil_and_its_helper_end_with_the_command(start_cli, wait_until, has_ended):
    command = start_cli("compare", "--agent", "stuck.py:WithHelper", "--seeds", "1", "--jobs", "2")
    wait_until(lambda: pids("worker"))
    time.sleep(0.1)  # from leaving its file to taking the GIL
    command.kill()
    assert len(pids()) == 2
    wait_until(lambda: all(map(has_ended, pids())))
