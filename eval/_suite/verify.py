"""`verify`: replay the actions in a suite's folder, and confirm or reject its figures. Nothing there is imported."""

from __future__ import annotations

import json
import math
import re
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode.episode import Episode
from mec_gym.eval._episode.play import EpisodeError, make_env, network_of, run_episode
from mec_gym.eval._plan.plan import EpisodeRow
from mec_gym.eval._results.records import Failure, Record
from mec_gym.eval._results.results import Results
from mec_gym.eval._run import Folder, RunOptions
from mec_gym.eval._store.csv import SAME, differences
from mec_gym.eval._store.manifest import read_manifest
from mec_gym.eval._store.store import newer_format, read_result
from mec_gym.eval._suite.results import SuiteResults
from mec_gym.eval._suite.run import STATISTICS, SUITE_MANIFEST, VERSION, actions_digest, anchors_for, score
from mec_gym.eval._suite.scores import overall_table, score_table
from mec_gym.eval._suite.stored import stored_anchors
from mec_gym.eval._suite.tasks import TASK, TASKS, Download, Suite


@dataclass(frozen=True)
class Verification:
    """What `verify` found. It is true if the folder is accepted."""

    problems: list[str]
    """A sentence on each figure or episode that is rejected."""
    replayed: SuiteResults
    """The scores that the actions give."""
    secret_seed: int | None = None

    def __bool__(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        if self.problems:
            return "\n".join([*(f"rejected: {problem}" for problem in self.problems), "The folder is not confirmed."])
        episodes = len(self.replayed.results.records)
        return (
            f"{self.replayed}\n\nConfirmed: replaying {episodes} episodes gives the figures of scores.csv and "
            "overall.csv.\nThat does not show how the actions were chosen, or how long that took."
            + "".join(f"\n{note}" for note in self.replayed.notes)
        )


def verify(folder: Folder, *, data: Download | None = None) -> Verification:
    """Replay the actions in a folder that `suite` wrote, and compare what they give with what the folder claims.

    Args:
        folder: It may come from anyone: none of its author's code is run.
        data: The San Francisco cab traces, if the folder has results on them.

    Raises:
        InputError: The folder is not a suite's, or `data` is needed and is missing or wrong.
    """
    folder = Path(folder).expanduser()
    suite, manifest, rows, failures = _read(folder)
    versions, digests, released = manifest["tasks"], manifest["actions"], manifest["statistics"] < STATISTICS
    problems, scenarios, anchors = [], {}, stored_anchors(suite.validation)
    for name in dict.fromkeys([*versions, *(row.vary[TASK] for row in rows)]):
        if name in anchors and TASKS[name] in suite.tasks() and versions.get(name) == anchors[name].digest:
            scenarios[TASKS[name]] = TASKS[name].scenario(data)
        else:
            problems.append(
                f"{name} is another version of the task than this mec-gym has (digest {versions.get(name)})"
            )
    records = []
    failed = {(failure.label, failure.agent, failure.vary[TASK], failure.seed) for failure in failures}
    for task, scenario in scenarios.items():
        listed = {(row.label, row.agent, row.seed): row for row in rows if row.vary[TASK] == task.name}
        for label, agent in dict.fromkeys(key[:2] for key in listed):
            for seed in suite.seeds(task):
                if (episode := (label, agent, task.name, seed)) in failed:
                    continue
                try:
                    if (row := listed.get((label, agent, seed))) is None or not re.fullmatch("[0-9a-f]+", str(row.key)):
                        raise InputError("the episode is missing from run.json")
                    played = _replayed(folder, row, digests.get(episode), scenario)
                    record = Record(label, agent, seed, {TASK: task.name}, played)
                    records.append(replace(record, trained_on=row.trained_on, caveats=tuple(map(str, row.caveats))))
                except (InputError, EpisodeError) as error:
                    problems.append(f"{agent} on {task.name}, seed {seed}: {error}")
                    failures.append(Failure(agent, seed, {TASK: task.name}, None, str(error), label=label))
    results = Results(records, failures, vary={TASK: [task.name for task in scenarios]}, folder=folder)
    replayed = score(results, suite, anchors := anchors_for(scenarios, suite, RunOptions()), manifest["refused"])
    scores = score_table(replayed._methods, anchors, released)
    overall = overall_table(replayed._methods, anchors, suite, released)
    problems += differences(folder / "scores.csv", scores, ["agent", "task"], "{agent} on {task}".format_map)
    problems += differences(folder / "overall.csv", overall, ["agent", "tasks"], "{agent} on {tasks}".format_map)
    results.notes += ["The folder has the statistics of release 0.1.0. Those above are corrected."] * released
    if not (problems or records):
        problems.append("it holds no finished episode")
    return Verification(problems, replayed, suite.secret_seed)


def _read(folder: Path) -> tuple[Suite, dict[str, Any], list[EpisodeRow], list[Failure]]:
    path = folder / SUITE_MANIFEST
    if not path.is_file():
        raise InputError(
            f"{folder} was not written by mec-eval suite: it has no {SUITE_MANIFEST}. "
            "To check a folder of compare or sweep, use mec-eval rerun"
        )
    run, rows = read_manifest(folder)
    try:
        manifest = {"statistics": 1, "suite": "v1", "validation": False, "refused": []} | json.loads(path.read_bytes())
        if manifest["version"] <= VERSION:
            failures = [Failure(**failure) for failure in run["failures"]]
            listed: list[EpisodeRow | Failure] = [*rows, *failures]
            refused = [(label, agent, task) for label, agent, task in manifest["refused"]]
            runs = [*refused, *((row.label, row.agent, row.vary[TASK]) for row in listed)]
            if not all(isinstance(text, str) for each in runs for text in each):
                raise ValueError
            digests = {tuple(entry[:-1]): entry[-1] for entry in manifest["actions"]}
            secret_seed = None if manifest["secret_seed"] is None else abs(int(manifest["secret_seed"]))
            suite = Suite(manifest["suite"], secret_seed, manifest["validation"])
            statistics = int(manifest["statistics"]) if suite.version == "v1" else STATISTICS
            read = {"tasks": dict(manifest["tasks"]), "actions": digests, "refused": refused, "statistics": statistics}
            return suite, read, rows, failures
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"{path}, or the run.json beside it, is damaged") from None
    raise newer_format(path, manifest["version"], VERSION)


