"""A model saved by Stable-Baselines3, as an agent."""

import copy
import pickle
import warnings
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import FlattenObservation
from numpy.typing import NDArray

from mec_gym._errors import InputError, InputWarning
from mec_gym._model.network import Network, action_masks
from mec_gym._model.state import OWN_KEYS, Observation
from mec_gym._setting_types import checked
from mec_gym._storage import file_errors
from mec_gym.agents._agent import Agent
from mec_gym.agents._loading.sb3_policy import SB3Policy
from mec_gym.agents._user_view.agent import UserViewAgent
from mec_gym.agents._user_view.features import FeatureRows, open_candidates, row_space
from mec_gym.wrappers._base import PlacementWrapper, wrappers_of
from mec_gym.wrappers._hard_budget import HardBudget
from mec_gym.wrappers._nearest_nodes_action import NearestNodes
from mec_gym.wrappers._one_hot_observation import OneHot
from mec_gym.wrappers._price_action import PriceDecoder
from mec_gym.wrappers._recoded_action import NOTE_VERSION, Decoder, as_coded_nodes, note_of, require_way_for_nodes

_DECODERS: dict[str, Callable[..., Decoder]] = {"NearestNodesAction": NearestNodes, "PriceAction": PriceDecoder}
_HINT = "Give the scenario, and the wrappers, that it was trained with"


def model_agent(path: Path) -> Callable[..., Any]:
    """Return what builds the agent of a saved model. The file is a pickle: building the agent runs code from it."""
    is_model = False
    with file_errors("read", path), suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        is_model = {"data", "policy.pth"} <= set(archive.namelist())
    if not is_model:
        raise InputError(
            f"{path} is not a model saved by Stable-Baselines3, or is cut short. An agent is a name, file.py:Class, "
            "a folder written by mec-train, or the .zip of model.save()"
        )

    def build(
        network: Network,
        *,
        deterministic: bool = True,
        vec_normalize: Any = None,
        masks: bool | None = None,
        passes: int | None = None,
        user_wrappers: Any = None,
    ) -> Agent:
        policy = SB3Policy(path, checked("deterministic", deterministic, bool), vec_normalize)
        masks = checked("masks", masks, bool | None)
        if masks is not None and not policy.masked:
            raise InputError(f"'masks' is for MaskablePPO, and the model {path} was trained without action masks")
        given = {key: x for key, x in {"passes": passes, "user_wrappers": user_wrappers}.items() if x is not None}
        if (arguments := _user_view_arguments(policy)) is not None:
            return _user_view_agent(network, policy, masks is not False, {**arguments, **given})
        for key in given:
            raise InputError(f"{key!r} is for a model that was trained on UserView, which {path} was not")
        return SB3Model(network, policy, masks)

    return build


def _user_view_arguments(policy: SB3Policy) -> Mapping[str, Any] | None:
    """Return the arguments of `UserViewAgent` for a model that was trained on `UserView`; None for any other."""
    note = note_of(policy.action_space)
    if note is not None and note["wrapper"] == "UserView" and note["version"] <= NOTE_VERSION:
        return note["arguments"]  # type: ignore[no-any-return]
    count = int(policy.action_space.n) if isinstance(policy.action_space, spaces.Discrete) else 0
    return {"action": "node", "candidates": count} if count and policy.observation_space == row_space(count) else None


def _user_view_agent(network: Network, policy: SB3Policy, masks: bool, arguments: dict[str, Any]) -> UserViewAgent:
    model, action = f"the model {policy.path}", arguments["action"]
    if action in ("costs", "node") and arguments["candidates"] > network.nodes:
        raise InputError(f"{model} chooses among {arguments['candidates']} nodes, and there are {network.nodes}")
    if isinstance(pickled := arguments.get("user_wrappers"), bytes):
        try:
            arguments["user_wrappers"] = pickle.loads(pickled)
        except Exception as error:  # unpickling can raise anything
            raise InputError(
                f"cannot load the user_wrappers of {model} ({error}). Give them, as :user_wrappers=file.py:Class"
            ) from None
    agent = UserViewAgent(network, _OneUser(policy, network.users, masks and action == "node"), **arguments)
    env, own = None if action == "node" else agent._wrapped(), (policy.observation_space, policy.action_space)
    if env is not None and (env.single_observation_space, env.single_action_space) != own:
        raise InputError(f"{model} has other spaces than its user_wrappers give on this scenario")
    return agent


