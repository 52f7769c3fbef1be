"""Compute the suite's stored results, and write the leaderboard and the README's table from them.

With no options it computes whatever is missing or stale, for the references and for every row. A result is stale if
the first slots of its first episode now come out otherwise. docs/how-to/suite.md has the steps for a new row.
"""

import json
import re
import shlex
import subprocess
import tempfile
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from statistics import fmean
from typing import Annotated

import numpy as np
import typer

from mec_gym import InputError, agents
from mec_gym.eval import compare, make_agent, run_episode, verify
from mec_gym.eval._cli.options import DataOption, JobsOption, TaskOption, run_app
from mec_gym.eval._episode.auto_v import search_v
from mec_gym.eval._episode.play import make_env
from mec_gym.eval._plan.training_part import training_scenario
from mec_gym.eval._report.table import ReportTable
from mec_gym.eval._results.console import TimeUnit
from mec_gym.eval._run import RunOptions
from mec_gym.eval._store.event_files import safe_name
from mec_gym.eval._suite import stored
from mec_gym.eval._suite.run import computed_anchors, run_tasks
from mec_gym.eval._suite.stored import Anchors, MethodResult, stored_anchors, stored_methods
from mec_gym.eval._suite.tables import leaderboard_table, ranked
from mec_gym.eval._suite.tasks import GROUPS, TASKS, episodes_digest, tasks_named

ROOT = Path(__file__).resolve().parents[1]
SCRIPT = ROOT / "benchmarks" / "leaderboard.sh"
FINELY = 0.0002  # the share of the objective below which the search for the reference's V stops
HEADLINE_ROWS = 8
REPLAYED = "replayed"


def main(
    agent: Annotated[
        list[str] | None, typer.Option(metavar="SPEC", help="The row's agent; repeat it for a group's runs.")
    ] = None,
    label: Annotated[str | None, typer.Option(metavar="NAME", help="The row's name; by default its spec.")] = None,
    training: Annotated[
        list[str] | None, typer.Option(metavar="COMMAND", help="A command that trains the agent. Repeatable.")
    ] = None,
    minutes: Annotated[float | None, typer.Option(metavar="N", help="CPU-minutes of one training run.")] = None,
    folder: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Verify a suite's folder and take the row, or its secret seed, from it."),
    ] = None,
    tasks: TaskOption = None,
    data: DataOption = None,
    jobs: JobsOption = None,
    references: Annotated[bool, typer.Option(help="Only the references and bounds.")] = False,
    pages: Annotated[bool, typer.Option(help="Only write the pages, as after a merge conflict.")] = False,
    fresh: Annotated[bool, typer.Option(help="Treat every result as stale, bounds included.")] = False,
    train: Annotated[bool, typer.Option(help="First run the rows' mec-train commands.")] = False,
):
    """Compute the suite's stored results, and write the leaderboard."""
    chosen = tasks_named(tasks or [name for name, task in TASKS.items() if data or not task.is_real])
    described = {"agents": agent, "training": training, "training_minutes": minutes}
    described = {name: value for name, value in described.items() if value}
    if folder:
        add_folder(folder, data, label, described)
    elif agent:
        run_row(
            replace(row_named(label or agent[0]), **described),
            [task.name for task in chosen if task.name in stored_anchors()],
            data,
            jobs,
        )
    elif not pages:
        scenarios = {task.name: task.scenario(data) for task in chosen}
        for name, scenario in scenarios.items():
            update_anchors(TASKS[name], scenario, RunOptions(jobs=jobs, fresh=fresh))
        for row in [] if references else stored_methods():
            update_row(row, scenarios, data, jobs, fresh=fresh, train=train)
    write_pages()


def opening(spec, scenario, V=None):
    """Play the first slots of the first test episode, as `stored.opening_of` needs them."""
    with closing(make_env(scenario)) as env:
        slots = iter(range(1, stored.OPENING_SLOTS + 1))
        made = make_agent(spec, env, **({"V": V} if V else {}))
        episode = run_episode(env, made, seed=0, on_step=lambda *_: next(slots) == stored.OPENING_SLOTS)
    return stored.opening_of(episode)


def is_current(spec, scenario, result):
    return np.isclose(opening(spec, scenario, result.V), result.opening, rtol=1e-9, atol=0)


