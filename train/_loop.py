"""The loop of a training run, whatever is trained: rounds, checkpoints, evaluation and progress."""

import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from mec_gym._engine.resolve import resolve_scenario
from mec_gym._engine.resolved_scenario import training_slots
from mec_gym._errors import InputError
from mec_gym._platforms import relative_text, shell_line
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Whole, checked
from mec_gym._spec.spec import Spec, construct
from mec_gym.agents._budget_price import BudgetPrice
from mec_gym.agents._loading.saved import OWN_LEARNER, Saved, save
from mec_gym.eval._cli.options import command_line, say
from mec_gym.eval._episode.play import without_input_warnings
from mec_gym.eval._plan.methods import TO_BEAT
from mec_gym.eval._plan.trained_slots import Span
from mec_gym.eval._store.folder import locked
from mec_gym.train._checkpoints import Checkpoint, TrainingFolder
from mec_gym.train._learner_code import LearnerCode, learner_class
from mec_gym.train._trainer import Trainer
from mec_gym.train._validation import Validation

_SHOWN = ("latency", "cost", "planned_cost", "budget")  # beside the progress bar


def run_training(
    spec: Spec,
    built_in: str | None,
    identity: Mapping[str, Any],
    scenarios: Sequence[Scenario],
    agent_wrappers: Sequence[str] = (),
    *,
    seed: int,
    out: Path | None,
    evaluations: int,
    fresh: bool,
) -> None:
    """Run a spec's `Trainer` in the folder `out`, from its checkpoint if that has the same `identity`."""
    learner, code = learner_class(spec, built_in), None if built_in else LearnerCode(spec)
    name, options = built_in or learner.__name__, {**identity, "code": code.digest} if code else identity
    own = [str(spec) for spec in Scenario(wrappers=agent_wrappers).wrappers]
    wrapping = {"agent_wrappers": own} if own else {}
    seen = [each.replace(wrappers=(*each.wrappers, *own)) if own else each for each in scenarios]  # by the learner
    options = {**options, **wrapping}
    folder = TrainingFolder((out or Path("runs", f"{name}-{seed}")).expanduser(), name, scenarios, seed, options)
    folder.check()
    with without_input_warnings():
        described: dict[str, Any] = _described(scenarios, code) | wrapping
        trainer = construct(learner, f"learner {name}", (seen, seed), spec.params)  # before any writing
        trainer.scenarios, trainer.seed = seen, seed  # even if its constructor leaves out the base class's
        checked("rounds", trainer.rounds, Whole)
        _arrays(trainer, "state")
    with locked(folder.path, "training"), without_input_warnings():
        checkpoint = folder.begin(fresh)
        if checkpoint.rounds:
            folder.restore(trainer.restore, checkpoint)
            done = checkpoint.rounds >= trainer.rounds
            say("This run is complete; --fresh trains again." if done else f"Resuming after round {checkpoint.rounds}.")
        else:
            folder.describe(scenarios)
        origin: dict[str, Any] = {"versions": folder.versions, "run": folder.identity}
        if code:
            code.copy_to(folder.path)
            origin["code_from"] = relative_text(code.home, folder.path.resolve())
        described["training"] = origin
        try:
            validation = Validation(scenarios, own, {"trust": True} if code else {})
            _train(trainer, OWN_LEARNER if code else name, described, folder, checkpoint, validation, evaluations)
        except KeyboardInterrupt:
            resuming = f"The same command{', without --fresh,' if fresh else ''} resumes the run."
            say(f"Interrupted after round {checkpoint.rounds} of {trainer.rounds}. {resuming}")
            raise
    say(f"The agent is in {folder.path}. To judge it: {_judging_command(folder, scenarios[0])}")


def _described(scenarios: Sequence[Scenario], code: LearnerCode | None) -> dict[str, Any]:
    """Print the scenarios' notes, and return what the saved agent has to say of where it comes from."""
    notes: list[str] = []
    spans = []
    for resolved in map(resolve_scenario, scenarios):
        notes += resolved.geography.notes
        if resolved.trace and (part := resolved.trace_part) and (slots := training_slots(resolved)):
            spans.append(Span.of(resolved.trace, part if code else slots))  # a researcher's learner may start anywhere
            if slots != part:
                notes.append(f"Episodes cover {len(slots):,} of {len(part):,} slots; episode_start=random uses all.")
    for note in dict.fromkeys(notes):
        say(note)
    return ({"trained_on": spans} if spans else {}) | ({"learner": code.target} if code else {})


