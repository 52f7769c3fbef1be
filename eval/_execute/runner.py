"""Carries out a plan: takes what the store has, runs the rest, and saves each result as it arrives."""

from __future__ import annotations

import queue
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Protocol

from mec_gym._numba.threads import thread_limit
from mec_gym.eval._episode.auto_v import AutoV
from mec_gym.eval._execute.workers import Finished, LocalPool, ThisProcess
from mec_gym.eval._plan.keys import package_files
from mec_gym.eval._plan.plan import Job, Plan
from mec_gym.eval._plan.sources import imported_before_edit
from mec_gym.eval._plan.tasks import EpisodeTask, Fault, Outcome, Progress, Task
from mec_gym.eval._store.store import Store


class Executor(Protocol):
    """Somewhere to run tasks."""

    def submit(self, task: Task, progress: Progress, finished: Finished) -> None:
        """Start a task, and call `finished` once its outcome can be asked for."""

    def close(self) -> None:
        """Stop whatever still runs."""


def stored_outcomes(plan: Plan, store: Store) -> dict[str, Outcome]:
    """Return, by key, the results that need no work."""
    return {key: product for key in plan.jobs if (product := store.get(key)) is not None}


def run_missing(
    plan: Plan, outcomes: dict[str, Outcome], store: Store, *, jobs: int | None, scheduler: str | None, progress: bool
) -> None:
    """Run the jobs that have no outcome yet, and add theirs."""
    missing = [job for job in plan.jobs.values() if job.key not in outcomes]
    if not missing:
        return
    # Bounds are long and episodes wait for their V, so both go first.
    missing.sort(key=lambda job: isinstance(job.task, EpisodeTask))
    arrivals: queue.SimpleQueue[tuple[Job, Callable[[], Outcome]]] = queue.SimpleQueue()
    waiting: defaultdict[str, list[Job]] = defaultdict(list)
    with (
        closing(_executor(missing, store, jobs, scheduler)) as executor,
        _progress_bar(len(missing), progress) as report,
    ):

        def start(job: Job) -> None:
            task, chosen = job.task, outcomes[job.needs.key] if job.needs else None
            if isinstance(chosen, Fault):
                fault = replace(chosen, message=f"while V=auto was being chosen, {chosen.message}")
                arrivals.put((job, lambda: fault))
                return
            if isinstance(chosen, AutoV) and isinstance(task, EpisodeTask):
                task = replace(task, params={**task.params, "V": chosen.V})
            executor.submit(task, partial(report, job.key), lambda outcome: arrivals.put((job, outcome)))

        for job in missing:
            if job.needs and job.needs.key not in outcomes:
                waiting[job.needs.key].append(job)
            else:
                start(job)
        for _ in missing:
            job, get_outcome = arrivals.get()
            outcome = outcomes[job.key] = _unless_inputs_changed(job, get_outcome())
            if not isinstance(outcome, Fault):
                store.put(job.key, outcome)
            report(job.key, 1.0)
            for follower in waiting.pop(job.key, ()):
                start(follower)


def _unless_inputs_changed(job: Job, outcome: Outcome) -> Outcome:
    """A worker may have read the new content, and the result would then be filed under the key of the old."""
    for inputs in job.inputs:
        if (file := inputs.changed_file()) and not isinstance(outcome, Fault):
            return Fault(f"{file} changed during the run; run again, or evaluate a copy that stays put", bad_input=True)
    return outcome


def _executor(missing: Sequence[Job], store: Store, jobs: int | None, scheduler: str | None) -> Executor:
    inputs = [item for job in missing for item in job.inputs]
    files = {file for item in inputs for file in item.files}
    if scheduler is not None:
        from mec_gym.eval._execute.cluster import Cluster

        return Cluster(scheduler, files, {root for item in inputs for root in item.import_roots})
    # What is stored must come from the code that its key names, which is the code on disk.
    if jobs == 1 and not (store.folder and imported_before_edit({*files, *package_files().values()})):
        return ThisProcess()
    return LocalPool(min(jobs or thread_limit(None), len(missing)))


@contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes a job's key and its share done. Without a terminal it prints a line each tenth."""
    if not shown:
        yield lambda key, share: None
        return
    from mec_gym.eval._results.console import ProgressBar

    with closing(ProgressBar(total)) as bar:
        yield bar.update
