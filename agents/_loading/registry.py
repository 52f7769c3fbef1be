"""From a name, a spec or a class to an agent."""

import copy
import inspect
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError, suggest
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.spec import Spec, construct
from mec_gym._version import __version__
from mec_gym.agents._loading.fitting import WrappedAgent, fitted
from mec_gym.agents._loading.saved import OWN_LEARNER, Saved, learner_agent, load
from mec_gym.agents._loading.sb3_model import model_agent
from mec_gym.agents._policies.policy_agent import parameters

# One row for each agent. The class is given as text, so that its dependencies are imported only when it is made. One
# that takes `model` also plays the folders that `mec-train` saves under its name.
_NAMED = {
    "markov": "mec_gym.agents._markov:Markov",
    "best-response": "mec_gym.agents._lyapunov:BestResponse",
    "pace-aware": "mec_gym.agents._pace_aware:PaceAware",
    "myopic": "mec_gym.agents._myopic:Myopic",
    "dead-reckoning": "mec_gym.agents._dead_reckoning:DeadReckoning",
    "lookahead": "mec_gym.agents._lookahead.agent:Lookahead",
    "fair": "mec_gym.agents._lookahead.fair:Fair",
    "adaptive": "mec_gym.agents._adaptive.agent:Adaptive",
    "value-net": "mec_gym.agents._value_net.agent:ValueNet",
    "ppo": "mec_gym.agents._ppo.agent:PPO",
    "exact": "mec_gym.agents._exact.agent:Exact",
    "always-migrate": "mec_gym.agents._baselines:AlwaysMigrate",
    "never-migrate": "mec_gym.agents._baselines:NeverMigrate",
    "random": "mec_gym.agents._baselines:RandomPlacement",
    "gm": "mec_gym.agents._baselines:GM",
    "fmec": "mec_gym.agents._baselines:FMeC",
    "grk": "mec_gym.agents._baselines:GRK",
    "gk": "mec_gym.agents._baselines:GK",
    "thompson": "mec_gym.agents._published.thompson:Thompson",
    "genetic": "mec_gym.agents._published.genetic:Genetic",
    "receding-horizon": "mec_gym.agents._published.receding_horizon:RecedingHorizon",
    "distance-mdp": "mec_gym.agents._published.distance_mdp:DistanceMDP",
    "dqn": "mec_gym.agents._published.learned:DQN",
    "mappo": "mec_gym.agents._published.learned:MAPPO",
    "recurrent-ppo": "mec_gym.agents._published.learned:RecurrentPPO",
}

_POLICY_HINT = ". Give a function from observation to action as functools.partial(agents.PolicyAgent, policy=...)"


def names() -> tuple[str, ...]:
    """Return the names of the built-in agents."""
    return tuple(_NAMED)


def make(agent: str | Path | Callable[..., Any], env: Any, /, agent_wrappers: Sequence[Any] = (), **params: Any) -> Any:
    """Build an agent for an environment.

    Args:
        agent: A class, or a spec: `NAME`, `file.py:Class`, `module:Class`, a folder written by `mec-train` or a model
            saved by Stable-Baselines3, each optionally followed by `:key=value,...`.
        env: An environment, wrapped or not, or its `Network`. The agent is given only a copy of the network.
        agent_wrappers: Wrappers for this agent alone, outside the environment's, as `PolicyAgent` takes them. They
            learn of each slot through `observe`. A training run's folder brings those that it was trained under.
        **params: The agent's parameters, in place of those in the spec.
    """
    network = env if isinstance(env, Network) else getattr(getattr(env, "unwrapped", env), "network", None)
    if not isinstance(network, Network):
        raise InputError(f"an agent is made for an MECPlacement environment or its network, not for {env!r}")
    wrappers = list(Scenario(wrappers=agent_wrappers).wrappers)
    if callable(agent):
        label, factory = getattr(agent, "__name__", repr(agent)), agent
    else:
        spec = Spec(str(agent)) if isinstance(agent, Path) else Spec.parse(agent)
        params = {**spec.params, **params}
        label, factory = spec.target, agent_factory(Spec(spec.target, params))
        if spec.target not in _NAMED and (folder := _saved_path(spec)) and folder.is_dir():
            wrappers = _with_trained_wrappers(load(folder), wrappers)
    hint = "" if inspect.isclass(getattr(factory, "func", factory)) else _POLICY_HINT
    try:
        made = construct(factory, f"agent {label}", (copy.copy(network),), params)
    except Exception as error:
        if hint and _takes_observations(factory, error):
            raise InputError(f"agent {label} was called with the network, to build an agent ({error}){hint}") from None
        raise
    for method in ("reset", "act"):
        if not callable(getattr(made, method, None)):
            raise InputError(f"agent {label} has no {method}(); an agent has reset(seed) and act(obs){hint}")
    return WrappedAgent(network, made, wrappers, env) if wrappers else fitted(made, env)


def agent_factory(spec: Spec) -> Callable[..., Any]:
    """Return the class, or the like, that a spec names."""
    if spec.target in _NAMED:
        return Spec(_NAMED[spec.target]).load()
    if saved := _saved_path(spec):
        return _folder_agent(saved, spec.params.get("trust", False)) if saved.is_dir() else model_agent(saved)
    name, colon, rest = spec.target.partition(":")
    if name in _NAMED:
        raise InputError(f"agent {spec.target!r}: expected key=value after the name, got {rest!r}")
    if colon:
        return spec.load()
    if name.endswith(".py"):
        raise InputError(f"agent {name!r}: name the class too, as {name}:Class")
    raise InputError(f"unknown agent {name!r}, and there is no such folder or file. {suggest(name, _NAMED)}")


def agent_files(text: str) -> list[Path]:
    """Return the files and folders, outside this package, that determine what the agent of a spec does."""
    spec = Spec.parse(text)
    if spec.target in _NAMED:
        return []
    source = _saved_path(spec) or spec.file or getattr(inspect.getmodule(agent_factory(spec)), "__file__", None)
    return [Path(source)] if source else []


def _with_trained_wrappers(saved: Saved, given: list[Any]) -> list[Any]:
    """Return the wrappers of a training run, and then the others that are given. A given one replaces its namesake."""
    by_name = {getattr(each, "target", "").rpartition(":")[2]: each for each in given}
    trained = []
    for spec in map(Spec.parse, saved.settings.get("agent_wrappers", ())):
        module, _, name = spec.target.rpartition(":")
        if name not in by_name and not (module == "mec_gym.wrappers" and name[:1].isupper()):  # it would run code
            raise InputError(f"the agent was trained under the wrapper {spec}: give that as --agent-wrapper")
        trained.append(by_name.get(name, spec))
    return trained + [each for each in given if each not in trained]


def _takes_observations(function: Any, error: Exception) -> bool:
    """Tell a policy that was given as an agent from a faulty function that builds one."""
    first = next(iter(parameters(function)), "")
    return first.startswith(("obs", "state")) or (not first.startswith("net") and "Network" in str(error))


def _folder_agent(path: Path, trust: Any) -> Callable[..., Any]:
    saved = load(path)
    if saved.agent == OWN_LEARNER:
        return learner_agent(path, saved, trust)
    if saved.agent in _NAMED and "model" in inspect.signature(factory := Spec(_NAMED[saved.agent]).load()).parameters:
        return partial(factory, model=saved)
    raise InputError(f"{path} holds an agent {saved.agent!r}, which mec-gym {__version__} does not know")


def _saved_path(spec: Spec) -> Path | None:
    path = Path(spec.target).expanduser()
    return path if spec.target and path.suffix != ".py" and os.path.exists(path) else None
