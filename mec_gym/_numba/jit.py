"""The decorator that every compiled kernel goes through.

numba's own cache looks only at the file that defines a kernel, so it serves stale code after an edit to a kernel
called from another file. It reuses file names, so a failed write or a second type of CPU can leave the wrong code
under a name. It runs a damaged file, and it fails where nothing is writable. Here a file's name covers the source of
every kernel and the value of every constant that a kernel uses, its contents are checked against a digest, and a kernel
is compiled in memory when the disk is of no use. Processes that need the same kernel at once compile it only once.
"""

import copy
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import cached_property, wraps
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba import extending
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps
from numba.core.types.containers import BaseNamedTuple

from mec_gym._storage import atomic_write

_F = TypeVar("_F", bound=Callable[..., Any])


def source_digest(file: str) -> str:
    """Take this at import: by the first call the file may have been edited, and would no longer describe the code."""
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


_OWN_SOURCE = source_digest(__file__)
_LONGEST_WAIT = 120  # seconds, for another process's compilation: that process may have been suspended
COMPILING = not numba.config.DISABLE_JIT  # if not, kernels are plain Python, and vector instructions cannot run


@overload
def kernel(function: _F, /) -> _F: ...
@overload
def kernel(**options: Any) -> Callable[[_F], _F]: ...
def kernel(function: _F | None = None, /, **options: Any) -> _F | Callable[[_F], _F]:
    """Compile a function with numba, without the GIL, and cache it on disk. `options` go to `numba.njit`.

    With `forceinline` it is compiled only as a part of the kernels that call it, and from Python it runs as Python.
    """
    if function is None:
        return lambda later: cast(_F, cast(Any, kernel)(later, **options))
    inlined = options.get("forceinline", False)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    compiled = numba.njit(**options, no_cpython_wrapper=inlined)(function)
    if COMPILING:
        if inlined:
            compiled.__class__ = _Inlined
        with suppress(OSError, RuntimeError):
            compiled.source_digest = source_digest(inspect.getfile(function))
            if not inlined:
                compiled._cache = _DependencyCache(function, compiled.source_digest)
                compiled.__class__ = _Cached
    return cast(_F, compiled)


class _Inlined(CPUDispatcher):  # type: ignore[misc]
    """Has no compiled entry from Python, which for tuples of arrays takes longer to compile than the function."""

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.py_func(*args, **keywords)

    def get_call_template(self, args: Any, keywords: Any) -> Any:
        """numba would compile it again for each constant that it is given, though inlining folds those anyway."""
        constant = numba.types.IntegerLiteral | numba.types.BooleanLiteral
        args = [kind.literal_type if isinstance(kind, constant) else kind for kind in args]
        return super().get_call_template(args, keywords)


class _Cached(CPUDispatcher):  # type: ignore[misc]
    """Other kernels call a twin of it that has no entry from Python either, so only the entries in use are compiled."""

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, self._cache.locks:  # a miss takes a lock, which must go even if compiling fails
            return super().compile(sig)

    # CPython keeps frames in blocks of 16 kB, and returns a block to the system whenever it empties, which numba's deep
    # calls do a hundred thousand times. So large a frame gets a block with room for all of them.
    compile.__code__ = compile.__code__.replace(co_stacksize=2**16)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._twin)

    @cached_property
    def _twin(self) -> "_Cached":
        twin = _Cached(self.py_func, targetoptions={**self.targetoptions, "no_cpython_wrapper": True})
        twin._cache = copy.copy(self._cache)
        twin._cache.suffix, twin._cache.locks = "-inner", ExitStack()
        return twin


def by_type(kernels: Mapping[type, Any]) -> Any:
    """Return a function, for kernels too, that is the inlined kernel listed for the class of its first argument."""

    def call(first: Any, *rest: Any) -> Any:
        return kernels[type(first)](first, *rest)

    def choose(first: Any, *rest: Any) -> Any:
        return kernels[first.instance_class].py_func

    if COMPILING:
        options = next(iter(kernels.values())).targetoptions
        extending.overload(call, {name: options[name] for name in options.keys() - {"nopython"}}, strict=False)(choose)
    vars(call)["kernels"] = list(kernels.values())
    return call


