"""`mec-train lookahead`."""

from typing import Annotated

import typer

from mec_gym.eval._cli.options import ScenarioOption, SetOption, WrapperOption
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


def lookahead(
    scenario: ScenarioOption = "paper",
    trace: TracesOption = None,
    settings: SetOption = None,
    wrapper: WrapperOption = None,
    seed: SeedOption = 0,
    out: OutOption = None,
    episodes: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Episodes to learn from: by default 6, or 1 of each trace.")
    ] = None,
    evaluations: EvaluationsOption = 2,
    fresh: FreshOption = False,
) -> None:
    """Give lookahead a head start, by counting how users move on this scenario's nodes."""
    scenarios = training_scenarios(scenario, trace, settings, wrapper)

    def trainer() -> Trainer:
        from mec_gym.train._learners.lookahead import LookaheadTrainer

        return LookaheadTrainer(scenarios, seed, episodes)

    options = {"episodes": episodes}
    run_training(
        "lookahead", trainer, scenarios, seed=seed, out=out, options=options, evaluations=evaluations, fresh=fresh
    )
