"""What `mec-eval` and `mec-train` share: options, and how a command runs and ends."""

from __future__ import annotations

import gc
import glob
import io
import os
import re
import sys
import traceback
from collections.abc import Iterable, Sequence
from contextlib import closing, redirect_stderr, redirect_stdout, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from mec_gym._errors import InputError
from mec_gym._platforms import shell_line
from mec_gym._spec.local_modules import NOT_RESEARCH, is_installed
from mec_gym._spec.spec import Spec, parse_value

if TYPE_CHECKING:
    from mec_gym import Scenario

_GC_THRESHOLD = 20_000  # at Python's default, imports and compilation spend much of their time collecting garbage
_HELP = ["-h", "--help"]
_SOURCES = ("--scenario", "--trace")

_of_scenario = partial(Option, rich_help_panel="Scenario")
ScenarioOption = Annotated[str, _of_scenario("--scenario", metavar="NAME|FILE", help="A named scenario or TOML file.")]
TraceOption = Annotated[Path | None, _of_scenario("--trace", metavar="PATH", help="A trace of recorded movement.")]
SetOption = Annotated[
    list[str] | None, _of_scenario("--set", metavar="KEY=VALUE", help="A setting, such as grid=9x7. Repeatable.")
]
WrapperOption = Annotated[
    list[str] | None, _of_scenario("--wrapper", metavar="file.py:Class", help="A wrapper, innermost first. Repeatable.")
]
_AGENT = "An agent: NAME, NAME:key=value,..., file.py:Class, module:Class, a training run or an SB3 model. Repeatable."
AgentOption = Annotated[list[str] | None, Option("--agent", metavar="SPEC", help=_AGENT)]
_AGENT_WRAPPER = "A wrapper for the agents alone, outside the scenario's, such as mec_gym.wrappers:EstimatedCapacity."
AgentWrapperOption = Annotated[list[str] | None, Option("--agent-wrapper", metavar="SPEC", help=_AGENT_WRAPPER)]
_GROUP = "A training run of the method LABEL, or a pattern of several, such as 'ppo=runs/ppo-*'. Repeatable."
GroupOption = Annotated[list[str] | None, Option("--group", metavar="LABEL=SPEC", help=_GROUP)]
SeedsOption = Annotated[int, Option(metavar="N", help="Run the episodes of seeds 0 to N-1.")]
JobsOption = Annotated[int | None, Option(metavar="N", help="Use N worker processes; by default one for each core.")]
OutOption = Annotated[Path | None, Option(metavar="DIR", help="The folder to write in; by default one in runs/.")]
SchedulerOption = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")]
FreshOption = Annotated[bool, Option("--fresh", help="Delete the run's stored episodes, and compute them again.")]
TimeoutOption = Annotated[
    float | None, Option(metavar="SECONDS", help="Fail an episode that takes longer than this, without compilation.")
]
TaskOption = Annotated[
    list[str] | None, Option("--task", metavar="NAME", help="Run only this task of the suite. Repeatable.")
]
DataOption = Annotated[Path | None, Option(metavar="PATH", help="The folder or archive of the San Francisco traces.")]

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
    from mec_gym import Scenario

    value = parse_value(text)
    return text.strip() if key in (*Scenario.FILE_SETTINGS, "demand") and isinstance(value, int | float) else value


def settings_from(texts: Iterable[str] | None) -> dict[str, Any]:
    """Read the values of `--set`."""
    return {key: parse_setting(key, text) for key, text in split_assignments("--set", texts).items()}


def scenario_from_options(
    scenario: str, trace: Path | None, settings: Iterable[str] | None, wrappers: Iterable[str] | None
) -> Scenario:
    """Build the scenario that `--scenario`, `--trace`, `--set` and `--wrapper` describe."""
    from mec_gym import Scenario

    changes = settings_from(settings)
    if trace is not None:
        if "trace" in changes:
            raise InputError("the trace is given by both --trace and --set")
        changes["trace"] = trace
    loaded = Scenario.load(scenario, **changes)
    return loaded.replace(wrappers=(*loaded.wrappers, *wrappers)) if wrappers else loaded


