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
from statistics import fmean, median
from typing import Annotated

import numpy as np
import typer
from leaderboard_pages import write_pages
from tune_reference import tuned

from mec_gym import InputError, agents
from mec_gym._spec.spec import Spec
from mec_gym.eval import compare, make_agent, run_episode, verify
from mec_gym.eval._cli.options import DataOption, JobsOption, TaskOption, run_app
from mec_gym.eval._episode.auto_v import search_v
from mec_gym.eval._episode.play import make_env
from mec_gym.eval._plan.training_part import training_scenario
from mec_gym.eval._plan.training_runs import training_spent
from mec_gym.eval._run import RunOptions
from mec_gym.eval._store.event_files import safe_name
from mec_gym.eval._suite import stored
from mec_gym.eval._suite.run import computed_anchors, run_tasks, shipped_params
from mec_gym.eval._suite.scores import REFUSED
from mec_gym.eval._suite.stored import Anchors, MethodResult, TaskResult, stored_anchors, stored_methods
from mec_gym.eval._suite.tasks import TASKS, Suite, episodes_digest

FINELY = 0.0002  # the share of the objective below which the search for the reference's V stops
REPLAYED = "replayed"
TIMED_ON = "paper-v2"


def main(
    agent: Annotated[
        list[str] | None, typer.Option(metavar="SPEC", help="The row's agent; repeat it for a group's runs.")
    ] = None,
    label: Annotated[str | None, typer.Option(metavar="NAME", help="The row's name; by default its spec.")] = None,
    training: Annotated[
        list[str] | None, typer.Option(metavar="COMMAND", help="A command that trains the agent. Repeatable.")
    ] = None,
    minutes: Annotated[
        float | None, typer.Option(metavar="N", help="CPU-minutes of a training run that has no checkpoint here.")
    ] = None,
    slots: Annotated[int | None, typer.Option(metavar="N", help="How many slots that run was trained on.")] = None,
    forecast: Annotated[
        str | None, typer.Option(metavar="SPEC", help="A wrapper that tells the agent the future.")
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Verify a suite's folder and take the row, or its secret seed, from it."),
    ] = None,
    version: Annotated[
        str | None, typer.Option("--suite", metavar="VERSION", help="By default v2, or that of the tasks.")
    ] = None,
    tasks: TaskOption = None,
    data: DataOption = None,
    jobs: JobsOption = None,
    references: Annotated[bool, typer.Option(help="Only the references and bounds.")] = False,
    times: Annotated[bool, typer.Option(help="Only the missing decision times. Run nothing else meanwhile.")] = False,
    pages: Annotated[bool, typer.Option(help="Only write the pages, as after a merge conflict.")] = False,
    fresh: Annotated[bool, typer.Option(help="Treat every result as stale, bounds included.")] = False,
    train: Annotated[bool, typer.Option(help="First run the rows' mec-train commands.")] = False,
):
    """Compute the suite's stored results, and write the leaderboard."""
    named = (TASKS[name].version for name in tasks or () if name in TASKS and not TASKS[name].is_real)
    suite = Suite(version := version or next(named, "v2"))
    chosen = suite.chosen(tasks, data)[0]
    cost = {"training_minutes": minutes, "training_slots": slots}
    described = {"agents": agent, "training": training, "forecast": forecast, **cost}
    described = {name: value for name, value in described.items() if value}
    if folder:
        add_folder(folder, data, label, described)
    elif agent:
        row = replace(row_named(suite, label or agent[0]), **described)
        run_row(suite, row, [task.name for task in chosen], data, jobs)
    elif times:
        for row in stored_methods("v2"):
            if TIMED_ON in row.tasks and (fresh or row.decision_time is None):
                time_row(row)
    elif not pages:
        scenarios = {task: task.scenario(data) for task in chosen}
        for task, scenario in scenarios.items():
            for validation in (False,) if task.is_real else (False, True):
                update_anchors(task, scenario, validation, RunOptions(jobs=jobs, fresh=fresh))
        for row in [] if references else stored_methods(version):
            update_row(suite, row, scenarios, data, jobs, fresh=fresh, train=train)
    write_pages()


