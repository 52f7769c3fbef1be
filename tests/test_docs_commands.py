"""Every `mec-eval` and `mec-train` command of the README and the docs works as typed, on smaller scenarios."""

import ast
import glob
import gzip
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import made_up_files as made_up
import numpy as np
import pytest
from matplotlib.figure import Figure
from small_suite import use_tasks

from mec_gym._scenario.named import NAMED_SCENARIOS
from mec_gym.eval._cli.main import main as mec_eval
from mec_gym.eval._suite.tasks import Task
from mec_gym.train._cli import main as mec_train

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SMALLER = {"users": 6, "grid": (3, 2), "slots": 20}
SMALLER_VALUES = {"100,200,300 --vary grid=9x7,18x14": "100 --vary grid=2x2,3x2", "--start 150": "--start 15"}
DEFINITIONS = (ast.Import, ast.ImportFrom, ast.ClassDef, ast.FunctionDef)
# Options that are added to a command. Where it has the same option already, the last one counts.
CHEAPER = {
    "mec-eval (compare|sweep|generalise)": "--seeds 1 --jobs 1",
    "mec-eval paper": "--quick --seeds 2 --jobs 1",
    "mec-eval watch": "--frames 2",
    "mec-eval suite": "--jobs 1",
    "mec-eval record": "--seeds 1",
    "mec-train ppo": "--steps 200 --evaluations 1 --ppo users_at_once=6",
    "mec-train (dqn|value-net)": "--steps 200 --evaluations 1",
    "mec-train learner": "--steps 200 --evaluations 0 --runs 1 --jobs 1",
    "mec-train lookahead": "--episodes 1 --evaluations 1",
}


def commands(text):
    """The lines of the shell blocks, and the commands with options that stand in the text, in their order."""
    found = re.findall(r"^```sh\n(.*?)^```|`(mec-\w+ \S+ --[^`]+)`", text, re.MULTILINE | re.DOTALL)
    lines = "\n".join(block.replace("\\\n", " ") or span.replace("\n", " ") for block, span in found).splitlines()
    return [line for line in lines if re.match(r"\s*(\w+=\S+ )*mec-(eval|train) ", line)]


def commands_by_page():
    """An evaluation that several pages name is run for the first, unless it writes a folder that others may read."""
    seen, pages = set(), {}
    for page in PAGES:
        for line in commands(page.read_text("utf-8")):
            words = tuple(shlex.split(line, comments=True))
            if words not in seen or "mec-train" in words or "--out" in words:
                pages.setdefault(page, []).append(line)
            seen.add(words)
    return [pytest.param(page, lines, id=page.stem) for page, lines in pages.items()]


def fixes(start, step, count, *, centre=(0, 0), scale=1):
    """Rows (id, time, x, y) of six users who circle a city, whose side is about 3000 times `scale`."""
    angles = np.arange(count)[:, None] / 3 + np.arange(6)
    x, y = (
        np.round(middle + scale * (1700 + 1500 * f(angles)), 6)
        for middle, f in zip(centre, (np.cos, np.sin), strict=True)
    )
    return [(user, start + step * k, float(x[k, user]), float(y[k, user])) for k in range(count) for user in range(6)]


