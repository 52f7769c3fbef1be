"""The commands that run agents: `compare`, `sweep`, `generalise`, `paper` and `watch`."""

from __future__ import annotations

import glob
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Protocol, TypeVar

import typer

from mec_gym._errors import InputError
from mec_gym._spec.spec import Spec, split_commas
from mec_gym.eval._cli.options import (
    AgentOption,
    JobsOption,
    ScenarioOption,
    SeedsOption,
    SetOption,
    TraceOption,
    WrapperOption,
    command_line,
    parse_setting,
    say,
    scenario_from_options,
    split_assignments,
)
from mec_gym.eval._compare import run_sweep
from mec_gym.eval._generalisation import run_cases
from mec_gym.eval._results.records import Failure
from mec_gym.eval._results.results import Results
from mec_gym.eval._run import RunOptions
from mec_gym.eval._watch import write_replay

GroupOption = Annotated[
    list[str] | None,
    typer.Option(
        "--group",
        metavar="LABEL=SPEC",
        help="A training run of the method LABEL, or a pattern such as 'ppo=runs/ppo-*'. Repeatable.",
    ),
]
BoundOption = Annotated[bool, typer.Option("--bound", help="Also compute the lower bound, and each agent's gap to it.")]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Where to write; by default a new folder in runs/.")
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
FreshOption = Annotated[bool, typer.Option("--fresh", help="Delete the stored episodes, and compute them again.")]
TimeoutOption = Annotated[
    float | None,
    typer.Option("--timeout", metavar="SECONDS", help="Fail an episode that takes longer, compilation left out."),
]
RankByOption = Annotated[
    str,
    typer.Option("--rank-by", metavar="COLUMN", help="Such as latency_p99, usage.NAME or metrics.NAME; lowest first."),
]
ValidationOption = Annotated[
    bool, typer.Option("--validation", help="Run as many seeds from a range that is kept for tuning.")
]
TrainingFromOption = Annotated[
    str | None,
    typer.Option("--training-from", metavar="TIME", help="Start of the trace's part for V=auto and --validation."),
]
TrainingUntilOption = Annotated[
    str | None, typer.Option("--training-until", metavar="TIME", help="Its end; by default the setting episodes_from.")
]
VaryOption = Annotated[
    list[str],
    typer.Option("--vary", metavar="KEY=A,B,C", help="Values of a setting, or of a parameter agent.KEY. Repeatable."),
]


def compare_command(
    scenario: ScenarioOption = "paper",
    trace: TraceOption = None,
    settings: SetOption = None,
    wrappers: WrapperOption = None,
    agents: AgentOption = None,
    groups: GroupOption = None,
    seeds: SeedsOption = 3,
    bound: BoundOption = False,
    jobs: JobsOption = None,
    out: OutOption = None,
    scheduler: SchedulerOption = None,
    fresh: FreshOption = False,
    timeout: TimeoutOption = None,
    rank_by: RankByOption = "objective",
    validation: ValidationOption = False,
    training_from: TrainingFromOption = None,
    training_until: TrainingUntilOption = None,
) -> None:
    """Run every agent on the same episodes, and rank those within every limit."""
    chosen = scenario_from_options(scenario, trace, settings, wrappers)
    options = RunOptions(
        seeds, bound, jobs, out, None, scheduler, fresh, True, command_line(), "compare", timeout=timeout
    )
    options = replace(options, rank_by=rank_by, validation=validation, training=(training_from, training_until))
    run_and_show(lambda: run_sweep(chosen, {}, labelled_agents(agents, groups), options))


def sweep_command(
    vary: VaryOption,
    scenario: ScenarioOption = "paper",
    trace: TraceOption = None,
    settings: SetOption = None,
    wrappers: WrapperOption = None,
    agents: AgentOption = None,
    groups: GroupOption = None,
    seeds: SeedsOption = 3,
    bound: BoundOption = False,
    jobs: JobsOption = None,
    out: OutOption = None,
    scheduler: SchedulerOption = None,
    fresh: FreshOption = False,
    timeout: TimeoutOption = None,
    rank_by: RankByOption = "objective",
    validation: ValidationOption = False,
    training_from: TrainingFromOption = None,
    training_until: TrainingUntilOption = None,
) -> None:
    """Compare agents at every combination of some settings and parameters."""
    chosen = scenario_from_options(scenario, trace, settings, wrappers)
    values = {}
    for key, text in split_assignments("--vary", vary).items():
        if key in split_assignments("--set", settings) or {"trace": trace, "wrappers": wrappers}.get(key):
            raise InputError(f"{key!r} is both set and varied")
        if not all(map(str.strip, pieces := split_commas(text))):
            raise InputError(f"--vary {key}={text} has an empty value")
        values[key] = [parse_setting(key, piece) for piece in pieces]
    options = RunOptions(
        seeds, bound, jobs, out, None, scheduler, fresh, True, command_line(), "sweep", timeout=timeout
    )
    options = replace(options, rank_by=rank_by, validation=validation, training=(training_from, training_until))
    run_and_show(lambda: run_sweep(chosen, values, labelled_agents(agents, groups), options))


