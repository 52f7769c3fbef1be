"""A learner's code. A run's folder keeps a copy of a researcher's own, so that edits do not change its agent."""

import shutil
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError
from mec_gym._spec.annotations import signature_of
from mec_gym._spec.spec import Spec
from mec_gym._storage import file_errors, write_file
from mec_gym.agents._loading.saved import CODE_FOLDER, mark_trusted
from mec_gym.eval._plan.keys import digest_of
from mec_gym.eval._plan.sources import Sources
from mec_gym.train._trainer import Trainer


def learner_class(spec: Spec, built_in: str | None) -> Any:
    """Import the `Trainer` of a spec. `built_in` is the name of its agent, if it is this package's."""
    try:
        learner = spec.load()
    except ModuleNotFoundError as error:
        if built_in and (error.name or "").partition(".")[0] in ("torch", "stable_baselines3", "sb3_contrib"):
            raise InputError(f"training {built_in} needs {error.name}: pip install 'mec-gym[rl]'") from None
        raise
    if not (isinstance(learner, type) and issubclass(learner, Trainer)):
        raise InputError(f"{spec.target} should be a subclass of mec_gym.train.Trainer")
    missing = sorted(learner.__abstractmethods__) + ["agent"] * (not built_in and learner.agent is Trainer.agent)
    if missing:
        raise InputError(f"{spec.target} has to implement {', '.join(missing)}; see mec_gym.train.Trainer")
    if not built_in and next(iter(signature_of(learner.agent).parameters), None) == "self":
        raise InputError(f"{spec.target}: agent(network, model) should be a @staticmethod, with no `self`")
    return learner


class LearnerCode:
    """The file of `file.py:Class`, and the Python files that it imports from its folder. A module is not copied.

    Attributes:
        target: `file.py:Class` without its folder, or `module:Class`.
        digest: Of the target and the files.
        home: The folder of the files.
    """

    def __init__(self, spec: Spec) -> None:
        self.target, self._files, self.home = spec.target, {}, (spec.file or Path()).resolve().parent
        if spec.file:
            file, sources = spec.file.resolve(), Sources()
            sources.add_file(file)
            beside = (own for own in sources.own if own.is_relative_to(file.parent))
            self._files = {own.relative_to(file.parent).as_posix(): own.read_bytes() for own in beside}
            self.target = spec.with_file(Path(file.name)).target
        self.digest = digest_of(self.target, {name: content.hex() for name, content in self._files.items()})

    def copy_to(self, folder: Path) -> None:
        """Put the files into a run's folder, in place of any others."""
        shutil.rmtree(folder / CODE_FOLDER, ignore_errors=True)
        with file_errors("write to", folder):
            for name, content in self._files.items():
                write_file(folder / CODE_FOLDER / name, content)
        mark_trusted(folder, self.target)
