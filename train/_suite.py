"""Training for the suite: several runs on each task, each in a process of its own."""

import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from mec_gym._errors import InputError
from mec_gym._numba.threads import thread_limit
from mec_gym._platforms import shell_line
from mec_gym._setting_types import Count, Whole, checked
from mec_gym._spec.spec import Spec
from mec_gym.eval._cli.options import say
from mec_gym.eval._execute.workers import single_threaded
from mec_gym.eval._suite.tasks import Download, Suite

_MEC_TRAIN = [sys.executable, "-P", "-c", "from mec_gym.train._cli import main; raise SystemExit(main())"]


def train_suite(
    learner: str,
    *,
    suite: str = "v2",
    runs: int = 3,
    tasks: str | Iterable[str] | None = None,
    data: Download | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    options: Sequence[str] = (),
) -> Path:
    """Train a learner on each task, and return the folder, which `suite` takes as one agent. The same call resumes.

    Args:
        learner: A spec, as `mec-train` takes it.
        suite: The suite's version.
        runs: For each task. They are in `TASK/SEED`, with seeds from `seed` on.
        tasks: Names; by default the generated tasks and, with `data`, the San Francisco ones.
        data: The San Francisco cab traces. Only their training days are used.
        seed: Of each task's first run.
        out: By default `runs/LEARNER-SUITE`.
        jobs: How many runs train at once; by default one for each core.
        options: Further words for each run's `mec-train`, such as `["--evaluations", "0"]`.

    Raises:
        InputError: An argument is wrong, or a run failed. No further run is then started.
    """
    seeds = range(checked("seed", seed, Whole), seed + checked("runs", runs, Count))
    folder = Path(out or f"runs/{Spec.parse(learner).target.rpartition(':')[2]}-{suite}").expanduser()
    commands = {}
    for task in Suite(suite).chosen(tasks, data)[0]:
        task.scenario(data)  # names a wrong download
        words = [f"--scenario={task.name}-training", f"--trace={data}"] if task.is_real else [f"--scenario={task.name}"]
        words += [*(f"--agent-wrapper={each}" for each in task.agent_wrappers), *options]
        for each in map(str, seeds):
            commands[folder / task.name / each] = [learner, *words, f"--seed={each}"]

    def train(run: Path) -> Path:
        command = [*_MEC_TRAIN, *commands[run], f"--out={run}"]
        ended = subprocess.run(command, env=single_threaded(), capture_output=True, text=True, errors="replace")
        if ended.returncode:
            raise InputError(f"the run {run} failed, with exit status {ended.returncode}:\n{ended.stderr.strip()}")
        return run

    pool = ThreadPoolExecutor(thread_limit(checked("jobs", jobs, Count | None)))
    say(f"Training {len(commands)} runs in {folder}. The same command, without --fresh, resumes them.")
    try:
        for done, future in enumerate(as_completed([pool.submit(train, run) for run in commands]), start=1):
            say(f"{done} of {len(commands)}: {future.result()} is complete.")
    finally:
        pool.shutdown(cancel_futures=True)
    words = ["--agent", str(folder), *([] if data is None else ["--data", str(data)])]
    say(f"To score them: mec-eval suite --suite {suite} {shell_line(words)}")
    return folder
