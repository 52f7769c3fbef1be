"""Validation during a run of Stable-Baselines3's own `learn`."""

import tempfile
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Count, checked
from mec_gym.agents._user_view.env import Source
from mec_gym.eval._plan.training_part import FIRST_VALIDATION_SEED
from mec_gym.train._envs.user_view import UserView
from mec_gym.train._validation import Validation


class ValidationCallback(BaseCallback):
    """Plays the model on the first episode of `--validation`, as `--agent model.zip` would, and logs the result.

    The tags are those of `mec-train`: `eval/latency`, `eval/budget_share`, `eval/gain_percent` over the paper's
    controller and others, with `eval/score` where the scenario is a task of the suite. Give the model a
    `tensorboard_log`, or `verbose=1`, to see them.

    Args:
        every: The steps between two validations. There is also one at the end.
        scenario: By default those of the `UserView` that the model trains on.

    Attributes:
        figures: The latest, by tag.
    """

    def __init__(self, every: int = 500_000, scenario: Source | None = None) -> None:
        super().__init__()
        self._every: int = checked("every", every, Count)
        self._scenarios = [] if scenario is None else [Scenario.load(scenario)]
        self.figures: dict[str, float] = {}

    def _on_training_start(self) -> None:
        view = self.training_env.unwrapped
        if not (self._scenarios or isinstance(view, UserView)):
            raise InputError("ValidationCallback needs a 'scenario', since the model does not train on a UserView")
        self._params: dict[str, Any] = {}
        scenarios = self._scenarios or [batch.scenario for batch in view._bare._batches]  # type: ignore[attr-defined]
        self._validation = Validation(scenarios, (), self._params, FIRST_VALIDATION_SEED)
        self._last = self.num_timesteps

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._last + self._every:
            self._validate()
        return True

    def _on_training_end(self) -> None:
        self._validate()

    def _validate(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            self.model.save(file := Path(folder, "model.zip"))
            if (scaling := self.model.get_vec_normalize_env()) is not None:
                scaling.save(statistics := str(Path(folder, "statistics.pkl")))
                self._params["vec_normalize"] = statistics
            self.figures, self._last = self._validation.play(file).curves(), self.num_timesteps
        for tag, value in self.figures.items():
            self.logger.record(tag, value)
        self.logger.dump(self.num_timesteps)
