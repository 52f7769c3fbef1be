"""The code in the README and the docs runs, and their commands are ones that the programs accept."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from typer.main import get_command

from mec_gym.eval._cli import main as mec_eval
from mec_gym.train import _cli as mec_train

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PROGRAMS = {"mec-eval": mec_eval, "mec-train": mec_train}
TINY = ["--set", "users=8", "--set", "grid=3x2", "--set", "slots=20"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.strip().startswith(tuple(PROGRAMS))]


def each_page(has):
    return pytest.mark.parametrize("page", [page for page in PAGES if has(page)], ids=lambda page: page.name)


@each_page(lambda page: blocks(page, "python"))
def test_a_pages_python_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    names = runpy.run_path(str(script), run_name="__main__")
    assert not [failure for value in names.values() for failure in getattr(value, "__dict__", {}).get("failures", ())]


@each_page(commands)
def test_a_pages_commands_have_only_options_that_exist(page):
    for program, name, *arguments in commands(page):
        command = get_command(PROGRAMS[program].app).commands[name]
        known = {"--help"} | {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
        assert {word.split("=")[0] for word in arguments if word.startswith("--")} <= known


@pytest.mark.parametrize(
    "arguments",
    [words[1:] for words in commands(PAGES[0]) if words[1] in ("compare", "sweep", "watch") and "--trace" not in words],
    ids=lambda arguments: arguments[0],
)
def test_the_readmes_commands_run_on_a_tiny_city(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    assert mec_eval.main([*arguments, *TINY, *([] if arguments[0] == "watch" else ["--jobs", "1"])]) == 0
    assert list(tmp_path.rglob("*.html")) or list(tmp_path.rglob("*.gif"))


def test_the_readmes_links_and_make_targets_exist():
    text = PAGES[0].read_text(encoding="utf-8")
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (ROOT / link).exists()] == []
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} - set(links) <= {"docs/index.md"}
    targets = set(re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
    assert {"compare", "test"} <= set(re.findall(r"(?:^|`)make (\w+)", text, re.MULTILINE)) <= targets
