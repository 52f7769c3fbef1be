"""From a scenario to the folder that `paper` writes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode.play import network_for
from mec_gym.eval._paper.claims import judge
from mec_gym.eval._paper.design import FULL, QUICK, experiments
from mec_gym.eval._paper.evidence import Evidence, plans_of
from mec_gym.eval._paper.folder import OUTPUTS, take_folder
from mec_gym.eval._paper.page import paper_page
from mec_gym.eval._paper.results import PaperResults
from mec_gym.eval._plan.methods import Agents, methods_of
from mec_gym.eval._report.html import refusing_unwritable
from mec_gym.eval._report.page import publish, python_call
from mec_gym.eval._results.results import Results
from mec_gym.eval._run import RunOptions, carried_out, seed_list
from mec_gym.eval._store.csv import write_csv
from mec_gym.eval._store.folder import save_scenario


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
        if run.folder is not None:
            labelled = {each.label: [other.name for other in own if other.label == each.label] for each in own}
            arguments = {"agents": labelled or None, "quick": quick, "seeds": seeds}
            command = options.command or python_call("paper", results["comparison"].settings, arguments)
            about = replace(results["comparison"], command=command, failures=failures, notes=paper_results.notes)
            with refusing_unwritable(run.folder):
                paper_results.notes.extend(take_folder(run.folder, run.identity, about))
                _write(run.folder, paper_results, evidence, scenario, about)
    return paper_results


def _write(folder: Path, paper_results: PaperResults, evidence: Evidence, scenario: Scenario, about: Results) -> None:
    tables = [results.episodes.assign(experiment=name) for name, results in evidence.results.items() if results.records]
    if tables:
        write_csv(pd.concat(tables, ignore_index=True), folder / "episodes.csv")
    write_csv(pd.DataFrame(map(asdict, paper_results.claims.values())), folder / "claims.csv")
    paper_results.notes.extend(save_scenario(scenario, folder))
    publish(
        paper_page(evidence, list(paper_results.claims.values()), about),
        folder / "report.html",
        folder,
        folder / "tables",
    )
