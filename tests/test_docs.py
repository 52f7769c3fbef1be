"""The code in the README and the docs runs, and their commands are ones that the programs accept."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest
from markdown.extensions.toc import slugify
from nbclient import NotebookClient

from mec_gym.eval._cli import main as mec_eval
from mec_gym.train import _cli as mec_train

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
PROGRAMS = {"mec-eval": mec_eval, "mec-train": mec_train}
TINY = ["--set", "users=8", "--set", "grid=3x2", "--set", "slots=20"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.strip().startswith(tuple(PROGRAMS))]


def each_page(has):
    return pytest.mark.parametrize("page", [page for page in PAGES if has(page)], ids=lambda page: page.stem)


@each_page(lambda page: blocks(page, "python") and page not in (TUTORIAL, PAGES[0]))
def test_a_pages_python_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    names = runpy.run_path(str(script), run_name="__main__")
    assert not [failure for value in names.values() for failure in getattr(value, "__dict__", {}).get("failures", ())]


def test_the_readmes_python_runs_and_stock_ppo_beats_the_papers_controller(tmp_path, monkeypatch, capsys):
    test_a_pages_python_runs_from_top_to_bottom(PAGES[0], tmp_path, monkeypatch)
    scores = dict(re.findall(r"^(\S+)(?: \(stored\))? +(-?\d+)$", capsys.readouterr().out, re.MULTILINE))
    assert int(scores["model.zip"]) > int(scores["best-response:V=auto"]) + 50


@each_page(commands)
def test_a_pages_commands_have_only_options_that_exist(page, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    for program, name, *arguments in commands(page):
        assert PROGRAMS[program].main([name, "--help"]) == 0
        known = set(re.findall(r"--[\w-]+", capsys.readouterr().out))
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
    links = re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)", text)
    assert [link for link, _ in links if not (ROOT / link).exists()] == []
    for link, anchor in (pair for pair in links if pair[1]):
        headings = re.findall(r"^#+ (.*)", (ROOT / link).read_text(encoding="utf-8"), re.MULTILINE)
        assert anchor in [slugify(heading, "-") for heading in headings], link
    targets = set(re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
    assert {"compare", "test"} <= set(re.findall(r"(?:^|`)make (\w+)", text, re.MULTILINE)) <= targets


def test_every_page_is_in_the_sites_navigation():
    listed = re.findall(r"([\w/-]+\.md)$", (ROOT / "mkdocs.yml").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:])


def source_paths(text):
    return re.findall(
        r"`(?:python )?((?:mec_gym|agents|eval|train|tests|examples|benchmarks|docs)/[\w/.]*(?:\.py|/))[` ]", text
    )


def test_the_source_files_that_the_pages_name_exist():
    named = {(page.name, path) for page in PAGES for path in source_paths(page.read_text(encoding="utf-8"))}
    assert [(page, path) for page, path in named if not (ROOT / path).exists()] == []


def test_the_pages_that_the_source_names_exist():
    folders = ("mec_gym", "agents", "eval", "train", "tests", "examples", "benchmarks")
    source = "".join(file.read_text(encoding="utf-8") for folder in folders for file in (ROOT / folder).rglob("*.py"))
    assert [page for page in re.findall(r"\bdocs/[\w/-]+\.md", source) if not (ROOT / page).exists()] == []


def test_the_map_of_the_paper_is_complete_and_its_names_are_in_their_files():
    text = (ROOT / "docs/explanation/model.md").read_text(encoding="utf-8").split("## From the paper to the code")[1]
    rows = re.findall(r"^\|.*", text, re.MULTILINE)
    for row in rows:
        (path,) = source_paths(row) or ["tests/model/test_theory.py"]
        defined = re.findall(r"^\s*(?:def|class) (\w+)", (ROOT / path).read_text(encoding="utf-8"), re.MULTILINE)
        assert set(re.findall(r" `(\w+)`", row)) <= set(defined), row

    mapped = " ".join(row.split("|")[1] for row in rows)
    spans = re.findall(r"\((\d+)\)(?: to \((\d+)\))?", mapped)
    assert {n for first, last in spans for n in range(int(first), int(last or first) + 1)} == set(range(1, 29))
    for kind, count in {"Algorithm": 3, "Lemma": 2, "Theorem": 6}.items():
        assert all(f"{kind} {n}" in mapped for n in range(1, count + 1))


def test_the_notebook_is_the_tutorial():
    made = runpy.run_path(str(ROOT / "docs" / "make_notebook.py"))["notebook"]()
    kept = nbformat.read(TUTORIAL.with_suffix(".ipynb"), as_version=4)
    assert kept.cells == made.cells, "run python docs/make_notebook.py"


def test_the_notebook_runs_and_shows_what_the_tutorial_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(TUTORIAL.with_suffix(".ipynb"), as_version=4)
    NotebookClient(notebook, timeout=600).execute()
    printed = ["".join(output.get("text", "") for output in cell.get("outputs", ())) for cell in notebook.cells]
    first, second = filter(
        None, (re.findall(r"^\W*(\d|over)\W+(mine|paper|follow|trained)\b", text, re.MULTILINE) for text in printed)
    )
    assert first == [("1", "paper"), ("2", "mine"), ("over", "follow")]
    assert second[0] == ("1", "trained")
    assert (tmp_path / "latency-cost.png").exists()
