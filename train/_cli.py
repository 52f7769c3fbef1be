"""`mec-train`. A command imports what is heavy only when it runs."""

import inspect
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from mec_gym._errors import InputError
from mec_gym._spec.spec import Spec, parse_value
from mec_gym.eval._cli import options

# By the name of its agent: a built-in learner's `Trainer` in `_learners`, and its line in the help.
_LEARNERS = {
    "ppo": ("ppo:PPOTrainer", "Train one policy for all users, with Stable-Baselines3's PPO on the per-user view."),
    "lookahead": ("lookahead:LookaheadTrainer", "Give lookahead a head start, by counting how users move."),
    "value-net": ("value_net:ValueNetTrainer", "Train the value function of value-net."),
    "dqn": ("dqn:DQNTrainer", "Train the baseline dqn: one Q-network for all users."),
    "mappo": ("mappo:MAPPOTrainer", "Train the baseline mappo: multi-agent PPO."),
    "recurrent-ppo": ("recurrent_ppo:RecurrentPPOTrainer", "Train the baseline recurrent-ppo: an LSTM without loads."),
}


def _option(name: str, metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, **more)


_TRACE = _option("--trace", "PATH", "A file of recorded movement. Repeat it for several.", rich_help_panel="Scenario")
_SEED = _option("--seed", "N", "The seed that fixes the whole run.", min=0)
_OUT = _option("--out", "DIR", "The run's folder, by default runs/LEARNER-SEED. A run that is in it is resumed.")
_STEPS = _option("--steps", "N", "How many samples to train on. A sample is one user's decision in one slot.", min=0)
_EPISODES = _option("--episodes", "N", "How many episodes to play: by default 6, or as many as a trace holds.", min=0)
_EVALUATIONS = _option("--evaluations", "N", "How many times to evaluate the agent beside best-response:V=auto.", min=0)
_DEVICE = _option("--device", "NAME", "torch's device, for a learner that has a parameter `device`.")
_of_suite = partial(_option, rich_help_panel="Suite")
_SUITE = _of_suite("--suite", "VERSION", "Train on each task of this suite, such as v2, into DIR/TASK/SEED.")
_RUNS = _of_suite("--runs", "N", "How many runs to train on each task, with seeds from --seed on; by default 3.", min=1)
_FRESH = typer.Option("--fresh", help="Start again, and replace the run in the folder.")


