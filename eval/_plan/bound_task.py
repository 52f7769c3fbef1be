"""The lower bound of an episode, as a task."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass

from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode.episode import BUDGET_TOLERANCE
from mec_gym.eval._episode.play import Env, make_env, network_of, run_episode, scenario_of, without_input_warnings
from mec_gym.eval._plan.tasks import Bracket, Progress


def boundable_scenario(env: Env) -> Scenario:
    """Return the scenario without its wrappers, or raise `InputError` if a bound on that would not hold for `env`."""
    from mec_gym.eval._bounds import check_boundable

    check_boundable(env)
    scenario = scenario_of(env)
    # V changes neither latency nor cost, so a sweep over it needs only one bound.
    return Scenario(**{name: getattr(scenario, name) for name in scenario.model_fields_set - {"wrappers", "V"}})


@dataclass(frozen=True)
class BoundTask:
    """Bound an episode at the most that counts as within budget, and replay the schedule that sees the future."""

    scenario: Scenario
    seed: int

    def run(self, progress: Progress) -> Bracket:
        from mec_gym.eval._bounds import episode_bound

        with closing(make_env(self.scenario)) as env, without_input_warnings():
            budget = BUDGET_TOLERANCE * network_of(env).budget
            found = episode_bound(
                self.scenario, seed=self.seed, budget=budget, progress=lambda x: progress(0.99 * float(x))
            )
            return Bracket(float(found.latency), float(found.slope), run_episode(env, found.agent(), seed=self.seed))
