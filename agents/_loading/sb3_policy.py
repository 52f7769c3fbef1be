"""The policy in a file saved by Stable-Baselines3 or sb3-contrib, with all that stood around it in training."""

import pickle
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym._errors import InputError
from mec_gym.agents._policies.policy_agent import parameters

# Functions that only training calls. They are pickled as bytecode, which another version of Python cannot load.
_NOT_NEEDED = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule"))


class SB3Policy:
    """Normalises inputs as `VecNormalize` did, and draws samples and gSDE's noise from the episode's seed alone.

    Args:
        path: The model's file.
        deterministic: Whether to take the likeliest action.
        vec_normalize: The file of `VecNormalize.save`; False to give raw inputs whatever the model shows; or None.

    Attributes:
        masked: Whether it was trained with action masks.
        recurrent: Whether it has a state.
    """

    def __init__(self, path: Path, deterministic: bool, vec_normalize: Any) -> None:
        self.path, self._deterministic = path, deterministic
        self._network, data = _load(path)
        self.observation_space, self.action_space = self._network.observation_space, self._network.action_space
        self.masked = "action_masks" in parameters(self._network.predict)
        self.recurrent = hasattr(self._network, "lstm_hidden_state_shape")
        self._noise_period = data.get("sde_sample_freq", -1) if data.get("use_sde") and not deterministic else None
        self._statistics = (
            None if vec_normalize is None or vec_normalize is False else self._load_statistics(vec_normalize)
        )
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
        if self._statistics is not None:
            inputs = self._statistics.normalize_obs(inputs)
        more = {"action_masks": masks} if self.masked else {}
        if self._deterministic:
            return self._network.predict(inputs, state, deterministic=True, **more)  # type: ignore[no-any-return]
        with _torch_seeded(int(self._rng.integers(2**63))):
            period = self._noise_period
            if period is not None and (self._calls % period == 0 if period > 0 else self._calls == 0):
                self._network.reset_noise()
            self._calls += 1
            return self._network.predict(inputs, state, deterministic=False, **more)  # type: ignore[no-any-return]

    def _load_statistics(self, file: Any) -> Any:
        from stable_baselines3.common.vec_env import VecNormalize

        try:
            statistics = pickle.loads(Path(file).expanduser().read_bytes())
        except Exception as error:  # unpickling can raise anything
            raise InputError(f"'vec_normalize' should be a file of VecNormalize.save, not {file!r}: {error}") from None
        if not isinstance(statistics, VecNormalize) or _shapes(statistics.observation_space) != _shapes(
            self.observation_space
        ):
            raise InputError(f"{file} does not hold VecNormalize's statistics for the observation of {self.path}")
        return statistics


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
        with _torch_seeded(0):
            policy = data["policy_class"](data["observation_space"], data["action_space"], lambda _: 0.0, **arguments)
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


def _parts(value: Any) -> dict[str, Any]:
    return dict(value.items()) if isinstance(value, Mapping) else {"": value}


def _shapes(space: Any) -> dict[str, Any]:
    return {key: part.shape for key, part in _parts(space).items()}


def _ones(obs: Any) -> int:
    return sum(int(np.count_nonzero(array == 1)) for array in _parts(obs).values())


def _is_within(space: Any, obs: Any) -> bool:
    boxes = ((part, _parts(obs)[key]) for key, part in _parts(space).items() if isinstance(part, spaces.Box))
    return all(((box.low <= array) & (array <= box.high)).all() for box, array in boxes)
