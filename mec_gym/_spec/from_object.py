"""The spec that rebuilds a part or a wrapper that was made in code, so that a scenario file can name it."""

import ast
import functools
import inspect
import sys
from collections.abc import Mapping
from itertools import accumulate
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from mec_gym._errors import InputError
from mec_gym._spec.annotations import signature_of
from mec_gym._spec.local_modules import is_installed
from mec_gym._spec.spec import Spec


def spec_of(thing: Any, setting: str) -> Spec:
    """Return the spec of a part object, a wrapper class or a `functools.partial` of one."""
    try:
        if isinstance(thing, Spec):
            return Spec(thing.target, _plain(thing.params))
        if isinstance(thing, functools.partial):
            if thing.args:
                raise InputError("its arguments are not given by name")
            return Spec(_target(thing.func), _plain(thing.keywords))
        if inspect.isclass(thing) or inspect.isroutine(thing):
            return Spec(_target(thing))
        return Spec(_target(type(thing)), _arguments(thing))
    except InputError as error:
        name = getattr(thing, "__name__", type(thing).__name__)
        remedy = "Give it as 'file.py:Class:key=value' instead."
        raise InputError(f"setting {setting!r}: {name} cannot be saved, because {error}. {remedy}") from None


def _target(factory: Any) -> str:
    name, module = getattr(factory, "__qualname__", ""), sys.modules.get(getattr(factory, "__module__", ""))
    source = getattr(module, "__file__", None)
    if module is None or not source or not Path(source).is_file():
        raise InputError("it is not defined in a file")
    if getattr(module, name, None) is not factory:
        raise InputError("it is not defined at the top level of its file")
    file = Path(source).resolve()
    in_package = module.__package__ and file.with_name("__init__.py").exists()
    if module.__name__ == "__main__":
        if not _has_main_guard(file):
            raise InputError(f'loading it would run all of {file.name}, which has no `if __name__ == "__main__":`')
    elif not module.__name__.startswith("_mec_gym_file_") and (in_package or is_installed(file)):
        # The outermost package that exports it: a private module may move in a later version.
        owners = accumulate(module.__name__.split("."), "{}.{}".format)
        return f"{next(key for key in owners if getattr(sys.modules.get(key), name, None) is factory)}:{name}"
    return f"{file.as_posix()}:{name}"


def _has_main_guard(file: Path) -> bool:
    tests = (statement.test for statement in ast.parse(file.read_bytes()).body if isinstance(statement, ast.If))
    return any("__name__" in ast.unparse(test) for test in tests)


def _arguments(part: Any) -> dict[str, Any]:
    """Read the constructor's arguments back from the attributes of the same names, and check that they rebuild it."""
    arguments = {}
    for name, parameter in signature_of(type(part)).parameters.items():
        if attribute := next((key for key in (name, f"_{name}") if hasattr(part, key)), None):
            if not _same(value := getattr(part, attribute), parameter.default):
                arguments[name] = _plain(value)
        elif parameter.default is parameter.empty and not str(parameter).startswith("*"):
            raise InputError(f"it does not keep its argument {name!r} as an attribute")
    try:
        rebuilt = type(part)(**arguments)
    except Exception as error:  # the user's constructor, given plain values
        raise InputError(f"it cannot be built again from its attributes ({error})") from None
    for name, value in getattr(rebuilt, "__dict__", {}).items():
        if not _same(value, getattr(part, name, None)):
            raise InputError(f"building it again from plain arguments gives another {name!r}")
    return arguments


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Path):
        return value.resolve().as_posix()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _plain(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"an argument of type {type(value).__name__} is not a number, text, list or table")


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return type(one) is type(other) and one.dtype == other.dtype and np.array_equal(one, other)
    if isinstance(one, Path) and isinstance(other, Path):
        return one.resolve() == other.resolve()
    try:
        return bool(one == other or cloudpickle.dumps(one) == cloudpickle.dumps(other))
    except Exception:  # anything can refuse to be compared or pickled
        return False
