"""The base of the wrappers whose action is not a node for each user."""

from collections.abc import Mapping
from typing import Any, ClassVar, Protocol

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from mec_gym._env import Obs
from mec_gym._errors import InputError
from mec_gym._model.actions import NODE_CODE, is_coded, whole_numbers
from mec_gym._model.state import Observation
from mec_gym.wrappers._base import Env, PlacementWrapper, wrappers_of

# A recoded action space carries {"version", "wrapper", "arguments"} under this attribute. Stable-Baselines3 saves the
# space with a model, which is how the harness knows what the model's actions mean.
_NOTE = "mec_gym_action"
NOTE_VERSION = 1


class _Nodes(np.ndarray[Any, Any]):
    """An array that is known to hold node indexes. `==` and `!=` compare the nodes, coded or not."""

    def __eq__(self, other: object) -> Any:
        return _decoded(np.asarray(self)) == _decoded(other)

    def __ne__(self, other: object) -> Any:
        return _decoded(np.asarray(self)) != _decoded(other)


def _decoded(values: Any) -> Any:
    return np.asarray(values) - NODE_CODE if is_coded(values) else values


class Decoder(Protocol):
    """Turns an action, or a batch of them, into nodes. It keeps no state, so an agent can do without the wrapper."""

    space: spaces.Space[Any]

    def decode(self, obs: Observation, action: ArrayLike) -> NDArray[np.int64]: ...


def as_nodes(nodes: ArrayLike) -> NDArray[Any]:
    """Mark an action as the node for each user, so that `NearestNodesAction` and `PriceAction` pass it on as it is.

    The built-in agents' actions are marked already. Use it for a baseline of your own that is to share their table.
    """
    return np.asarray(nodes).view(_Nodes)


def as_coded_nodes(nodes: ArrayLike) -> NDArray[Any]:
    """Mark nodes in their values too, as `NODE_CODE` + node, which survives being logged as plain numbers."""
    return as_nodes(np.asarray(nodes, np.int64) % NODE_CODE + NODE_CODE)


def is_marked(action: Any) -> bool:
    """Whether an action is marked as nodes, in either way."""
    return isinstance(action, _Nodes) or is_coded(action)


def note_of(space: Any) -> Mapping[str, Any] | None:
    """Return what an action space says of the wrapper that made it; None for the environment's own."""
    return getattr(space, _NOTE, None)


def add_note(space: Any, wrapper: str, arguments: Mapping[str, Any]) -> None:
    """Let an action space say which wrapper made it."""
    setattr(space, _NOTE, {"version": NOTE_VERSION, "wrapper": wrapper, "arguments": arguments})


def require_node_actions(env: Env, user: str) -> None:
    """Refuse an environment whose action is no longer a node for each user."""
    note = note_of(env.action_space)
    if note is not None or env.action_space != env.unwrapped.action_space:
        changer = "a wrapper" if note is None else note["wrapper"]
        raise InputError(f"{user} needs the action to be a node for each user, but {changer} inside it changes that")


def require_way_for_nodes(env: Env, chooser: str) -> None:
    """Refuse an environment in which a wrapper would take marked nodes for an action of its own."""
    recoded = any(isinstance(layer, RecodedAction) for layer in wrappers_of(env))
    for layer in wrappers_of(env):
        if isinstance(layer, RecodedAction):
            return
        if layer.action_space != layer.env.action_space or (recoded and isinstance(layer, gym.ActionWrapper)):
            raise InputError(
                f"{chooser} chooses nodes, which {type(layer).__name__} would take for an action of another kind. "
                "Convert the action inside your own agent, or run the two on their own wrappers with the same seeds"
            )


class NodeGuard:
    """Sees that marked nodes arrive as nodes. Any wrapper can lose the mark, by making a new array."""

    def __init__(self, env: Env) -> None:
        self._env, self._checked = env, False
        self._recoder = next((layer for layer in wrappers_of(env) if isinstance(layer, RecodedAction)), None)

    def check(self, action: Any) -> None:
        """Call this after each step, with the action as the agent gave it."""
        if self._recoder is None or not isinstance(action, _Nodes):
            return
        if not self._checked:
            require_way_for_nodes(self._env, "the agent")
            self._checked = True
        if not self._recoder._took_nodes:
            raise InputError(
                f"the agent chose nodes, but a wrapper outside {type(self._recoder).__name__} passed on a new array, "
                "which was decoded as another kind of action. Pass the action on as it is"
            )


class RecodedAction(PlacementWrapper):
    """Decodes each action on the latest observation."""

    preserves_dynamics = True
    _reads: ClassVar[tuple[str, ...]] = ("positions",)
    _took_nodes = True  # in the last step

    def _decode_with(self, decoder: Decoder, name: str) -> None:
        require_node_actions(self.env, name)
        self._decoder = decoder
        self.action_space = decoder.space
        add_note(decoder.space, name, self._saved_kwargs)

    def _inner_action(self, obs: Obs, action: Any) -> Any:
        marked = [isinstance(row, _Nodes) for row in (action if isinstance(action, list | tuple) else [action])]
        self._took_nodes = any(marked)
        if self._took_nodes and not all(marked):
            raise InputError("the actions of a batch should all be marked with as_nodes, or none of them")
        if self._took_nodes or is_coded(action):
            return whole_numbers(action, "action")
        return self._decoder.decode(obs, action)
