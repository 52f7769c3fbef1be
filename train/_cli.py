"""`mec-train`. A command imports what is heavy only when it runs."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from mec_gym._errors import InputError
from mec_gym._spec.spec import Spec
from mec_gym.eval._cli.options import new_app, run_app, say
from mec_gym.train._learners.lookahead_command import lookahead
from mec_gym.train._learners.ppo_command import ppo
from mec_gym.train._learners.trainer_command import trainer_command

# By the name of its agent: a built-in `Trainer` that has no flags of its own, and its line in the help.
_TRAINERS: dict[str, tuple[str, str]] = {
    "value-net": ("mec_gym.train._learners.value_net:ValueNetTrainer", "Train `value-net`'s value function."),
    "dqn": ("mec_gym.train._learners.dqn:DQNTrainer", "Train the baseline `dqn`: one Q-network for all users."),
    "mappo": ("mec_gym.train._learners.mappo:MAPPOTrainer", "Train the baseline `mappo`: multi-agent PPO."),
    "recurrent-ppo": (
        "mec_gym.train._learners.recurrent_ppo:RecurrentPPOTrainer",
        "Train the baseline `recurrent-ppo`: an LSTM policy that sees no loads.",
    ),
}


def curves(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Runs that differ only in seed are a method.")],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="For the figure and its CSV file.")] = Path(),
) -> None:
    """Draw evaluation latency against samples, with a 95% interval across runs and the controller as a line."""
    from mec_gym.train._learning_curves import NAME, learning_curves

    print(learning_curves(runs, out=out).to_string(index=False, float_format="{:.4g}".format))
    say(f"Wrote {out / NAME}.csv, .pdf and .png")


def main(argv: Sequence[str] | None = None) -> int:
    """Run `mec-train` and return its exit status."""
    app = new_app(
        "Train an agent. The run's folder is then an agent for mec-eval.\n\n"
        "In place of a command, file.py:Class:key=value,... runs a mec_gym.train.Trainer of your own."
    )
    app.command("ppo")(ppo)
    app.command("lookahead")(lookahead)
    for name, (target, summary) in _TRAINERS.items():
        app.command(name, help=summary)(trainer_command(Spec(target), name))
    app.command("curves")(curves)
    first = str(next(iter(sys.argv[1:] if argv is None else argv), ""))
    if not first.startswith("-") and (":" in first or first.endswith(".py")):
        try:
            spec = Spec.parse(first)
        except InputError as error:
            say(f"error: {error}")
            return 2
        built_in = spec.target if spec.target in _TRAINERS else None
        app.command(first)(trainer_command(Spec(_TRAINERS[built_in][0], spec.params) if built_in else spec, built_in))
    return run_app(app, argv, name="mec-train")
