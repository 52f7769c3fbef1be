from ._callback import ValidationCallback
from ._envs import UserVectorEnv
from ._envs.batched_vec_env import BatchedVecEnv
from ._envs.user_view import UserView
from ._learners.scoring_trainer import ChoiceScorer, ScoringTrainer
from ._learning_curves import learning_curves
from ._suite import train_suite
from ._trainer import Trainer

__all__ = [
    "BatchedVecEnv",
    "ChoiceScorer",
    "ScoringTrainer",
    "Trainer",
    "UserVectorEnv",
    "UserView",
    "ValidationCallback",
    "learning_curves",
    "train_suite",
]
