import copy
import logging
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from PIL import ImageColor

from mec_gym._render.frame import MOST_ARROWS, MOST_DOTS, MOST_LINKS, capture
from mec_gym._render.pixel_map import COLOURS, PixelMap


def make(**settings):
    return gym.make("mec_gym:MECPlacement-v0", **{"scenario": "small", "render_mode": "rgb_array", **settings})


def pixels_of(picture, colour):
    return int((picture == ImageColor.getrgb(COLOURS[colour])).all(axis=2).sum())


def test_pictures_keep_their_size_and_follow_the_seed():
    def pictures(seed):
        env = make()
        obs, _ = env.reset(seed=seed)
        first = env.render()
        env.step(obs["cell"])
        return first, env.render()

    first, second = pictures(0)
    assert (first.dtype, first.shape, first.shape[2]) == (np.uint8, second.shape, 3)
    assert not np.array_equal(first, second)
    assert np.array_equal(second, pictures(0)[1])
    assert not np.array_equal(second, pictures(1)[1])


def test_drawing_leaves_the_episode_as_it_is():
    def rewards(env):
        obs, _ = env.reset(seed=0)
        for _ in range(3):
            if env.render_mode:
                env.render()
            obs, reward, *_ = env.step(obs["cell"])
            yield reward

    assert list(rewards(make())) == list(rewards(make(render_mode=None)))


def test_arrows_appear_only_when_services_move():
    env = make()
    obs, _ = env.reset(seed=0)
    in_the_legend = pixels_of(env.render(), "move")
    env.step(obs["placement"])
    assert pixels_of(env.render(), "move") == in_the_legend
    env.step((obs["placement"] + 1) % 6)
    assert pixels_of(env.render(), "move") > in_the_legend


def test_a_frame_holds_the_slot_as_it_was_played():
    env = make(capacity="own_world.py:FirstNodeDown")
    obs, _ = env.reset(seed=0)
    after, *_, info = env.step(np.full(6, 4))
    frame = capture(env.unwrapped.network, obs, after["placement"], after["queue"][0], info)
    assert np.array_equal(frame.users, np.column_stack([obs["x"], obs["y"]]))
    assert (frame.load.tolist(), frame.link_nodes.tolist()) == ([0, 0, 0, 0, 6, 0], [4] * 6)
    assert (frame.moves[:, 2].sum(), set(frame.moves[:, 1])) == (info["migrations"], {4})
    assert (frame.outages.tolist(), frame.queue) == ([0], info["queue"])


def test_north_is_up_and_east_is_right():
    nodes = PixelMap(make().unwrapped.network).nodes
    assert nodes[0, 0] < nodes[2, 0]
    assert nodes[0, 1] > nodes[3, 1]


def test_a_large_city_is_thinned_but_its_loads_count_everyone():
    env = make(users=6000, grid=(12, 12), slots=3)
    obs, _ = env.reset(seed=0)
    after, *_, info = env.step(np.arange(6000) % 144)
    frame = capture(env.unwrapped.network, obs, after["placement"], after["queue"][0], info)
    assert 0 < len(frame.users) <= MOST_DOTS
    assert 0 < len(frame.link_nodes) <= MOST_LINKS
    assert (len(frame.moves), frame.load.sum()) == (MOST_ARROWS, 6000)


@pytest.mark.parametrize("sites", ["x,y\n0,0\n", "x,y\n0,0\n900,0\n", "x,y\n0,0\n900,100\n300,800\n"])
def test_nodes_off_a_grid_are_drawn(sites):
    Path("sites.csv").write_text(sites)
    env = make(scenario="paper", users=4, slots=5, sites="sites.csv")
    env.reset(seed=0)
    picture = env.render()
    assert pixels_of(picture[:-48], "node") > 0


@pytest.mark.parametrize("nodes", [{}, {"sites": [(0, 0), (900, 0), (450, 300)]}], ids=["grid", "sites"])
def test_a_cloud_is_drawn_apart_and_takes_no_cell(nodes):
    env = make(cloud_delay=50, budget=np.inf, **nodes)
    network, (obs, _) = env.unwrapped.network, env.reset(seed=0)
    empty = env.render()
    after, *_, info = env.step(np.full(network.users, network.cloud))
    assert (env.render()[48 + 6, 16 + 528 - 8] < empty[48 + 6, 16 + 528 - 8]).any()  # its box darkens with the load
    assert "(no budget)" in capture(network, obs, after["placement"], after["queue"][0], info).summary
    for with_cloud, without in zip(
        PixelMap(network).cells[:-1], PixelMap(make(**nodes).unwrapped.network).cells, strict=True
    ):
        np.testing.assert_array_equal(with_cloud, without)


def test_a_copy_of_an_environment_draws_the_same():
    env = make()
    env.reset(seed=0)
    assert np.array_equal(env.render(), copy.deepcopy(env).render())


def test_record_video_writes_a_frame_for_each_slot():
    moviepy = pytest.importorskip("moviepy")
    env = gym.wrappers.RecordVideo(make(slots=5), "videos")
    obs, _ = env.reset(seed=0)
    for _ in range(5):
        obs, *_ = env.step(obs["cell"])
    last = env.unwrapped.render()
    env.close()
    [video] = Path("videos").glob("*.mp4")
    with moviepy.VideoFileClip(video) as clip:
        frames = list(clip.iter_frames())
    assert len(frames) == 6
    errors = [np.abs(frame.astype(int) - last).mean() for frame in frames]
    assert np.argmin(errors) == 5
    assert errors[5] < 3


def test_human_mode_without_a_display_says_so_once_and_carries_on(caplog):
    pytest.importorskip("matplotlib").use("agg")
    env = make(render_mode="human")
    obs, _ = env.reset(seed=0)
    with caplog.at_level(logging.WARNING, "mec_gym"):
        for _ in range(3):
            env.step(obs["cell"])
    assert env.render() is None
    env.close()
    assert ["no display" in message for message in caplog.messages] == [True]


def test_human_mode_shows_each_slot_until_its_window_is_closed(monkeypatch):
    from matplotlib import pyplot
    from matplotlib.backend_bases import CloseEvent
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    pyplot.switch_backend("agg")
    figure = pyplot.figure()
    monkeypatch.setattr(pyplot, "figure", lambda: figure)
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "pretend")
    monkeypatch.setattr(Figure, "show", lambda self: None)
    shown, drawn = make(render_mode="human"), make()
    for env in (shown, drawn):
        env.step(env.reset(seed=0)[0]["cell"])
    [image] = figure.axes[0].images
    assert np.array_equal(image.get_array(), drawn.render())

    figure.canvas.callbacks.process("close_event", CloseEvent("close_event", figure.canvas))
    shown.step(np.zeros(6, int))
    assert np.array_equal(image.get_array(), drawn.render())
    shown.close()
    assert not pyplot.fignum_exists(figure.number)


def test_nothing_that_draws_is_imported_until_something_is_drawn():
    program = (
        "import sys, gymnasium, mec_gym.eval._cli.main\n"
        "gymnasium.make('MECPlacement-v0', scenario='small', render_mode='rgb_array').reset(seed=0)\n"
        "print({'matplotlib', 'jinja2', 'PIL'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"
