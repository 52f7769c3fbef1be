"""A figure with its data, and how it becomes SVG and PDF."""

from __future__ import annotations

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, NullFormatter, ScalarFormatter

from mec_gym.eval._report.table import one_line

COLUMN, PAGE = 3.5, 7.16  # inches: one column of an IEEE paper, and both

_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "figure.constrained_layout.wspace": 0.05,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.2,
    "text.hinting": "no_hinting",  # or a label's width depends on the resolution, and a long one is cut off
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "mec-gym",
}
_NO_DATE: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


@dataclass(frozen=True, eq=False)
class Chart:
    """`draw` is given the axes, row by row, and each label that it gives a line goes into a legend beneath them."""

    name: str
    """The stem of its files."""
    title: str
    caption: str
    data: pd.DataFrame
    draw: Callable[[Sequence[Axes]], None]
    columns: int = 1
    rows: int = 1
    height: float = 2.4
    """Of the axes with their labels, in inches."""
    png: bool = False
    """Whether a PNG file is exported beside the PDF, for a README or slides."""

    @property
    def width(self) -> float:
        return COLUMN if self.columns == 1 else PAGE

    def at_each_width(self) -> list[Chart]:
        """Return it and, if it is as wide as the page, a copy for one column, with its panels beneath each other."""
        if self.columns == 1:
            return [self]
        rows, height = self.rows * self.columns, self.height * self.columns
        return [self, replace(self, name=f"{self.name}-column", columns=1, rows=rows, height=height)]

    def render(self, *formats: str) -> list[bytes]:
        """Return the content of a file in each format: "svg", "pdf" or "png"."""
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser supplies them
            figure = Figure(figsize=(self.width, self.height), layout=(layout := ConstrainedLayoutEngine()))
            self.draw(list(figure.subplots(self.rows, self.columns, squeeze=False).flat))
            _add_legend(figure)
            _readable_ticks(figure)
            layout.execute(figure)
            figure.set_layout_engine(None)  # with one, each file would be drawn twice
            files = []
            for kind in formats:
                figure.savefig(content := io.BytesIO(), format=kind, dpi=200, metadata=_NO_DATE[kind])
                files.append(content.getvalue())
        return files


def short_label(text: object, width: int = 36) -> str:
    """Return a user's text in at most two lines. A longer one loses its middle."""
    line = one_line(text)
    if len(line) > 2 * width:
        line = f"{line[: width - 1]}…{line[-width:]}"
    lines = textwrap.wrap(line, width)
    return "\n".join(lines if len(lines) <= 2 else [line[:width], line[width:]])


def log_scale(axes: Axes, which: str) -> None:
    """Make axis "x" or "y" logarithmic, with plain numbers on it."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    plain = FuncFormatter(lambda value, _: f"{value:,.0f}" if 1 <= value < 1e7 and value % 1 == 0 else f"{value:g}")
    low, high = axis.get_data_interval()
    axis.set_major_formatter(plain)
    axis.set_minor_formatter(plain if high < 6 * low else NullFormatter())


def _readable_ticks(figure: Figure) -> None:
    """Separate thousands, and show delays of under a second in milliseconds. The data stay in seconds."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = axis.get_view_interval()
        if type(axis.get_major_formatter()) is not ScalarFormatter:
            continue
        if (
            re.search(r"(latency|objective|delay) \(s\)$", axis.get_label_text())
            and axis.get_data_interval()[0] < 1
            and high < 10
        ):
            axis.set_label_text(axis.get_label_text().removesuffix("(s)") + "(ms)")
            axis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{1e3 * seconds:,.6g}"))
        elif 1e4 <= high < 1e8 and high - low >= 20:
            axis.set_major_formatter("{x:,.0f}")


def _add_legend(figure: Figure) -> None:
    labelled = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    entries = {label: line for panel in labelled for line, label in panel}
    if not (texts := [short_label(label.removeprefix(" ")) for label in entries]):
        return
    longest = max(len(line) for text in texts for line in text.split("\n"))
    width, height = figure.get_size_inches()
    rows = math.ceil(len(texts) / max(1, int(width / (0.5 + 0.06 * longest))))
    legend = figure.legend(
        entries.values(),
        ["-"] * len(texts),
        loc="outside lower center",
        ncols=math.ceil(len(texts) / rows),
        frameon=False,
        handlelength=2.6,
        columnspacing=1.2,
    )
    for shown, text in zip(legend.get_texts(), texts, strict=True):  # matplotlib would drop one that begins with _
        shown.set_text(text)
    figure.set_size_inches(width, height + 0.1 + 0.16 * rows + 0.12 * min(rows, "".join(texts).count("\n")))
