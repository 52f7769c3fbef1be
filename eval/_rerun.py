"""`rerun`: play the episodes of a comparison or a sweep again, and check the numbers in its folder."""

from __future__ import annotations

import itertools
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mec_gym import agents
from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym._scenario.toml_file import read_settings
from mec_gym._spec.spec import Spec, parse_value
from mec_gym.agents._loading.saved import OWN_LEARNER
from mec_gym.eval._compare import run_points
from mec_gym.eval._plan.methods import Method
from mec_gym.eval._plan.plan import EpisodeRow
from mec_gym.eval._plan.points import at_point, points_of
from mec_gym.eval._plan.training_part import FIRST_VALIDATION_SEED
from mec_gym.eval._plan.training_runs import saved_run
from mec_gym.eval._results.results import Results
from mec_gym.eval._run import Folder, RunOptions
from mec_gym.eval._store.csv import differences
from mec_gym.eval._store.manifest import read_manifest
from mec_gym.eval._store.rerun_files import RERUN_FILES
from mec_gym.parts._recorded_demand import RecordedDemand, as_recorded

# Classes only: `load_frozen`, a function, reads a pickle.
_OUR_CLASS = r"mec_gym\.(constraints|parts|state_variables|terms|wrappers):[A-Z]\w*"


@dataclass(frozen=True)
class Rerun:
    """What `rerun` found. It is true if the numbers agree."""

    problems: list[str]
    """A sentence on each episode or row that differs."""
    results: Results
    """The episodes, as they were played now."""

    def __bool__(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        if self.problems:
            return "\n".join([*self.problems, "The numbers do not agree."])
        return f"Playing {len(self.results.records)} episodes again gives the numbers of episodes.csv and summary.csv."


def rerun(
    folder: Folder,
    *,
    trust: bool = False,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Rerun:
    """Play the episodes of a folder of `compare` or `sweep` again, reusing none, and leave the folder as it is.

    Every number but the decision time must agree to nine digits.

    Args:
        folder: What `compare` or `sweep` wrote.
        trust: Run the folder's own code: its agents, learners, wrappers, parts and Stable-Baselines3's pickles.
        settings: Where data is now, as in `{"trace": path}`. If a sweep varied it, the folder that has those files.
        jobs: Worker processes; by default one for each core.
        progress: Show a progress bar.

    Raises:
        InputError: The folder is of another kind, needs `trust`, or names a file that is not there.
    """
    folder = Path(folder).expanduser().resolve()
    manifest, rows = read_manifest(folder)
    if not (scenario_file := folder / "scenario.toml").exists() or "case" in manifest["vary"]:
        raise InputError(
            f"{folder} is not from compare or sweep, or lacks its scenario.toml. Check a suite's with mec-eval verify"
        )
    recipe = manifest.get("rerun") or _recipe_of_old(manifest, rows)
    written = read_settings(scenario_file) | recipe["settings"]
    vary = {key: [parse_value(x) if isinstance(x, str) else x for x in xs] for key, xs in recipe["vary"].items()}
    own_code = list(_own_code([written, vary]))
    given = settings or {}
    written = {key: _located(key, written.get(key), given.get(key)) for key in {**written, **given} if key not in vary}
    vary = {key: [_located(key, value, given.get(key), varied=True) for value in vary[key]] for key in vary}
    with _among_its_files(folder, recipe["home"], trust):
        methods = _methods(recipe, rows, own_code)
        if own_code and not trust:
            named = ", ".join(dict.fromkeys(own_code))
            raise InputError(f"{folder} would run code of its own: {named}. If you trust it, give --trust")
        scenario, seeds, points = Scenario(**written), list(dict.fromkeys(row.seed for row in rows)), []
        for point, values in zip(points_of(scenario, vary), itertools.product(*manifest["vary"].values()), strict=True):
            shown = dict(zip(vary, values, strict=True))
            present = {(row.label, row.agent) for row in rows if row.vary == shown}
            own = [method for method in methods if (method.label, method.name) in present]
            points.append(replace(point, vary=shown, seeds=seeds, methods=own))
        how = {"bound": any(row.bound for row in rows), "rank_by": manifest.get("rank_by", "objective")}
        options = RunOptions(jobs=jobs, progress=progress, fresh=True, **how, **recipe["options"])
        results = run_points(scenario, points, methods, options)
    results.notes += [
        f"The folder was written with {name} {version}, and this is {results.versions.get(name)}."
        for name, version in manifest["versions"].items()
        if version != results.versions.get(name)
    ]
    return Rerun(_problems(folder, results, is_old="rerun" not in manifest), results)


def _recipe_of_old(manifest: Mapping[str, Any], rows: list[EpisodeRow]) -> dict[str, Any]:
    """Release 0.1.0 kept no files, so its agents are looked for from the current folder, as they were typed."""
    specs = {(row.label, row.agent): Spec.parse(row.agent) for row in rows}
    listed = [[*names, os.path.expanduser(spec.target), spec.params] for names, spec in specs.items()]
    ends = (re.search(rf"--training-{end}[ =]('.*?'|\S+)", manifest["command"]) for end in ("from", "until"))
    options = {"validation": rows[0].seed >= FIRST_VALIDATION_SEED, "training": [x and x[1].strip("'") for x in ends]}
    return {"home": ".", "agents": listed, "settings": {}, "vary": manifest["vary"], "options": options}


def _located(key: str, written: Any, now: Any, *, varied: bool = False) -> Any:
    """Return a setting with its data where that is `now`. A path becomes absolute, as episodes are played elsewhere."""
    written, now = (as_recorded(each) if key == "demand" else each for each in (written, now))
    value, now = (each.source if isinstance(each, RecordedDemand) else each for each in (written, now))
    if now is not None:
        value = value and Path(now, Path(str(value)).name) if varied else now
    if isinstance(value, Path) or (isinstance(value, str) and key in Scenario.FILE_SETTINGS + Scenario.TABLE_SETTINGS):
        value = Path(os.path.abspath(os.path.expanduser(value)))
        if not os.path.exists(value):
            raise InputError(f"there is no {key} at {value}. Say where it is now with --set {key}=PATH")
    return replace(written, source=value) if isinstance(written, RecordedDemand) else value  # its column and scale stay


@contextmanager
def _among_its_files(folder: Path, home: str, trust: bool) -> Iterator[None]:
    """Work in a copy of the folder's files, which may then be written to. Untrusted code is not even copied."""
    if not (folder / RERUN_FILES).is_dir():
        yield
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        code = None if trust else shutil.ignore_patterns("*.py", "*.pyc", "*.pyd", "*.so")
        copy = shutil.copytree(folder / RERUN_FILES, Path(scratch, RERUN_FILES), ignore=code)
        if not (place := (copy / home).resolve()).is_relative_to(copy.resolve()):
            raise InputError(f"{folder / 'run.json'} is damaged: its home lies outside {RERUN_FILES}")
        place.mkdir(parents=True, exist_ok=True)
        path = list(sys.path)
        sys.path.insert(0, str(place))  # for module:Class
        try:
            with chdir(place):
                yield
        finally:
            sys.path[:] = path


def _methods(recipe: Mapping[str, Any], rows: list[EpisodeRow], own_code: list[str]) -> list[Method]:
    """Return the methods of the rows, and add to `own_code` those that would run some."""
    specs, methods = {(label, name): spec for label, name, *spec in recipe["agents"]}, []
    for label, name in dict.fromkeys((row.label, row.agent) for row in rows if row.key != row.bound):
        if (label, name) not in specs:
            raise InputError(f"{name} was given as a Python object, so only the program that made it can play it again")
        source, params = specs[label, name]
        own_code += _own_code(params)
        if source not in agents.names() and not ((saved := saved_run(source)) and saved.agent != OWN_LEARNER):
            own_code.append(name)
            params = {**params, "trust": True} if saved else params
        methods.append(Method(label, name, source, params))
    return methods


def _own_code(value: Any) -> Iterator[str]:
    """Yield whatever a setting or a parameter would import, other than this package's parts, terms and wrappers."""
    if isinstance(value, str) and re.search(r":\s*[^\W\d]", value):
        value = Spec.parse(value)
    if isinstance(value, Spec):
        if ":" in value.target and not re.fullmatch(_OUR_CLASS, value.target):
            yield os.path.basename(value.target)
        value = value.params
    for item in value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ():
        yield from _own_code(item)


def _problems(folder: Path, results: Results, is_old: bool) -> list[str]:
    """Compare the episodes and, if they agree, the summary. That of release 0.1.0 had other statistics."""
    vary = [f"vary.{key}" for key in results.vary]
    timed = ["decision_ms", "rank"] if results.rank_by == "decision_ms" else ["decision_ms"]

    def named(row: Mapping[str, Any]) -> str:
        episode = f"{row['agent']}, seed {row['seed']}" if "seed" in row else row["label"]
        return f"{episode}{at_point({key: row.get(f'vary.{key}') for key in results.vary})}"

    episodes, summary = (table.drop(columns=timed, errors="ignore") for table in (results.episodes, results.summary))
    keys = ["label", "agent", "seed", *vary]
    problems = list(differences(folder / "episodes.csv", episodes, keys, named, whole=not is_old))
    if not (problems or is_old):
        problems += differences(folder / "summary.csv", summary, ["label", *vary], named)
    return problems or ([] if results.records else ["No episode finished."])
