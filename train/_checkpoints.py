"""A training run's folder: the agent, a checkpoint in the same format, and TensorBoard's curves."""

import json
import math
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from mec_gym._errors import InputError, WarningNote
from mec_gym._platforms import shell_line
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Whole
from mec_gym.agents._loading.saved import Saved, load, save
from mec_gym.eval._cli.options import command_line, say
from mec_gym.eval._plan.keys import InputReader

Points = dict[str, dict[str, float]]  # by TensorBoard run and tag
Arrays = Mapping[str, NDArray[Any]]


@dataclass
class Checkpoint:
    """How far a run has come. It holds the curves too, so that those of a resumed run have no gap and no overlap."""

    rounds: int = 0
    steps: int = 0
    history: list[tuple[int, float, Points]] = field(default_factory=list)  # steps, time of day, points
    arrays: Arrays = field(default_factory=dict)
    untrained: Points = field(default_factory=dict)  # the evaluation before the first round
    spent: dict[str, float] = field(default_factory=dict)  # on all its rounds: `slots` and `cpu_seconds`


class TrainingFolder:
    """Only the run that began in a folder is resumed there: the same agent, scenarios, seed and options."""

    def __init__(
        self, path: Path, agent: str, scenarios: Sequence[Scenario], seed: int, options: Mapping[str, Any]
    ) -> None:
        self.path, self.quoted, self._agent = path, shell_line([path]), agent
        reader = InputReader()
        digests = [reader.scenario(scenario).digest for scenario in scenarios]
        self.versions = reader.versions
        self.identity = json.loads(json.dumps({"scenario": digests, "seed": seed, **options}))

    def check(self) -> None:
        """Refuse a place that holds something other than a training run."""
        try:
            path = Path(os.path.realpath(self.path))  # `new/..` is a folder as soon as `new` is made
            names = [entry.name for entry in path.iterdir()] if os.path.lexists(path) else []
        except OSError as error:
            raise InputError(f"cannot use {self.path} as the run's folder: {error.strerror}") from None
        ours = {"checkpoint.json", "agent.json"}
        if not ours & set(names) and any(not name.startswith((".", "checkpoint-")) for name in names):
            raise InputError(f"{self.path} holds other files and no training run; give --out a new or empty folder")

    def has_agent(self) -> bool:
        """Say whether the folder's agent is there, and whole."""
        try:
            load(self.path)
        except InputError:
            return False
        return True

    def begin(self, fresh: bool) -> Checkpoint:
        """Return the checkpoint to go on from: the folder's own, or a new one."""
        for partial in self.path.glob(".*.partial"):  # what a kill in the middle of a write leaves
            partial.unlink(missing_ok=True)
        if not fresh and (self.path / "checkpoint.json").exists():
            try:
                checkpoint = self._read()
            except InputError as error:
                raise InputError(f"{error}. Give another --out, or --fresh to replace it") from None
            if checkpoint.rounds:
                return checkpoint
        elif not fresh and (self.path / "agent.json").exists():
            raise InputError(
                f"{self.path} holds an agent but no checkpoint. Give another --out, or --fresh to replace it"
            )
        self._write(checkpoint := Checkpoint())
        (self.path / "agent.json").unlink(missing_ok=True)
        return checkpoint

    def describe(self, scenarios: Sequence[Scenario]) -> None:
        """Write `scenario.toml`, and `scenario-2.toml` and so on for any others. Training can do without them."""
        try:
            for old in self.path.iterdir():
                if re.fullmatch(r"scenario(-\d+)?\.toml", old.name):
                    old.unlink()
            for number, scenario in enumerate(scenarios, 1):
                scenario.save(self.path / ("scenario.toml" if number == 1 else f"scenario-{number}.toml"))
        except (InputError, OSError) as error:
            say(WarningNote(f"scenario.toml is not written: {error}"))

    def restore(self, restore: Callable[[Arrays], None], checkpoint: Checkpoint) -> None:
        """Hand a checkpoint's arrays to the trainer."""
        try:
            restore(checkpoint.arrays)
        except (KeyError, ValueError, RuntimeError) as error:
            reason = f"{type(error).__name__}: {error}"
            raise InputError(f"the checkpoint in {self.path} does not fit ({reason}); --fresh starts again") from None

    def advance(self, checkpoint: Checkpoint, steps: int, points: Points, arrays: Arrays) -> None:
        """Record one more round."""
        history = [*checkpoint.history, (steps, time.time(), _finite(points))]
        self._write(Checkpoint(checkpoint.rounds + 1, steps, history, arrays, checkpoint.untrained, checkpoint.spent))
        checkpoint.rounds, checkpoint.steps, checkpoint.history = checkpoint.rounds + 1, steps, history

    @contextmanager
    def curves(self, checkpoint: Checkpoint) -> Iterator[Callable[[int, Points], None]]:
        """Write the curves up to the checkpoint anew, and yield a function that adds the points of a step."""
        from mec_gym.eval._store.event_files import EventWriter

        def log(steps: int, points: Points, when: float | None = None) -> None:
            try:
                for run, tags in points.items():
                    writer.add([run], steps, tags, when)
            except OSError as error:
                raise InputError(f"cannot write to {root}: {error.strerror}") from None

        with closing(EventWriter(root := self.path / "tensorboard")) as writer:
            log(0, checkpoint.untrained)
            for steps, when, points in checkpoint.history:
                log(steps, points, when)
            yield log

    def _write(self, checkpoint: Checkpoint) -> None:
        settings = {"command": command_line(), "run": self.identity, "untrained": _finite(checkpoint.untrained)}
        settings |= {"rounds": checkpoint.rounds, "steps": checkpoint.steps, "history": checkpoint.history}
        settings["spent"] = checkpoint.spent
        save(self.path, Saved(self._agent, settings, checkpoint.arrays), name="checkpoint")

    def _read(self) -> Checkpoint:
        saved = load(self.path, name="checkpoint")
        history = saved.setting("history", list[tuple[Whole, float, Points]])
        checkpoint = Checkpoint(saved.setting("rounds", Whole), saved.setting("steps", Whole), history, saved.arrays)
        checkpoint.untrained = untrained_points(saved)
        checkpoint.spent = saved.setting("spent", dict[str, float]) if "spent" in saved.settings else {}
        theirs, ours = saved.setting("run", dict[str, Any]), self.identity
        changed = [key for key in {**theirs, **ours} if theirs.get(key) != ours.get(key)]
        if saved.agent != self._agent:
            changed = ["agent"]
        if changed and checkpoint.rounds:  # a run that failed in its first round has nothing to lose
            named = ", ".join("scenario or its files" if key == "scenario" else key for key in changed)
            raise InputError(f"{self.path} holds a run that differs in {named}: {saved.setting('command', str)}")
        return checkpoint


def untrained_points(checkpoint: Saved) -> Points:
    """Return the evaluation before the first round, which release 0.1.0 did not make."""
    return dict(checkpoint.setting("untrained", Points)) if "untrained" in checkpoint.settings else {}


def _finite(points: Points) -> Points:
    return {run: {tag: x for tag, x in tags.items() if math.isfinite(x)} for run, tags in points.items()}