def update_anchors(task, scenario, options):
    old, digest = stored_anchors().get(task.name), episodes_digest(scenario, task.seeds())
    same_episodes = old is not None and old.digest == digest and not options.fresh
    if same_episodes and is_current("best-response", scenario, old):
        return
    with closing(make_env(scenario)) as env:
        training = training_scenario(scenario, env.unwrapped.network, (None, None))
    chosen = search_v("best-response", {}, training, FINELY)
    if not chosen.within_budget:
        raise InputError(f"on {task.name}, {chosen.shortfall('the reference')}")
    fixed = {"never-migrate": "never-migrate", "always-migrate": "always-migrate"}
    summary = compare(
        scenario, agents={"reference": f"best-response:V={chosen.V!r}"} | fixed, seeds=task.seeds(), jobs=1
    ).summary
    print(task.name, summary.filter(regex=r"^(label|status|objective|cost|budget|of_limit\..*)$").to_string(), sep="\n")
    rows = {row["label"]: row for row in summary.to_dict("records")}
    rules = {name: rows[name]["objective"] if rows[name]["within_limits"] else None for name in fixed}
    rules["constant"] = fmean(constant_placement(scenario, seed) for seed in task.seeds())
    blank = Anchors(digest, chosen.V, [], old.bound if same_episodes else [], 0.0, rules)
    found = computed_anchors(blank, task, scenario, options, bound=not same_episodes)
    every = stored_anchors() | {task.name: found}
    save(stored.FOLDER / "anchors.json", tasks={name: asdict(every[name]) for name in TASKS if name in every})


class ConstantPlacement(agents.Agent):
    """Never migrates from a placement that is chosen in hindsight, so that a task cannot be won by one good guess."""

    def reset(self, seed=None):
        network, users = self.network, np.arange(self.network.users)
        delay, demand, present = np.zeros((len(users), network.nodes)), np.zeros(len(users)), np.zeros(len(users))
        for obs in self.slots:
            delay += obs["active"][:, None] * network.delay_table[obs["cell"]] / len(self.slots)
            demand += obs["active"] * obs["demand"] / len(self.slots)
            present += obs["active"] / len(self.slots)
        capacity = np.mean([obs["capacity"] for obs in self.slots], axis=0)
        self.placement = delay.argmin(axis=1)
        for _ in range(10):  # each user in turn takes the node that adds least to the total of mean delays
            for k in users:
                others = np.delete(self.placement, k)
                load, work = (np.bincount(others, np.delete(each, k), network.nodes) for each in (present, demand))
                self.placement[k] = (delay[k] + (demand[k] * (load + 1) + present[k] * work) / capacity).argmin()

    def act(self, obs):
        return self.placement


def constant_placement(scenario, seed):
    """Return the objective of a `ConstantPlacement` that has seen the episode."""
    with closing(make_env(scenario)) as env:
        agent = ConstantPlacement(env.unwrapped.network)
        agent.slots = []
        run_episode(env, agents.make("never-migrate", env), seed=seed, on_step=lambda obs, *_: agent.slots.append(obs))
        return run_episode(env, agent, seed=seed).objective


def row_named(label):
    return next((row for row in stored_methods() if row.label == label), MethodResult(label, {}))


def update_row(row, scenarios, data, jobs, *, fresh, train):
    """Compute a row's stale results. A row of built-in agents also gets the tasks that it lacks."""
    built_in = all(spec.partition(":")[0] in agents.names() for spec in row.agents)
    names = [name for name in scenarios if built_in or name in row.tasks]
    for command in (
        dict.fromkeys(text.replace("{task}", name) for text in row.training for name in names) if train else ()
    ):
        if command.startswith("mec-train "):
            subprocess.run(shlex.split(command), check=True)
    stale = []
    for name in names:
        result = row.tasks.get(name)
        spec = next(iter(result.objective)) if result else row.agents[0]
        try:
            with closing(make_env(scenarios[name])) as env:
                agents.make(spec.replace("V=auto", "V=1"), env)
        except InputError as error:
            print(f"{row.label} on {name} stays as it is: {error}")
            continue
        if (
            fresh
            or not result
            or result.digest != stored_anchors()[name].digest
            or not is_current(spec, scenarios[name], result)
        ):
            stale.append(name)
    if stale:
        run_row(row, stale, data, jobs)


def run_row(row, names, data, jobs):
    print(f"{row.label}: {', '.join(names)}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        scored = run_tasks(
            {row.label: row.agents}, names, data, None, RunOptions(jobs=jobs, out=folder, progress=True), report=False
        )
        if not (found := verify(folder, data=data)):
            raise InputError(str(found))
    print(scored.scores.to_string(index=False), *scored.notes, sep="\n", flush=True)
    if scored.failures:
        raise InputError(f"the row is not stored, since {scored.failures[0]}")
    save_row(replace(row, tasks=row.tasks | scored._methods[0].tasks, check=REPLAYED))


def add_folder(folder, data, label, described):
    """Add the one method of a folder as a row; or, for a secret seed's folder, add that check to its row."""
    if not (found := verify(folder, data=data)):
        raise InputError(str(found))
    if len(methods := found.replayed._methods) != 1:
        raise InputError(f"{folder} holds {len(methods)} methods, and a row is one")
    row = replace(row_named(label or methods[0].label), **described)
    if found.secret_seed is None:
        return save_row(
            replace(row, tasks=row.tasks | methods[0].tasks, agents=row.agents or [methods[0].label], check=REPLAYED)
        )
    if not row.tasks:
        raise InputError(f"there is no row {row.label!r} for the secret seed to confirm")
    scores = found.replayed.scores["score"]
    save_row(replace(row, check=f"{REPLAYED}; secret seed: {scores.mean(skipna=False):.1f} on {len(scores)} tasks"))


