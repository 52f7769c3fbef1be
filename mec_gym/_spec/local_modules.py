"""The modules that a researcher's file imports from its own folder."""

import ast
import site
import sys
import sysconfig
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType

from mec_gym._errors import InputError

NOT_RESEARCH = frozenset({*sys.stdlib_module_names, "mec_gym", "__main__"})

set_aside: dict[Path, dict[str, ModuleType]] = {}
"""By folder: its modules that cannot stay in `sys.modules`, because another folder's have their names."""


@contextmanager
def own_local_modules(file: Path) -> Iterator[None]:
    """Let a file import from its folder as a script would, even if a copy of that folder has been imported from."""
    folder = file.parent
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    taken = set()
    for name, in_function in _neighbours(file).items():
        if other := next((at for at in _origins(name) if at.parent.resolve() != folder and not is_installed(at)), None):
            taken.add(name)
            if in_function:
                raise InputError(
                    f"{file} needs the module {name!r} from its own folder, but that name already means the one in "
                    f"{other.parent}. Rename one of them, or import it at the top of the file and not in a function"
                )
    if not taken:
        yield
        return
    theirs = _take_out(taken)
    sys.modules.update(set_aside.get(folder, {}))
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        set_aside[folder] = _take_out({*taken, *set_aside.get(folder, {})})
        sys.modules.update(theirs)


def _take_out(names: Collection[str]) -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in names}


def _neighbours(file: Path) -> dict[str, bool]:
    """Return the neighbours that a file leads to, and for each whether some function imports it."""
    found: dict[str, bool] = {}
    files = [file]
    for source in files:
        for name, in_function in imports_of(source):
            if beside := files_of(file.parent / name):
                files += [] if name in found else beside
                found[name] = found.get(name, False) or in_function
    return found


def _origins(top: str) -> list[Path]:
    """Say where `import top` would lead in this process, in the form of `locations`."""
    if (module := sys.modules.get(top)) is None:
        return locations(top)
    if folders := list(getattr(module, "__path__", ())):
        return [Path(folder).absolute() for folder in folders]
    return [Path(file).absolute().with_name(top)] if (file := getattr(module, "__file__", None)) else []


def locations(top: str) -> list[Path]:
    """Say where a new process would find a top-level module: a package's folders, or a file without its suffix."""
    for finder in sys.meta_path:
        if spec := finder.find_spec(top, None):
            if spec.submodule_search_locations is not None:
                return [Path(folder).absolute() for folder in spec.submodule_search_locations]
            return [Path(spec.origin).absolute().with_name(top)] if spec.has_location and spec.origin else []
    return []


@cache
def is_installed(path: Path) -> bool:
    """Say whether a path lies among the interpreter's packages."""
    folders = [sysconfig.get_path("purelib"), *site.getsitepackages(), site.getusersitepackages()]
    return "site-packages" in path.parts or any(path.is_relative_to(folder) for folder in folders)


def files_of(location: Path) -> list[Path]:
    """Return the source files of the module or package at a location."""
    file = location.with_name(f"{location.name}.py")
    if file.is_file():
        return [file]
    return sorted(location.rglob("*.py")) if location.is_dir() else []


def imports_of(file: Path) -> list[tuple[str, bool]]:
    """Return the top-level name in each absolute import, and whether the import is inside a function."""
    try:
        return _imports_in(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return []  # loading the file reports it properly


@cache  # a sweep asks at each of its points, for every file of a researcher's package
def _imports_in(source: bytes) -> list[tuple[str, bool]]:
    found: list[tuple[str, bool]] = []
    nodes: list[tuple[ast.AST, bool]] = [(ast.parse(source), False)]
    for node, in_function in nodes:
        nodes += ((child, in_function or isinstance(node, ast.FunctionDef)) for child in ast.iter_child_nodes(node))
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names = [node.module]
        else:
            continue
        found += ((top, in_function) for name in names if (top := name.partition(".")[0]) not in NOT_RESEARCH)
    return found