def invented_files(text):
    """A file for each name that the pages use. Those whose content a page gives are taken from it."""
    code = ast.parse("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)))
    code.body = [node for node in code.body if isinstance(node, DEFINITIONS)]
    cabs = {"centre": (-122.47, 37.74), "scale": 2e-5}
    snapshots = [made_up.one_snapshots(fixes(300 * first, 300, 30)) for first in range(3)]
    trips = [(taxi, 1_372_636_800, [row[2:] for row in fixes(0, 15, 500, **cabs)[taxi::6]]) for taxi in range(6)]
    return {
        "mine.py": ast.unparse(code),
        "search.py": ast.unparse(code),
        "learner.py": (ROOT / "examples" / "stock_sb3.py").read_text("utf-8"),
        "sf.toml": "".join(re.findall(r"^```toml\n(.*?)^```", text, re.MULTILINE | re.DOTALL)),
        "city.toml": 'base = "small"',
        "cabspotting": made_up.cabspotting(fixes(1_211_022_000, 300, 30, **cabs)),
        "cabspottingdata": made_up.cabspotting(fixes(1_211_022_000, 600, 14 * 144 + 1, **cabs)),
        "train.1k.csv": made_up.porto_trips(trips),
        "fcd.xml": made_up.sumo([(u, t, x / 40, y / 40) for u, t, x, y in fixes(0, 1, 30)]),
        "site-optus-melbCBD.csv": "SITE_ID,LATITUDE,LONGITUDE\n1,-37.81,144.96\n2,-37.82,144.97\n3,-37.81,144.98\n",
        "planetlab/20110303": {"vm1": "4\n9\n", "vm2": "0\n7\n"},
        "alibaba_day_1.csv": "cpu_util_percent,net_in\n16.5,3\n18.5,4\n",
        "SeattleData_1": "\n".join(" ".join(str(abs(i - j) / 10) for j in range(99)) for i in range(99)),
        "nairobi_roads.geojson": made_up.geojson(),
        "reports/helsinki-1_LocationSnapshotReport.txt": snapshots[0],
        **{f"helsinki-{k}.txt.gz": gzip.compress(trace.encode()) for k, trace in enumerate(snapshots, 1)},
    }


def train_here(command, **_):
    """Another process would not have the smaller scenarios."""
    return subprocess.CompletedProcess(command, mec_train(command[4:]), "", "")


def run(line):
    """Run a line as a shell would, in this process unless it sets a variable. Return its exit status."""
    for typed, smaller in SMALLER_VALUES.items():
        line = line.replace(typed, smaller)
    words = [path for word in shlex.split(line, comments=True) for path in sorted(glob.glob(word)) or [word]]
    variables = {}
    while "=" in words[0]:
        variables.update([words.pop(0).split("=")])
    words += next((more.split() for start, more in CHEAPER.items() if re.match(start, " ".join(words))), [])
    if variables:
        program = shutil.which(words[0], path=sysconfig.get_path("scripts"))
        return subprocess.call([program, *words[1:], "--set", "slots=5"], env=os.environ | variables)
    return {"mec-eval": mec_eval, "mec-train": mec_train}[words[0]](words[1:])


@pytest.fixture(scope="module")
def episodes(tmp_path_factory):
    """One store for all the pages, since many of their commands play the same episodes."""
    return tmp_path_factory.mktemp("episodes")


@pytest.fixture(autouse=True)
def _smaller(monkeypatch):
    for name, settings in NAMED_SCENARIOS.items():
        monkeypatch.setitem(NAMED_SCENARIOS, name, settings | SMALLER)
    monkeypatch.setattr("mec_gym.eval._episode.auto_v._MOST_EPISODES", 1)
    # Figures are built and saved, but blank: rendering them would take most of the time, and has tests of its own.
    blank, save = Figure(figsize=(0.1, 0.1)), Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda _, *where, **how: save(blank, *where, **how))


@pytest.mark.parametrize(("page", "lines"), commands_by_page())
def test_a_pages_commands_work_as_typed(page, lines, episodes, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    monkeypatch.chdir(made_up.write(tmp_path / "study", invented_files(text)))
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copytree(ROOT / "examples", "examples")
    Path("runs").mkdir()
    Path("runs", "episodes").symlink_to(episodes)
    if any("mec-eval suite" in line for line in lines):
        use_tasks(monkeypatch, tmp_path / "stored", [Task("paper-v2", 2), Task("highway-v2", 2)])
        monkeypatch.setattr("mec_gym.train._suite.subprocess.run", train_here)
    for line in lines:
        if "--data cabspottingdata" in line:  # the suite takes only the real download
            continue
        assert run(line) == 0, line
        promised = re.findall(r"(?:--out|# writes) (\S+)", line)
        assert all(Path(path).exists() for path in promised), line