def labelled_agents(agents: list[str] | None, groups: list[str] | None) -> dict[str, list[str]] | None:
    """Read `--agent` and `--group` as the runs of each label."""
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


def new_app(description: str) -> typer.Typer:
    """Return an empty program, for `run_app`."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, context_settings={"help_option_names": _HELP})
    app.callback(help=description)(lambda: None)  # without a callback, a lone command would lose its name
    return app


def run_app(app: typer.Typer, argv: Sequence[str] | None = None, *, name: str = "mec-eval") -> int:
    """Run a program and return its exit status: 2 for bad input, 130 for Ctrl-C. Other exceptions pass through."""
    out, log = _Output(sys.stdout), _Output(sys.stderr)
    with closing(log), closing(out), redirect_stdout(out), redirect_stderr(log):
        status = _run(app, argv, name)
        out.flush()
        if out.error is None or isinstance(out.error, BrokenPipeError):  # as after `| head`
            return status
        say(f"error: the command ran to its end, but its output could not be printed: {out.error.strerror}")
        return status or 2


class _Output:
    """A stream that never ends a run: not on a full disk, a closed pipe, or a character that its encoding lacks."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream or io.StringIO()
        self.error: OSError | None = None

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except UnicodeEncodeError:
            self.write(text.encode(self._stream.encoding, errors="replace").decode(self._stream.encoding))
        except OSError as error:
            self.error = error
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self.error = error

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def close(self) -> None:
        if self.error is not None:  # or Python would try again at exit, and end with status 120
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


def _run(app: typer.Typer, argv: Sequence[str] | None, name: str) -> int:
    arguments = sys.argv[1:] if argv is None else [str(argument) for argument in argv]
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # so that module:Class finds a package in the current folder
    token, thresholds = _command.set(shell_line([name, *arguments])), gc.get_threshold()
    gc.set_threshold(_GC_THRESHOLD)
    try:
        _checked_program(app, arguments)(args=arguments, prog_name=name)
    except SystemExit as end:
        if not isinstance(end.code, int | None):
            raise
        return end.code or 0
    except InputError as error:
        say(f"error: {error}{_own_line(error)}")
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        _command.reset(token)
        gc.set_threshold(*thresholds)
    return 0


def _own_line(error: BaseException) -> str:
    """Name the last line of a researcher's own code that an error passed through, if there is one."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in NOT_RESEARCH and not is_installed(Path(frame.f_code.co_filename)):
            return f" ({frame.f_code.co_filename}, line {line}, in {frame.f_code.co_name})"
    return ""


def _checked_program(app: typer.Typer, arguments: Sequence[str]) -> Any:
    """Refuse a second value for an option that names one file or folder: the parser would keep only the last."""
    program: Any = typer.main.get_command(app)
    given = [argument.partition("=")[0] for argument in arguments]
    command = getattr(program, "commands", {}).get(given[0], program) if given else program
    for option in command.get_params(typer.Context(command, help_option_names=_HELP)):
        name = option.opts[0]
        if getattr(option, "is_flag", False):
            option.metavar = ""  # or the help shows <bool>
        if not option.multiple and given.count(name) > 1 and re.search("FILE|PATH|DIR", option.metavar or ""):
            hint = ". To run on several traces or settings, use mec-eval sweep, as in sweep --vary trace=a,b"
            raise InputError(f"{name} is given more than once, but takes one value{hint if name in _SOURCES else ''}")
    return program


def command_line() -> str:
    """Return the command being run, quoted for a shell; empty when called from Python."""
    return _command.get()


def say(text: str) -> None:
    """Print a message on standard error, as plain text."""
    print(text, file=sys.stderr, flush=True)
