"""`mec-eval`. A command is a typed function, which imports what it needs when it runs, so that `--help` is quick."""

from __future__ import annotations

import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import MethodType
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from mec_gym._errors import InputError, WarningNote
from mec_gym._spec.spec import split_commas
from mec_gym.eval._cli.inspect import inspect_file
from mec_gym.eval._cli.options import (
    AgentOption,
    AgentWrapperOption,
    DataOption,
    FreshOption,
    GroupOption,
    JobsOption,
    OutOption,
    ScenarioOption,
    SchedulerOption,
    SeedsOption,
    SetOption,
    TaskOption,
    TimeoutOption,
    TraceOption,
    WrapperOption,
    command_line,
    labelled_agents,
    new_app,
    parse_setting,
    run_app,
    say,
    scenario_from_options,
    settings_from,
    split_assignments,
)

if TYPE_CHECKING:
    from mec_gym.eval._run import RunOptions


def sweep(
    vary: Annotated[
        list[str],
        Option(metavar="KEY=A,B,C", help="The values of a setting, or of an agent's parameter agent.KEY. Repeatable."),
    ],
    scenario: ScenarioOption = "paper",
    trace: TraceOption = None,
    settings: SetOption = None,
    wrappers: WrapperOption = None,
    agents: AgentOption = None,
    groups: GroupOption = None,
    agent_wrappers: AgentWrapperOption = None,
    seeds: SeedsOption = 3,
    bound: Annotated[bool, Option("--bound", help="Also compute the lower bound, and each agent's gap to it.")] = False,
    jobs: JobsOption = None,
    out: OutOption = None,
    scheduler: SchedulerOption = None,
    fresh: FreshOption = False,
    timeout: TimeoutOption = None,
    rank_by: Annotated[
        str, Option(metavar="COLUMN", help="Rank by this column, lowest first, such as latency_p99 or usage.NAME.")
    ] = "objective",
    validation: Annotated[bool, Option("--validation", help="Run validation episodes, for tuning.")] = False,
    training_from: Annotated[
        str | None, Option(metavar="TIME", help="The start of the part of a trace that V=auto and --validation use.")
    ] = None,
    training_until: Annotated[
        str | None,
        Option(metavar="TIME", help="The end of that part; by default the setting episodes_from."),
    ] = None,
    reference: Annotated[
        str | None, Option(metavar="LABEL", help="Pair the others with this row; by default best-response:V=auto.")
    ] = None,
) -> None:
    """Compare agents at every combination of some settings and parameters."""
    from mec_gym.eval._compare import run_sweep

    chosen = scenario_from_options(scenario, trace, settings, wrappers)
    values = {}
    for key, text in split_assignments("--vary", vary).items():
        if key in split_assignments("--set", settings) or {"trace": trace, "wrappers": wrappers}.get(key):
            raise InputError(f"{key!r} is both set and varied")
        if not all(map(str.strip, pieces := split_commas(text))):
            raise InputError(f"--vary {key}={text} has an empty value")
        values[key] = [parse_setting(key, piece) for piece in pieces]
    more: dict[str, Any] = {"seeds": seeds, "bound": bound, "rank_by": rank_by, "validation": validation}
    more["reference"] = reference
    more |= {"training": (training_from, training_until), "agent_wrappers": agent_wrappers or ()}
    options = _options("sweep" if vary else "compare", jobs, out, scheduler, fresh, timeout, **more)
    _finish(lambda: run_sweep(chosen, values, labelled_agents(agents, groups), options))


