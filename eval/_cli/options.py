"""What `mec-eval` and `mec-train` share: the options that describe a scenario, and how a command ends."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

import typer

from mec_gym._errors import InputError
from mec_gym._platforms import shell_line
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.spec import parse_value

_PANEL = "Scenario"
_SOURCES = ("--scenario", "--trace")

ScenarioOption = Annotated[
    str,
    typer.Option("--scenario", metavar="NAME|FILE", help="A named scenario or a TOML file.", rich_help_panel=_PANEL),
]
TraceOption = Annotated[
    Path | None, typer.Option("--trace", metavar="PATH", help="Recorded movement.", rich_help_panel=_PANEL)
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting, such as grid=9x7. Repeatable.", rich_help_panel=_PANEL),
]
WrapperOption = Annotated[
    list[str] | None,
    typer.Option(
        "--wrapper", metavar="file.py:Class", help="A wrapper, innermost first. Repeatable.", rich_help_panel=_PANEL
    ),
]
AgentOption = Annotated[
    list[str] | None,
    typer.Option(
        "--agent",
        metavar="SPEC",
        help="NAME, NAME:key=value,..., file.py:Class, module:Class, a training run or an SB3 model. Repeatable.",
    ),
]
SeedsOption = Annotated[int, typer.Option("--seeds", metavar="N", help="Run the episodes of seeds 0 to N-1.")]
JobsOption = Annotated[
    int | None, typer.Option("--jobs", metavar="N", help="Worker processes; by default, one for each core.")
]

_command: ContextVar[str] = ContextVar("command", default="")


def split_assignments(option: str, texts: Iterable[str] | None) -> dict[str, str]:
    """Read the `KEY=VALUE` texts of a repeated option, leaving each value as text."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        key, _, value = (piece.strip() for piece in text.partition("="))
        if not key or not value:
            raise InputError(f"{option} expects KEY=VALUE, not {text!r}")
        if key in pairs:
            raise InputError(f"{option} gives {key!r} twice")
        pairs[key] = value
    return pairs


def parse_setting(key: str, text: str) -> Any:
    """Read a setting's value. A path stays text even where it looks like a number."""
    value = parse_value(text)
    return text.strip() if key in Scenario.FILE_SETTINGS and isinstance(value, int | float) else value


def scenario_from_options(
    scenario: str, trace: Path | None, settings: Iterable[str] | None, wrappers: Iterable[str] | None
) -> Scenario:
    """Build the scenario that `--scenario`, `--trace`, `--set` and `--wrapper` describe."""
    changes = {key: parse_setting(key, text) for key, text in split_assignments("--set", settings).items()}
    if trace is not None:
        if "trace" in changes:
            raise InputError("the trace is given by both --trace and --set")
        changes["trace"] = trace
    loaded = Scenario.load(scenario, **changes)
    return loaded.replace(wrappers=(*loaded.wrappers, *wrappers)) if wrappers else loaded


def new_app(description: str) -> typer.Typer:
    """Return an empty program whose tracebacks are Python's own."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(help=description)(lambda: None)  # without a callback, a lone command would lose its name
    return app


def run_app(app: typer.Typer, argv: Sequence[str] | None = None, *, name: str = "mec-eval") -> int:
    """Run a program and return its exit status: 2 for bad input, 130 for Ctrl-C. Other exceptions pass through."""
    arguments = sys.argv[1:] if argv is None else [str(argument) for argument in argv]
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # so that module:Class finds a package in the current folder
    token = _command.set(shell_line([name, *arguments]))
    try:
        _refuse_repeats(app, arguments)
        app(args=arguments, prog_name=name)
    except SystemExit as end:
        if not isinstance(end.code, int | None):
            raise
        return end.code or 0
    except InputError as error:
        say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        _command.reset(token)
    return 0


def _refuse_repeats(app: typer.Typer, arguments: Sequence[str]) -> None:
    """Refuse a second value for an option that names one file or folder: the parser would keep only the last."""
    given = [argument.partition("=")[0] for argument in arguments]
    command = getattr(typer.main.get_command(app), "commands", {}).get(given[0]) if given else None
    for option in command.params if command else ():
        name = option.opts[0]
        if not option.multiple and given.count(name) > 1 and re.search("FILE|PATH|DIR", option.metavar or ""):
            hint = ". To run on several traces or settings, use mec-eval sweep, as in sweep --vary trace=a,b"
            raise InputError(f"{name} is given more than once, but takes one value{hint * (name in _SOURCES)}")


def command_line() -> str:
    """Return the command being run, quoted for a shell; empty when called from Python."""
    return _command.get()


def say(text: str) -> None:
    """Print a message on standard error, as plain text."""
    print(text, file=sys.stderr, flush=True)
