"""Specs: the text that names an agent, a part or a wrapper, with its arguments."""

from __future__ import annotations

import hashlib
import importlib
import inspect
import json
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from mec_gym._errors import InputError, suggest
from mec_gym._spec.annotations import signature_of
from mec_gym._spec.local_modules import own_local_modules
from mec_gym._storage import file_errors

_ARGUMENTS = re.compile(r":(?=\s*[A-Za-z_]\w*\s*=)")
_WORDS = {"true": True, "false": False, "none": None}


def parse_value(text: str) -> Any:
    """Read a value typed on a command line: a number, true, false, none, JSON, or else the text itself."""
    text = text.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for read in (int, float, json.loads):
        try:
            return read(text)
        except ValueError:
            continue
    return text


def split_commas(text: str) -> list[str]:
    """Split at the commas that are outside brackets and double quotes."""
    pieces, depth, quoted = [""], 0, False
    for char in text:
        if char == '"':
            quoted = not quoted
        elif not quoted:
            depth += (char in "[{") - (char in "]}")
        if char == "," and depth == 0 and not quoted:
            pieces.append("")
        else:
            pieces[-1] += char
    return pieces


@dataclass(frozen=True)
class Spec:
    """`TARGET[:key=value,...]`, where the target is a name, a path, `file.py:Class` or `module:Class`."""

    target: str
    params: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> Spec:
        """Read a spec from its text."""
        target, *rest = _ARGUMENTS.split(text.strip(), maxsplit=1)
        params: dict[str, Any] = {}
        for piece in split_commas(rest[0]) if rest else ():
            key, equals, value = piece.partition("=")
            if not equals or not key.strip().isidentifier() or not value.strip():
                raise InputError(f"{text!r}: expected key=value, got {piece!r}")
            if key.strip() in params:
                raise InputError(f"{text!r}: {key.strip()!r} is given twice")
            params[key.strip()] = parse_value(value)
        return cls(target, params)

    def __str__(self) -> str:
        arguments = ",".join(f"{key}={_format_value(value)}" for key, value in self.params.items())
        return f"{self.target}:{arguments}" if arguments else self.target

    @property
    def file(self) -> Path | None:
        """The file of a `file.py:Class` target; None for any other."""
        source = self.target.rpartition(":")[0]
        return Path(source).expanduser() if source.endswith(".py") else None

    def with_file(self, file: Path) -> Spec:
        """Return the same class and arguments, read from another file."""
        return Spec(f"{file.as_posix()}:{self.target.rpartition(':')[2]}", self.params)

    def load(self) -> Callable[..., Any]:
        """Import the class. An exception in the file's own code passes through with its traceback."""
        source, _, name = self.target.rpartition(":")
        if not source or not name.isidentifier():
            raise InputError(f"{self.target!r}: expected file.py:Class or module:Class, then optionally :key=value")
        module = _import_file(self.file) if self.file else _import_module(source)
        found: Callable[..., Any] | None = getattr(module, name, None)
        if not callable(found):
            classes = [key for key, value in vars(module).items() if inspect.isclass(value)]
            raise InputError(f"{source} has no class {name!r}. {suggest(name, classes)}")
        return found

    def build(self, *args: Any) -> Any:
        """Import the class and call it with `args` and the spec's own arguments."""
        return construct(self.load(), self.target, args, self.params)


def as_spec(value: Any) -> Any:
    """Read text or a {"class": ..., arguments} table as a spec, with its file made absolute. Objects pass through."""
    if isinstance(value, Mapping):
        if not isinstance(value.get("class"), str):
            raise ValueError('a table should have class = "file.py:Class" beside its arguments')
        named = Spec.parse(value["class"])
        value = Spec(named.target, {**named.params, **{key: item for key, item in value.items() if key != "class"}})
    elif isinstance(value, str):
        value = Spec.parse(value)
    if isinstance(value, Spec) and ":" not in value.target:
        raise ValueError("should be file.py:Class or module:Class")
    return value.with_file(value.file.resolve()) if isinstance(value, Spec) and value.file else value


def construct(factory: Callable[..., Any], label: str, args: tuple[Any, ...], params: Mapping[str, Any]) -> Any:
    """Call `factory`, after checking the arguments so that a misspelt one is told from a fault in its code."""
    signature = signature_of(factory)
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        known = list(signature.parameters)[len(args) :]
        for key in params:
            if key not in known:
                raise InputError(f"{label} has no parameter {key!r}. {suggest(key, known)}")
    try:
        signature.bind(*args, **params)
    except TypeError as error:
        given = "".join(f"{type(argument).__name__.lower()}, " for argument in args)
        raise InputError(f"{label} cannot be built as Class({given}**params): {error}") from None
    return factory(*args, **params)


def _format_value(value: Any) -> str:
    if isinstance(value, str) and re.fullmatch(r"[\w./-]+", value) and parse_value(value) == value:
        return value
    return json.dumps(value, separators=(",", ":"))


def _import_module(name: str) -> ModuleType:
    if not all(word.isidentifier() for word in name.split(".")):
        raise InputError(f"{name!r} is neither a .py file nor a module name")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name and f"{name}.".startswith(f"{error.name}."):
            raise InputError(f"there is no module {name!r}; a file is written {name}.py:Class") from None
        raise


def _import_file(file: Path) -> ModuleType:
    import cloudpickle

    with file_errors("read", file):
        source = file.read_bytes()
    file = file.resolve()
    # The name follows the content, so an edited file is never answered from sys.modules.
    name = "_mec_gym_file_" + hashlib.sha256(bytes(file) + source).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(file)
        try:
            with own_local_modules(file):
                exec(compile(source, str(file), "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        cloudpickle.register_pickle_by_value(module)  # another process could not import it by this name
    return sys.modules[name]
