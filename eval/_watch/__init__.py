"""`watch`: a replay of what agents do, as a page, a GIF or a picture."""

import os
from pathlib import Path

from mec_gym._errors import InputError, warn_of
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Count, Positive, Whole, checked
from mec_gym._storage import file_errors, write_file
from mec_gym.eval._plan.methods import Agents, methods_of

_DEFAULT_AGENTS = ("best-response:V=auto", "always-migrate")
_DEFAULT_FRAMES = {".html": 300, ".gif": 40, ".png": 1}
_MOST_AGENTS = 4
_MOST_GIF_FRAMES = 1000  # Pillow holds them all in memory


def watch(
    scenario: Scenario | str | os.PathLike[str] = "paper",
    *,
    agents: Agents | None = None,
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
    path, notes = write_replay(Scenario.load(scenario), agents, out, seed, start, frames, fps)
    warn_of(notes, UserWarning)
    return path


def write_replay(
    scenario: Scenario,
    agents: Agents | None,
    out: str | os.PathLike[str],
    seed: int,
    start: int,
    frames: int | None,
    fps: float,
    command: str = "",
) -> tuple[Path, list[str]]:
    """See `watch`. Return the file and the notes."""
    from mec_gym.eval._watch.replay import animation, record, replay_page, still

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
    methods = methods_of(_DEFAULT_AGENTS if agents is None else agents)
    if len(methods) > _MOST_AGENTS:
        raise InputError(f"at most {_MOST_AGENTS} agents fit side by side, not {len(methods)}")

    network, recordings, notes = record(scenario, methods, seed, range(start, start + frames))
    content: str | bytes
    if kind == ".html":
        content = replay_page(network, recordings, seed=seed, fps=fps, command=command, notes=notes)
    else:
        content = animation(network, recordings, fps) if kind == ".gif" else still(network, recordings)
    with file_errors("write", path):
        write_file(path.resolve(), content)
    return path, notes
