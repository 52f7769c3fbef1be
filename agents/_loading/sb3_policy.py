"""The policy in a file saved by Stable-Baselines3 or sb3-contrib, with all that stood around it in training."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym._errors import InputError
from mec_gym.agents._policies.policy_agent import parameters
from mec_gym.wrappers._frozen import Frozen, read_statistics

# Functions that only training calls. They are pickled as bytecode, which another version of Python cannot load.
_NOT_NEEDED = dict.fromkeys(
    ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule", "delta_std_schedule")
)


class SB3Policy:
    """Normalises inputs as in training, and draws samples and gSDE's noise from the episode's seed alone.

    Args:
        path: The model's file.
        deterministic: Whether to take the likeliest action.
        vec_normalize: A file of `VecNormalize.save` or `freeze(env).save`; False to give raw inputs; or None.

    Attributes:
        masked: Whether it was trained with action masks.
        recurrent: Whether it has a state.
        lacks_scaling: Whether a Gymnasium wrapper seems to have scaled its inputs, and no file says how.
    """

    def __init__(self, path: Path, deterministic: bool, vec_normalize: Any) -> None:
        self.path, self._deterministic = path, deterministic
        self._network, data = _load(path)
        self.observation_space, self.action_space = self._network.observation_space, self._network.action_space
        self.masked = "action_masks" in parameters(self._network.predict)
        self.recurrent = hasattr(self._network, "lstm_hidden_state_shape")
        self._noise_period = data.get("sde_sample_freq", -1) if data.get("use_sde") and not deterministic else None
        self._scale = None if vec_normalize is None or vec_normalize is False else self._load_scaling(vec_normalize)
        self.lacks_scaling = vec_normalize is None and _had_a_scaling_wrapper(data)
        if vec_normalize is None and _had_normalised_inputs(data):
            raise InputError(
                f"the model {path} was trained on observations that VecNormalize had scaled, and does not hold the "
                f"statistics. Save them with VecNormalize.save, and give the agent as {path}:vec_normalize=FILE "
                "(or =false, if only the reward was scaled)"
            )
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Begin an episode."""
        self._rng, self._calls = np.random.default_rng(seed), 0

    def predict(self, inputs: Any, state: Any = None, masks: Any = None) -> tuple[Any, Any]:
        """Return the action and the next recurrent state."""
        if self._scale is not None:
            inputs = self._scale(inputs)
        more = {"action_masks": masks} if self.masked else {}
        if self._deterministic:
            return self._network.predict(inputs, state, deterministic=True, **more)  # type: ignore[no-any-return]
        with _torch_seeded(int(self._rng.integers(2**63))):
            period = self._noise_period
            if period is not None and (self._calls % period == 0 if period > 0 else self._calls == 0):
                self._network.reset_noise()
            self._calls += 1
            return self._network.predict(inputs, state, deterministic=False, **more)  # type: ignore[no-any-return]

    def _load_scaling(self, file: Any) -> Any:
        from stable_baselines3.common.vec_env import VecNormalize

        found = read_statistics(file, VecNormalize | Frozen, "VecNormalize.save or freeze(env).save")
        if _shapes(found.observation_space) != _shapes(self.observation_space):
            raise InputError(f"{file} does not hold the statistics for the observation of {self.path}")
        return found.normalize_obs


@contextmanager
def _torch_seeded(seed: int) -> Iterator[None]:
    """Draws follow the seed, and disturb nobody else's."""
    import torch

    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def _load(path: Path) -> tuple[Any, dict[str, Any]]:
    """Build the policy alone. `PPO.load` would need the algorithm's name, make its buffers and reseed the process."""
    try:
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError as error:
        raise InputError(f"running {path} needs {error.name}: pip install 'mec-gym[rl]'") from None
    try:
        data, params, _ = load_from_zip_file(path, custom_objects=_NOT_NEEDED, device="cpu")
        assert data is not None
        arguments = {**({"use_sde": True} if data.get("use_sde") else {}), **data["policy_kwargs"]}
        schedule = [] if "n_delta" in data else [lambda _: 0.0]  # the policies of ARS have no optimiser
        with _torch_seeded(0):
            policy = data["policy_class"](data["observation_space"], data["action_space"], *schedule, **arguments)
        policy.load_state_dict(params["policy"])
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"cannot load the model {path}: {type(error).__name__}: {error}") from error
    return policy, data


def _had_normalised_inputs(data: Mapping[str, Any]) -> bool:
    """Tell from the last observations that a model keeps: the one that it was given, and an original one.

    That they differ says nothing, since they may be of different slots, and `VecNormalize` may have scaled only the
    reward. But scaling takes numbers out of their space, and leaves no flag or one-hot entry at exactly 1.
    """
    given, original = data.get("_last_obs"), data.get("_last_original_obs")
    if original is None:
        return False
    off_policy = "buffer_size" in data  # only these keep an original without VecNormalize
    if given is None:
        return not off_policy
    space = data["observation_space"]
    if _is_within(space, original) and not _is_within(space, given):
        return True
    return _ones(given) == 0 and (not off_policy or _ones(original) > 2)


def _had_a_scaling_wrapper(data: Mapping[str, Any]) -> bool:
    """Gymnasium's `NormalizeObservation` leaves the space without bounds. Other scaling shows as in `VecNormalize`."""
    space, given = data["observation_space"], data.get("_last_obs")
    if isinstance(space, spaces.Box) and not (space.bounded_below | space.bounded_above).any():
        return True
    return given is not None and _ones(given) == 0


def _parts(value: Any) -> dict[str, Any]:
    return dict(value.items()) if isinstance(value, Mapping) else {"": value}


def _shapes(space: Any) -> dict[str, Any]:
    return {key: part.shape for key, part in _parts(space).items()}


def _ones(obs: Any) -> int:
    return sum(int(np.count_nonzero(array == 1)) for array in _parts(obs).values())


def _is_within(space: Any, obs: Any) -> bool:
    boxes = ((part, _parts(obs)[key]) for key, part in _parts(space).items() if isinstance(part, spaces.Box))
    return all(((box.low <= array) & (array <= box.high)).all() for box, array in boxes)
