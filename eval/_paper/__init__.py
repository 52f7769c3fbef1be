"""`paper`: the evaluation of Ouyang, Zhou and Chen (2018), run again, with a verdict on each of its claims."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Annotated

import typer

from mec_gym._scenario.settings import Scenario
from mec_gym.eval._cli.commands import FreshOption, GroupOption, OutOption, SchedulerOption, _roster, run_and_show
from mec_gym.eval._cli.options import (
    AgentOption,
    JobsOption,
    ScenarioOption,
    SetOption,
    TraceOption,
    WrapperOption,
    command_line,
    scenario_from_options,
)
from mec_gym.eval._compare import RunOptions, warned
from mec_gym.eval._paper.outcome import PaperResults
from mec_gym.eval._plan.entrants import Roster
from mec_gym.eval._results.results import Results


def paper(
    scenario: Scenario | str | os.PathLike[str] = "paper",
    *,
    out: str | os.PathLike[str] | None = None,
    agents: Roster | None = None,
    quick: bool = False,
    seeds: int | Iterable[int] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool = False,
) -> PaperResults:
    """Run the paper's evaluation and judge its claims.

    Args:
        scenario: A name, a TOML file or a `Scenario`.
        out: A folder for `report.html`, the figures and the tables. It keeps finished episodes, so a repeated call does
            only what is missing. By default nothing is written.
        agents: Agents to add to the built-in ones, as for `compare`.
        quick: Use fewer seeds and points, no learned agent, and a short episode for the latency-cost figure.
        seeds: A count of 2 or more, or the seeds themselves; by default 5, or 3 if `quick`.
        jobs: Worker processes; by default one for each core. With 1 the episodes run in this process.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        fresh: Compute again what is stored.
        progress: Show a progress bar.

    Raises:
        InputError: A setting, a spec or a file is wrong, or the folder cannot be written.
    """
    from mec_gym.eval._paper.run import run_paper

    options = RunOptions(jobs=jobs, out=out, scheduler=scheduler, fresh=fresh, progress=progress)
    outcome = run_paper(Scenario.load(scenario), agents, quick, seeds, options)
    warned(Results([], outcome.failures, notes=outcome.notes))
    return outcome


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
) -> None:
    """Redo the paper's figures, with any agents of your own, and say which of its claims hold."""
    from mec_gym.eval._paper.run import run_paper

    world = scenario_from_options(scenario, trace, settings, wrappers)
    options = RunOptions(
        jobs=jobs,
        out=out,
        scheduler=scheduler,
        fresh=fresh,
        progress=True,
        command=command_line(),
        default_name="paper",
    )
    run_and_show(lambda: run_paper(world, _roster(agents, groups), quick, seeds, options))
