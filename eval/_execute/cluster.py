"""Jobs on a Dask cluster whose machines have mec-gym, and none of the submitter's files.

The files travel with the run and are laid out under a temporary folder on each Dask worker. The jobs themselves run in
subprocesses there, so that a long-lived worker never answers with a module that an earlier run imported.
"""

import logging
import os
import shutil
import sys
import tempfile
import threading
import uuid
import warnings
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError
from mec_gym.eval._execute.shipping import MISSING, files_named_in, pickle_job, portable
from mec_gym.eval._execute.workers import Finished, Supervisor, Worker
from mec_gym.eval._plan.jobs import Job, JobFailure, JobResult, Progress
from mec_gym.eval._plan.keys import library_versions, source_digests

_CONNECT_SECONDS = 10
_POLL_SECONDS = 2.0
_IDLE_SECONDS = 60.0  # after this a Dask worker tidies up by itself, in case the submitter was killed


@dataclass(frozen=True)
class _RunFiles:
    """What a run needs of the submitter's machine. The paths are `portable`."""

    run: str
    files: dict[str, bytes]
    import_roots: list[str]
    folder: str


@dataclass(frozen=True)
class _SameSoftware:
    """A job that refuses to run on other software than its key names."""

    job: Job
    versions: dict[str, str]
    digests: dict[str, str]

    def run(self, progress: Progress) -> JobResult:
        # A library that one side lacks, as often torch, is not one that the job uses.
        other = [
            f"{name} ({version}, not {self.versions[name]})"
            for name, version in library_versions().items()
            if self.versions.get(name, version) != version
        ]
        other += [name for name, digest in _digests_here(tuple(self.digests)).items() if self.digests[name] != digest]
        if other:
            raise InputError(f"the Dask worker has another version of {', '.join(other)}; install this machine's")
        return self.job.run(progress)


_digests_here = cache(source_digests)  # a worker's process serves one run


class Cluster:
    """Runs jobs on the workers of a Dask scheduler. Dask gives the jobs of a lost worker to the others."""

    def __init__(
        self, address: str, files: Collection[Path], import_roots: Collection[Path], packages: Collection[str]
    ) -> None:
        self._folder, self._digests, self._run = Path.cwd(), source_digests(packages), uuid.uuid4().hex
        self._files = {*files, *files_named_in(files, self._folder)}
        contents = {portable(file): file.read_bytes() for file in self._files}
        run_files = _RunFiles(self._run, contents, sorted(map(portable, import_roots)), portable(self._folder))
        self._futures: dict[str, Any] = {}
        self._client = _connect(address)
        self._client.subscribe_topic(self._run, lambda event: print(event[1], file=sys.stderr))
        self._closed = threading.Event()
        threading.Thread(target=self._say_when_waiting, args=(address,), daemon=True).start()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A job and not `scatter`: the scheduler then keeps the files, and they outlive any worker.
            self._run_files = self._client.submit(lambda files: files, run_files, key=f"mec-gym-files-{self._run}")

    def _say_when_waiting(self, address: str) -> None:
        had_workers = True
        with suppress(Exception):  # the scheduler is lost or the client closed, which is reported elsewhere
            while True:
                if not (has_workers := bool(self._client.nthreads())) and had_workers:
                    print(f"The scheduler at {address} has no workers; waiting for one.", file=sys.stderr)
                if self._closed.wait(_POLL_SECONDS):
                    return
                had_workers = has_workers

    def submit(self, job: Job, supervisor: Supervisor, finished: Finished) -> None:
        """Start a job. `finished` is called from another thread."""
        pickled = pickle_job(_SameSoftware(job, library_versions(), self._digests), self._files, self._folder)
        key = f"mec-gym-{uuid.uuid4().hex}"
        if self._client.status != "running":
            raise _scheduler_lost()
        self._futures[key] = self._client.submit(
            _perform, self._run_files, pickled, supervisor.name, supervisor.timeout, key=key
        )
        self._futures[key].add_done_callback(lambda _: finished(partial(self._result, key)))

    def _result(self, key: str) -> JobResult | JobFailure:
        try:
            answer: tuple[JobResult | JobFailure, list[str]] = self._futures.pop(key).result()
        except Exception as error:  # the job's own errors come back as a JobFailure, so this one is the cluster's
            if self._client.status != "running":
                raise _scheduler_lost() from None
            return JobFailure(f"the cluster could not run it: {type(error).__name__}: {error}")
        result, missing = answer
        if left_behind := next((name for name in missing if os.path.isfile(self._folder / name)), None):
            return JobFailure(
                f"the run's code looked for {left_behind}, which was not sent to the cluster. Your modules and the "
                "scenario's files travel, and so does any file that a parameter names: add one that names it",
                bad_input=True,
            )
        return result

    def close(self) -> None:
        """Cancel what is left, and have the Dask workers end their subprocesses and delete the files."""
        from distributed.utils import silence_logging_cmgr

        self._closed.set()
        if self._client.status != "running":
            with silence_logging_cmgr(logging.CRITICAL):  # Dask logs a traceback for its cancelled reconnection
                self._client.close()
            return
        with suppress(OSError):
            self._client.cancel(list(self._futures.values()))
            self._client.run(_leave, self._run, on_error="ignore")
        self._client.close()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'mec-gym[cluster]'") from None
    if not isinstance(address, str) or not address.strip():  # Dask would start a cluster of its own
        raise InputError(f"'scheduler' should be an address such as tcp://host:8786, not {address!r}")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def _scheduler_lost() -> InputError:
    return InputError("the Dask scheduler is gone. The finished episodes are saved; the same command does the rest.")


