"""The agent of a researcher's own learner, whose folder holds a copy of the learner's code.

Opening a folder must not run a stranger's code unasked. So `mec-train` notes in this machine's cache which code it has
run itself, and any other needs `trust=true`.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._setting_types import checked
from mec_gym._spec.spec import Spec
from mec_gym._storage import atomic_write, cache_folder
from mec_gym.agents._loading.saved import Saved

OWN_LEARNER = "own learner"  # the name under which its agent is saved
CODE_FOLDER = "agent-code"


def learner_agent(folder: Path, saved: Saved) -> Callable[..., Any]:
    """Return what builds a folder's agent. Its setting `learner` is `file.py:Class` or `module:Class`."""
    target = saved.setting("learner", str)

    def build(network: Network, *, trust: bool = False) -> Any:
        if not checked("trust", trust, bool) and not _mark(folder, target).exists():
            raise InputError(
                f"{folder} would run the Python code {target}, which mec-train has not run on this machine. "
                f"If you trust it, give the agent as {folder}:trust=true"
            )
        spec = Spec(target)
        learner: Any = (spec.with_file(folder / CODE_FOLDER / spec.file.name) if spec.file else spec).load()
        return learner.agent(network, saved)

    return build


def mark_trusted(folder: Path, target: str) -> None:
    """Note that the code in a folder is the user's own."""
    with suppress(OSError), atomic_write(_mark(folder, target)):
        pass


def _mark(folder: Path, target: str) -> Path:
    digest, code = hashlib.sha256(target.encode()), folder / CODE_FOLDER
    for file in sorted(code.rglob("*")):
        if file.is_file() and "__pycache__" not in file.parts:
            digest.update(file.relative_to(code).as_posix().encode() + hashlib.sha256(file.read_bytes()).digest())
    return cache_folder("learners") / digest.hexdigest()
