"""`mec-train ppo`."""

from importlib.util import find_spec
from typing import Annotated

import typer

from mec_gym._errors import InputError
from mec_gym._spec.spec import parse_value
from mec_gym.eval._cli.options import ScenarioOption, SetOption, WrapperOption, split_assignments
from mec_gym.train._learners.ppo_settings import PPOSettings
from mec_gym.train._loop import run_training
from mec_gym.train._options import (
    EvaluationsOption,
    FreshOption,
    OutOption,
    SeedOption,
    TracesOption,
    training_scenarios,
)
from mec_gym.train._trainer import Trainer

_DEFAULTS = PPOSettings()
_OTHERS = ", ".join(f"{name}={value}" for name, value in _DEFAULTS if name != "steps")


def ppo(
    scenario: ScenarioOption = "paper",
    trace: TracesOption = None,
    settings: SetOption = None,
    wrapper: WrapperOption = None,
    seed: SeedOption = 0,
    out: OutOption = None,
    steps: Annotated[
        int, typer.Option(metavar="N", min=0, help="Samples to train on; a sample is one user's decision in one slot.")
    ] = _DEFAULTS.steps,
    tuning: Annotated[
        list[str] | None, typer.Option("--ppo", metavar="KEY=VALUE", help=f"Repeatable. The defaults: {_OTHERS}.")
    ] = None,
    evaluations: EvaluationsOption = 4,
    fresh: FreshOption = False,
) -> None:
    """Train one policy for all users, with Stable-Baselines3's PPO on the per-user view."""
    given = {key: parse_value(text) for key, text in split_assignments("--ppo", tuning).items()}
    chosen = PPOSettings(**{"steps": steps, **given})
    scenarios = training_scenarios(scenario, trace, settings, wrapper)
    if not (find_spec("torch") and find_spec("stable_baselines3")):
        raise InputError("training ppo needs torch and Stable-Baselines3: pip install 'mec-gym[rl]'")

    def trainer() -> Trainer:
        from mec_gym.train._learners.ppo import PPOTrainer

        return PPOTrainer(scenarios, seed, chosen)

    options = chosen.model_dump()
    run_training("ppo", trainer, scenarios, seed=seed, out=out, options=options, evaluations=evaluations, fresh=fresh)
