"""From a scenario to the folder that `paper` writes."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym._storage import file_errors, write_file
from mec_gym.eval._compare import warned
from mec_gym.eval._episode.play import network_for
from mec_gym.eval._paper.claims import judge
from mec_gym.eval._paper.design import FULL, QUICK, experiments
from mec_gym.eval._paper.evidence import Evidence, plans_of
from mec_gym.eval._paper.figures import paper_page
from mec_gym.eval._paper.results import PaperResults
from mec_gym.eval._plan.methods import Agents, methods_of
from mec_gym.eval._report.page import publish, python_call
from mec_gym.eval._results.results import Results
from mec_gym.eval._run import Folder, RunOptions, carried_out, seed_list
from mec_gym.eval._store.csv import write_csv
from mec_gym.eval._store.folder import move_aside, save_scenario

VERSION = 1
_MANIFEST = "paper.json"
_FIGURES = ("fig2a", "fig2b", "fig3a", "fig3b", "fig4a", "fig4b", "fig5a", "fig5b", "fig6", "fig7")
# The manifest is written first and moved last, so that a crash never leaves the others without it.
OUTPUTS = (
    *(f"{name}.{kind}" for name in (*_FIGURES, "latency-cost", "tail-fairness") for kind in ("pdf", "csv")),
    *(f"{name}-column.pdf" for name in (*_FIGURES, "latency-cost", "tail-fairness")),
    "latency-cost-column.png",
    *("latency-cost.png", "report.html", "claims.csv", "episodes.csv", "tables", "scenario.toml", _MANIFEST),
)


def paper(
    scenario: Scenario | Folder = "paper",
    *,
    out: Folder | None = None,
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
    options = RunOptions(jobs=jobs, out=out, scheduler=scheduler, fresh=fresh, progress=progress, timeout=timeout)
    return warned(run_paper(Scenario.load(scenario), agents, quick, seeds, options))


def run_paper(
    scenario: Scenario, agents: Agents | None, quick: bool, seeds: int | Iterable[int] | None, options: RunOptions
) -> PaperResults:
    """See `paper`."""
    size = QUICK if quick else FULL
    seeds = seed_list(size.seeds if seeds is None else seeds)
    if len(seeds) < 2:
        raise InputError("the claims need confidence intervals, so 'seeds' should be 2 or more")
    notes: list[str] = []
    own = [] if agents is None else methods_of(agents)
    network = network_for(scenario)
    wanted = experiments(scenario, network, size, own, seeds, notes)
    plans = plans_of(wanted, options, notes)
    with carried_out(list(plans.values()), options, OUTPUTS) as run:
        results = {name: run.results(plan, scenario, wanted[name].points) for name, plan in plans.items()}
        # The other experiments' notes are about their variations, and would read as if they were about the scenario.
        notes += results["comparison"].notes
        notes += [note for plan in plans.values() for note in plan.notes if " is left out at " in note]
        if scenario.trace is None and scenario.streets is None and scenario.movement is None:
            notes.append(
                "The generated city is calibrated to Helsinki's cost of always migrating and to its share of cells in "
                "use, so the two claims about always-migrate are a real test only on a trace."
            )
        evidence, failures = Evidence(network, results), [item for each in results.values() for item in each.failures]
        claims = {claim.name: claim for claim in judge(evidence)}
        paper_results = PaperResults(claims, results, failures, list(dict.fromkeys(notes)), run.folder)
        options.show(paper_results)
        if run.folder is not None:
            labelled = {each.label: [other.name for other in own if other.label == each.label] for each in own}
            arguments = {"agents": labelled or None, "quick": quick, "seeds": seeds}
            command = options.command or python_call("paper", results["comparison"].settings, arguments)
            about = replace(results["comparison"], command=command, failures=failures, notes=paper_results.notes)
            with file_errors("write", run.folder):
                paper_results.notes.extend(_take_folder(run.folder, run.identity, about))
                _write(run.folder, paper_results, evidence, scenario, about)
    return paper_results


def _write(folder: Path, paper_results: PaperResults, evidence: Evidence, scenario: Scenario, about: Results) -> None:
    tables = [results.episodes.assign(experiment=name) for name, results in evidence.results.items() if results.records]
    if tables:
        write_csv(pd.concat(tables, ignore_index=True), folder / "episodes.csv")
    write_csv(pd.DataFrame(map(asdict, paper_results.claims.values())), folder / "claims.csv")
    paper_results.notes.extend(save_scenario(scenario, folder))
    page = paper_page(evidence, list(paper_results.claims.values()), about)
    publish(page, folder / "report.html", folder, folder / "tables")


def _take_folder(folder: Path, identity: str, about: Results) -> list[str]:
    """Move aside the files of a run with another identity, and write this one's manifest. Return what to tell."""
    manifest, before, notes = folder / _MANIFEST, None, []
    with suppress(OSError, ValueError, KeyError, TypeError):
        before = json.loads(manifest.read_bytes())["identity"]
    if manifest.exists() and before != identity:
        notes.append(move_aside(folder, OUTPUTS))
    described = {name: getattr(about, name) for name in ("command", "settings", "versions")}
    described["outputs"] = OUTPUTS
    write_file(manifest, json.dumps({"version": VERSION, "identity": identity, **described}, indent=1))
    return notes