def suite(
    agents: AgentOption = None,
    groups: GroupOption = None,
    agent_wrappers: AgentWrapperOption = None,
    version: Annotated[
        str | None, Option("--suite", metavar="VERSION", help="v2, or by default v1. Their scores do not compare.")
    ] = None,
    tasks: TaskOption = None,
    data: DataOption = None,
    validation: Annotated[bool, Option("--validation", help="Play the validation episodes, for tuning.")] = False,
    secret_seed: Annotated[
        int | None, Option(metavar="N", help="Play other episodes, and compute their references and bounds.")
    ] = None,
    jobs: JobsOption = None,
    out: OutOption = None,
    scheduler: SchedulerOption = None,
    fresh: FreshOption = False,
    timeout: TimeoutOption = None,
) -> None:
    """Score agents on the benchmark suite. In a spec, {task} is the task's name. With none, show the leaderboard."""
    from mec_gym.eval._suite.run import run_tasks
    from mec_gym.eval._suite.tasks import Suite

    if version is None:
        say("This is suite v1. For new work, use the tasks that reward learning: --suite v2.")
    played = Suite("v1" if version is None else version, secret_seed, validation)
    options = _options("suite", jobs, out, scheduler, fresh, timeout, agent_wrappers=agent_wrappers or ())
    _finish(lambda: run_tasks(played, labelled_agents(agents, groups), tasks, data, options))


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that mec-eval suite wrote.")],
    data: DataOption = None,
) -> None:
    """Replay the actions in a suite's folder, and confirm its figures or reject them with exit status 1."""
    _import_nothing_from(folder)
    from mec_gym.eval._suite.verify import verify

    _show(found := verify(folder, data=data))
    raise typer.Exit(0 if found else 1)


def rerun(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that mec-eval compare or sweep wrote.")],
    trust: Annotated[bool, Option("--trust", help="Run the folder's own code.")] = False,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Where data is now, as in trace=PATH. Repeatable.")
    ] = None,
    jobs: JobsOption = None,
) -> None:
    """Play a folder's episodes again, and exit with status 1 unless its numbers agree."""
    if not trust:
        _import_nothing_from(folder)
    from mec_gym.eval._rerun import rerun
    from mec_gym.eval._results.console import failure_text

    found = rerun(folder, trust=trust, settings=settings_from(settings), jobs=jobs, progress=True)
    for text in filter(None, [*found.results.notes, failure_text(found.results.failures)]):
        say(text)
    _show(f"{found.results}\n\n{found}")
    raise typer.Exit(0 if found else 1)


def _import_nothing_from(folder: Path) -> None:
    """A library's optional import must not find a file in somebody else's folder."""
    if Path.cwd().is_relative_to(folder.expanduser().resolve()):
        sys.path[:] = [entry for entry in sys.path if entry not in ("", os.getcwd())]


def paper(
    scenario: ScenarioOption = "paper",
    trace: TraceOption = None,
    settings: SetOption = None,
    wrappers: WrapperOption = None,
    agents: AgentOption = None,
    groups: GroupOption = None,
    quick: Annotated[bool, Option("--quick", help="Use fewer seeds and points, and no learned agent.")] = False,
    seeds: Annotated[int | None, Option(metavar="N", help="Run seeds 0 to N-1; by default 5, or 3 if quick.")] = None,
    jobs: JobsOption = None,
    out: OutOption = None,
    scheduler: SchedulerOption = None,
    fresh: FreshOption = False,
    timeout: TimeoutOption = None,
) -> None:
    """Redo the paper's figures, with any agents of your own, and say which of its claims hold."""
    from mec_gym.eval._paper.run import run_paper

    chosen = scenario_from_options(scenario, trace, settings, wrappers)
    options = _options("paper", jobs, out, scheduler, fresh, timeout)
    _finish(lambda: run_paper(chosen, labelled_agents(agents, groups), quick, seeds, options))


def watch(
    scenario: ScenarioOption = "paper",
    trace: TraceOption = None,
    settings: SetOption = None,
    wrappers: WrapperOption = None,
    agents: AgentOption = None,
    out: Annotated[Path, Option(metavar="FILE", help="The .html, .gif or .png file to write.")] = Path("replay.html"),
    seed: Annotated[int, Option(metavar="N", help="The seed of the episode.")] = 0,
    start: Annotated[int, Option(metavar="SLOT", help="The first slot shown.")] = 0,
    frames: Annotated[int | None, Option(metavar="N", help="Show N slots; by default 300, or 40 in a GIF.")] = None,
    fps: Annotated[float, Option(metavar="N", help="Show N slots a second, from 0.1 to 50.")] = 3.0,
) -> None:
    """Write a replay of up to four agents, side by side, on the same episode."""
    from mec_gym.eval._watch import write_replay

    chosen = scenario_from_options(scenario, trace, settings, wrappers)
    path, notes = write_replay(chosen, agents or None, out, seed, start, frames, fps, command_line())
    for note in notes:
        say(note)
    _show(f"The replay is in {path}.")


