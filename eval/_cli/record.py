"""`mec-eval record`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from mec_gym._errors import InputError, WarningNote
from mec_gym.eval._cli.options import (
    AgentOption,
    ScenarioOption,
    SetOption,
    TraceOption,
    WrapperOption,
    say,
    scenario_from_options,
)
from mec_gym.eval._record import record


def record_command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The data set's folder.")],
    agents: AgentOption = None,
    scenario: ScenarioOption = "paper",
    trace: TraceOption = None,
    settings: SetOption = None,
    wrappers: WrapperOption = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Play N training episodes, from seed 2^31 on.")] = 3,
    per_user: Annotated[bool, typer.Option("--per-user", help="An episode for each user, as in the game.")] = False,
    nearest: Annotated[int | None, typer.Option(metavar="K", help="Per user: stay, or the K nearest nodes.")] = None,
    reward: Annotated[str, typer.Option(metavar="NAME", help="Per user: own, difference or team.")] = "own",
) -> None:
    """Write an agent's episodes as a Minari data set, for offline RL and imitation."""
    if not agents or len(agents) > 1:
        raise InputError("a data set holds one agent's episodes: give --agent once")
    chosen, agent = scenario_from_options(scenario, trace, settings, wrappers), agents[0]
    with warnings.catch_warnings(record=True) as caught:
        written = record(chosen, agent=agent, out=out, seeds=seeds, per_user=per_user, nearest=nearest, reward=reward)
    for warning in caught:
        say(WarningNote(str(warning.message)))
    print(f"The data set is in {out}: {written.total_episodes:,} episodes, {written.total_steps:,} steps.")