def play(spec, task, scenario, *, slots=None, seed=None, V=None, forecast=""):
    """Play the first slots of a task's first test episode, as the suite would."""
    spec = Spec.parse(spec)
    with closing(make_env(scenario.replace(wrappers=(*scenario.wrappers, forecast)) if forecast else scenario)) as env:
        params = {**shipped_params(task, spec.target), **spec.params, **({"V": V} if V else {})}
        made, seed = make_agent(spec.target, env, **params), task.first_seed if seed is None else seed
        return run_episode(env, made, seed=seed, on_step=lambda obs, *_: obs["slot"].item() + 1 == slots)


def is_current(spec, task, scenario, result, **how):
    episode = play(spec, task, scenario, slots=stored.OPENING_SLOTS, V=getattr(result, "V", None), **how)
    return np.isclose(stored.opening_of(episode), result.opening, rtol=1e-9, atol=0)


def update_anchors(task, scenario, validation, options):
    seeds = task.seeds(validation=validation)
    old, digest = stored_anchors(validation).get(task.name), episodes_digest(scenario, seeds)
    same_episodes = old is not None and old.digest == digest and not options.fresh
    if same_episodes and is_current(old.agent, task, scenario, old, seed=seeds[0]):
        return
    if validation:
        agent, rules = stored_anchors()[task.name].agent, {}
    else:
        agent, rules = controller_and_fixed_rules(task, scenario) if task.version == "v1" else (tuned(task), {})
    blank = Anchors(digest, agent, [], old.bound if same_episodes else [], 0.0, rules)
    found = computed_anchors(blank, task, scenario, seeds, options, bound=not same_episodes)
    print(task.name, found, flush=True)
    parts = {"test": stored_anchors(), "validation": stored_anchors(validation=True)}
    parts["validation" if validation else "test"][task.name] = found
    in_order = {part: {name: asdict(own[name]) for name in TASKS if name in own} for part, own in parts.items()}
    save(stored.FOLDER / "anchors.json", **in_order)


def controller_and_fixed_rules(task, scenario):
    """Return the reference of a task of v1, and the objectives of the rules that it must beat."""
    with closing(make_env(scenario)) as env:
        training = training_scenario(scenario, env.unwrapped.network, (None, None))
    chosen = search_v("best-response", {}, training, FINELY)
    if not chosen.within_budget:
        raise InputError(f"on {task.name}, {chosen.shortfall('the reference')}")
    summary = compare(scenario, agents=["never-migrate", "always-migrate"], seeds=task.seeds(), jobs=1).summary
    rules = {row["label"]: row["objective"] if row["within_limits"] else None for row in summary.to_dict("records")}
    rules["constant"] = fmean(constant_placement(scenario, seed) for seed in task.seeds())
    return f"best-response:V={chosen.V!r}", rules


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


def row_named(suite, label):
    return next((row for row in stored_methods(suite.version) if row.label == label), MethodResult(label, {}))


def update_row(suite, row, scenarios, data, jobs, *, fresh, train):
    """Compute a row's stale results. A row of built-in agents also gets the tasks that it lacks."""
    built_in = all(spec.partition(":")[0] in agents.names() for spec in row.agents)
    tasks = [task for task in scenarios if built_in or task.name in row.tasks]
    commands = (text.replace("{task}", task.name) for text in row.training for task in tasks if train)
    for command in dict.fromkeys(text for text in commands if text.startswith("mec-train ")):
        subprocess.run(shlex.split(command), check=True)
    stale = []
    for task in tasks:
        result = row.tasks.get(task.name)
        spec = next(iter(result.objective)) if result else row.agents[0]
        try:
            known = result and result.digest == stored_anchors()[task.name].digest
            if not (known and is_current(spec, task, scenarios[task], result, forecast=row.forecast)) or fresh:
                stale.append(task.name)
        except InputError as error:
            print(f"{row.label} on {task.name} stays as it is: {error}")
    if stale:
        run_row(suite, row, stale, data, jobs)


def run_row(suite, row, names, data, jobs):
    print(f"{row.label}: {', '.join(names)}", flush=True)
    if row.agents[0] in agents.names() and all(refuses(row.agents[0], TASKS[name], data) for name in names):
        return save_refusal(suite, row, names)
    with tempfile.TemporaryDirectory() as folder:
        options = RunOptions(jobs=jobs, out=folder, progress=True)
        scored = run_tasks(suite, {row.label: row.agents}, names, data, options, report=False, forecast=row.forecast)
        if not (found := verify(folder, data=data)):
            raise InputError(str(found))
    print(scored.scores.to_string(index=False), *scored.notes, sep="\n", flush=True)
    if scored.failures and suite.version == "v1":  # on v2 a run that fails has a score
        raise InputError(f"the row is not stored, since {scored.failures[0]}")
    save_row(suite, replace(row, tasks=row.tasks | scored._methods[0].tasks, check=REPLAYED))


