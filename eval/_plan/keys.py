"""The key of a stored result: a digest of everything that determines it."""

import hashlib
import importlib
import io
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from itertools import islice
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from mec_gym import terms
from mec_gym._data.readers.files import not_from_a_run
from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.annotations import Pickler, signature_of
from mec_gym._spec.local_modules import NOT_RESEARCH, files_of, locations
from mec_gym._spec.spec import Spec
from mec_gym._storage import file_errors
from mec_gym._version import __version__
from mec_gym.eval._episode.play import same_folder_afterwards
from mec_gym.eval._plan.sources import Sources

_LIBRARIES = ("numpy", "numba", "scipy", "gymnasium", "torch", "stable-baselines3")
# The source that plays an episode or bounds it. Tables, figures, commands and training cannot change a result.
_PLAYING = {"mec_gym": ("",), "mec_gym.agents": ("",), "mec_gym.eval": ("_episode", "_bounds", "_plan/jobs.py")}
_NOT_PLAYING = ("mec_gym/eval/", "mec_gym/train/", "mec_gym/_render/")  # once installed, all three lie in mec_gym
_PYTHONS_OWN = ("_abc_impl", "__slotnames__", "__annotate_func__", "__annotations_cache__")  # in a class
_MOST_FILES_IN_A_NAMED_FOLDER = 200  # a parameter such as "/tmp" names a place to write, not a model

Stamp = tuple[int, int] | None


def package_files() -> dict[str, Path]:
    """Return the source and weights that determine results, by names that are the same however it is installed."""
    files = {}
    for package, parts in _PLAYING.items():
        folder = Path(importlib.import_module(package).__file__ or "").parent
        for file in (file for part in parts for file in _files_under(folder / part)):
            name = f"{package.replace('.', '/')}/{file.relative_to(folder).as_posix()}"
            if file.suffix in (".py", ".npz", ".json", ".toml") and (any(parts) or not name.startswith(_NOT_PLAYING)):
                files[name] = file
    return files


def package_digest() -> str:
    """Return a digest of this package's version and `package_files`, as they are on disk now."""
    return digest_of(__version__, {name: _file_digest(file) for name, file in package_files().items()})[:16]


def digest_of(*values: Any) -> str:
    """Return a digest of plain values."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


@cache
def library_versions() -> dict[str, str]:
    """Return the versions of Python, and of the installed libraries that can change a result."""
    found = {name: each.version for name in _LIBRARIES for each in islice(metadata.distributions(name=name), 1)}
    return {"python": sys.version.split()[0], **found}


def source_digests(packages: Iterable[str]) -> dict[str, str]:
    """Return a digest of mec-gym's source, and of each package's that is not known by its version."""
    return {
        name: digest_of(sorted(_file_digest(file) for location in locations(name) for file in files_of(location)))
        for name in packages
        if name.replace("_", "-") not in _LIBRARIES
    } | {"mec-gym": package_digest()}


@dataclass(frozen=True)
class Fingerprint:
    """A scenario or an agent, with the files behind it."""

    digest: str
    """Of its values, and of the content of its files."""
    files: frozenset[Path]
    """What a machine that has only the installed packages would need."""
    import_roots: frozenset[Path]
    stamps: Mapping[Path, Stamp]
    """Of the files that must stay as they are while it runs."""
    packages: frozenset[str]
    """The installed packages whose source is in the digest."""

    def changed_file(self) -> Path | None:
        """Return a file that was written since the digest was taken."""
        return next((file for file, stamp in self.stamps.items() if _stamp(file) != stamp), None)


class InputReader:
    """Takes the digests for one run, reading each file once."""

    def __init__(self) -> None:
        self._digest = cache(_file_digest)
        self.versions = {"mec-gym": __version__, "source": package_digest(), **library_versions()}

    def key(self, *parts: Any) -> str:
        """Return the key of the result that `parts`, which are plain values and digests, determine."""
        return digest_of(self.versions, parts)[:32]

    def scenario(self, scenario: Scenario) -> Fingerprint:
        """Return the inputs of a scenario."""
        settings = {name: getattr(scenario, name) for name in scenario.model_fields_set}
        if "constraints" in settings:  # their order is that of the observation's queues
            settings["constraints"] = list(scenario.constraints.items())
        paths = [value for value in scenario._data().values() if isinstance(value, Path)]
        return self._inputs(settings, paths)

    def agent(self, source: Any, params: Mapping[str, Any], paths: Iterable[Path]) -> Fingerprint:
        """Return the inputs of an agent, which reads `paths`."""
        return self._inputs(Spec(source, params) if isinstance(source, str) else [source, params], paths)

    def _inputs(self, value: Any, paths: Iterable[Path]) -> Fingerprint:
        found = _Describer()
        description = found.describe(value)
        strict = found.sources.own | {file for path in paths for file in _files_under(path.absolute())}
        stamps = {file: _stamp(file) for file in strict}
        files = strict | found.named
        contents = [(file.name, self._digest(file)) for file in sorted(files | found.sources.installed)]
        roots, packages = frozenset(found.sources.import_roots), frozenset(found.sources.packages)
        return Fingerprint(digest_of(description, contents), frozenset(files), roots, stamps, packages)


class _Describer:
    """Turns settings and parameters into JSON's types, and gathers the files that they lead to."""

    def __init__(self) -> None:
        self.sources = Sources()
        self.named: set[Path] = set()

    def describe(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float):
            return value
        if isinstance(value, str | Path):
            self.add_named(value)
            return str(value)
        if type(value) in (list, tuple):
            return [self.describe(item) for item in value]
        if type(value) is dict and all(isinstance(key, str) for key in value):
            self.add_wrappers(value)
            return {key: self.describe(value[key]) for key in sorted(value)}
        if isinstance(value, Spec):
            with suppress(Exception, SystemExit), same_folder_afterwards():  # whatever builds it reports a fault
                self.add_defaults(loaded := value.load())  # loading may extend the path on which its imports are found
                self.add_wrappers(getattr(loaded, "keywords", {}))
            if value.file:
                self.sources.add_file(value.file)
            elif ":" in value.target:
                self.sources.add_module(value.target.rpartition(":")[0])
            return {"spec": value.target, "params": self.describe(dict(value.params))}
        try:
            _ContentPickler(content := io.BytesIO(), self).dump(value)
        except Exception as error:  # an object's own __reduce__ can raise anything
            name = getattr(value, "__name__", type(value).__name__)
            raise InputError(f"{name} cannot be sent to a worker, because it cannot be pickled: {error}") from None
        return {"object": hashlib.sha256(content.getvalue()).hexdigest()}

    def add_wrappers(self, params: Mapping[str, Any]) -> None:
        """Count the modules and files that an agent's wrappers name, where they are specs in text."""
        for name in ("wrappers", "agent_wrappers"):
            with suppress(InputError):  # another agent's parameter of that name
                self.describe([x for x in Scenario(wrappers=params.get(name, ())).wrappers if isinstance(x, Spec)])

    def add_defaults(self, factory: Any) -> None:
        """Count a file that a parameter's default names, such as `config="agent.json"`."""
        if (getattr(factory, "__module__", None) or "").partition(".")[0] not in NOT_RESEARCH - {"__main__"}:
            with suppress(ValueError, TypeError):  # it has no signature
                for parameter in signature_of(factory).parameters.values():
                    if isinstance(parameter.default, str | Path) and os.path.isfile(parameter.default):
                        self.add_named(parameter.default)

    def add_named(self, value: str | Path) -> None:
        """Count a file that a parameter happens to name, such as `weights=net.npz` or `policy=mine.py:act`."""
        if source := re.match(r"(.+\.py):\w", str(value)):
            self.sources.add_file(Path(source[1]).expanduser())
        path = os.path.expanduser(value)
        if os.path.exists(path) and not path.endswith(".log"):
            files = list(islice(_files_under(Path(path).absolute()), _MOST_FILES_IN_A_NAMED_FOLDER + 1))
            self.named.update(files if len(files) <= _MOST_FILES_IN_A_NAMED_FOLDER else ())