# What follows runs on the Dask workers.


class _Workspace:
    """One run's files and subprocesses on one Dask worker."""

    def __init__(self, run_files: _RunFiles) -> None:
        from distributed import get_worker

        self.root = os.path.realpath(tempfile.mkdtemp(prefix="mec-gym-", dir=get_worker().local_directory))
        for name, content in run_files.files.items():
            file = Path(self.root, name)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)
        self._folder = Path(self.root, run_files.folder)  # so that relative paths lead where they did
        self._folder.mkdir(parents=True, exist_ok=True)
        self._import_path = [*(str(Path(self.root, root)) for root in run_files.import_roots), *sys.path]
        self._workers: list[Worker] = []
        self.idle: list[Worker] = []
        self.uses = 0

    def take_worker(self) -> Worker:
        self.uses += 1
        if self.idle:
            return self.idle.pop()
        self._workers.append(Worker(self._import_path, folder=str(self._folder), root=self.root))
        return self._workers[-1]

    def unused_since(self, uses: int) -> bool:
        return self.uses == uses and len(self.idle) == len(self._workers)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        shutil.rmtree(self.root, ignore_errors=True)


_workspaces: dict[str, _Workspace] = {}
_ended: set[str] = set()
_lock = threading.Lock()


def _perform(
    run_files: _RunFiles, pickled_job: bytes, name: str, timeout: float | None
) -> tuple[JobResult | JobFailure, list[str]]:
    """Return a job's result, and the files that the run has missed so far, since a module may remember that."""
    from distributed import get_worker

    host = get_worker()
    task = host.state.tasks[host.get_current_task()]  # Dask cancels it if its client goes, but cannot stop a thread
    say = partial(host.log_event, run_files.run)
    with _lock:
        if run_files.run in _ended:
            return JobFailure("cancelled"), []
        if run_files.run not in _workspaces:
            _workspaces[run_files.run] = _Workspace(run_files)
        workspace = _workspaces[run_files.run]
        worker = workspace.take_worker()
    result = worker.perform(pickled_job, Supervisor(name, timeout, None, say, lambda: task.state == "cancelled"))
    with _lock:
        workspace.idle.append(worker)
        timer = threading.Timer(_IDLE_SECONDS, _leave_if_unused, (run_files.run, workspace, workspace.uses))
    timer.daemon = True
    timer.start()
    if isinstance(result, JobFailure):  # name the files as the submitter knows them
        message, traceback = (text.replace(workspace.root, "") for text in (result.message, result.traceback))
        result = replace(result, message=message, traceback=traceback)
    missing = Path(workspace.root, MISSING)
    return result, os.fsdecode(missing.read_bytes()).splitlines() if missing.exists() else []


def _leave_if_unused(run: str, workspace: _Workspace, uses: int) -> None:
    with _lock:
        if _workspaces.get(run) is workspace and workspace.unused_since(uses):
            _workspaces.pop(run).close()


def _leave(run: str) -> None:
    with _lock:
        _ended.add(run)
        if run in _workspaces:
            _workspaces.pop(run).close()
