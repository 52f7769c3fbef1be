"""The running statistics that a wrapper gathered in training, for an agent to be judged under."""

import copy
import io
import pickle
import re
from pathlib import Path
from typing import Any, cast

import gymnasium as gym
from gymnasium.vector import VectorEnv, VectorWrapper

from mec_gym._errors import InputError
from mec_gym._spec.annotations import Pickler


def freeze(trained: Any) -> "Frozen":
    """Copy a trained wrapper, with statistics that no longer change. The copy goes in `wrappers` in place of the class.

    Its `save(file)` writes a pickle, for `model.zip:vec_normalize=FILE` or `load_frozen`. A wrapper that has
    `update_running_mean`, as Gymnasium's do, gets it set to False. Any other has all its attributes put back before
    each step, so one that also remembers earlier slots needs that attribute.

    Args:
        trained: The wrapper, single or vector. Of a stack, the outermost that normalises the observation is taken.
    """
    if not isinstance(inner := trained, gym.Wrapper | VectorWrapper):
        raise InputError(f"freeze takes a Gymnasium wrapper around its environment, not {trained!r}")
    while hasattr(inner, "env") and not _keeps_statistics(inner):
        inner = inner.env
    return Frozen(inner if hasattr(inner, "env") else trained)


class Frozen:
    def __init__(self, wrapper: Any) -> None:
        self.__name__, self._has_switch = f"freeze({type(wrapper).__name__})", hasattr(wrapper, "update_running_mean")
        self._shape, self.observation_space = _single_space(wrapper.env).shape, _single_space(wrapper)
        self._beneath = object(), object()  # in place of the training environment, which is left behind
        self._wrapper = _moved(wrapper, (wrapper.unwrapped, wrapper.env), self._beneath)
        self._wrapper.update_running_mean = False

    def __call__(self, env: Any) -> Any:
        if (shape := _single_space(env).shape) != self._shape:
            raise InputError(f"{self.__name__} was trained on observations of shape {self._shape}, not {shape}")
        if isinstance(env, VectorEnv):
            space = self.observation_space
            return gym.wrappers.vector.TransformObservation(env, self.normalize_obs, single_observation_space=space)
        if isinstance(self._wrapper, VectorWrapper):
            return gym.wrappers.TransformObservation(env, self.normalize_obs, self.observation_space)
        return self._around(env) if self._has_switch else _Unchanging(env, self)

    def save(self, file: str | Path) -> None:
        Pickler(content := io.BytesIO()).dump(self)
        Path(file).expanduser().write_bytes(content.getvalue())

    def normalize_obs(self, obs: Any) -> Any:
        wrapper = self._wrapper if self._has_switch else copy.deepcopy(self._wrapper)
        is_batched = isinstance(wrapper, VectorWrapper)
        return cast(Any, wrapper).observations(obs[None])[0] if is_batched else wrapper.observation(obs)

    def _around(self, env: Any) -> Any:
        return _moved(self._wrapper, self._beneath, (env.unwrapped, env))


class _Unchanging(gym.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: gym.Env[Any, Any], frozen: Frozen) -> None:
        super().__init__(frozen._around(env))
        self._frozen = frozen

    def reset(self, **arguments: Any) -> Any:
        return self._restored(self.env).reset(**arguments)

    def step(self, action: Any) -> Any:
        return self._restored(self.env).step(action)

    def _restored(self, wrapper: Any) -> Any:
        vars(wrapper).update(vars(self._frozen._around(wrapper.env)))
        return wrapper


def load_frozen(env: Any, file: str | Path) -> Any:
    """Put the wrapper that `freeze(...).save(file)` wrote around an environment. Loading a pickle can run code."""
    return read_statistics(file, Frozen, "freeze(env).save")(env)


def read_statistics(file: Any, kind: Any, writer: str) -> Any:
    """Return the object of this kind in a pickle."""
    try:
        statistics = pickle.loads(Path(file).expanduser().read_bytes())
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{file} should be a file of {writer}: {error}") from None
    if not isinstance(statistics, kind):
        raise InputError(f"{file} should be a file of {writer}, but holds a {type(statistics).__name__}")
    return statistics


def is_unfrozen(wrapper: Any) -> bool:
    """Say whether a wrapper still updates statistics on which its observations depend."""
    return getattr(wrapper, "update_running_mean", True) and _keeps_statistics(wrapper)


def _keeps_statistics(wrapper: Any) -> bool:
    """Tell by the usual names, in the wrapper or in an object that it holds. Statistics of the reward do not count."""
    own = {name: part for name, part in vars(wrapper).items() if not re.search("env|ret|rew|update", name)}
    names = " ".join([*own, *(name for part in own.values() for name in getattr(part, "__dict__", ()))])
    return bool(re.search(r"mean\b", names) and re.search(r"count|running|momentum|decay|\b_?n\b", names))


def _moved(wrapper: Any, old: tuple[Any, Any], new: tuple[Any, Any]) -> Any:
    """Copy a wrapper, with another bare and another inner environment wherever it refers to them."""
    return copy.deepcopy(wrapper, dict(zip(map(id, old), new, strict=True)))


def _single_space(env: Any) -> Any:
    return env.single_observation_space if isinstance(env, VectorEnv) else env.observation_space
