"""`mec-train`. A command is a typed function in a file of its own, which imports what is heavy only when it runs."""

from collections.abc import Sequence

from mec_gym.eval._cli.options import new_app, run_app
from mec_gym.train._learners.lookahead_command import lookahead
from mec_gym.train._learners.ppo_command import ppo

app = new_app("Train an agent. The run's folder is then an agent for mec-eval.")
app.command("ppo")(ppo)
app.command("lookahead")(lookahead)


def main(argv: Sequence[str] | None = None) -> int:
    """Run `mec-train` and return its exit status."""
    return run_app(app, argv, name="mec-train")