def record(
    out: Annotated[Path, Option(metavar="DIR", help="The data set's folder.")],
    agents: AgentOption = None,
    scenario: ScenarioOption = "paper",
    trace: TraceOption = None,
    settings: SetOption = None,
    wrappers: WrapperOption = None,
    seeds: Annotated[int, Option(metavar="N", help="Play N training episodes, from seed 2^31 on.")] = 3,
    per_user: Annotated[bool, Option("--per-user", help="Write an episode for each user, as in the game.")] = False,
    nearest: Annotated[
        int | None, Option(metavar="K", help="With --per-user, a user stays or picks one of its K nearest nodes.")
    ] = None,
    reward: Annotated[str, Option(metavar="NAME", help="The reward with --per-user: own, difference or team.")] = "own",
) -> None:
    """Write an agent's episodes as a Minari data set, for offline RL and imitation."""
    from mec_gym.eval._record import record

    if not agents or len(agents) > 1:
        raise InputError("a data set holds one agent's episodes: give --agent once")
    chosen, agent = scenario_from_options(scenario, trace, settings, wrappers), agents[0]
    with warnings.catch_warnings(record=True) as caught, ExitStack() as undo:
        # `kill`, which is also how a batch system ends a job, then cleans up as Ctrl-C does.
        undo.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        written = record(chosen, agent=agent, out=out, seeds=seeds, per_user=per_user, nearest=nearest, reward=reward)
    for warning in caught:
        say(WarningNote(str(warning.message)))
    _show(f"The data set is in {out}: {written.total_episodes:,} episodes, {written.total_steps:,} steps.")


def generalise(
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
    from mec_gym.eval._generalisation import run_cases
    from mec_gym.eval._report.run_tables import gains_text

    chosen = scenario_from_options(scenario, None, settings, wrappers)
    options = _options("generalise", jobs, out, scheduler, fresh, timeout, gains_text, seeds=seeds)
    _finish(lambda: run_cases(chosen, labelled_agents(agents, groups), options))


app = new_app("Compare edge service placement agents on the same episodes.")
compare = MethodType(sweep, [])  # unlike a partial, it has the annotations that Typer reads
app.command("compare", help="Run every agent on the same episodes, and rank those within every limit.")(compare)
for _command in (sweep, rerun, suite, verify, paper, watch, record):
    app.command()(_command)
app.command("inspect")(inspect_file)
app.command()(generalise)
app.command("generalize", hidden=True)(generalise)


def main(argv: Sequence[str] | None = None) -> int:
    """Run `mec-eval` and return its exit status."""
    return run_app(app, argv)


def _options(
    name: str,
    jobs: int | None,
    out: Path | None,
    scheduler: str | None,
    fresh: bool,
    timeout: float | None,
    as_text: Callable[[Any], str] = str,
    **more: Any,
) -> RunOptions:
    from mec_gym.eval._run import RunOptions

    more |= {"default_name": name, "command": command_line(), "show": lambda results: _show(as_text(results))}
    return RunOptions(jobs=jobs, out=out, scheduler=scheduler, fresh=fresh, timeout=timeout, progress=True, **more)


def _show(thing: object) -> None:
    print(thing, flush=True)


def _finish(run: Callable[[], Any]) -> None:
    """Carry out a run, which shows its own table. Print its notes and failures, and end with their exit status."""
    from mec_gym.eval._results.console import failure_text

    try:
        results = run()
    except KeyboardInterrupt:
        say("Interrupted. The finished episodes are saved, and the same command does only the rest.")
        raise typer.Exit(130) from None
    for note in results.notes:
        say(note)
    if results.folder is not None:
        reused = getattr(results, "reused", 0)
        stored = f" {reused} of the {len(results.records)} episodes were already stored." if reused else ""
        _show(f"Results are in {results.folder}.{stored}")
    if results.failures:
        say(failure_text(results.failures))
        raise typer.Exit(2 if all(failure.bad_input for failure in results.failures) else 1)
