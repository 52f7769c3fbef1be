"""Training: `Trainer`, and environments in the form that Stable-Baselines3 takes, which need the extra `[rl]`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if __name__ != "mec_gym.train":  # a second copy under another name would spoil numba's cache
    raise ImportError("this folder is imported as mec_gym.train, after installing the project")

from mec_gym.train._trainer import Trainer

if TYPE_CHECKING:
    from mec_gym.train._envs.batched_vec_env import BatchedVecEnv
    from mec_gym.train._envs.user_view import UserView
    from mec_gym.train._learners.scoring_trainer import ChoiceScorer, ScoringTrainer
    from mec_gym.train._learning_curves import learning_curves

__all__ = ["BatchedVecEnv", "ChoiceScorer", "ScoringTrainer", "Trainer", "UserView", "learning_curves"]

# Imported on first use, so that the package itself needs neither torch nor matplotlib.
_MODULES = {
    "BatchedVecEnv": "_envs.batched_vec_env",
    "ChoiceScorer": "_learners.scoring_trainer",
    "ScoringTrainer": "_learners.scoring_trainer",
    "UserView": "_envs.user_view",
    "learning_curves": "_learning_curves",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] in ("stable_baselines3", "torch"):
            error.add_note(f"{name} needs torch and Stable-Baselines3: pip install 'mec-gym[rl]'")
        raise
