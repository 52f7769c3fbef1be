"""`mec-eval`. A command is a typed function, which imports what is heavy only when it runs."""

from collections.abc import Sequence

from mec_gym.eval._cli.commands import compare_command, generalise_command, paper_command, sweep_command, watch_command
from mec_gym.eval._cli.inspect import inspect_file
from mec_gym.eval._cli.options import new_app, run_app
from mec_gym.eval._cli.record import record_command
from mec_gym.eval._cli.suite import suite_command, verify_command

app = new_app("Compare edge service placement agents on the same episodes.")
app.command("compare")(compare_command)
app.command("sweep")(sweep_command)
app.command("suite")(suite_command)
app.command("verify")(verify_command)
app.command("paper")(paper_command)
app.command("watch")(watch_command)
app.command("record")(record_command)
app.command("inspect")(inspect_file)
app.command("generalise")(generalise_command)
app.command("generalize", hidden=True)(generalise_command)


def main(argv: Sequence[str] | None = None) -> int:
    """Run `mec-eval` and return its exit status."""
    return run_app(app, argv)
