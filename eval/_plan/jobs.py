"""The units of work that go to a worker, and what comes back."""

import traceback
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode import play
from mec_gym.eval._episode.auto_v import AutoV, search_v
from mec_gym.eval._episode.episode import BUDGET_TOLERANCE, Episode
from mec_gym.eval._episode.isolation import AgentSource, Isolation, env_and_agent

Progress = Callable[[float], None]  # is told the share of a job that is done, which is below 1


@dataclass(frozen=True)
class BoundResult:
    """The two sides of an episode's optimum: a lower bound on the objective, and a schedule that sees the future."""

    bound: float
    slope: float
    schedule: Episode | None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class JobFailure:
    """Why a job has no result. It is text, because an exception may not survive the trip from a worker."""

    message: str
    slot: int | None = None
    traceback: str = ""
    bad_input: bool = False


JobResult = Episode | AutoV | BoundResult


class Job(Protocol):
    """Work that its own fields determine."""

    def run(self, progress: Progress) -> JobResult:
        """Do the work."""


@dataclass(frozen=True)
class EpisodeJob:
    """Play one episode, with a new environment and a new agent."""

    scenario: Scenario
    agent: AgentSource
    params: dict[str, Any]
    seed: int
    keeps_actions: bool = False
    isolation: Isolation | None = None

    def run(self, progress: Progress) -> Episode:
        with env_and_agent(self.scenario, self.agent, self.params, self.isolation) as (env, agent):
            slots, actions = play.network_of(env).slots, []

            def note(obs: Any, action: Any, *_: Any) -> None:
                progress(obs["slot"].item() / slots)
                if self.keeps_actions:
                    actions.append(np.array(action, np.int16))

            episode = play.run_episode(env, agent, seed=self.seed, on_step=note)
            return replace(episode, actions=np.stack(actions)) if actions else episode


@dataclass(frozen=True)
class AutoVJob:
    """Choose an agent's V."""

    scenario: Scenario
    agent: AgentSource
    params: dict[str, Any] = field(default_factory=dict)
    isolation: Isolation | None = None

    def run(self, progress: Progress) -> AutoV:
        return search_v(self.agent, self.params, self.scenario, isolation=self.isolation)


def boundable_scenario(env: play.Env) -> Scenario:
    """Return the scenario without its wrappers, or raise `InputError` if a bound on that would not hold for `env`."""
    from mec_gym.eval._bounds import check_boundable

    check_boundable(env)
    scenario = play.scenario_of(env)
    # V changes neither latency nor cost, so a sweep over it needs only one bound.
    return Scenario(**{name: getattr(scenario, name) for name in scenario.model_fields_set - {"wrappers", "V"}})


@dataclass(frozen=True)
class BoundJob:
    """Bound an episode at the most that counts as within budget, and replay the schedule that sees the future."""

    scenario: Scenario
    seed: int
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def run(self, progress: Progress) -> BoundResult:
        from mec_gym.eval._bounds import episode_bound

        with closing(play.make_env(self.scenario)) as env, play.without_input_warnings():
            given = {"seed": self.seed, "budget": BUDGET_TOLERANCE * play.network_of(env).budget, **self.arguments}
            found = episode_bound(self.scenario, progress=lambda x: progress(0.99 * float(x)), **given)
            schedule = play.run_episode(env, found.agent(), seed=self.seed) if found.schedule is not None else None
            return BoundResult(float(found.latency), float(found.slope), schedule, found.notes)


def perform(load: Callable[[], Job], progress: Progress) -> JobResult | JobFailure:
    """Load a job and run it. Whatever goes wrong comes back as a `JobFailure`."""
    try:
        with play.same_folder_afterwards():
            return load().run(progress)
    except play.EpisodeError as error:
        details = "" if error.bad_input else _traceback(error.__cause__)
        return JobFailure(str(error), error.slot, details, error.bad_input)
    except InputError as error:
        return JobFailure(str(error), bad_input=True)
    except (Exception, SystemExit) as error:
        return JobFailure(f"raised {type(error).__name__}: {error}", traceback=_traceback(error))


def _traceback(error: BaseException | None) -> str:
    return "".join(traceback.format_exception(error))
