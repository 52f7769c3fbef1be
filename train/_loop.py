"""The loop of a training run, whatever is trained: rounds, checkpoints, evaluation and progress."""

import math
import shlex
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from mec_gym._engine.simulator import resolve_scenario
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._cli.options import command_line, say
from mec_gym.eval._episode.play import without_input_warnings
from mec_gym.eval._plan.methods import TO_BEAT
from mec_gym.train._checkpoints import Checkpoint, RunFolder
from mec_gym.train._validation import Validation

_SHOWN = ("latency", "cost", "planned_cost", "budget")  # beside the progress bar


class Trainer(Protocol):
    """What learns. A round depends only on the state before it, the seed and its index, so resuming changes nothing."""

    rounds: int

    def train_round(self, index: int) -> Mapping[str, float]:
        """Train, and return figures: `steps` (of this round) and any others, logged as `train/NAME` if without a /."""

    def state(self) -> dict[str, NDArray[Any]]:
        """Return all that the next round depends on."""

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take up what `state` returned."""

    def save_agent(self, folder: Path, about: dict[str, Any]) -> None:
        """Make the folder an agent, and keep `about` in it."""


def run_training(
    name: str,
    make_trainer: Callable[[], Trainer],
    scenarios: Sequence[Scenario],
    *,
    seed: int,
    out: Path | None,
    options: Mapping[str, Any],
    evaluations: int,
    fresh: bool,
) -> Path:
    """Train in the folder `out`, from its checkpoint if it has one, and return the folder."""
    folder = RunFolder((out or Path("runs", f"{name}-{seed}")).expanduser(), name, scenarios, seed, options)
    folder.check()
    with without_input_warnings():
        for note in dict.fromkeys(
            note for scenario in scenarios for note in resolve_scenario(scenario).geography.notes
        ):
            say(note)
        trainer = make_trainer()  # before anything is written, since it may refuse the scenario
    with folder.locked(), without_input_warnings():
        checkpoint = folder.begin(fresh)
        if checkpoint.rounds:
            folder.restore(trainer.restore, checkpoint)
            done = checkpoint.rounds >= trainer.rounds
            say("This run is complete; --fresh trains again." if done else f"Resuming after round {checkpoint.rounds}.")
        else:
            folder.describe(scenarios)
        try:
            _train(trainer, folder, checkpoint, Validation(scenarios), evaluations, seed)
        except KeyboardInterrupt:
            resuming = f"The same command{', without --fresh,' if fresh else ''} resumes the run."
            say(f"Interrupted after round {checkpoint.rounds} of {trainer.rounds}. {resuming}")
            raise
    say(f"The agent is in {folder.path}. To judge it: {_judging_command(folder, scenarios[0])}")
    return folder.path


def _judging_command(folder: RunFolder, scenario: Scenario) -> str:
    words = f"mec-eval compare --agent {folder.quoted} --agent {TO_BEAT}"
    if scenario.model_fields_set - {"trace"}:
        saved = folder.path / "scenario.toml"
        words += f" --scenario {shlex.quote(str(saved)) if saved.exists() else 'ITS_SCENARIO'}"
    return words if scenario.trace is None else f"{words} --trace A_TRACE_THAT_IT_WAS_NOT_TRAINED_ON"


def _train(
    trainer: Trainer, folder: RunFolder, checkpoint: Checkpoint, validation: Validation, evaluations: int, seed: int
) -> None:
    rounds, count = trainer.rounds, min(evaluations, trainer.rounds)
    evaluated = {math.ceil(rounds * (index + 1) / count) for index in range(count)}

    def save_agent(done: int, steps: int) -> None:
        about = {"command": command_line(), "seed": seed, "rounds": done, "of_rounds": rounds, "steps": steps}
        trainer.save_agent(folder.path, about)

    # A kill may have left the agent a round ahead of the checkpoint, and a run of no rounds needs its agent too.
    if checkpoint.rounds < rounds or not folder.has_agent():
        save_agent(checkpoint.rounds, checkpoint.steps)
    columns = TextColumn("round"), MofNCompleteColumn(), BarColumn(), TimeRemainingColumn()
    progress = Progress(*columns, TextColumn("{task.description}", markup=False), console=Console(stderr=True))
    with progress, folder.curves(checkpoint) as log:
        task = progress.add_task("", total=rounds, completed=checkpoint.rounds)
        for done in range(checkpoint.rounds + 1, rounds + 1):
            figures = dict(trainer.train_round(done - 1))
            steps = checkpoint.steps + int(figures.pop("steps", 1))
            save_agent(done, steps)
            points = {"agent": {key if "/" in key else f"train/{key}": float(value) for key, value in figures.items()}}
            if done in evaluated:
                result = validation.play(folder.path)
                points = {"agent": points["agent"] | result.curves(), TO_BEAT: result.controller_curves()}
                say(f"round {done} of {rounds}: {result}")
            folder.advance(checkpoint, steps, points, trainer.state())
            log(steps, points)
            shown = [f"{key.removesuffix('_cost')} {figures[key]:.4g}" for key in _SHOWN if key in figures]
            progress.update(task, completed=done, description=", ".join(shown))