class _OneUser:
    """A model of the per-user view, as a policy for `UserViewAgent`. A recurrent one has a state for each user."""

    def __init__(self, policy: SB3Policy, users: int, masks: bool) -> None:
        self._policy, self._everyone, self._masks = policy, np.arange(users), masks and policy.masked

    def reset(self, seed: int) -> None:
        self._policy.reset(seed)
        self._state: Any = None

    def __call__(self, rows: FeatureRows, users: NDArray[np.int64]) -> Any:
        return self._predict(rows, users)[0]

    def advance(self, rows: FeatureRows) -> None:
        if self._policy.recurrent:
            self._state = self._predict(rows, self._everyone)[1]

    def _predict(self, rows: FeatureRows, users: NDArray[np.int64]) -> tuple[Any, Any]:
        state = None if self._state is None else tuple(part[:, users] for part in self._state)
        return self._policy.predict(rows, state, open_candidates(rows) if self._masks else None)


class SB3Model(Agent):
    """Runs a model's policy, and does again what `OneHotObservation` and this package's action wrappers did for it.

    Args:
        network: The scenario's static description.
        policy: The model.
        masks: For a model that was trained with action masks: whether it gets the scenario's. None to give them unless
            they could rule nothing out, which shows that the wrapper that made them in training is missing.
    """

    def __init__(self, network: Network, policy: SB3Policy, masks: bool | None) -> None:
        super().__init__(network)
        self._path, self._policy, self._wants_masks = policy.path, policy, masks
        self._scenario_masks: Callable[[], Any] | None = None
        self._decoder = self._own_decoder()
        self._one_hot: OneHot | None = None
        self._state: Any = None
        self._marks_nodes = False
        self._observation_space: Any = None

    def fit(self, env: Any) -> None:
        """Refuse, before any episode, an environment that the model cannot play. `env` may be only a network."""
        observation_space, action_space = (getattr(env, name, None) for name in ("observation_space", "action_space"))
        if self._policy.masked and self._wants_masks is not False:
            self._find_masks(env)
        self._marks_nodes = note_of(action_space) is not None and self._scenario_masks is None
        self._observation_space = observation_space
        if action_space is None or self._marks_nodes or self._decoder is not None:
            action_space = spaces.MultiDiscrete(np.full(self.network.users, self.network.nodes))
        own = self._policy.action_space
        wanted = action_space if self._decoder is None else self._decoder.space
        if own != wanted:
            raise self._misfit(f"its action is {_described(own)}, and here it would be {_described(wanted)}. {_HINT}")
        layers = wrappers_of(env)
        if self._policy.lacks_scaling and all(isinstance(x, PlacementWrapper | FlattenObservation) for x in layers):
            message = (
                "the model seems to have been trained on observations that a wrapper had scaled, and is scored wrongly "
                "on raw ones. Save the statistics with mec_gym.wrappers.freeze(env).save(FILE), and give "
                f"the agent as {self._path}:vec_normalize=FILE (or =false, if they were raw)."
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        if observation_space is None:
            return
        obs = copy.deepcopy(observation_space).sample()
        self._inputs(obs)
        if self._decoder is not None:
            if not _has_own_keys(obs):
                raise self._misfit(
                    "its actions are decoded on the environment's own observation, which a wrapper has replaced. "
                    "Leave OneHotObservation out of the scenario: it is applied for the model anyway"
                )
            require_way_for_nodes(env, "the model")

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._policy.reset(int(self.rng.integers(2**63)))
        self._state = None

    def act(self, obs: Observation) -> NDArray[Any]:
        action, self._state = self._policy.predict(self._inputs(obs), self._state, self._masks(obs))
        if self._decoder is not None:
            action = self._decoder.decode(obs, action)
        return as_coded_nodes(action) if self._marks_nodes else action

    def _find_masks(self, env: Any) -> None:
        """Take the masks from the scenario if its action is the model's own, and else from the observation."""
        space, own = getattr(env, "action_space", None), self._policy.action_space
        layers = list(wrappers_of(env))
        own_maskers = [x for x in layers if hasattr(x, "action_masks") and not isinstance(x, PlacementWrapper)]
        if space == own and note_of(space) == note_of(own):
            self._scenario_masks, self._decoder = env.get_wrapper_attr("action_masks"), None
        elif own_maskers:
            raise self._misfit(f"the masks of {type(own_maskers[0]).__name__} are for another kind of action. {_HINT}")
        limited = self.network.max_services is not None or any(isinstance(layer, HardBudget) for layer in layers)
        if not (self._wants_masks or own_maskers or limited):
            raise self._misfit(
                "it was trained with action masks, and nothing here rules a move out. Give the scenario the wrappers "
                f"that it was trained with, or the agent as {self._path}:masks=false"
            )

    def _masks(self, obs: Observation) -> Any:
        if not self._policy.masked or self._wants_masks is False:
            return None
        if self._scenario_masks is not None:
            return self._scenario_masks()
        candidates = self._decoder.candidates(obs) if isinstance(self._decoder, NearestNodes) else None
        return action_masks(self.network, obs, candidates)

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
