"""Plays the episode of a replay, and shows it as an HTML page that draws each slot on a canvas, a GIF or a PNG."""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor

from mec_gym._errors import InputError, WarningNote
from mec_gym._model.network import Network
from mec_gym._render.frame import Frame, capture, sampling_note, short_number
from mec_gym._render.painter import Painter, Panel
from mec_gym._render.pixel_map import COLOURS, LOAD_SHADES, WIDTH, PixelMap
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode.auto_v import search_v, wants_auto_v
from mec_gym.eval._episode.isolation import env_and_agent
from mec_gym.eval._episode.play import EpisodeError, make_env, network_of, run_episode, same_folder_afterwards
from mec_gym.eval._plan.methods import Method
from mec_gym.eval._plan.plan import isolation_here
from mec_gym.eval._report.html import fill_template

_STEPS_A_PIXEL = 32  # positions travel as 16-bit whole numbers


@dataclass(eq=False)
class Recording:
    """What one agent did: the slots that are shown, and Q after every slot up to the last of them."""

    title: str
    frames: list[Frame] = field(default_factory=list)
    queue: list[float] = field(default_factory=list)


def record(
    scenario: Scenario, methods: Sequence[Method], seed: int, shown: range
) -> tuple[Network, list[Recording], list[str]]:
    """Return the network, a recording of each agent, and the environment's notes on the files that it read."""
    labels = [method.label for method in methods]
    with same_folder_afterwards(), closing(make_env(scenario)) as env:
        network, notes = network_of(env), list(getattr(env.unwrapped, "notes", ()))
    if shown.start >= network.slots:
        raise InputError(f"'start' is {shown.start}, but the last slot is {network.slots - 1}")
    recordings = []
    for method in methods:
        recording = Recording(method.label if labels.count(method.label) == 1 else method.name)
        params, isolation = method.params, isolation_here(scenario, method)
        try:
            if wants_auto_v(params):
                chosen = search_v(method.source, params, scenario, isolation=isolation)
                params = params | {"V": chosen.V}
                notes += [] if chosen.within_budget else [WarningNote(chosen.shortfall(method.name))]
            with env_and_agent(scenario, method.source, params, isolation) as (env, agent):
                run_episode(env, agent, seed=seed, on_step=partial(_note_slot, network, recording, shown))
        except EpisodeError as error:
            if error.bad_input:
                raise InputError(f"{method.name} failed: {error}") from None
            error.add_note(f"The agent was {method.name}.")
            raise
        if not recording.frames:
            raise InputError(f"the episode of {method.name} ended before slot {shown.start}")
        recordings.append(recording)
    return network, recordings, notes


def _note_slot(network: Network, recording: Recording, shown: range, *step: Any) -> bool:
    """Note a slot, and say whether it was the last one wanted."""
    (obs, action, next_obs, info), slot = step, len(recording.queue)
    if slot < shown.stop:
        recording.queue.append(float(next_obs["queue"][0]))
    if slot in shown:
        nodes = network._nodes_played(obs, action)
        recording.frames.append(capture(network, obs, nodes, recording.queue[-1], info))
    return slot + 1 >= shown.stop


def replay_page(
    network: Network, recordings: Sequence[Recording], *, seed: int, fps: float, command: str, notes: Sequence[str]
) -> str:
    """Return the HTML page."""
    drawn = PixelMap(network)
    replay = {
        "width": WIDTH,
        "height": drawn.height,
        "stepsAPixel": _STEPS_A_PIXEL,
        "fps": fps,
        "colours": COLOURS,
        "shades": LOAD_SHADES,
        "nodeRadius": drawn.node_radius,
        "userRadius": drawn.user_radius,
        "arrowHead": drawn.arrow_head,
        "cloudLabel": drawn.cloud_label,
        "scaleBar": drawn.scale_bar(),
        "nodes": drawn.nodes.round(2).tolist(),
        "carried": drawn.carried.tolist(),
        "cells": [corners.round(1).tolist() for corners in drawn.cells],
        "streets": drawn.streets.round(1).tolist(),
        "firstSlot": recordings[0].frames[0].slot,
        "agents": [
            {
                "queue": [float(f"{value:.5g}") for value in recording.queue],
                "highestQueue": short_number(max(recording.queue)),
                "frames": [_frame(drawn, frame) for frame in recording.frames],
            }
            for recording in recordings
        ],
    }
    return fill_template(
        __package__,
        "replay.html",
        replay=replay,
        titles=[recording.title for recording in recordings],
        frames=max(len(recording.frames) for recording in recordings),
        lead=f"{network.users:,} users on {network.nodes:,} nodes, seed {seed}. {sampling_note(network.users)}",
        full_load=drawn.full_load,
        load_label=drawn.load_label,
        command=command,
        notes=notes,
    )


def _frame(drawn: PixelMap, frame: Frame) -> dict[str, Any]:
    return {
        "summary": frame.summary,
        "queue": short_number(frame.queue),
        "users": _packed(drawn.user_pixels(frame.users) * _STEPS_A_PIXEL),
        "links": _packed(np.column_stack([drawn.user_pixels(frame.link_users) * _STEPS_A_PIXEL, frame.link_nodes])),
        "carried": _packed(drawn.user_pixels(frame.carried) * _STEPS_A_PIXEL),
        "moves": _packed(frame.moves),
        "shades": "".join(map(str, drawn.shades(frame.load))),
        "outages": frame.outages.tolist(),
    }


def _packed(values: NDArray[Any]) -> str:
    return base64.b64encode(np.minimum(np.round(values), 2**16 - 1).astype("<u2").tobytes()).decode()


def still(network: Network, recordings: Sequence[Recording]) -> bytes:
    """Return the first slot as a PNG file."""
    next(_pictures(network, recordings)).save(content := io.BytesIO(), "PNG")
    return content.getvalue()


def animation(network: Network, recordings: Sequence[Recording], fps: float) -> bytes:
    """Return a GIF file that loops."""
    palette = _palette()
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in _pictures(network, recordings))
    content = io.BytesIO()
    first.save(content, "GIF", save_all=True, append_images=rest, duration=round(1000 / fps), loop=0)
    return content.getvalue()


def _pictures(network: Network, recordings: Sequence[Recording]) -> Iterator[Image.Image]:
    painter = Painter(network)
    slots = max(len(recording.queue) for recording in recordings)
    for index in range(max(len(recording.frames) for recording in recordings)):
        yield painter.picture([_panel(recording, index, slots) for recording in recordings])


def _panel(recording: Recording, index: int, slots: int) -> Panel:
    frame = recording.frames[min(index, len(recording.frames) - 1)]  # a wrapper may end one agent's episode early
    queue = np.array(recording.queue)
    return Panel(recording.title, frame, queue[: frame.slot + 1], slots, queue.max())


def _palette() -> Image.Image:
    """One palette for all frames, so that colours do not flicker: the picture's own, and their smoothed edges."""
    inks = np.array([ImageColor.getrgb(colour) for colour in COLOURS.values()])
    grounds = np.array([ImageColor.getrgb(colour) for colour in LOAD_SHADES])
    edges = [(inks + ground) // 2 for ground in grounds[[0, 3]]]
    greys = np.repeat([[60], [170], [200]], 3, axis=1)
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.concatenate([inks, grounds, *edges, greys]).astype(np.uint8).tobytes())
    return palette
