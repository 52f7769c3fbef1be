"""What a reader should know of the runs behind a row: one is unfinished, or they differ in more than their seed."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any

from mec_gym._errors import InputError, WarningNote
from mec_gym._spec.spec import Spec
from mec_gym.agents._loading.saved import CODE_FOLDER, Saved, load
from mec_gym.eval._plan.methods import Method


def caveats_of(runs: Sequence[Method], notes: list[str]) -> tuple[str, ...]:
    """Return what goes beside the label of these runs in every table. Add the details to `notes`."""
    caveats, facts = [], []
    for run in runs:
        # A parameter that names a file, such as the weights, is how runs differ.
        params = {key: value for key, value in run.params.items() if _is_setting(value) and key != "trust"}
        if (saved := saved_run(run.source)) is None:
            is_file = not isinstance(run.source, str) or os.path.exists(run.source)
            facts.append({"code": None if is_file else run.source, **params})
            continue
        folder, training = Path(saved.source), saved.settings.get("training", {})
        if (done := training.get("rounds", 0)) < (rounds := training.get("of_rounds", 0)):
            caveats.append(f"{run.name} is unfinished" if run.name != run.label else "unfinished")
            notes.append(WarningNote(f"{run.name} is unfinished: it has trained for {done} of {rounds} rounds."))
        copy, home = folder / CODE_FOLDER, folder / training["code_from"] if "code_from" in training else Path()
        frozen = {file.relative_to(copy): file.read_bytes() for file in sorted(copy.rglob("*.py"))}
        edited = (name for name in frozen if (home / name).is_file() and (home / name).read_bytes() != frozen[name])
        for name in edited:
            notes.append(f"{folder} plays the copy of {name} that it was trained with, which differs from your file.")
        identity = {key.removeprefix("parameter "): value for key, value in _identity(folder, training).items()}
        code = saved.agent, saved.settings.get("learner"), frozen
        facts.append({**identity, "code": code, "library versions": training.get("versions"), **params})
    keys = dict.fromkeys(key for each in facts for key in each if key != "seed")
    differing = [key for key in keys if any(each.get(key) != facts[0].get(key) for each in facts)]
    if "code" in differing:
        caveats.append("their code differs")
    if settings := [key for key in differing if key != "code"]:
        caveats.append(f"they differ in {', '.join(settings)}")
    return tuple(caveats)


def saved_run(value: Any) -> Saved | None:
    """Return the agent of a folder that `mec-train` wrote; None for any other source or parameter."""
    if isinstance(value, str | os.PathLike) and os.path.exists((folder := Path(value).expanduser()) / "agent.json"):
        with suppress(InputError):  # a researcher's own file of that name
            return load(folder)
    return None


def training_spent(specs: Iterable[str]) -> dict[str, float]:
    """Return the mean `slots` and `cpu_seconds` of some training runs; nothing unless each has a record of them."""
    try:
        spent = [
            load(Path(Spec.parse(spec).target).expanduser(), name="checkpoint").settings["spent"] for spec in specs
        ]
        return {name: fmean(each[name] for each in spent) for name in ("slots", "cpu_seconds")}
    except (InputError, KeyError):
        return {}


def _is_setting(value: Any) -> bool:
    return isinstance(value, int | float | list) or (isinstance(value, str) and not os.path.exists(value))


def _identity(folder: Path, training: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario and the parameters. Release 0.1.0 kept them only in the checkpoint."""
    try:
        return dict(training.get("run") or load(folder, name="checkpoint").settings["run"])
    except (InputError, KeyError):
        return {}
