"""`paper`: the evaluation of Ouyang, Zhou and Chen (2018), run again, with a verdict on each of its claims."""

from __future__ import annotations

import os
from collections.abc import Iterable

from mec_gym._scenario.settings import Scenario
from mec_gym.eval._paper.results import PaperResults
from mec_gym.eval._plan.methods import Agents
from mec_gym.eval._results.warnings import warn_of
from mec_gym.eval._run import RunOptions


def paper(
    scenario: Scenario | str | os.PathLike[str] = "paper",
    *,
    out: str | os.PathLike[str] | None = None,
    agents: Agents | None = None,
    quick: bool = False,
    seeds: int | Iterable[int] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool = False,
    timeout: float | None = None,
) -> PaperResults:
    """Run the paper's evaluation and judge its claims.

    Args:
        scenario: A name, a TOML file or a `Scenario`.
        out: A folder for `report.html`, the figures and the tables. It keeps finished episodes, so a repeated call does
            only what is missing. By default nothing is written.
        agents: Agents to add to the built-in ones, as for `compare`.
        quick: Use fewer seeds and points, no learned agent, and a short episode for the latency-cost figure.
        seeds: A count of 2 or more, or the seeds themselves; by default 5, or 3 if `quick`.
        jobs: Worker processes; by default one for each core. With 1 the episodes run in this process.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        fresh: Compute again what is stored.
        progress: Show a progress bar.
        timeout: Seconds after which an episode fails, as for `compare`.

    Raises:
        InputError: A setting, a spec or a file is wrong, or the folder cannot be written.
    """
    from mec_gym.eval._paper.run import run_paper

    options = RunOptions(jobs=jobs, out=out, scheduler=scheduler, fresh=fresh, progress=progress, timeout=timeout)
    paper_results = run_paper(Scenario.load(scenario), agents, quick, seeds, options)
    warn_of(paper_results.notes, paper_results.failures)
    return paper_results
