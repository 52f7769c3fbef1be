"""The methods that a comparison sets side by side."""

import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError, suggest
from mec_gym._platforms import readable
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.annotations import signature_of
from mec_gym._spec.spec import Spec
from mec_gym.agents._loading.registry import agent_factory, agent_files
from mec_gym.eval._episode.isolation import AgentSource

AgentLike = str | os.PathLike[str] | Callable[..., Any]
Agents = AgentLike | Iterable[AgentLike] | Mapping[str, AgentLike | Iterable[AgentLike]]

CLAIRVOYANT = "clairvoyant"
TO_BEAT = "best-response:V=auto"
_BASELINES = ("never-migrate", "always-migrate", "gm", "fmec", "grk", "gk")
_CONTROLLERS = ("markov", "best-response", "markov:V=auto", "best-response:V=auto", "pace-aware:V=auto")
# A second worker starts at the end, so it compiles the planners while the first compiles the other agents.
_LEARNERS = ("ppo", "fair", "adaptive", "lookahead", "value-net")


@dataclass(frozen=True, eq=False)
class Method:
    """An agent under its label. A group of training runs is several of these with one label."""

    label: str
    name: str
    """The spec as typed, or the name of the class."""
    source: AgentSource
    params: dict[str, Any]
    optional: bool = False
    """Whether it is left out, rather than refused, where it cannot run."""

    def files(self) -> list[Path]:
        """Return the saved models behind a spec. Python files are followed by the keys themselves."""
        if not isinstance(self.source, str) or not os.path.exists(self.source):
            return []
        files = []
        for path in agent_files(self.source):  # of a training run only the agent counts, not its logs and checkpoints
            files += sorted(path.glob("agent*")) if (path / "agent.json").exists() else [path]
        return files

    def takes(self, parameter: str) -> bool:
        """Say whether the agent has a parameter that its spec leaves open."""
        if parameter in self.params:
            return False
        factory = agent_factory(Spec(self.source, self.params)) if isinstance(self.source, str) else self.source
        parameters = list(signature_of(factory).parameters.values())[1:]
        return any(known.name == parameter or known.kind is known.VAR_KEYWORD for known in parameters)


def default_agents() -> list[str]:
    """Return the specs that are compared when none is given."""
    return [*_BASELINES, *_CONTROLLERS, *_LEARNERS]


def is_controller(spec: str) -> bool:
    """Say whether an agent, as it was typed, is the paper's controller at its best V."""
    return "".join(spec.split()) == TO_BEAT


def check_reference(label: str | None, labels: Iterable[str]) -> None:
    """Refuse a reference that is no row's label."""
    if label is not None and label not in (known := set(labels)):
        raise InputError(f"the reference {label!r} is not among the results. {suggest(str(label), known)}")


def methods_of(labelled: Agents | None) -> list[Method]:
    """Read the `agents` argument of a comparison."""
    if labelled is None:
        return [_method(spec, optional=True) for spec in default_agents()]
    if isinstance(labelled, Mapping):
        methods = [method for label, runs in labelled.items() for method in _group(label, runs)]
    else:
        methods = [_method(agent) for agent in _listed(labelled)]
    if not methods:
        raise InputError("there is no agent to run")
    seen = set()
    for method in methods:
        if (method.label, method.name) in seen:
            raise InputError(f"agent {method.name!r} is given twice")
        seen.add((method.label, method.name))
    return methods


def under_wrappers(methods: list[Method], wrappers: Sequence[Any]) -> list[Method]:
    """Give each method these wrappers of its own."""
    if not (checked := Scenario(wrappers=wrappers).wrappers):
        return methods
    given = [str(each) if isinstance(each, Spec) else each for each in checked]
    return [replace(method, params={**method.params, "agent_wrappers": given}) for method in methods]


def _listed(agents: Any) -> list[Any]:
    return list(agents) if isinstance(agents, Iterable) and not isinstance(agents, str) else [agents]


def _group(label: str, runs: Any) -> list[Method]:
    if not isinstance(label, str) or not label.strip():
        raise InputError(f"an agent's label should be text, not {label!r}")
    if not (listed := _listed(runs)):
        raise InputError(f"the group {label!r} has no agent in it")
    return [_method(run, label) for run in listed]


def _method(agent: Any, label: str | None = None, optional: bool = False) -> Method:
    source: AgentSource
    if isinstance(agent, str | os.PathLike):
        name = os.fspath(agent)
        spec = Spec.parse(name)
        source, params = os.path.expanduser(spec.target), dict(spec.params)
    elif hasattr(agent, "act") and not inspect.isclass(agent):
        raise InputError(
            f"give the class {type(agent).__name__}, or a functools.partial of it, rather than an agent already made: "
            "each episode gets a new one"
        )
    elif callable(agent):
        by_keyword = isinstance(agent, functools.partial) and not agent.args
        source, params = (agent.func, dict(agent.keywords)) if by_keyword else (agent, {})
        shown = {key: plain(value) for key, value in params.items()}
        name = str(Spec(getattr(source, "__name__", type(source).__name__), shown))
    else:
        raise InputError(f"an agent should be a spec or a class, not {agent!r}. For a trained policy, see PolicyAgent")
    return Method(readable(label or name), name, source, params, optional)


def plain(value: Any) -> Any:
    """Return a setting or a parameter in JSON's types, for people to read."""
    if hasattr(value, "tolist") and not inspect.isclass(value):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, functools.partial):
        return str(Spec(plain(value.func), plain(value.keywords)))
    if hasattr(value, "__name__"):
        return value.__name__
    text = str(value)
    return type(value).__name__ if " at 0x" in text or "\n" in text else text