def pinned(compiled: _F) -> _F:
    """Call a kernel without working out its argument types again, which takes microseconds for tuples of arrays.

    The first call fixes the types, and nothing checks them afterwards: use it only where the caller's own code sets the
    dtype, rank and contiguity of every array. The result can be called from Python, not from other kernels.
    """
    dispatcher: Any = compiled
    if not hasattr(dispatcher, "compile"):
        return compiled
    entry_point: Any = None

    @wraps(compiled, updated=())
    def call(*args: Any) -> Any:
        nonlocal entry_point
        if entry_point is None:
            entry_point = dispatcher.compile(tuple(map(numba.typeof, args)))
        return entry_point(*args)

    return cast(_F, call)


class _DependencyCache(FunctionCache):  # type: ignore[misc]
    """One file for each compiled form, named by a digest of its source, argument types and CPU target."""

    def __init__(self, function: Callable[..., Any], source_digest: str) -> None:
        super().__init__(function)
        self._source_digest, self.suffix, self.locks = source_digest, "", ExitStack()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        file = self._file(sig, target_context.codegen())
        if (found := self._read(file, target_context)) is not None:
            return found
        from filelock import FileLock

        _announce_compiling()
        with suppress(OSError, NotImplementedError):  # no locks here, or the wait is over
            self.locks.enter_context(FileLock(file.with_suffix(".lock"), timeout=_LONGEST_WAIT))
        return self._read(file, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._impl.check_cachable(data):
            contents = dumps(self._impl.reduce(data))
            with suppress(OSError), atomic_write(self._file(sig, data.codegen)) as file:
                file.write(hashlib.sha256(contents).digest() + contents)

    def _read(self, file: Path, target_context: Any) -> Any:
        with suppress(Exception):  # missing, or it names code that is no longer there
            stored = file.read_bytes()
            if stored[:32] == hashlib.sha256(stored[32:]).digest():
                return self._impl.rebuild(target_context, pickle.loads(stored[32:]))
        return None

    def _file(self, sig: Any, codegen: Any) -> Path:
        # Worked out here rather than at import, because a kernel may call one that is defined further down.
        function = self._py_func
        source = sorted({self._source_digest, _OWN_SOURCE, *_dependencies(function, set())})
        target = self._index_key(sig, codegen)[1:], numba.__version__, sys.implementation.cache_tag
        digest = hashlib.sha256(repr((function.__module__, source, _type_names(sig), target)).encode()).hexdigest()
        name = f"{function.__name__.strip('<>')}-{digest[:32]}{self.suffix}.nbc"
        return Path(numba.config.CACHE_DIR or self.cache_path, name)


def _type_names(types: Iterable[Any]) -> list[Any]:
    """numba's name for a named tuple leaves out the names of its fields."""
    return [
        (str(kind), kind.fields, _type_names(kind)) if isinstance(kind, BaseNamedTuple) else str(kind) for kind in types
    ]


def _announce_compiling() -> None:
    """Say it once, on a terminal. The variable tells worker processes that it has been said."""
    if sys.stderr and sys.stderr.isatty() and "MEC_GYM_COMPILING" not in os.environ:
        os.environ["MEC_GYM_COMPILING"] = "1"
        print("mec-gym is compiling its kernels. This takes some seconds, the first time only.", file=sys.stderr)


def _dependencies(function: Any, seen: set[Any]) -> Iterator[str]:
    """Describe all that numba freezes into `function` from outside its own file."""
    seen.add(function)
    names = set(_names(function.__code__))
    modules = [value for name in names if isinstance(value := function.__globals__.get(name), ModuleType)]
    for scope in (function.__globals__, *map(vars, modules)):
        for name in names & scope.keys():
            value = scope[name]
            if hasattr(value, "py_func") or hasattr(value, "kernels"):
                for called in getattr(value, "kernels", [value]):
                    yield getattr(called, "source_digest", None) or inspect.getsource(called.py_func)
                    if called.py_func not in seen:
                        yield from _dependencies(called.py_func, seen)
            elif isinstance(value, int | float | str | tuple | np.generic):
                yield f"{name}={value!r}"
            elif isinstance(value, np.ndarray):
                yield f"{name}={hashlib.sha256(value.tobytes()).hexdigest()}"
            elif hasattr(value, "_fields"):
                yield f"{name}={value._fields}"


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
