"""From a scenario to the folder that `paper` writes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Count, checked
from mec_gym.eval._compare import RUNS, RunOptions, _seeds
from mec_gym.eval._episode.play import network_for
from mec_gym.eval._paper.claims import judge
from mec_gym.eval._paper.design import FULL, QUICK, experiments
from mec_gym.eval._paper.evidence import Evidence, gather, plans_of
from mec_gym.eval._paper.folder import check_paper_folder, take_folder
from mec_gym.eval._paper.page import paper_page
from mec_gym.eval._paper.results import PaperResults
from mec_gym.eval._plan.keys import digest_of
from mec_gym.eval._plan.methods import Agents, methods_of, plain
from mec_gym.eval._report.html import refusing_unwritable
from mec_gym.eval._report.page import publish, python_call
from mec_gym.eval._results.results import Results
from mec_gym.eval._store.csv import write_csv
from mec_gym.eval._store.folder import save_scenario
from mec_gym.eval._store.store import Store


def run_paper(
    scenario: Scenario, agents: Agents | None, quick: bool, seeds: int | Iterable[int] | None, options: RunOptions
) -> PaperResults:
    """See `paper`."""
    size = QUICK if quick else FULL
    seeds = _seeds(size.seeds if seeds is None else seeds)
    if len(seeds) < 2:
        raise InputError("the claims need confidence intervals, so 'seeds' should be 2 or more")
    if options.jobs is not None:
        checked("jobs", options.jobs, Count)
    notes: list[str] = []
    own = [] if agents is None else methods_of(agents)
    network = network_for(scenario)
    wanted = experiments(scenario, network, size, own, seeds, notes)
    plans = plans_of(wanted, notes)
    identity = digest_of([(row.label, row.agent, row.key) for plan in plans.values() for row in plan.rows])
    folder, store = _places(options, identity)

    settings = {name: plain(getattr(scenario, name)) for name in sorted(scenario.model_fields_set)}
    labelled = {each.label: [run.name for run in own if run.label == each.label] for each in own}
    command = options.command or python_call(
        "paper", settings, {"agents": labelled or None, "quick": quick, "seeds": seeds}
    )
    about = Results([], settings=settings, versions=plans["comparison"].versions, command=command)
    evidence = Evidence(network, gather(wanted, plans, store, options))
    notes += store.damaged
    if scenario.trace is None and scenario.streets is None and scenario.movement is None:
        notes.append(
            "The generated city is calibrated to Helsinki's cost of always migrating and to its share of cells in use, "
            "so the two claims about always-migrate are a real test only on a trace."
        )
    failures = [failure for results in evidence.results.values() for failure in results.failures]
    claims = {claim.name: claim for claim in judge(evidence)}
    paper_results = PaperResults(claims, dict(evidence.results), failures, list(dict.fromkeys(notes)), folder)
    if folder is not None:
        with refusing_unwritable(folder):
            paper_results.notes.extend(take_folder(folder, identity, about))
            _write(
                folder, paper_results, evidence, scenario, replace(about, failures=failures, notes=paper_results.notes)
            )
    return paper_results


def _places(options: RunOptions, identity: str) -> tuple[Path | None, Store]:
    """Choose the folder and the store."""
    if options.out is not None:
        folder = Path(options.out).expanduser()
        store = folder / "episodes"
    elif options.default_name:
        folder, store = RUNS / f"{options.default_name}-{identity[:8]}", RUNS / "episodes"
    else:
        return None, Store(None)
    check_paper_folder(folder)
    return folder, Store(store)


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
