"""A replay as one HTML page, which draws each slot on a canvas."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._render.frame import Frame, sampling_note, short_number
from mec_gym._render.pixel_map import COLOURS, LOAD_SHADES, WIDTH, PixelMap
from mec_gym.eval._report.html import fill_template
from mec_gym.eval._watch.recording import Recording

_STEPS_A_PIXEL = 32  # positions travel as 16-bit whole numbers


def replay_page(
    network: Network, recordings: Sequence[Recording], *, seed: int, fps: float, command: str, notes: Sequence[str]
) -> str:
    """Return the page."""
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