def _command(learner: Spec) -> Callable[..., None]:
    """Return the command that trains a learner: a name in `_LEARNERS` or `file.py:Class`, with any parameters."""
    from mec_gym.train._learners.ppo_settings import PPOSettings

    defaults = ", ".join(f"{key}={value}" for key, value in PPOSettings())
    tuning = _option("--ppo", "KEY=VALUE", f"A setting of PPO. Repeat it for several. The defaults are {defaults}.")
    name = learner.target if learner.target in _LEARNERS else None

    def command(
        scenario: options.ScenarioOption = "paper",
        traces: Annotated[list[Path] | None, _TRACE] = None,
        settings: options.SetOption = None,
        wrappers: options.WrapperOption = None,
        agent_wrappers: options.AgentWrapperOption = None,
        seed: Annotated[int, _SEED] = 0,
        out: Annotated[Path | None, _OUT] = None,
        steps: Annotated[int | None, _STEPS] = None,
        episodes: Annotated[int | None, _EPISODES] = None,
        ppo: Annotated[list[str] | None, tuning] = None,
        evaluations: Annotated[int, _EVALUATIONS] = 2 if name == "lookahead" else 4,
        device: Annotated[str, _DEVICE] = "cpu",
        fresh: Annotated[bool, _FRESH] = False,
        suite: Annotated[str | None, _SUITE] = None,
        runs: Annotated[int | None, _RUNS] = None,
        tasks: options.TaskOption = None,
        data: options.DataOption = None,
        jobs: options.JobsOption = None,
    ) -> None:
        """Train a learner. Its parameters follow its name, as in NAME:key=value,key=value."""
        from mec_gym.train._loop import run_training
        from mec_gym.train._suite import train_suite

        flags = {"steps": steps, "episodes": episodes}
        params = {**learner.params, **{key: value for key, value in flags.items() if value is not None}}
        if suite is not None:
            if scenario != "paper" or traces or settings or wrappers:
                raise InputError("--suite fixes the scenarios, so it takes no --scenario, --trace, --set or --wrapper")
            words = [f"--evaluations={evaluations}", f"--device={device}", *["--fresh"] * fresh]
            words += [f"--agent-wrapper={each}" for each in agent_wrappers or ()] + [f"--ppo={x}" for x in ppo or ()]
            how: dict[str, Any] = {"tasks": tasks, "data": data, "seed": seed, "out": out, "jobs": jobs}
            train_suite(str(Spec(learner.target, params)), suite=suite, runs=runs or 3, options=words, **how)
            return
        if runs or tasks or data or jobs:
            raise InputError("--runs, --task, --data and --jobs go with --suite")
        # A run resumes only under the `identity` in its checkpoint, so each learner's has to keep its form.
        identity = {f"parameter {key}": value for key, value in params.items()}
        if name == "ppo":
            params |= {key: parse_value(text) for key, text in options.split_assignments("--ppo", ppo).items()}
            params = {"settings": PPOSettings(**params)}
            identity = params["settings"].model_dump()
        elif name == "lookahead":
            params = identity = {"episodes": None, **params}
        if device != "cpu":  # not a part of the identity, so that a run can go on elsewhere
            params = {**params, "device": _usable(device)}
        spec = Spec(f"mec_gym.train._learners.{_LEARNERS[name][0]}" if name else learner.target, params)
        each: list[Path | None] = [*(traces or ())]
        scenarios = [options.scenario_from_options(scenario, trace, settings, wrappers) for trace in each or [None]]
        run_training(
            spec,
            name,
            identity,
            scenarios,
            agent_wrappers or (),
            seed=seed,
            out=out,
            evaluations=evaluations,
            fresh=fresh,
        )

    unused = {"ppo": {"episodes"}, "lookahead": {"steps", "ppo"}}.get(learner.target, {"episodes", "ppo"})
    used = [option for option in inspect.signature(command).parameters.values() if option.name not in unused]
    command.__signature__ = inspect.Signature(used)  # type: ignore[attr-defined]
    return command


def _usable(device: str) -> str:
    """Stable-Baselines3 would fall back to the CPU without a word."""
    try:
        import torch

        torch.zeros(1, device=device).cpu()
    except Exception as error:  # torch has several types for this
        raise InputError(f"cannot use --device {device}: {str(error).splitlines()[0]}") from None
    return device


def curves(
    runs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="RUN...", help="Folders of mec-train. Runs that differ only in seed are one method."),
    ] = None,
    groups: options.GroupOption = None,
    out: Annotated[Path, _option("--out", "DIR", "The folder for the figure and its CSV file.")] = Path(),
) -> None:
    """Draw evaluation latency against samples, with a 95% interval across runs and the controller as a line."""
    from mec_gym.train._learning_curves import NAME, curves_of

    table, notes = curves_of(options.labelled_agents(None, groups) or {}, runs or (), out)
    print(table.to_string(index=False, float_format="{:.4g}".format))
    options.say("\n".join([*notes, f"Wrote {out / NAME}.csv, .pdf and .png"]))


def app_for(first: str = "") -> typer.Typer:
    """Return the program. A first argument that is a spec becomes one more of its commands."""
    app = options.new_app(
        "Train an agent. The run's folder is then an agent for mec-eval.\n\n"
        "In place of a command, file.py:Class:key=value,... runs a mec_gym.train.Trainer of your own."
    )
    for name, (_, summary) in _LEARNERS.items():  # the list of commands does not wait for pydantic
        app.command(name, help=summary)((lambda: None) if first in ("-h", "--help") else _command(Spec(name)))
    app.command("curves")(curves)
    if not first.startswith("-") and (":" in first or first.endswith(".py")):
        app.command(first)(_command(Spec.parse(first)))
    return app


def main(argv: Sequence[str] | None = None) -> int:
    """Run `mec-train` and return its exit status."""
    try:
        app = app_for(str(next(iter(sys.argv[1:] if argv is None else argv), "")))
    except InputError as error:
        options.say(f"error: {error}")
        return 2
    return options.run_app(app, argv, name="mec-train")
