"""`mec-train SPEC`, for any `Trainer`: a researcher's `file.py:Class`, or a built-in one without flags of its own."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from mec_gym._errors import InputError
from mec_gym._spec.spec import Spec, construct
from mec_gym.eval._cli.options import ScenarioOption, SetOption, WrapperOption
from mec_gym.train._learner_code import LearnerCode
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


def trainer_command(spec: Spec, built_in: str | None = None) -> Callable[..., None]:
    """Return the command that runs a spec's trainer. `built_in` is the name of its agent, if it is this package's."""

    def command(
        scenario: ScenarioOption = "paper",
        trace: TracesOption = None,
        settings: SetOption = None,
        wrapper: WrapperOption = None,
        seed: SeedOption = 0,
        out: OutOption = None,
        steps: Annotated[int | None, typer.Option(metavar="N", min=0, help="The learner's parameter `steps`.")] = None,
        evaluations: EvaluationsOption = 4,
        fresh: FreshOption = False,
    ) -> None:
        """Train a learner. Its parameters follow its name, as in NAME:key=value,key=value."""
        params = {**spec.params, **({} if steps is None else {"steps": steps})}
        scenarios = training_scenarios(scenario, trace, settings, wrapper)
        learner = _load(spec, built_in)
        name = built_in or learner.__name__
        code = None if built_in else LearnerCode(spec)
        run_training(
            name,
            lambda: construct(learner, f"learner {name}", (scenarios, seed), params),
            scenarios,
            seed=seed,
            out=out,
            options={f"parameter {key}": value for key, value in params.items()},
            evaluations=evaluations,
            fresh=fresh,
            code=code,
        )

    return command


def _load(spec: Spec, built_in: str | None) -> Any:
    try:
        learner = spec.load()
    except ModuleNotFoundError as error:
        if built_in and (error.name or "").partition(".")[0] in ("torch", "stable_baselines3", "sb3_contrib"):
            raise InputError(f"training {built_in} needs {error.name}: pip install 'mec-gym[rl]'") from None
        raise
    if not (isinstance(learner, type) and issubclass(learner, Trainer)):
        raise InputError(f"{spec.target} should be a subclass of mec_gym.train.Trainer")
    missing = sorted(learner.__abstractmethods__) + ["agent"] * (not built_in and learner.agent is Trainer.agent)
    if missing:
        raise InputError(f"{spec.target} has to implement {', '.join(missing)}; see mec_gym.train.Trainer")
    if not built_in and next(iter(inspect.signature(learner.agent).parameters), None) == "self":
        raise InputError(f"{spec.target}: agent(network, model) should be a @staticmethod, with no `self`")
    return learner
