"""A model saved by Stable-Baselines3, as an agent."""

import copy
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network, Observation
from mec_gym._setting_types import checked
from mec_gym.agents._agent import Agent
from mec_gym.wrappers._base import OWN_KEYS
from mec_gym.wrappers._nearest_nodes_action import NearestNodes
from mec_gym.wrappers._one_hot_observation import OneHot
from mec_gym.wrappers._price_action import Prices
from mec_gym.wrappers._recoded_action import NOTE_VERSION, Decoder, as_coded_nodes, note_of

_DECODERS: dict[str, Callable[..., Decoder]] = {"NearestNodesAction": NearestNodes, "PriceAction": Prices}
# Functions that only training calls. They are pickled as bytecode, which another version of Python cannot load.
_NOT_NEEDED = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule"))
_HINT = "Give the scenario, and the wrappers, that it was trained with"


def model_agent(path: Path) -> Callable[..., Any]:
    """Return what builds the agent of a saved model. The file is a pickle: building the agent runs code from it."""
    try:
        with zipfile.ZipFile(path) as archive:
            is_model = {"data", "policy.pth"} <= set(archive.namelist())
    except zipfile.BadZipFile:
        is_model = False
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not is_model:
        raise InputError(
            f"{path} is not a model saved by Stable-Baselines3, or is cut short. An agent is a name, file.py:Class, "
            "a folder written by mec-train, or the .zip of model.save()"
        )

    def build(network: Network, *, deterministic: bool = True) -> SB3Model:
        return SB3Model(network, path, checked("deterministic", deterministic, bool))

    return build


class SB3Model(Agent):
    """Runs a model's policy, and does again what `OneHotObservation` and this package's action wrappers did for it."""

    def __init__(self, network: Network, path: Path, deterministic: bool) -> None:
        super().__init__(network)
        self._path, self._deterministic = path, deterministic
        self._policy = _load_policy(path)
        self._decoder = self._own_decoder()
        self._one_hot: OneHot | None = None
        self._state: Any = None
        self._marks_nodes = False
        self._observation_space: Any = None

    @property
    def decodes_actions(self) -> bool:
        """Whether it turns the model's actions into nodes itself."""
        return self._decoder is not None

    def fit(self, observation_space: Any, action_space: Any) -> None:
        """Refuse, before any episode, an environment that the model cannot play. Unknown spaces are None."""
        self._marks_nodes, self._observation_space = note_of(action_space) is not None, observation_space
        if action_space is None or self._marks_nodes or self._decoder is not None:
            action_space = spaces.MultiDiscrete(np.full(self.network.users, self.network.nodes))
        own = self._policy.action_space
        wanted = action_space if self._decoder is None else self._decoder.space
        if own != wanted:
            raise self._misfit(f"its action is {_described(own)}, and here it would be {_described(wanted)}. {_HINT}")
        if observation_space is None:
            return
        obs = copy.deepcopy(observation_space).sample()
        self._inputs(obs)
        if self._decoder is not None and not _has_own_keys(obs):
            raise self._misfit(
                "its actions are decoded on the environment's own observation, which a wrapper has replaced. "
                "Leave OneHotObservation out of the scenario: it is applied for the model anyway"
            )

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._state = None

    def act(self, obs: Observation) -> NDArray[Any]:
        action = self._predict(self._inputs(obs))
        if self._decoder is not None:
            action = self._decoder.decode(obs, action)
        return as_coded_nodes(action) if self._marks_nodes else action

    def _predict(self, inputs: Any) -> Any:
        import torch

        if self._deterministic:
            action, self._state = self._policy.predict(inputs, self._state, deterministic=True)
            return action
        with torch.random.fork_rng(devices=[]):  # the samples follow the episode's seed, and disturb nobody else's
            torch.default_generator.manual_seed(int(self.rng.integers(2**63)))
            action, self._state = self._policy.predict(inputs, self._state, deterministic=False)
        return action

    def _misfit(self, reason: str) -> InputError:
        return InputError(f"the model {self._path} does not fit this scenario: {reason}")

    def _own_decoder(self) -> Decoder | None:
        """Return the decoder of the action wrapper that the model was trained under, if it was one of ours."""
        note = note_of(self._policy.action_space)
        if note is None:
            return None
        if note["version"] > NOTE_VERSION or note["wrapper"] not in _DECODERS:
            raise InputError(f"the model {self._path} was trained with a newer mec-gym; upgrade to run it")
        return _DECODERS[note["wrapper"]](self.network, **note["arguments"])

    def _inputs(self, obs: Any) -> Any:
        """Return the observation in the form that the model was trained on."""
        space = self._policy.observation_space
        if not isinstance(space, spaces.Dict):
            return self._flat_inputs(obs, space)
        if "cell_one_hot" in space.spaces and _has_own_keys(obs):
            obs = self._encoded(obs)
        for key, part in space.spaces.items():
            if not isinstance(obs, Mapping) or key not in obs:
                raise self._misfit(f"it observes {key!r}, which the scenario's observation lacks. {_HINT}")
            if np.shape(obs[key]) != part.shape:
                raise self._misfit(f"it observes {key!r} in the shape {part.shape}, not {np.shape(obs[key])}. {_HINT}")
        return {key: obs[key] for key in space.spaces}

    def _flat_inputs(self, obs: Any, space: Any) -> Any:
        """For `MlpPolicy`: what Gymnasium's `FlattenObservation` makes of the observation, one-hot or not."""
        if not isinstance(obs, Mapping):
            if np.shape(obs) == space.shape:
                return obs
        else:
            known = self._observation_space  # a space's order is not always that of the sorted keys
            flat: Any = _flattened(obs) if known is None else spaces.flatten(known, obs)
            if np.shape(flat) != space.shape and _has_own_keys(obs):
                flat = _flattened(self._encoded(obs))
            if np.shape(flat) == space.shape:
                return flat
        raise self._misfit(f"it observes an array of shape {space.shape}, which the scenario does not give. {_HINT}")

    def _encoded(self, obs: Observation) -> Any:
        self._one_hot = self._one_hot or OneHot(self.network)
        return self._one_hot.encode(obs)


def _described(space: Any) -> str:
    if isinstance(space, spaces.MultiDiscrete):
        return f"one of {space.nvec.max()} choices for each of {space.nvec.size} users"
    if isinstance(space, spaces.Box):
        return f"{space.low.size} numbers from {space.low.min():g} to {space.high.max():g}"
    return str(space)


def _flattened(obs: Observation) -> Any:
    return np.concatenate([np.ravel(values) for _, values in sorted(obs.items())])


def _has_own_keys(obs: Any) -> bool:
    return isinstance(obs, Mapping) and all(key in obs for key in OWN_KEYS)


def _load_policy(path: Path) -> Any:
    """Build the policy alone. `PPO.load` would need the algorithm's name, make its buffers and reseed the process."""
    try:
        import torch
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError as error:
        raise InputError(f"running {path} needs {error.name}: pip install 'mec-gym[rl]'") from None
    try:
        data, params, _ = load_from_zip_file(path, custom_objects=_NOT_NEEDED, device="cpu")
        assert data is not None
        arguments = {**({"use_sde": True} if data.get("use_sde") else {}), **data["policy_kwargs"]}
        with torch.random.fork_rng(devices=[]):
            policy = data["policy_class"](data["observation_space"], data["action_space"], lambda _: 0.0, **arguments)
        policy.load_state_dict(params["policy"])
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"cannot load the model {path}: {type(error).__name__}: {error}") from error
    return policy