class _Replay:
    def __init__(self, actions: Any) -> None:
        self._actions = iter(actions)

    def reset(self, seed: int | None = None) -> None:
        pass

    def act(self, obs: Any) -> Any:
        return next(self._actions)


def _replayed(folder: Path, row: EpisodeRow, digest: str | None, scenario: Scenario) -> Episode:
    file = f"episodes/{row.key}.npz"
    claimed = read_result(folder / "episodes", row.key)
    if not isinstance(claimed, Episode) or claimed.actions is None:
        raise InputError(f"the episode is missing: there are no actions in {file}")
    with closing(make_env(scenario)) as env:
        shape = (network_of(env).slots, network_of(env).users)
        if claimed.actions.shape != shape or claimed.actions.dtype.kind not in "iu":
            raise InputError(f"the actions in {file} should be {shape[0]} x {shape[1]} whole numbers")
        if actions_digest(claimed.actions) != digest:
            raise InputError(f"the actions in {file} were edited: they do not have the digest in {SUITE_MANIFEST}")
        played = run_episode(env, _Replay(claimed.actions), seed=row.seed)
    for name in ("objective", "cost"):
        if not math.isclose(found := getattr(played, name), said := getattr(claimed, name), rel_tol=SAME):
            raise InputError(f"the actions in {file} give the {name} {found:.10g}, not {said:.10g}")
    return replace(played, decision_ms=claimed.decision_ms, sees_future=claimed.sees_future)