class _ContentPickler(Pickler):
    """Writes bytes that are never loaded, and that are the same in every process for the same code and data."""

    def __init__(self, file: io.BytesIO, found: _Describer) -> None:
        super().__init__(file)
        self._found = found

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, Path) or (type(thing) is str and os.path.isfile(thing) and not thing.endswith(".py")):
            self._found.add_named(thing)
        if type(thing) in (set, frozenset) and all(type(item) is str for item in thing):
            return json.dumps(sorted(thing))  # a set's order changes from one process to the next
        return None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, Spec):  # inside an object, as the usage of a `Budget` is
            self._found.describe(thing)
        elif type(thing).__module__ == terms.__name__:
            return str, (repr(thing),)  # its settings, without what it has cached since
        elif isinstance(thing, ModuleType):
            self._found.sources.add_module(thing.__name__)
        elif isinstance(thing, type | FunctionType):
            self._found.sources.add_module(thing.__module__ or "")
            self._found.add_defaults(thing)
            if isinstance(thing, FunctionType) and thing.__module__ == "__main__":
                self._found.sources.add_code(thing.__code__)
        elif isinstance(function := getattr(thing, "py_func", None), FunctionType):
            return str, ("kernel",), function  # numba pickles a kernel with a random id
        reduced = super().reducer_override(thing)
        if isinstance(thing, type) and reduced is not NotImplemented and len(reduced) > 2:
            # cloudpickle gives a random id to a class that it sends by value.
            members = {name: item for name, item in vars(thing).items() if name not in _PYTHONS_OWN}
            return str, (thing.__qualname__,), (thing.__bases__, members)
        return reduced


def _files_under(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    for folder, subfolders, names in os.walk(path):
        inner = not_from_a_run(folder, subfolders)
        subfolders[:] = [name for name in inner if name[0] != "." and name != "__pycache__"]
        kept = (Path(folder, name) for name in not_from_a_run(folder, names) if name[0] != ".")
        yield from filter(Path.is_file, kept)


def _file_digest(file: Path) -> str:
    with file_errors("read", file), file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _stamp(file: Path) -> Stamp:
    with suppress(OSError):
        status = file.stat()
        return status.st_mtime_ns, status.st_size
    return None
