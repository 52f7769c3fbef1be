"""The copy of a comparison's agents and code that its folder keeps, so that it can be played again anywhere.

The files lie as they did around the folder in which the command ran, so relative paths and imports still find them.
"""

import os
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError, WarningNote
from mec_gym._platforms import relative_text
from mec_gym._scenario.settings import Scenario
from mec_gym._scenario.toml_file import plain_settings
from mec_gym._spec.from_object import spec_of
from mec_gym._spec.spec import Spec
from mec_gym.eval._plan.methods import Method
from mec_gym.eval._plan.plan import Plan
from mec_gym.eval._plan.points import Point

RERUN_FILES = "rerun-files"
_MOST_BYTES = 100_000_000


class RerunFiles:
    """Every file that the agents and the scenario read, except the scenario's data, which is not ours to hand on."""

    def __init__(self, plan: Plan, scenario: Scenario, points: Iterable[Point], methods: Sequence[Method]) -> None:
        self.scenario, self._methods = scenario, methods
        data = {x.absolute() for point in points for x in point.scenario._data().values() if isinstance(x, Path)}
        read = {file for job in plan.jobs.values() for inputs in job.inputs for file in inputs.files}
        self._files = {Path(os.path.abspath(file)) for file in read if data.isdisjoint([file, *file.parents])}
        shared = (home for home in (Path.cwd(), *Path.cwd().parents) if all(home in x.parents for x in self._files))
        self._depth = len(next(shared, Path("/")).parts)

    def described(self, vary: Mapping[str, Any]) -> dict[str, Any]:
        """Return the manifest's account of the agents, and of the settings that name one of the files."""
        agents = []
        settings: dict[str, Any] = {}
        for method in self._methods:
            source, params = method.source, method.params
            with suppress(InputError):  # an object that no spec rebuilds
                spec = spec_of(Spec(source, params) if isinstance(source, str) else partial(source, **params), "agents")
                agents.append([method.label, method.name, *self._relative([spec.target, spec.params])])
        for name in self.scenario.model_fields_set.difference(vary):
            with suppress(InputError):
                if (moved := self._relative(plain := plain_settings({name: getattr(self.scenario, name)}))) != plain:
                    settings |= moved
        home = self._inside(Path.cwd()).as_posix()
        return {"home": home, "agents": agents, "settings": settings, "vary": self._relative(vary)}

    def copy_to(self, folder: Path) -> list[str]:
        """Copy the files into a run's folder. Return what to tell."""
        notes: list[str] = []
        for file in sorted(self._files):
            copy = folder / RERUN_FILES / self._inside(file)
            try:
                if file.stat().st_size > _MOST_BYTES:
                    raise OSError(0, f"it has over {_MOST_BYTES // 10**6} MB")
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
            except OSError as error:
                notes.append(WarningNote(f"for mec-eval rerun, copy {file} to {copy} yourself: {error.strerror}."))
        return notes

    def _inside(self, path: Path) -> Path:
        return Path(*path.parts[self._depth :])

    def _relative(self, value: Any) -> Any:
        """Make each absolute path to the files relative, wherever it stands in a plain value or a spec."""

        def relative(found: re.Match[str]) -> str:
            path = Path(os.path.abspath(os.path.expanduser(found[0])))
            if len(path.parts) < self._depth or not any(file.is_relative_to(path) for file in self._files):
                return found[0]
            return relative_text(self._inside(path), self._inside(Path.cwd()))

        if isinstance(value, Mapping):
            return {key: self._relative(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(self._relative, value))
        return re.sub(r'(?<![^="])(?:[~/]|[A-Z]:[/\\])[^:,"]*', relative, value) if isinstance(value, str) else value
