"""Runs the experiments, all on one pool of workers, and holds what they gave."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError, WarningNote
from mec_gym._model.network import Network
from mec_gym.eval._compare import RunOptions
from mec_gym.eval._execute.runner import run_missing, stored_results
from mec_gym.eval._paper.design import Experiment
from mec_gym.eval._plan.plan import Plan, make_plan
from mec_gym.eval._report.groups import Group, groups_of
from mec_gym.eval._results.records import failures_of, records_of
from mec_gym.eval._results.results import Results
from mec_gym.eval._store.store import Store


class Missing(LookupError):
    """An episode that a claim or a figure rests on did not finish."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """The results of each experiment, by name."""

    network: Network
    results: Mapping[str, Results]

    @cached_property
    def groups(self) -> dict[str, list[Group]]:
        return {name: groups_of(results) for name, results in self.results.items()}

    def series(self, experiment: str, label: str) -> list[Group]:
        """Return an agent's group at every point, from the lowest value to the highest."""
        found = [group for group in self.groups[experiment] if group.label == label]
        if not found or any(failure.label == label for failure in self.results[experiment].failures):
            raise Missing(f"episodes of {label} are missing")
        return sorted(found, key=lambda group: group.point)

    def agent(self, label: str) -> Group:
        """Return an agent's group on the scenario itself."""
        return self.series("comparison", label)[0]

    def at_own_v(self, label: str) -> Group:
        """Return the group of the V experiment that has the scenario's V."""
        return min(self.series("V", label), key=lambda group: abs(group.vary["V"] - self.network.V))


def last_stretch(curve: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the last tenth of a curve, and at least 10 slots."""
    return curve[-max(len(curve) // 10, 10) :]


def plans_of(experiments: Mapping[str, Experiment], notes: list[str]) -> dict[str, Plan]:
    """Check every experiment, and list its work."""
    plans = {name: _plan(experiment, notes) for name, experiment in experiments.items()}
    # The other experiments' notes are about their variations, and would read as if they were about the scenario.
    notes += plans["comparison"].notes
    notes += [note for plan in plans.values() for note in plan.notes if " is left out at " in note]
    return plans


def gather(
    experiments: Mapping[str, Experiment], plans: Mapping[str, Plan], store: Store, options: RunOptions
) -> dict[str, Results]:
    """Run what the store lacks. An episode that several experiments need is run once."""
    whole = Plan(jobs={key: job for plan in plans.values() for key, job in plan.jobs.items()})
    done = {} if options.fresh else stored_results(whole, store)
    run_missing(whole, done, store, jobs=options.jobs, scheduler=options.scheduler, progress=options.progress)
    return {
        name: Results(
            records_of(plan.rows, done),
            failures_of(plan.rows, done),
            vary={key: [point.vary[key] for point in points] for key in points[0].vary},
        )
        for name, plan in plans.items()
        for points in [experiments[name].points]
    }


def _plan(experiment: Experiment, notes: list[str]) -> Plan:
    try:
        return make_plan(experiment.points, experiment.methods, experiment.seeds, bound=experiment.bound)
    except InputError as error:
        if not experiment.bound:
            raise
        notes.append(WarningNote(f"the lower bound is left out: {error}"))
        return Plan()
