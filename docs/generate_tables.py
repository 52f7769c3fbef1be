"""A MkDocs hook. It fills each `<!-- generated: KIND ARGUMENTS -->` from the source."""

import ast
import inspect
import re
import runpy
import sys
from collections import defaultdict
from pathlib import Path

import griffe
import typer

from mec_gym import Scenario, agents
from mec_gym._spec.spec import Spec
from mec_gym.agents._loading.registry import agent_factory
from mec_gym.eval._cli import main as mec_eval
from mec_gym.train import _cli as mec_train

ROOT = Path(__file__).resolve().parents[1]


def on_page_markdown(markdown: str, **_: object) -> str:
    kinds = {kind.__name__: kind for kind in (options, settings, parameters, learners, examples)}
    return re.sub(r"<!-- generated: (\w+)(.*?) -->", lambda mark: kinds[mark[1]](*mark[2].split()), markdown)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(' '.join(cell.split()) for cell in line)} |\n" for line in lines) + "\n"


def shown(default):
    """A default as it is typed. One that is chosen at run time is described by its docstring instead."""
    if isinstance(default, bool):
        return f"`{str(default).lower()}`"
    if isinstance(default, float):
        return f"`{default:g}`"
    if isinstance(default, tuple) and default:
        return shown(default[0]) if len(default) == 1 else f"`{list(default)}`"
    return f"`{default}`" if isinstance(default, int | str) else ""


def option_row(option):
    typed = " ".join(filter(None, [option.opts[0] if option.param_type_name == "option" else None, option.metavar]))
    return f"`{typed}`", "" if option.default is False else shown(option.default), option.help or ""


def options(program):
    """The commands of a program and their options, with one row for an option that several commands share."""
    if program.endswith(".py"):
        sys.path.append(str((ROOT / program).parent))  # as when it is run
        script = typer.main.get_command(runpy.run_path(str(ROOT / program))["app"])
        return table(["option", "default", "meaning"], map(option_row, script.params))
    group = typer.main.get_command(mec_eval.app if program == "mec-eval" else mec_train.app_for())
    commands = {f"`{name}`": command for name, command in group.commands.items() if not command.hidden}
    takers = defaultdict(list)
    for name, command in commands.items():
        for option in command.params:
            takers[option_row(option)].append(name)
    return table(["command", "does"], [(name, command.help) for name, command in commands.items()]) + table(
        ["option", "default", "meaning", "commands"], [(*row, ", ".join(names)) for row, names in takers.items()]
    )


def settings():
    rows = []
    for owner in (cls for cls in Scenario.__mro__ if cls.__module__.startswith("mec_gym")):
        file = Path(inspect.getfile(owner))
        members = griffe.visit(owner.__module__, file, file.read_text(encoding="utf-8"))[owner.__name__].members
        rows += [
            (f"`{name}`", shown(Scenario.model_fields[name].default), member.docstring.value)
            for name, member in members.items()
            if name in Scenario.model_fields
        ]
    return table(["setting", "default", "meaning"], rows)


def described(title, cls, skipped):
    """A class's summary, and its parameters with their text from its own docstring or a base class's."""
    texts = {}
    for base in reversed(cls.__mro__):
        for section in griffe.Docstring(inspect.cleandoc(base.__doc__ or "")).parse("google", warnings=False):
            if section.kind in ("parameters", "attributes"):
                texts |= {item.name: item.description for item in section.value}
    given = list(inspect.signature(cls).parameters.values())[skipped:]
    rows = [(f"`{each.name}`", shown(each.default), texts.get(each.name, "")) for each in given]
    summary = re.split(r"\n\s*Args:", inspect.getdoc(cls))[0]
    metrics = f"It reports metrics. {texts['metrics']}\n\n" if "metrics" in texts else ""
    return f"{title}\n\n{summary}\n\n{table(['parameter', 'default', 'meaning'], rows)}{metrics}" if rows else ""


def parameters():
    return "".join(described(f"### `{name}`", agent_factory(Spec(name)), skipped=1) for name in agents.names())


def learners():
    from mec_gym.train._learners import dqn, mappo, ppo_settings, recurrent_ppo, value_net

    fields = {
        "`ppo`": ppo_settings.PPOSettings.model_fields,
        "`dqn`": dqn.DQNTrainer.Settings.model_fields,
        "`mappo`": mappo.MAPPOTrainer.Settings.model_fields,
        "`recurrent-ppo`": recurrent_ppo.RecurrentPPOTrainer.Settings.model_fields,
    }
    rows = [
        (f"`{name}`", *(shown(each[name].default) if name in each else "" for each in fields.values()))
        for name in dict.fromkeys(name for each in fields.values() for name in each)
    ]
    return table(["parameter", *fields], rows) + described("**`value-net`**", value_net.ValueNetTrainer, skipped=2)


def examples(*names):
    sources = {name: (ROOT / "examples" / name).read_text(encoding="utf-8") for name in names}
    return "".join(f"### `{name}`\n\n{ast.get_docstring(ast.parse(text))}\n\n" for name, text in sources.items())
