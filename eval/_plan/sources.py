"""The source files behind a researcher's class: its own, and those of the researcher's that it imports."""

import dis
import sys
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType

from mec_gym import _IMPORTED_AT
from mec_gym._spec.local_modules import NOT_RESEARCH, files_of, imports_of, is_installed, locations, set_aside


@dataclass
class Sources:
    """Python files, gathered from specs and objects."""

    own: set[Path] = field(default_factory=set)
    """Files that another machine may lack."""
    installed: set[Path] = field(default_factory=set)
    """Files of installed packages."""
    packages: set[str] = field(default_factory=set)
    """The names of those packages."""
    import_roots: set[Path] = field(default_factory=set)
    """The folders from which `own` is imported."""

    def add_file(self, file: Path, root: Path | None = None) -> None:
        """Add a file, and whatever it imports from `root` (by default its folder) or that is not installed."""
        file = file.absolute()
        root = root or file.resolve().parent
        if file in self.own or not file.is_file():
            return
        self.own.add(file)
        self.import_roots.add(root)
        for name, _ in imports_of(file):
            beside = files_of(root / name)
            for neighbour in beside:
                self.add_file(neighbour, root)
            if not beside:
                self._add_unless_installed(name)

    def add_code(self, code: CodeType) -> None:
        """Add what a function of a script or a notebook imports when it runs."""
        for instruction in dis.get_instructions(code):
            if instruction.opname == "IMPORT_NAME":
                self._add_unless_installed(instruction.argval.partition(".")[0])
            elif isinstance(instruction.argval, CodeType):
                self.add_code(instruction.argval)

    def _add_unless_installed(self, top: str) -> None:
        if top.isidentifier() and top not in NOT_RESEARCH and not any(map(is_installed, locations(top))):
            self.add_module(top)

    def add_module(self, name: str) -> None:
        """Add the whole top-level package of a module, without importing it."""
        top = name.partition(".")[0]
        if top in NOT_RESEARCH or not top.isidentifier():
            return
        if top.startswith("_mec_gym_file_"):
            self.add_file(Path(sys.modules[top].__file__ or ""))
            return
        for location in locations(top) or _loaded_from(name):
            if is_installed(location):
                self.installed.update(files_of(location))
                self.packages.add(top)
            else:
                for file in files_of(location):
                    self.add_file(file, location.parent)


def _loaded_from(name: str) -> list[Path]:
    file = getattr(sys.modules.get(name), "__file__", None)
    return [Path(file).absolute().with_suffix("")] if file else []


def imported_before_edit(files: Collection[Path]) -> bool:
    """Say whether this process may hold an older version of a module than the one in `files`, as a notebook can."""
    edited = {str(file) for file in files if file.suffix == ".py" and file.stat().st_mtime > _IMPORTED_AT}
    modules = [module for name, module in list(sys.modules.items()) if not name.startswith("_mec_gym_file_")]
    modules += [module for by_name in set_aside.values() for module in by_name.values()]
    return bool(edited) and any(getattr(module, "__dict__", {}).get("__file__") in edited for module in modules)
