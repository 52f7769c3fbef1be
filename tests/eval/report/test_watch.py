import html
import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image, ImageSequence

from mec_gym import Scenario
from mec_gym.eval import EpisodeError, make_agent, run_episode, watch

PICTURES = "[...document.querySelectorAll('canvas')].map(canvas => canvas.toDataURL())"


def replay_in(path):
    return json.loads(re.search(r'id="replay">(.*?)</script>', Path(path).read_text())[1])


@pytest.fixture
def replay(cli, visit):
    assert cli("watch", "--start", "5", "--frames", "4", "--fps", "50")[0] == 0
    seen = visit("replay.html")
    yield seen
    assert (seen.errors, seen.requests) == ([], [])


def test_the_slider_changes_every_picture_and_brings_it_back(replay):
    assert replay.texts("h2") == ["best-response:V=auto", "always-migrate"]
    first = replay.page.evaluate(PICTURES)
    replay.page.fill("#slider", "2")
    assert [a != b for a, b in zip(first, replay.page.evaluate(PICTURES), strict=True)] == [True] * 4
    assert replay.texts("#slot") == ["slot 7"]
    replay.page.fill("#slider", "0")
    assert replay.page.evaluate(PICTURES) == first


def test_play_runs_to_the_last_slot_and_stops(replay):
    replay.page.click("#play")
    replay.page.wait_for_selector("#slot:text-is('slot 8')")
    assert replay.texts("#play") == ["Play"]


def test_each_layer_can_be_hidden(replay):
    pictures = [replay.page.evaluate(PICTURES)[2]]
    for layer in ("users", "links", "moves", "streets"):
        replay.page.uncheck(f"#{layer}")
        pictures.append(replay.page.evaluate(PICTURES)[2])
    assert len(set(pictures)) == 5


def test_a_replay_shows_the_episode_that_the_harness_plays():
    env = gym.make("MECPlacement-v0", scenario="small")
    curves = run_episode(env, make_agent("best-response", env), seed=3).curves
    [agent] = replay_in(watch("small", agents="best-response", seed=3, start=10, frames=5))["agents"]
    assert agent["queue"] == pytest.approx(curves["queue"][:15], rel=1e-4)
    assert agent["frames"][2]["summary"].startswith(f"slot 12 · latency {curves['latency'][12]:.4g} s")


def test_a_replay_takes_the_researchers_agent_wrapper_and_parts(cli):
    parts = ["--set", "capacity=own_world.py:FirstNodeDown", "--set", "movement=own_world.py:OneDriver"]
    assert cli("watch", "--agent", "own_world.py:Stay", "--wrapper", "own_world.py:AllOnFirstNode", *parts)[0] == 0
    frames = replay_in("replay.html")["agents"][0]["frames"]
    assert len(frames) == 30
    assert {(frame["shades"], *frame["outages"]) for frame in frames} == {("600000", 0)}
    assert frames[0]["users"] == frames[2]["users"] != frames[1]["users"]


def test_a_replay_of_a_trace_tells_what_was_read(cli):
    Path("trace.txt").write_text("".join(f"[{300 * t}]\np0 {40 * t} 90\np1 700 {30 * t}\n" for t in range(30)))
    status, printed = cli("watch", "--trace", "trace.txt", "--set", "users=2", "--agent", "gk")
    notes = re.findall(r'class="note">(.*?)</p>', Path("replay.html").read_text())
    assert (status, any("2 users" in note for note in notes)) == (0, True)
    assert all(html.unescape(note) in printed for note in notes)


def test_a_gif_has_a_frame_for_each_slot_and_the_agents_side_by_side():
    with Image.open(watch("small", agents=["gk", "gm"], out="two.gif", frames=3, fps=5)) as gif:
        frames = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]
        assert (gif.info["duration"], gif.info["loop"]) == (200, 0)
    assert len({frame.tobytes() for frame in frames}) == 3
    with Image.open(watch("small", agents="gk", out="one.png")) as still:
        assert frames[0].shape[1] > 1.9 * still.width


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "replay.mp4"], ".html, .gif or .png"),
        (["--start", "30"], "the last slot is 29"),
        (["--frames", "0"], "frames"),
        (["--out", "a.png", "--frames", "2"], "at most 1"),
        (["--fps", "0"], "fps"),
        (["--seed", "-1"], "seed"),
        (["--agent", "gkk"], "unknown agent 'gkk'"),
        (["--agent", ""], "agent"),
        ([f"--agent=gk:K={k}" for k in range(1, 6)], "at most 4 agents"),
        (["--agent", "own_world.py:OffTheMap"], "own_world.py:OffTheMap failed: slot 0"),
        (["--out", "own_world.py/replay.html"], "own_world.py is a file"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(cli, options, message):
    status, printed = cli("watch", *options)
    assert (status, message in printed, "Traceback" in printed) == (2, True, False)
    assert [path.name for path in Path().iterdir() if path.is_file()] == ["own_world.py"]


def test_an_exception_in_an_agent_keeps_its_traceback():
    with pytest.raises(EpisodeError) as raised:
        watch(Scenario.load("small"), agents="own_world.py:Broken")
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


def test_the_check_boxes_agree_with_the_map_after_going_back(replay):
    whole = replay.page.evaluate(PICTURES)
    replay.page.uncheck("#users")
    replay.page.goto("about:blank")
    replay.page.go_back()
    assert replay.page.is_checked("#users") == (replay.page.evaluate(PICTURES) == whole)
