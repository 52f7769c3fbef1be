"""Evaluation during training: on an episode that is neither trained on nor reported, beside the paper's controller."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from mec_gym import agents
from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode.auto_v import make_agent
from mec_gym.eval._episode.episode import Episode, is_within_budget
from mec_gym.eval._episode.play import Env, EpisodeError, OnStep, make_env, run_episode
from mec_gym.eval._plan.methods import TO_BEAT
from mec_gym.eval._results.console import TimeUnit
from mec_gym.eval._suite.stored import stored_anchors
from mec_gym.eval._suite.tasks import TASKS
from mec_gym.train._trainer import VALIDATION_SEED


@dataclass(frozen=True)
class ValidationResult:
    """Means over the scenarios of the figures that `played` gives."""

    agent: dict[str, float]
    controller: dict[str, float]
    score: float | None = None
    """On a task of the suite: the gain over its reference, as a share of the gap on its test episodes."""

    @property
    def gain(self) -> float:
        """By how many percent the agent's objective, which is by default its latency, is below the controller's."""
        reference = self.controller["objective"]
        return 100 * (1 - self.agent["objective"] / reference) if reference else 0.0

    def curves(self) -> dict[str, float]:
        agent, more = self.agent, {"gain_percent": self.gain}
        if 0 < agent["budget"] < math.inf:
            more["budget_share"] = agent["cost"] / agent["budget"]
        if self.score is not None:
            more["score"] = self.score
        return {f"eval/{name}": value for name, value in (agent | more).items()}

    def controller_curves(self) -> dict[str, float]:
        return {f"eval/{name}": value for name, value in self.controller.items()}

    def __str__(self) -> str:
        objective, cost, budget = (self.agent[name] for name in ("objective", "cost", "budget"))
        unit, column = TimeUnit.fitting([objective]), "latency" if objective == self.agent["latency"] else "objective"
        side, verdict = "below" if self.gain >= 0 else "above", "within" if is_within_budget(cost, budget) else "OVER"
        parts = [
            f"{column} {unit.text(objective)} {unit.symbol}, {abs(self.gain):.1f}% {side} {TO_BEAT}",
            f"cost {cost:.4g}" + f", {verdict} the budget of {budget:.4g}" * (budget < math.inf),
        ]
        parts += [] if self.score is None else [f"score {self.score:.0f}"]
        shares = {key.removeprefix("of_limit/"): x for key, x in self.agent.items() if key.startswith("of_limit/")}
        return "; ".join([*parts, *(f"{name} at {share:.1%} of its limit" for name, share in shares.items())])


class Validation:
    """Plays one episode of each training scenario. The controller's are played once, under the agent's wrappers."""

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        wrappers: Sequence[str],
        params: dict[str, Any],
        seed: int = VALIDATION_SEED,
    ) -> None:
        self._scenarios, self._params, self._seed = scenarios, params, seed
        self._wrapping: dict[str, Any] = {"agent_wrappers": wrappers}
        self._task, self._played = _task_of(*scenarios), dict[str, dict[str, float]]()

    def play(self, folder: Path) -> ValidationResult:
        """Evaluate the agent as it is saved, which is how the harness will meet it."""
        agent = self._means(lambda env: agents.make(folder.absolute(), env, **self._wrapping, **self._params))
        controller = self._rival(TO_BEAT, **self._wrapping)
        if self._task is None:
            return ValidationResult(agent, controller)
        anchors = stored_anchors()[self._task]
        reference = self._rival(anchors.agent, agent_wrappers=TASKS[self._task].agent_wrappers)
        return ValidationResult(agent, controller, 100 * (reference["objective"] - agent["objective"]) / anchors.gap)

    def _rival(self, spec: str, **params: Any) -> dict[str, float]:
        if spec not in self._played:
            self._played[spec] = self._means(lambda env: make_agent(spec, env, **params))
        return self._played[spec]

    def _means(self, build: Callable[[Env], Any]) -> dict[str, float]:
        found: dict[str, list[float]] = {}
        for scenario in self._scenarios:
            with closing(make_env(scenario)) as env:
                _, figures = played(env, build(env), self._seed, "an evaluation")
            for name, value in figures.items():
                found.setdefault(name, []).append(value)
        return {name: fmean(values) for name, values in found.items()}


def _task_of(scenario: Scenario, *others: Scenario) -> str | None:
    for name in stored_anchors():
        if not others and repr(Scenario.load(name)) == repr(scenario):  # `==` would trip over a setting's arrays
            return name
    return None


def played(
    env: Env, agent: Any, seed: int, purpose: str, on_step: OnStep | None = None
) -> tuple[Episode, dict[str, float]]:
    """Play an episode, and return it with its figures, named as in TensorBoard."""
    try:
        episode = run_episode(env, agent, seed=seed, on_step=on_step)
    except EpisodeError as error:
        if error.bad_input:
            raise InputError(f"in {purpose}, {error}") from None
        raise
    metrics = {f"metrics/{name}": value for name, value in episode.metrics.items()}
    shares = {f"of_limit/{name}": value for name, value in episode.of_limit.items()}
    names = ("latency", "objective", "cost", "budget", "within_limits")
    return episode, {name: float(getattr(episode, name)) for name in names} | shares | metrics