def refuses(agent, task, data):
    with closing(make_env(task.scenario(data))) as env:
        try:
            agents.make(agent, env)
        except InputError as error:
            print(f"{agent} refuses {task.name}: {error}")
            return True
    return False


def save_refusal(suite, row, names):
    """A shipped agent that refuses every task has a row on v2 too, though `mec-eval suite` takes that for a mistake."""
    (agent,), anchors = row.agents, stored_anchors()
    refusal = TaskResult("", REFUSED, {agent: []}, 0.0, 0.0, lowest={agent: REFUSED})
    tasks = {name: replace(refusal, digest=anchors[name].digest) for name in names if TASKS[name].version != "v1"}
    if tasks:
        save_row(suite, replace(row, tasks=row.tasks | tasks))


def time_row(row):
    """Store a row's decision time over a whole episode, as a multiple of the reference's just before and after it."""
    task, result = TASKS[TIMED_ON], row.tasks[TIMED_ON]
    if result.status != REFUSED:
        spec, scenario = next(iter(result.objective)), task.scenario()
        usual = [play("myopic", task, scenario).decision_ms for _ in range(2)]
        own = play(spec, task, scenario, V=result.V, forecast=row.forecast).decision_ms
        usual = median([*usual, play("myopic", task, scenario).decision_ms])
        print(f"{row.label}: {own:.3f} ms, against {usual:.3f}", flush=True)
        save_row(Suite("v2"), replace(row, decision_time=1.0 if spec == "myopic" else round(own / usual, 2)))


def add_folder(folder, data, label, described):
    """Add the one method of a folder as a row; or, for a secret seed's folder, add that check to its row."""
    if not (found := verify(folder, data=data)):
        raise InputError(str(found))
    if len(methods := found.replayed._methods) != 1:
        raise InputError(f"{folder} holds {len(methods)} methods, and a row is one")
    if (suite := found.replayed._suite).validation:
        raise InputError(f"{folder} holds validation episodes")
    row = replace(row_named(suite, label or methods[0].label), **described)
    if found.secret_seed is None:
        for result in methods[0].tasks.values():
            result.training.update(training_spent(result.objective))
        tasks, specs = row.tasks | methods[0].tasks, row.agents or [methods[0].label]
        return save_row(suite, replace(row, tasks=tasks, agents=specs, check=REPLAYED))
    if not row.tasks:
        raise InputError(f"there is no row {row.label!r} for the secret seed to confirm")
    scores = found.replayed.scores["score"]
    check = f"{REPLAYED}; secret seed: {scores.mean(skipna=False):.1f} on {len(scores)} tasks"
    save_row(suite, replace(row, check=check))


def save_row(suite, row):
    """A row of v2 leaves its San Francisco results with the same agent's row of v1, if there is one."""
    tasks = {name: row.tasks[name] for name in TASKS if name in row.tasks}
    if suite.version != "v1" and (earlier := row_named(Suite("v1"), row.label)).tasks:
        shared = (name for name in tasks if earlier.agents == row.agents or earlier.tasks.get(name) == tasks[name])
        real = {name: tasks.pop(name) for name in list(shared) if TASKS[name].is_real}
        if earlier.tasks | real != earlier.tasks:
            save_row(Suite("v1"), replace(earlier, tasks=earlier.tasks | real))
    save(stored.FOLDER / suite.version / f"{safe_name(row.label)}.json", method=asdict(replace(row, tasks=tasks)))


def save(path, **content):
    text = json.dumps({"version": stored.VERSION, **content}, indent=1)
    path.parent.mkdir(exist_ok=True)
    path.write_text(re.sub(r"\[[-+\de.,\s]+\]", lambda found: json.dumps(json.loads(found[0])), text) + "\n")


app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
app.command()(main)

if __name__ == "__main__":
    raise SystemExit(run_app(app, name="leaderboard.py"))
