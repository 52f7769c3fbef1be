"""Each command of `mec-eval` writes where `--out` says, however the path is spelled."""

from pathlib import Path

import pytest
from matplotlib.figure import Figure
from out_paths import ALL_AT_ONCE, PLACES

from mec_gym import Scenario
from mec_gym.eval import Results

QUICK = "--agent gk --seeds 1 --jobs 1"
COMMANDS = {  # with a file that shows where it wrote
    f"compare {QUICK}": "report.html",
    f"sweep --vary budget=1,2 {QUICK}": "report.html",
    f"generalise {QUICK}": "generalisation.csv",
    "paper --quick --seeds 2 --jobs 1": "claims.csv",
    "record --agent gk --seeds 1": "data",
}


@pytest.fixture
def root(tmp_path, monkeypatch):
    for folder in ("here", "far/away"):
        (tmp_path / folder).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "here")
    Path("link").symlink_to(tmp_path / "far/away", target_is_directory=True)
    monkeypatch.setattr("mec_gym.eval._episode.auto_v._MOST_EPISODES", 1)
    blank, save = Figure(figsize=(0.1, 0.1)), Figure.savefig  # rendering would take most of the time
    monkeypatch.setattr(Figure, "savefig", lambda _, *where, **how: save(blank, *where, **how))
    return tmp_path


@pytest.mark.parametrize(
    ("command", "typed", "place"),
    [
        *(
            (command, *pair)
            for command in COMMANDS
            if command.startswith(("compare", "record"))
            for pair in PLACES.items()
        ),
        *((command, *ALL_AT_ONCE) for command in COMMANDS),
    ],
)
def test_a_folder_is_written_there_and_opens_again(root, cli, command, typed, place):
    if command.startswith("record"):
        pytest.importorskip("minari")
    status, said = cli(*command.split(), "--out", typed)
    assert status == 0, said
    assert [path.parent for path in root.rglob(COMMANDS[command])] == [root / place]
    assert Scenario.load(Path(typed, "scenario.toml")).slots == 30
    if Path(typed, "run.json").exists():
        assert Results.load(typed).records


@pytest.mark.parametrize(("typed", "place"), [*PLACES.items(), ALL_AT_ONCE])
def test_a_replay_is_written_there(root, cli, typed, place):
    assert cli("watch", "--agent", "gk", "--frames", "1", "--out", f"{typed}/a replay.html")[0] == 0
    assert [path.parent for path in root.rglob("*.html")] == [root / place]


def test_a_replay_replaces_the_file_that_a_link_leads_to(root, cli):
    Path("replay.html").symlink_to(root / "far/page.html")
    assert cli("watch", "--agent", "gk", "--frames", "1")[0] == 0
    assert (root / "far/page.html").exists()


@pytest.mark.parametrize("command", [command for command in COMMANDS if command.startswith(("compare", "record"))])
def test_a_link_that_leads_nowhere_is_named(root, cli, command):
    Path("gone").symlink_to(root / "unmounted")
    status, said = cli(*command.split(), "--out", "gone/run")
    assert status == 2
    assert "gone is a link that leads nowhere" in said
