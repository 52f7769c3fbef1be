"""Evaluation latency against samples, across the training runs of a method."""

from __future__ import annotations

import json
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from mec_gym._errors import InputError, WarningNote, warn_of
from mec_gym._platforms import readable
from mec_gym._setting_types import Whole
from mec_gym._storage import file_errors
from mec_gym.agents._loading.saved import load
from mec_gym.eval._episode.episode import is_within_budget
from mec_gym.eval._plan.methods import TO_BEAT, methods_of
from mec_gym.eval._plan.training_runs import caveats_of
from mec_gym.eval._report.chart import Chart
from mec_gym.eval._report.looks import looks_of
from mec_gym.eval._report.page import export_chart
from mec_gym.eval._results.intervals import half_width
from mec_gym.train._checkpoints import Points, untrained_points

Folder = str | os.PathLike[str]
NAME = "learning-curves"


@dataclass(frozen=True)
class _Run:
    folder: Path
    agent: str
    identity: dict[str, Any]  # the scenario's digest, the seed and the options
    evaluations: dict[int, tuple[int, Points]]  # by round: the samples so far, and the figures


def learning_curves(
    runs: Folder | Iterable[Folder] | Mapping[str, Iterable[Folder]], *, out: Folder | None = None
) -> pd.DataFrame:
    """Gather the evaluations that `mec-train` made while it trained.

    Args:
        runs: Folders of `mec-train`, all on one scenario. Those that differ only in their seed are one method.
            A mapping gives the methods and their labels itself.
        out: A folder for `learning-curves.csv`, `.pdf` and `.png`.

    Returns:
        A row for each method and each evaluation that all its runs have, from the untrained policy on: `label`,
        `samples`, `runs`, the mean `latency` and `latency_ci`, half of its 95% interval across the runs; `cost`;
        `runs_within_limits`; and `reference_latency`, that of `best-response:V=auto` on the same episode.
    """
    table, notes = curves_of(runs, (), out) if isinstance(runs, Mapping) else curves_of({}, runs, out)
    warn_of(notes, UserWarning)
    return table


def curves_of(
    groups: Mapping[str, Iterable[Folder]], ungrouped: Folder | Iterable[Folder], out: Folder | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of `learning_curves`, and a warning for each method whose runs are not what they seem."""
    methods = {str(label): _read_all(folders) for label, folders in groups.items()}
    for label, group in _by_method(_read_all(ungrouped) if ungrouped or not groups else []).items():
        methods[f"{label} ({group[0].folder})" if label in methods else label] = group
    notes: list[str] = [
        WarningNote(f"{label}: {'; '.join(caveats)}.")
        for label, group in methods.items()
        if (caveats := caveats_of(methods_of({label: [run.folder for run in group]}), []))
    ]
    first, *others = (run for group in methods.values() for run in group)
    for run in others:
        if run.identity.get("scenario") != first.identity.get("scenario"):
            raise InputError(f"{first.folder} and {run.folder} were trained on different scenarios; draw them apart")
    table = pd.DataFrame([row for label, group in methods.items() for row in _rows(readable(label), group)])
    if out is not None:
        with file_errors("write", folder := Path(out).expanduser()):
            export_chart(Chart(NAME, "Learning curves", "", table, partial(_draw, table), png=True), folder)
    return table, notes


def _read_all(folders: Folder | Iterable[Folder]) -> list[_Run]:
    listed = [folders] if isinstance(folders, str | os.PathLike) else folders
    if not (paths := {Path(folder).expanduser().resolve(): Path(folder).expanduser() for folder in listed}):
        raise InputError("there is no training run to draw")
    return [_read(path) for path in paths.values()]


def _read(folder: Path) -> _Run:
    saved = load(folder, name="checkpoint")
    rounds = saved.setting("history", list[tuple[Whole, float, Points]])
    history = enumerate([(0, 0.0, untrained_points(saved)), *rounds])
    evaluations = {index: (samples, points) for index, (samples, _, points) in history if TO_BEAT in points}
    if not evaluations:
        raise InputError(f"{folder} has no evaluation: train with --evaluations above 0, or further")
    return _Run(folder, saved.agent, saved.setting("run", dict[str, Any]), evaluations)


def _by_method(runs: Sequence[_Run]) -> dict[str, list[_Run]]:
    """A method's label is its learner's name, with its first folder if two methods have one learner."""
    groups: defaultdict[str, list[_Run]] = defaultdict(list)
    for run in runs:
        groups[json.dumps([run.agent, {**run.identity, "seed": None}], sort_keys=True)].append(run)
    uses = Counter(group[0].agent for group in groups.values())
    return {run.agent + f" ({run.folder})" * (uses[run.agent] > 1): [run, *rest] for run, *rest in groups.values()}


def _rows(label: str, runs: Sequence[_Run]) -> Iterable[dict[str, Any]]:
    if not (rounds := sorted(set.intersection(*(set(run.evaluations) for run in runs)))):
        raise InputError(f"the runs of {label} were never evaluated after the same round")
    for index in rounds:
        samples, points = zip(*(run.evaluations[index] for run in runs), strict=True)
        agents = [own["agent"] for own in points]
        latencies = [figures["eval/latency"] for figures in agents]
        yield {
            "label": label,
            "samples": round(fmean(samples)),
            "runs": len(runs),
            "latency": fmean(latencies),
            "latency_ci": half_width(latencies),
            "cost": fmean(figures["eval/cost"] for figures in agents),
            "runs_within_limits": sum(map(_is_within_limits, agents)),
            "reference_latency": fmean(own[TO_BEAT]["eval/latency"] for own in points),
        }


def _is_within_limits(figures: Mapping[str, float]) -> bool:
    if "eval/within_limits" in figures:
        return figures["eval/within_limits"] == 1
    return is_within_budget(figures["eval/cost"], figures["eval/budget"])  # a run of the first release


def _draw(table: pd.DataFrame, panels: Sequence[Axes]) -> None:
    [axes], looks = panels, looks_of([*table["label"], TO_BEAT])
    for label, rows in table.groupby("label", sort=False):
        latency, half = rows["latency"], rows["latency_ci"]
        axes.plot(rows["samples"], latency, **looks[label].line)
        axes.fill_between(rows["samples"], latency - half, latency + half, color=looks[label].colour, alpha=0.2, lw=0)
    axes.axhline(table["reference_latency"].mean(), color=looks[TO_BEAT].colour, linestyle="--", label=TO_BEAT)
    if len(over := table[table["runs_within_limits"] < table["runs"]]):
        axes.plot(over["samples"], over["latency"], "kx", markersize=7, label="a run is over a limit")
    axes.set(xlabel="training samples", ylabel="evaluation latency (s)")  # a chart turns short ones into milliseconds
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
