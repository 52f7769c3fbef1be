"""A replay as a GIF, and one slot as a PNG."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence

import numpy as np
from PIL import Image, ImageColor

from mec_gym._model.network import Network
from mec_gym._render.painter import Painter, Panel
from mec_gym._render.pixel_map import COLOURS, LOAD_SHADES
from mec_gym.eval._watch.recording import Recording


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
