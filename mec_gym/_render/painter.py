"""The picture of a slot: a panel for each agent, with its map and its queue, above one legend."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import get_data_path
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageDraw, ImageFont

from mec_gym._model.network import Network
from mec_gym._render.frame import Frame, sampling_note, short_number
from mec_gym._render.pixel_map import COLOURS, LOAD_SHADES, WIDTH, PixelMap

# All multiples of 16, as the map's sides are, because video encoders want such sizes.
_MARGIN, _HEADING, _CHART, _LEGEND = 16, 48, 96, 48
_OVERSAMPLING = 2  # Pillow does not smooth edges, so shapes are drawn large and then shrunk


@dataclass(frozen=True, eq=False)
class Panel:
    """One agent's slot. `queue` is Q after each slot so far; the chart's axes end at `slots` and `highest_queue`."""

    title: str
    frame: Frame
    queue: NDArray[np.float64]
    slots: int
    highest_queue: float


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
        return _text_width(text, size)


class Painter:
    """Draws the slots of one network."""

    def __init__(self, network: Network) -> None:
        self._map = PixelMap(network)
        self._note = sampling_note(network.users)
        pen = Pen(WIDTH, self._map.height)
        for street in self._map.streets:
            pen.line(street, "#000000", 1.5 if len(self._map.streets) < 3000 else 0.5)
        self._street_mask = pen.sheet.convert("L").point(lambda grey: 255 - grey)

    def picture(self, panels: Sequence[Panel]) -> Image.Image:
        """Return the panels side by side."""
        chart_top = _HEADING + self._map.height
        picture = Image.new("RGB", (_MARGIN + len(panels) * (WIDTH + _MARGIN), chart_top + _CHART + _LEGEND), "white")
        for index, panel in enumerate(panels):
            left = _MARGIN + index * (WIDTH + _MARGIN)
            picture.paste(_heading(panel), (left, 0))
            picture.paste(self._map_of(panel.frame), (left, _HEADING))
            picture.paste(_queue_chart(panel), (left, chart_top))
        picture.paste(self._legend(), ((picture.width - WIDTH) // 2, chart_top + _CHART))
        return picture

    def _map_of(self, frame: Frame) -> Image.Image:
        drawn, nodes = self._map, self._map.nodes.copy()
        nodes[drawn.carried] = drawn.user_pixels(frame.carried)
        pen = Pen(WIDTH, drawn.height)
        for corners, shade in zip(drawn.cells, drawn.shades(frame.load), strict=True):
            pen.polygon(corners, LOAD_SHADES[shade], "paper")
        pen.sheet.paste(COLOURS["street"], mask=self._street_mask)
        for link in np.hstack([drawn.user_pixels(frame.link_users), nodes[frame.link_nodes]]):
            pen.line(link, "link", 0.5)
        for source, target, services in frame.moves:
            _arrow(pen, nodes[source], nodes[target], drawn.arrow_head, min(0.5 + services / 2, 3.0))
        for x, y in nodes:
            pen.box(x - drawn.node_radius, y - drawn.node_radius, x + drawn.node_radius, y + drawn.node_radius, "node")
        for x, y in drawn.user_pixels(frame.users):
            pen.dot(x, y, drawn.user_radius, "ink")
        for x, y in nodes[frame.outages]:
            _cross(pen, x, y, 2 * drawn.node_radius + 2)
        if drawn.cloud_label:
            pen.line(drawn.cells[-1][[0, 1, 2, 3, 0]], "node")
            pen.text(*drawn.cloud_label, "cloud", size=10)
        length, label = drawn.scale_bar()
        pen.line([8, drawn.height - 7, 8 + length, drawn.height - 7], "ink", 1.5)
        pen.text(8, drawn.height - 16, label, size=10)
        return pen.finished()

    def _legend(self) -> Image.Image:
        pen, y = Pen(WIDTH, _LEGEND), 10
        pen.dot(4, y, 2.5, "ink")
        x = 12 + pen.text(12, y, "user", size=11) + 16
        pen.box(x, y - 4, x + 8, y + 4, "node")
        x += 14 + pen.text(x + 14, y, "node", size=11) + 16
        pen.line([x, y, x + 20, y], "link")
        x += 26 + pen.text(x + 26, y, "link to its service", size=11) + 16
        _arrow(pen, np.array([x - 6, y - 3.5]), np.array([x + 30, y - 3.5]), 7, 1.5)
        x += 30 + pen.text(x + 30, y, "migration", size=11) + 20
        _cross(pen, x, y, 5)
        x += 12 + pen.text(x + 12, y, "outage", size=11) + 14
        pen.line([x, y, x + 14, y], "street", 2)
        pen.text(x + 19, y, "street", size=11)

        y = 31
        x = pen.text(0, y, f"{self._map.load_label}: 0", size=11) + 5
        for shade in LOAD_SHADES:
            pen.polygon([x, y - 5, x + 9, y - 5, x + 9, y + 5, x, y + 5], shade, "rule")
            x += 9
        pen.text(x + 5, y, f"{self._map.full_load:,}+", size=11)
        for row, sentence in enumerate(self._note.replace(". ", ".\n").splitlines()):
            pen.text(WIDTH, y - 4 + 12 * row, sentence, "faint", size=10, anchor="rm")
        return pen.finished()


def _heading(panel: Panel) -> Image.Image:
    pen = Pen(WIDTH, _HEADING)
    pen.text(0, 16, _fitted(panel.title, 15, WIDTH), size=15)
    pen.text(0, 36, _fitted(panel.frame.summary, 12, WIDTH), "faint")
    return pen.finished()


def _queue_chart(panel: Panel) -> Image.Image:
    pen = Pen(WIDTH, _CHART)
    top, bottom, right = 26, _CHART - 22, WIDTH - 4
    highest = panel.highest_queue or 1.0
    pen.text(0, 14, f"queue Q(t) = {short_number(panel.frame.queue)}", "queue")
    pen.text(right, 16, f"top of chart: {short_number(highest)}", "faint", size=10, anchor="rm")
    pen.line([4, top, right, top], "rule")
    pen.line([4, bottom, right, bottom], "faint")
    pen.text(4, bottom + 9, "slot 0", "faint", size=10)
    pen.text(right, bottom + 9, f"{panel.slots - 1}", "faint", size=10, anchor="rm")
    if len(panel.queue):
        slots = np.unique(np.linspace(0, len(panel.queue) - 1, 2 * WIDTH).round().astype(np.int64))
        x = 4 + (right - 4) * slots / max(panel.slots - 1, 1)
        y = bottom - (bottom - top) * panel.queue[slots] / highest
        pen.line(np.column_stack([x, y]), "queue", 1.5)
        pen.dot(x[-1], y[-1], 3, "queue")
    return pen.finished()


def _arrow(pen: Pen, source: NDArray[np.float64], target: NDArray[np.float64], head: float, width: float) -> None:
    """Draw it to the right of the straight line, so that moves both ways between two nodes stay apart."""
    length = max(float(np.hypot(*(target - source))), 1e-9)
    along = (target - source) / length
    aside = np.array([-along[1], along[0]]) * head / 2
    gap = along * min(head, length / 4)
    tip = target - gap + aside
    neck = tip - along * head
    pen.line([source + gap + aside, neck], "move", width)
    pen.polygon([tip, neck + 0.8 * aside, neck - 0.8 * aside], "move")


def _cross(pen: Pen, x: float, y: float, reach: float) -> None:
    pen.line([x - reach, y - reach, x + reach, y + reach], "ink", 2.5)
    pen.line([x - reach, y + reach, x + reach, y - reach], "ink", 2.5)


def _text_width(text: str, size: int) -> float:
    return float(_font(size).getlength(text)) / _OVERSAMPLING


def _fitted(text: str, size: int, width: float) -> str:
    """Return `text` as one line, without its middle if it is wider than `width`."""
    whole = line = "".join(char if char.isprintable() else " " for char in text)
    kept = min(len(whole) // 2, 100)
    while kept > 1 and _text_width(line, size) > width:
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
