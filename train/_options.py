"""The options that every `mec-train` command has, beside those of `mec-eval`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from mec_gym._scenario.settings import Scenario
from mec_gym.eval._cli.options import scenario_from_options

TracesOption = Annotated[
    list[Path] | None,
    typer.Option("--trace", metavar="PATH", help="Recorded movement. Repeatable.", rich_help_panel="Scenario"),
]
SeedOption = Annotated[int, typer.Option("--seed", metavar="N", min=0, help="Fixes the whole run.")]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The run's folder; by default runs/AGENT-SEED. A run in it is resumed."),
]
EvaluationsOption = Annotated[
    int,
    typer.Option("--evaluations", metavar="N", min=0, help="How often to play an episode beside best-response:V=auto."),
]
FreshOption = Annotated[bool, typer.Option("--fresh", help="Start again, in place of the run in the folder.")]


def training_scenarios(
    scenario: str, traces: Iterable[Path] | None, settings: Iterable[str] | None, wrappers: Iterable[str] | None
) -> list[Scenario]:
    """Build a scenario for each `--trace`, or the only one if there is none."""
    each: list[Path | None] = [*(traces or ())]
    return [scenario_from_options(scenario, trace, settings, wrappers) for trace in each or [None]]
