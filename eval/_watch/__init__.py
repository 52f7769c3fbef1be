"""`watch`: a replay of what agents do, as a page, a GIF or a picture."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Annotated

import typer

from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Count, Positive, Whole, checked
from mec_gym.eval._cli.options import (
    AgentOption,
    ScenarioOption,
    SetOption,
    TraceOption,
    WrapperOption,
    command_line,
    say,
    scenario_from_options,
)
from mec_gym.eval._compare import warned
from mec_gym.eval._plan.entrants import Roster, entrants_of
from mec_gym.eval._report.html import refusing_unwritable, write_file
from mec_gym.eval._results.results import Results

_DEFAULT_AGENTS = ("best-response:V=auto", "always-migrate")
_DEFAULT_FRAMES = {".html": 300, ".gif": 40, ".png": 1}
_MOST_AGENTS = 4
_MOST_GIF_FRAMES = 1000  # Pillow holds them all in memory


def watch(
    scenario: Scenario | str | os.PathLike[str] = "paper",
    *,
    agents: Roster | None = None,
    out: str | os.PathLike[str] = "replay.html",
    seed: int = 0,
    start: int = 0,
    frames: int | None = None,
    fps: float = 3.0,
) -> Path:
    """Play one episode with each agent, and write a replay that shows them side by side. It needs no display.

    Args:
        scenario: A name, a TOML file or a `Scenario`.
        agents: One to four specs or classes, or a mapping from titles to them. By default `best-response:V=auto` and
            `always-migrate`.
        out: The file to write: `.html` for a page with play and a slider, `.gif`, or `.png` for one slot.
        seed: Which episode.
        start: The first slot shown. The earlier ones are played all the same.
        frames: How many slots are shown, as far as the episode goes: by default 300 in a page and 40 in a GIF.
        fps: Slots a second.

    Returns:
        The path of the file.

    Raises:
        InputError: A setting, a spec or an action is wrong, or the file cannot be written.
        EpisodeError: An agent, a wrapper or a part raised.
    """
    path, notes = _write_replay(Scenario.load(scenario), agents, out, seed, start, frames, fps)
    warned(Results([], notes=notes))
    return path


def _write_replay(
    scenario: Scenario,
    agents: Roster | None,
    out: str | os.PathLike[str],
    seed: int,
    start: int,
    frames: int | None,
    fps: float,
) -> tuple[Path, list[str]]:
    from mec_gym.eval._watch.pictures import animation, still
    from mec_gym.eval._watch.recording import record
    from mec_gym.eval._watch.replay import replay_page

    path = Path(out).expanduser()
    kind = path.suffix.lower()
    if kind not in _DEFAULT_FRAMES:
        raise InputError(f"cannot tell what to write in {path}: its name should end in .html, .gif or .png")
    seed, start, fps = checked("seed", seed, Whole), checked("start", start, Whole), checked("fps", fps, Positive)
    frames = _DEFAULT_FRAMES[kind] if frames is None else checked("frames", frames, Count)
    if not 0.1 <= fps <= 50:
        raise InputError(f"'fps' should be from 0.1 to 50, not {fps:g}")
    if frames > (most := {".gif": _MOST_GIF_FRAMES, ".png": 1}.get(kind, frames)):
        raise InputError(f"a {kind} file holds at most {most} of the {frames} frames; an .html file holds any number")
    entrants = entrants_of(_DEFAULT_AGENTS if agents is None else agents)
    if len(entrants) > _MOST_AGENTS:
        raise InputError(f"at most {_MOST_AGENTS} agents fit side by side, not {len(entrants)}")

    network, recordings, notes = record(scenario, entrants, seed, range(start, start + frames))
    content: str | bytes
    if kind == ".html":
        content = replay_page(network, recordings, seed=seed, fps=fps, command=command_line(), notes=notes)
    else:
        content = animation(network, recordings, fps) if kind == ".gif" else still(network, recordings)
    with refusing_unwritable(path):
        write_file(path, content)
    return path, notes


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
    world = scenario_from_options(scenario, trace, settings, wrappers)
    path, notes = _write_replay(world, agents or None, out, seed, start, frames, fps)
    for note in notes:
        say(note)
    print(f"The replay is in {path}.")
