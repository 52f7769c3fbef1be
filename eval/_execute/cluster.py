"""Tasks on a Dask cluster whose machines have mec-gym, and none of the submitter's files.

The files travel with the run and are laid out under a temporary folder on each Dask worker. The tasks themselves run in
subprocesses there, so that a long-lived worker never answers with a module that an earlier run imported.
"""

from __future__ import annotations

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
from functools import partial
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError
from mec_gym.eval._cli.options import say
from mec_gym.eval._execute.shipping import mirrored, pickle_task
from mec_gym.eval._execute.workers import Finished, Worker
from mec_gym.eval._plan.keys import package_digest
from mec_gym.eval._plan.tasks import Fault, Outcome, Product, Progress, Task

_CONNECT_SECONDS = 10
_IDLE_SECONDS = 60.0  # after this a Dask worker tidies up by itself, in case the submitter was killed


@dataclass(frozen=True)
class _Luggage:
    """What a run needs of the submitter's machine."""

    run: str
    files: dict[str, bytes]
    import_roots: list[str]
    folder: str


@dataclass(frozen=True)
class _SameSource:
    """A task that refuses to run on another version of the package than its key names."""

    task: Task
    digest: str

    def run(self, progress: Progress) -> Product:
        if package_digest() != self.digest:
            raise InputError("the Dask worker has another version of mec-gym than this machine; install the same one")
        return self.task.run(progress)


class Cluster:
    """Runs tasks on the workers of a Dask scheduler. Dask gives the tasks of a lost worker to the others."""

    def __init__(self, address: str, files: Collection[Path], import_roots: Collection[Path]) -> None:
        self._files, self._digest, self._run = files, package_digest(), uuid.uuid4().hex
        contents = {str(file): file.read_bytes() for file in files}
        luggage = _Luggage(self._run, contents, sorted(map(str, import_roots)), os.getcwd())
        self._futures: dict[str, Any] = {}
        self._client = _connect(address)
        if not self._client.nthreads():
            say(f"The scheduler at {address} has no workers yet; waiting for one.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task and not `scatter`: the scheduler then keeps the files, and they outlive any worker.
            self._luggage = self._client.submit(_same, luggage, key=f"mec-gym-files-{self._run}")

    def submit(self, task: Task, progress: Progress, finished: Finished) -> None:
        """Start a task. `finished` is called from another thread."""
        pickled, key = pickle_task(_SameSource(task, self._digest), self._files), f"mec-gym-{uuid.uuid4().hex}"
        if self._client.status != "running":
            raise _scheduler_lost()
        self._futures[key] = self._client.submit(_perform, self._luggage, pickled, key=key)
        self._futures[key].add_done_callback(lambda _: finished(partial(self._outcome, key)))

    def _outcome(self, key: str) -> Outcome:
        try:
            outcome: Outcome = self._futures.pop(key).result()
        except Exception as error:  # the task's own errors come back as a Fault, so this one is the cluster's
            if self._client.status != "running":
                raise _scheduler_lost() from None
            return Fault(f"the cluster could not run it: {type(error).__name__}: {error}")
        return outcome

    def close(self) -> None:
        """Cancel what is left, and have the Dask workers end their subprocesses and delete the files."""
        from distributed.utils import silence_logging_cmgr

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


class _Camp:
    """One run's files and subprocesses on one Dask worker."""

    def __init__(self, luggage: _Luggage) -> None:
        from distributed import get_worker

        self.root = os.path.realpath(tempfile.mkdtemp(prefix="mec-gym-", dir=get_worker().local_directory))
        for name, content in luggage.files.items():
            file = mirrored(name, self.root)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)
        self._folder = mirrored(luggage.folder, self.root)  # so that relative paths lead where they did
        self._folder.mkdir(parents=True, exist_ok=True)
        self._import_path = [*(str(mirrored(root, self.root)) for root in luggage.import_roots), *sys.path]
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


_camps: dict[str, _Camp] = {}
_ended: set[str] = set()
_lock = threading.Lock()


def _same(luggage: _Luggage) -> _Luggage:
    return luggage


def _perform(luggage: _Luggage, pickled_task: bytes) -> Outcome:
    with _lock:
        if luggage.run in _ended:
            return Fault("cancelled")
        if luggage.run not in _camps:
            _camps[luggage.run] = _Camp(luggage)
        camp = _camps[luggage.run]
        worker = camp.take_worker()
    outcome = worker.perform(pickled_task, lambda share: None)
    with _lock:
        camp.idle.append(worker)
        timer = threading.Timer(_IDLE_SECONDS, _leave_if_unused, (luggage.run, camp, camp.uses))
    timer.daemon = True
    timer.start()
    if isinstance(outcome, Fault):  # name the files as the submitter knows them
        message, traceback = (text.replace(camp.root, "") for text in (outcome.message, outcome.traceback))
        return replace(outcome, message=message, traceback=traceback)
    return outcome


def _leave_if_unused(run: str, camp: _Camp, uses: int) -> None:
    with _lock:
        if _camps.get(run) is camp and camp.unused_since(uses):
            _camps.pop(run).close()


def _leave(run: str) -> None:
    with _lock:
        _ended.add(run)
        if run in _camps:
            _camps.pop(run).close()
