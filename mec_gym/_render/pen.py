"""Smooth lines and plain text on a Pillow image."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import get_data_path
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from mec_gym._render.pixel_map import COLOURS

_OVERSAMPLING = 2  # Pillow does not smooth edges, so shapes are drawn large and then shrunk


class Pen:
    """Draws on a blank sheet, in the pixels of the finished picture. A colour is a key of `COLOURS`, or "#rrggbb"."""

    def __init__(self, width: int, height: int) -> None:
        self.sheet = Image.new("RGB", (width * _OVERSAMPLING, height * _OVERSAMPLING), COLOURS["paper"])
        self._draw = ImageDraw.Draw(self.sheet)

    def finished(self) -> Image.Image:
        return self.sheet.reduce(_OVERSAMPLING)

    def line(self, points: ArrayLike, colour: str, width: float = 1.0) -> None:
        self._draw.line(_scaled(points), _colour(colour), max(1, round(width * _OVERSAMPLING)))

    def polygon(self, points: ArrayLike, colour: str, outline: str | None = None) -> None:
        self._draw.polygon(_scaled(points), _colour(colour), outline and _colour(outline))

    def box(self, left: float, top: float, right: float, bottom: float, colour: str) -> None:
        self._draw.rectangle(_scaled([left, top, right, bottom]), _colour(colour))

    def dot(self, x: float, y: float, radius: float, colour: str) -> None:
        self._draw.ellipse(_scaled([x - radius, y - radius, x + radius, y + radius]), _colour(colour))

    def text(self, x: float, y: float, text: str, colour: str = "ink", *, size: int = 12, anchor: str = "lm") -> float:
        """Write one line, and return its width."""
        self._draw.text((x * _OVERSAMPLING, y * _OVERSAMPLING), text, _colour(colour), _font(size), anchor)
        return text_width(text, size)


def text_width(text: str, size: int) -> float:
    return float(_font(size).getlength(text)) / _OVERSAMPLING


def fitted(text: str, size: int, width: float) -> str:
    """Return `text` as one line, without its middle if it is wider than `width`."""
    whole = line = "".join(char if char.isprintable() else " " for char in text)
    kept = min(len(whole) // 2, 100)
    while kept > 1 and text_width(line, size) > width:
        kept -= 1
        line = f"{whole[:kept]}…{whole[-kept:]}"
    return line


def _scaled(points: ArrayLike) -> Any:
    return (np.ravel(points) * _OVERSAMPLING).tolist()


def _colour(colour: str) -> str:
    return COLOURS.get(colour, colour)


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"), size * _OVERSAMPLING)