def generalise_command(
    scenario: ScenarioOption = "paper",
    settings: SetOption = None,
    wrappers: WrapperOption = None,
    agents: AgentOption = None,
    groups: GroupOption = None,
    seeds: SeedsOption = 3,
    jobs: JobsOption = None,
    out: OutOption = None,
    scheduler: SchedulerOption = None,
    fresh: FreshOption = False,
    timeout: TimeoutOption = None,
) -> None:
    """Measure the gain over best-response:V=auto on other maps, densities, budgets and scenarios."""
    from mec_gym.eval._report.run_tables import gains_text

    chosen = scenario_from_options(scenario, None, settings, wrappers)
    options = RunOptions(
        seeds, False, jobs, out, None, scheduler, fresh, True, command_line(), "generalise", timeout=timeout
    )
    run_and_show(lambda: run_cases(chosen, labelled_agents(agents, groups), options), gains_text)


def paper_command(
    scenario: ScenarioOption = "paper",
    trace: TraceOption = None,
    settings: SetOption = None,
    wrappers: WrapperOption = None,
    agents: AgentOption = None,
    groups: GroupOption = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer seeds and points, and no learned agent.")] = False,
    seeds: Annotated[int | None, typer.Option(metavar="N", help="Seeds 0 to N-1; by default 5, or 3 if quick.")] = None,
    jobs: JobsOption = None,
    out: OutOption = None,
    scheduler: SchedulerOption = None,
    fresh: FreshOption = False,
    timeout: TimeoutOption = None,
) -> None:
    """Redo the paper's figures, with any agents of your own, and say which of its claims hold."""
    from mec_gym.eval._paper.run import run_paper

    chosen = scenario_from_options(scenario, trace, settings, wrappers)
    options = RunOptions(
        jobs=jobs,
        out=out,
        scheduler=scheduler,
        fresh=fresh,
        progress=True,
        command=command_line(),
        default_name="paper",
        timeout=timeout,
    )
    run_and_show(lambda: run_paper(chosen, labelled_agents(agents, groups), quick, seeds, options))


def watch_command(
    scenario: ScenarioOption = "paper",
    trace: TraceOption = None,
    settings: SetOption = None,
    wrappers: WrapperOption = None,
    agents: AgentOption = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="An .html, .gif or .png file.")] = Path("replay.html"),
    seed: Annotated[int, typer.Option(metavar="N", help="Which episode.")] = 0,
    start: Annotated[int, typer.Option(metavar="SLOT", help="The first slot shown.")] = 0,
    frames: Annotated[int | None, typer.Option(metavar="N", help="Slots shown: 300 in a page, 40 in a GIF.")] = None,
    fps: Annotated[float, typer.Option(metavar="N", help="Slots a second.")] = 3.0,
) -> None:
    """Write a replay of up to four agents, side by side, on the same episode."""
    chosen = scenario_from_options(scenario, trace, settings, wrappers)
    path, notes = write_replay(chosen, agents or None, out, seed, start, frames, fps, command_line())
    for note in notes:
        say(note)
    print(f"The replay is in {path}.")


def labelled_agents(agents: list[str] | None, groups: list[str] | None) -> dict[str, list[str]] | None:
    labelled: dict[str, list[str]] = {}
    for spec in agents or ():
        if not spec.strip():
            raise InputError("--agent is given an empty spec")
        labelled.setdefault(spec, []).append(spec)
    for text in groups or ():
        label, _, spec = text.partition("=")
        if not label.strip() or not spec.strip():
            raise InputError(f"--group expects LABEL=SPEC, not {text!r}")
        if label in (agents or ()):
            raise InputError(f"the group {label!r} has the name of an --agent; give it another label")
        labelled.setdefault(label, []).extend(_matches(spec))
    return labelled or None


def _matches(text: str) -> list[str]:
    target = Spec.parse(text).target
    pattern = os.path.expanduser(target)
    if os.path.exists(pattern) or glob.escape(pattern) == pattern or "{task}" in pattern:
        return [text]
    if not (paths := sorted(glob.glob(pattern))):
        raise InputError(f"--group: nothing matches {target!r}")
    return [path + text.strip().removeprefix(target) for path in paths]


class _Finished(Protocol):
    @property
    def notes(self) -> Sequence[str]: ...
    @property
    def failures(self) -> Sequence[Failure]: ...
    @property
    def folder(self) -> Path | None: ...


_F = TypeVar("_F", bound=_Finished)


def run_and_show(run: Callable[[], _F], as_text: Callable[[_F], str] = str) -> None:
    """Print a run's table, notes and failures, and end with the matching exit status."""
    from mec_gym.eval._results.console import failure_text

    try:
        results = run()
    except KeyboardInterrupt:
        say("Interrupted. The finished episodes are saved, and the same command does only the rest.")
        raise typer.Exit(130) from None
    encoding = sys.stdout.encoding or "utf-8"
    print(as_text(results).encode(encoding, errors="replace").decode(encoding))
    for note in results.notes:
        say(note)
    reused = ""
    if isinstance(results, Results) and results.reused:
        reused = f" {results.reused} of the {len(results.records)} episodes were already stored."
    if results.folder is not None:
        print(f"Results are in {results.folder}.{reused}", flush=True)
    if results.failures:
        say(failure_text(results.failures))
        raise typer.Exit(2 if all(failure.bad_input for failure in results.failures) else 1)
