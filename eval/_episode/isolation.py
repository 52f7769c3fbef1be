"""A new environment and agent for each episode, with nothing left over from the one before.

On a trace every episode has the same movement, so a table that an agent's module or class kept would hold the future.
Modules are therefore imported anew for each episode, and an agent that is given as an object is copied with its class.
"""

import io
import os
import pickle
import random
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any, cast

import cloudpickle
import numpy as np

from mec_gym import agents
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.annotations import Pickler
from mec_gym._spec.local_modules import NOT_RESEARCH, is_installed, set_aside
from mec_gym._spec.spec import Spec
from mec_gym.eval._episode.clock import timed
from mec_gym.eval._episode.play import Env, make_env, same_folder_afterwards

AgentSource = str | Callable[..., Any]


@dataclass(frozen=True)
class Isolation:
    """What it takes to renew a researcher's code."""

    import_roots: frozenset[Path] = frozenset()
    """The folders from which the researcher's modules are imported."""
    in_callers_process: bool = False
    """There the caller may have changed a module since its import, as by training, and the episode must see that."""


@contextmanager
def env_and_agent(
    scenario: Scenario, agent: AgentSource, params: dict[str, Any], isolation: Isolation | None
) -> Iterator[tuple[Env, Any]]:
    """Yield what one episode needs. Without `isolation` they are built from the caller's own classes."""
    with same_folder_afterwards(), ExitStack() as stack:
        if isolation is not None and agent not in agents.names():
            if isinstance(agent, str) and os.path.exists(Spec(agent).file or agent):
                agent = os.path.abspath(agent)  # a wrapper's file, which is loaded first, may change the folder
            scenario, agent, params = stack.enter_context(renewed((scenario, agent, params), agent, isolation))
        env = stack.enter_context(closing(make_env(scenario)))
        with timed():
            built = agents.make(agent, env, **params)
        yield env, built


@contextmanager
def renewed(value: Any, agent: AgentSource, isolation: Isolation) -> Iterator[Any]:
    """Yield a copy of `value`, while the researcher's modules are out of `sys.modules`."""
    home = agent.rpartition(":")[0] if isinstance(agent, str) else getattr(agent, "__module__", None) or ""

    def take_out() -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in _own_modules(home, isolation.import_roots)}

    by_value = _own_modules(home, isolation.import_roots) if isolation.in_callers_process else []
    load = _copier(value, by_value)
    before, aside, path = take_out(), dict(set_aside), list(sys.path)
    set_aside.clear()
    try:
        yield load()
    finally:
        take_out()
        sys.modules.update(before)
        set_aside.clear()
        set_aside.update(aside)
        sys.path[:] = path


def _own_modules(home: str, import_roots: Collection[Path]) -> list[str]:
    """Name the loaded modules of the agent's package, and of each package in the researcher's folders."""
    roots = tuple(os.path.join(root, "") for root in import_roots)
    tops = {name: name.partition(".")[0] for name in list(sys.modules)}
    present = set(tops.values())
    own = {home.partition(".")[0], *(top for top in present if top.startswith("_mec_gym_file_"))}
    libraries = {top for top in present - own if "site-packages" in _file_of(top)}  # thousands of modules, with torch
    tops = {name: top for name, top in tops.items() if top not in libraries}
    files = [(top, file) for name, top in tops.items() if (file := _file_of(name))]
    own |= {top for top, file in files if file.startswith(roots) and not is_installed(Path(file))}
    own -= {*NOT_RESEARCH, *(top for top, file in files if not file.endswith(".py"))}  # compiled code loads only once
    return [name for name, top in tops.items() if top in own]


def _file_of(module: str) -> str:
    file = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    return file if isinstance(file, str) else ""


def _copier(value: Any, by_value: Collection[str]) -> Callable[[], Any]:
    """Return a function that makes a copy of `value`, and of what it uses of `__main__` and the modules `by_value`."""
    with ExitStack() as undo:
        for name in set(by_value) - cloudpickle.list_registry_pickle_by_value():
            if isinstance(module := sys.modules[name], ModuleType) and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            (pickler := _CopyPickler(by_value, shares_unpicklable=False)).dump(value)
        except Exception:  # an object's own __reduce__ can raise anything
            (pickler := _CopyPickler(by_value, shares_unpicklable=True)).dump(value)
    return _CopyUnpickler(pickler).load


class _CopyPickler(Pickler):
    def __init__(self, by_value: Collection[str], *, shares_unpicklable: bool) -> None:
        self.content = io.BytesIO()
        super().__init__(self.content)
        self._by_value, self._shares_unpicklable = {*by_value, "__main__"}, shares_unpicklable
        # After `from random import choice`, `random.seed` must still reach that function's generator.
        self.shared = {id(draw.__self__): draw.__self__ for draw in cast(Any, (random.choice, np.random.choice))}

    def persistent_id(self, thing: Any) -> int | None:
        library = type(thing).__module__ not in self._by_value
        if self._shares_unpicklable and library and not isinstance(thing, _TAKEN_APART) and not _can_pickle(thing):
            self.shared[id(thing)] = thing  # such as a lock, an open file or a logger's client
        return id(thing) if id(thing) in self.shared else None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType) and thing.__name__ in self._by_value - {"__main__"}:
            # cloudpickle gives the functions of one module one new dict of globals, which the copy must have too.
            namespace = self.globals_ref.setdefault(id(vars(thing)), {})
            return _Module, (namespace,), {key: item for key, item in vars(thing).items() if key[:2] != "__"}
        if hasattr(type(thing), "cache_clear") and getattr(thing, "__module__", None) in self._by_value:
            thing.cache_clear()  # a `functools.cache` is pickled by its name
        reduced = super().reducer_override(thing)
        if isinstance(thing, type) and reduced is not NotImplemented and len(reduced) > 2:
            make, (*definition, _, extra), *rest = reduced
            return make, (*definition, None, extra), *rest  # with its id, cloudpickle would hand back the same class
        return reduced


class _CopyUnpickler(pickle.Unpickler):
    def __init__(self, pickler: _CopyPickler) -> None:
        super().__init__(io.BytesIO(pickler.content.getvalue()))
        self._shared = pickler.shared

    def persistent_load(self, pid: int) -> Any:
        return self._shared[pid]


class _Module:
    def __init__(self, namespace: dict[str, Any]) -> None:
        self.__dict__ = namespace


def _can_pickle(thing: Any) -> bool:
    try:
        cloudpickle.dumps(thing)
    except Exception:
        return False
    return True


_TAKEN_APART = (type, FunctionType, ModuleType, CellType, dict, list, tuple, set, property, classmethod, staticmethod)
