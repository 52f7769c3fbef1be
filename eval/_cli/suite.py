"""The commands `suite` and `verify`."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from mec_gym.eval._cli.commands import (
    FreshOption,
    GroupOption,
    OutOption,
    SchedulerOption,
    TimeoutOption,
    labelled_agents,
    run_and_show,
)
from mec_gym.eval._cli.options import AgentOption, JobsOption, command_line
from mec_gym.eval._run import RunOptions
from mec_gym.eval._suite.run import run_tasks
from mec_gym.eval._suite.verify import verify

TaskOption = Annotated[
    list[str] | None, typer.Option("--task", metavar="NAME", help="Only this task, such as highway-v1. Repeatable.")
]
DataOption = Annotated[
    Path | None, typer.Option("--data", metavar="PATH", help="The San Francisco cab traces, as a folder or an archive.")
]
SecretSeedOption = Annotated[
    int | None,
    typer.Option("--secret-seed", metavar="N", help="Play other episodes, with their own reference and bound."),
]


def suite_command(
    agents: AgentOption = None,
    groups: GroupOption = None,
    tasks: TaskOption = None,
    data: DataOption = None,
    secret_seed: SecretSeedOption = None,
    jobs: JobsOption = None,
    out: OutOption = None,
    scheduler: SchedulerOption = None,
    fresh: FreshOption = False,
    timeout: TimeoutOption = None,
) -> None:
    """Score agents on the benchmark suite. In a spec, {task} is the task's name. With none, show the leaderboard."""
    options = RunOptions(
        jobs=jobs,
        out=out,
        scheduler=scheduler,
        fresh=fresh,
        timeout=timeout,
        progress=True,
        command=command_line(),
        default_name="suite",
    )
    run_and_show(lambda: run_tasks(labelled_agents(agents, groups), tasks, data, secret_seed, options))


def verify_command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that mec-eval suite wrote.")],
    data: DataOption = None,
) -> None:
    """Replay the actions in a suite's folder, and confirm its figures or reject them with exit status 1."""
    if Path.cwd().is_relative_to(
        folder.expanduser().resolve()
    ):  # a library's optional import must not find a file there
        sys.path[:] = [entry for entry in sys.path if entry not in ("", os.getcwd())]
    found = verify(folder, data=data)
    encoding = sys.stdout.encoding or "utf-8"
    print(str(found).encode(encoding, errors="replace").decode(encoding))
    raise typer.Exit(0 if found else 1)
