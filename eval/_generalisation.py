"""`generalise`: an agent's gain over the paper's controller, away from where it was tuned."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from mec_gym._errors import InputError
from mec_gym._scenario.named import NAMED_SCENARIOS
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._compare import run_points, warned
from mec_gym.eval._episode.play import network_for
from mec_gym.eval._plan.methods import TO_BEAT, Agents, methods_of
from mec_gym.eval._plan.points import Point, with_users
from mec_gym.eval._results.paired import CASE, gains
from mec_gym.eval._results.results import Results
from mec_gym.eval._run import Folder, RunOptions

_OTHER_SCENARIOS = ("rush-hour", "outages")


def generalise(
    scenario: Scenario | Folder = "paper",
    *,
    agents: Agents | None = None,
    seeds: int | Iterable[int] = 3,
    jobs: int | None = None,
    out: Folder | None = None,
    store: Folder | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool = False,
    timeout: float | None = None,
) -> Results:
    """Run agents and `best-response:V=auto` on other maps, densities, budgets and scenarios than `scenario`'s own.

    The arguments are those of `compare`. The results vary one key, `case`; `gains` makes the table of them.
    """
    options = RunOptions(seeds, False, jobs, out, store, scheduler, fresh, progress, timeout=timeout)
    return warned(run_cases(Scenario.load(scenario), agents, options))


def run_cases(scenario: Scenario, agents: Agents | None, options: RunOptions) -> Results:
    """Run the cases. An agent that refuses a case is left out of that case alone."""
    methods = methods_of(agents)
    if all(method.name == method.label == TO_BEAT for method in methods):
        raise InputError(f"gains are measured against {TO_BEAT}, so give another agent to set beside it")
    if any(method.label == TO_BEAT != method.name for method in methods):
        raise InputError(f"the label {TO_BEAT!r} is taken by the controller that gains are measured against")
    if all(method.label != TO_BEAT for method in methods):
        methods += methods_of(TO_BEAT)
    return run_points(scenario, _cases(scenario), methods, replace(options, tables={"generalisation.csv": gains}))


def _cases(base: Scenario) -> list[Point]:
    if base.trace is not None or base.movement is not None or base.streets is not None:
        raise InputError("generalise makes its own maps, so its scenario cannot have a trace, streets or movement")
    network = network_for(base)
    users, budget = network.users, network.budget
    cases = {
        "home": base,
        **{f"map {base.map_seed + step}": base.replace(map_seed=base.map_seed + step) for step in (1, 2)},
        **{f"users x{factor}": with_users(base, max(round(users * factor), 1), users) for factor in (0.5, 2)},
        **{f"budget x{factor}": base.replace(budget=budget * factor) for factor in (0.5, 1.5)},
        **{name: base.replace(**NAMED_SCENARIOS[name]) for name in _OTHER_SCENARIOS},
    }
    return [Point({CASE: name}, scenario, may_refuse=name != "home") for name, scenario in cases.items()]
