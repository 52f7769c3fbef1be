"""Carries out a plan: takes what the store has, runs the rest, and saves each result as it arrives."""

import queue
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from mec_gym._numba.threads import thread_limit
from mec_gym.eval._episode.auto_v import AutoV
from mec_gym.eval._episode.isolation import Isolation
from mec_gym.eval._execute.cluster import Cluster
from mec_gym.eval._execute.workers import LocalPool, Supervisor, ThisProcess
from mec_gym.eval._plan.jobs import AutoVJob, EpisodeJob, JobFailure, JobResult
from mec_gym.eval._plan.keys import package_files
from mec_gym.eval._plan.plan import KeyedJob, Plan
from mec_gym.eval._plan.points import at_point
from mec_gym.eval._plan.sources import imported_before_edit
from mec_gym.eval._store.store import Store


def run_missing(
    plan: Plan,
    done: dict[str, JobResult | JobFailure],
    store: Store,
    jobs: int | None,
    scheduler: str | None,
    timeout: float | None,
    progress: bool,
) -> None:
    """Run the jobs that are not `done`, and add their results."""
    missing = [keyed for keyed in plan.jobs.values() if keyed.key not in done]
    if not missing:
        return
    # Bounds are long and episodes wait for their V, so both go first.
    missing.sort(key=lambda keyed: isinstance(keyed.job, EpisodeJob))
    arrivals: queue.SimpleQueue[tuple[KeyedJob, Callable[[], JobResult | JobFailure]]] = queue.SimpleQueue()
    waiting: defaultdict[str, list[KeyedJob]] = defaultdict(list)
    names = {row.key: f"{row.agent}{at_point(row.vary)}, seed {row.seed}," for row in plan.rows}
    names |= {row.auto_v: f"{row.agent}{at_point(row.vary)}, choosing V," for row in plan.rows if row.auto_v}
    with (
        closing(ProgressBar(len(missing), shown=progress)) as bar,
        closing(_executor(missing, store, jobs, scheduler, timeout)) as executor,
    ):

        def start(keyed: KeyedJob) -> None:
            job, chosen = keyed.job, done[keyed.needs.key] if keyed.needs else None
            if isinstance(chosen, JobFailure):
                failure = replace(chosen, message=f"while V=auto was being chosen, {chosen.message}")
                arrivals.put((keyed, lambda: failure))
                return
            supervisor = Supervisor(names.get(keyed.key, "The bound"), progress=partial(bar.update, keyed.key))
            if isinstance(job, EpisodeJob | AutoVJob):
                roots = frozenset(root for inputs in keyed.inputs for root in inputs.import_roots)
                params = {**job.params, "V": chosen.V} if isinstance(chosen, AutoV) else job.params
                job = replace(job, params=params, isolation=Isolation(roots, isinstance(executor, ThisProcess)))
                supervisor.timeout = timeout
            executor.submit(job, supervisor, lambda result: arrivals.put((keyed, result)))

        for keyed in missing:
            if keyed.needs and keyed.needs.key not in done:
                waiting[keyed.needs.key].append(keyed)
            else:
                start(keyed)
        for _ in missing:
            keyed, get_result = arrivals.get()
            result = done[keyed.key] = _unless_inputs_changed(keyed, get_result())
            if not isinstance(result, JobFailure):
                store.put(keyed.key, result)
            bar.finish(keyed.key)
            for follower in waiting.pop(keyed.key, ()):
                start(follower)


def _unless_inputs_changed(keyed: KeyedJob, result: JobResult | JobFailure) -> JobResult | JobFailure:
    """A worker may have read the new content, and the result would then be filed under the key of the old."""
    for inputs in keyed.inputs:
        if (file := inputs.changed_file()) and not isinstance(result, JobFailure):
            message = f"{file} changed during the run; run again, or evaluate a copy that stays put"
            return JobFailure(message, bad_input=True)
    return result


def _executor(
    missing: Sequence[KeyedJob], store: Store, jobs: int | None, scheduler: str | None, timeout: float | None
) -> ThisProcess | LocalPool | Cluster:
    """Return where to run the jobs. Each of the three has `submit(job, supervisor, finished)` and `close()`."""
    inputs = [item for keyed in missing for item in keyed.inputs]
    files = {file for item in inputs for file in item.files}
    if scheduler is not None:
        roots = {root for item in inputs for root in item.import_roots}
        return Cluster(scheduler, files, roots, {name for item in inputs for name in item.packages})
    # What is stored must come from the code that its key names, which is the code on disk.
    if jobs == 1 and not timeout and not (store.folder and imported_before_edit({*files, *package_files().values()})):
        return ThisProcess()
    return LocalPool(min(jobs or thread_limit(None), len(missing)))


class ProgressBar:
    """Progress over a number of jobs, on standard error. Where that is no terminal, a line for each tenth."""

    def __init__(self, total: int, *, shown: bool) -> None:
        self._shown = shown
        self._total, self._done, self._tenths = total, 0, 0
        self._running: dict[str, float] = {}
        self._lock = threading.Lock()
        console = Console(stderr=True)
        columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        self._bar = Progress(*columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=4)
        self._task = self._bar.add_task(f"0/{total} jobs", total=total)
        self._live = shown and (console.is_terminal or console.is_jupyter)
        if self._live:
            self._bar.start()

    def update(self, key: str, share: float) -> None:
        """Note that a job is `share` done."""
        with self._lock:
            self._running[key] = share
            self._show()

    def finish(self, key: str) -> None:
        """Note that a job is over."""
        with self._lock:
            self._running.pop(key, None)
            self._done += 1
            self._show()

    def _show(self) -> None:
        completed = self._done + sum(self._running.values())
        self._bar.update(self._task, completed=completed, description=f"{self._done}/{self._total} jobs")
        if self._shown and not self._live and (tenths := int(10 * completed / self._total)) > self._tenths:
            self._tenths = tenths
            with suppress(OSError):  # the log cannot grow
                print(f"{10 * tenths}% ({self._done}/{self._total} jobs)", file=sys.stderr, flush=True)

    def close(self) -> None:
        """Take the bar away."""
        if self._live:
            self._bar.stop()