def save_row(row):
    name = f"{safe_name(row.label)}.json"
    for earlier in stored.FOLDER.glob(f"*/{name}"):
        earlier.unlink()
    row = replace(row, tasks={task: row.tasks[task] for task in TASKS if task in row.tasks})
    save(
        stored.FOLDER / ("trained" if row.training or row.training_minutes else "untrained") / name, method=asdict(row)
    )


def save(path, **content):
    text = json.dumps({"version": stored.VERSION, **content}, indent=1)
    path.parent.mkdir(exist_ok=True)
    path.write_text(re.sub(r"\[[-+\de.,\s]+\]", lambda found: json.dumps(json.loads(found[0])), text) + "\n")


def pages_text():
    """Return each generated block of the docs, by its file and name."""
    anchors = stored_anchors()
    rows = ranked(stored_methods(), anchors)
    table = leaderboard_table(rows, anchors)
    overall = [index for index, name in enumerate(table.columns) if name in ("agent", "overall", "IQM", "real data")]
    by_task = [0, *(index for index in range(len(table.columns)) if index not in overall)]

    def part(columns, lines):
        cells = [[line[index] for index in columns] for line in lines]
        return replace(table, columns=[table.columns[index] for index in columns], rows=cells).markdown()

    headline = [0, 1, *(index for index in range(2, len(table.columns)) if table.columns[index] != "IQM")]
    leaderboard = ROOT / "docs/explanation/results.md"
    return {
        (ROOT / "README.md", "headline"): part(headline, [line for line in table.rows if line[1]][:HEADLINE_ROWS]),
        (leaderboard, "overall"): overall_text(table, overall, rows),
        (leaderboard, "tasks"): part(by_task, table.rows),
        (leaderboard, "anchors"): anchors_text(anchors),
    }


def overall_text(table, overall, rows):
    shown = [
        {table.columns[index]: line[index] for index in overall}
        | {
            "tasks scored": f"{sum(result.status == 'ranked' for result in row.tasks.values())} of {len(row.tasks)}",
            "training (CPU-min)": f"{row.training_minutes:g}" if row.training_minutes else "",
            "check": row.check,
        }
        for line, row in zip(table.rows, rows, strict=True)
    ]
    return ReportTable.of("", "", "", shown, numbers=len(shown[0]) - 1).markdown()


def commands_text():
    """Return the shell script that computes every row."""
    lines = ["#!/bin/sh", "# The commands behind each row of the leaderboard. Written by leaderboard.py.", "set -e"]
    for row in ranked(stored_methods(), stored_anchors()):
        grouped = len(row.agents) > 1 or row.label != row.agents[0]
        words = [
            word
            for spec in row.agents
            for word in (("--group", f"{row.label}={spec}") if grouped else ("--agent", spec))
        ]
        if not row.tasks.keys() >= set(GROUPS["generated"]):
            words += [word for task in row.tasks for word in ("--task", task)]
        data = " --data cabspottingdata" * bool(row.tasks.keys() & set(GROUPS["real"]))
        lines += ["", f"# {row.label}", *row.training, f"mec-eval suite {shlex.join(words)}{data}"]
    return "\n".join(lines) + "\n"


def anchors_text(anchors):
    rows = []
    for name, task in anchors.items():
        reference, bound = fmean(task.reference), fmean(task.bound)
        unit = TimeUnit.fitting([reference])
        rows.append(
            {"task": name, "V": f"{task.V:,.4g}" if task.V < 1e4 else f"{task.V:,.0f}"}
            | {"reference": f"{unit.text(reference)} {unit.symbol}", "bound": f"{unit.text(bound)} {unit.symbol}"}
            | {"bound below reference": f"{1 - bound / reference:.1%}"}
            | {
                rule: f"{task.score(objective):,.0f}" if objective else "over"
                for rule, objective in sorted(task.fixed_rules.items())
            }
        )
    return ReportTable.of("", "", "", rows, numbers=len(rows[0]) - 1).markdown()


def with_block(text, name, block):
    start, end = f"<!-- {name}: written by benchmarks/leaderboard.py -->", f"<!-- end of {name} -->"
    return f"{text[: text.index(start)]}{start}\n\n{block}\n{text[text.index(end) :]}"


def write_pages():
    for (path, name), block in pages_text().items() if stored_methods() else ():
        path.write_text(with_block(path.read_text("utf-8"), name, block), "utf-8")
    SCRIPT.write_text(commands_text(), "utf-8")


app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
app.command()(main)

if __name__ == "__main__":
    raise SystemExit(run_app(app, name="leaderboard.py"))