def _judging_command(folder: TrainingFolder, scenario: Scenario) -> str:
    words = f"mec-eval compare --agent {folder.quoted} --agent {TO_BEAT}"
    if scenario.model_fields_set - {"trace"}:
        saved = folder.path / "scenario.toml"
        words += f" --scenario {shell_line([saved]) if saved.exists() else 'ITS_SCENARIO'}"
    if (until := scenario.episodes_until) is not None:
        return f"{words} --set {shell_line([f'episodes_from={until}'])} --set episodes_until=none"
    return words if scenario.trace is None else f"{words} --trace A_TRACE_THAT_IT_WAS_NOT_TRAINED_ON"


def _train(
    trainer: Trainer,
    name: str,
    described: dict[str, Any],
    folder: TrainingFolder,
    checkpoint: Checkpoint,
    validation: Validation,
    evaluations: int,
) -> None:
    rounds, count = trainer.rounds, min(evaluations, trainer.rounds)
    evaluated = {math.ceil(rounds * (index + 1) / count) for index in range(count)}
    users = np.mean([resolve_scenario(scenario).network.users for scenario in trainer.scenarios])

    def save_agent(done: int, steps: int) -> None:
        about = {"command": command_line(), "seed": trainer.seed, "rounds": done, "of_rounds": rounds, "steps": steps}
        settings = {"aim": BudgetPrice.FULL_AIM, **trainer.settings(), **described}
        settings["training"] = about | described["training"]
        save(folder.path, Saved(name, settings, _arrays(trainer, "weights")))

    # A kill may have left the agent a round ahead of the checkpoint; and a complete run's may be missing or damaged.
    if checkpoint.rounds < rounds or not folder.has_agent():
        save_agent(checkpoint.rounds, checkpoint.steps)
    if count and not checkpoint.rounds:
        try:
            result = validation.play(folder.path)
            checkpoint.untrained = {"agent": result.curves(), TO_BEAT: result.controller_curves()}
            say(f"untrained: {result}")
        except Exception as error:  # a learner need not have an agent before its first round
            say(f"The untrained agent cannot be played, so the learning curve starts later: {error}")
    columns = TextColumn("round"), MofNCompleteColumn(), BarColumn(), TimeRemainingColumn()
    progress = Progress(*columns, TextColumn("{task.description}", markup=False), console=Console(stderr=True))
    with progress, folder.curves(checkpoint) as log:
        task = progress.add_task("", total=rounds, completed=checkpoint.rounds)
        for done in range(checkpoint.rounds + 1, rounds + 1):
            began, figures = time.process_time(), _figures(trainer, done - 1)
            steps = checkpoint.steps + int(figures.pop("steps", 1))
            spent = {"cpu_seconds": time.process_time() - began}
            spent["slots"] = figures.pop("slots", (steps - checkpoint.steps) / users)
            if checkpoint.spent or done == 1:  # release 0.1.0 kept no account of its rounds
                checkpoint.spent = {name: checkpoint.spent.get(name, 0.0) + value for name, value in spent.items()}
            save_agent(done, steps)
            points = {"agent": {key if "/" in key else f"train/{key}": value for key, value in figures.items()}}
            if done in evaluated:
                result = validation.play(folder.path)
                points = {"agent": points["agent"] | result.curves(), TO_BEAT: result.controller_curves()}
                say(f"round {done} of {rounds}: {result}")
            folder.advance(checkpoint, steps, points, _arrays(trainer, "state"))
            log(steps, points)
            shown = [f"{key.removesuffix('_cost')} {figures[key]:.4g}" for key in _SHOWN if key in figures]
            progress.update(task, completed=done, description=", ".join(shown))


def _figures(trainer: Trainer, index: int) -> dict[str, float]:
    figures = trainer.train_round(index)
    try:
        return {str(name): float(value) for name, value in figures.items()}
    except (AttributeError, TypeError, ValueError):
        who = type(trainer).__name__
        raise InputError(f"{who}.train_round() should return a dict of numbers, not {figures!r}") from None


def _arrays(trainer: Trainer, method: str) -> dict[str, NDArray[Any]]:
    given = getattr(trainer, method)()
    if isinstance(given, Mapping):
        arrays = {name: np.asarray(value) for name, value in given.items()}
        if all(isinstance(name, str) and not array.dtype.hasobject for name, array in arrays.items()):
            return arrays
    raise InputError(f"{type(trainer).__name__}.{method}() should give arrays of numbers, in a dict by name")
