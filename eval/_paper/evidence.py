"""The plans of the experiments, and what they gave."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError, WarningNote
from mec_gym._model.network import Network
from mec_gym.eval._paper.design import Experiment
from mec_gym.eval._plan.plan import Plan
from mec_gym.eval._results.results import Group, Results, groups_of
from mec_gym.eval._run import RunOptions, plan_for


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


def plans_of(experiments: Mapping[str, Experiment], options: RunOptions, notes: list[str]) -> dict[str, Plan]:
    """Check every experiment, and list its work."""
    plans = {}
    for name, each in experiments.items():
        try:
            plans[name] = plan_for(each.points, each.methods, replace(options, seeds=each.seeds, bound=each.bound))
        except InputError as error:
            if not each.bound:
                raise
            notes.append(WarningNote(f"the lower bound is left out: {error}"))
            plans[name] = Plan()
    return plans
