"""A table of plain text, and its forms for a terminal, LaTeX and Markdown."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from mec_gym.eval._results.console import text_table

PAGE_POINTS, COLUMN_POINTS = 516.0, 252.0  # in IEEEtran
_PADDING = 3  # points on each side of a cell
_LINES_A_PAGE = 64
_LETTER_POINTS = {
    char: points
    for chars, points in ((" .,", 2), (":;()/-fijlrt", 2.7), ("0123456789abcdeghknopqsuvxyz_", 4), ("=+", 4.6))
    for char in chars
}

_LATEX = str.maketrans(
    {
        **{char: f"\\{char}" for char in "#$%&_{}"},
        **{char: f"{{{char}}}" for char in "[]*"},  # at the start of a row, \\ would take them for its own
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        "±": r"$\pm$",
        "²": r"$^2$",
        "\N{MINUS SIGN}": "$-$",
        "\N{MULTIPLICATION SIGN}": r"$\times$",
    }
)
# Not every dialect of Markdown takes a backslash before the second lot.
_MARKDOWN = str.maketrans(
    {**{char: f"\\{char}" for char in "\\`*_[]|"}, "&": "&amp;", "<": "&lt;", ">": "&gt;", "~": "&#126;", "$": "&#36;"}
)


class Bold(str):
    """A cell that stands out."""

    bold = True


def one_line(text: object) -> str:
    """Return text in which line breaks, and whatever else does not print, have become spaces."""
    return "".join(char if char.isprintable() else " " for char in str(text))


def latex_text(text: str) -> str:
    """Return LaTeX that typesets as `text`."""
    return re.sub(r"-(?=-)", "-{}", one_line(text).translate(_LATEX))


@dataclass(frozen=True)
class ReportTable:
    """A table of plain text, which `latex()` and `markdown()` escape. Printing it shows the table."""

    name: str
    """The stem of its files."""
    title: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int
    """How many columns, from the left, hold words rather than numbers."""
    widths: Sequence[float] = ()
    """For a table of sentences: each column's share of the page."""
    points: float = PAGE_POINTS
    """The width that its LaTeX may take."""

    @classmethod
    def of(cls, name: str, title: str, caption: str, rows: Sequence[Mapping[str, str]], *, numbers: int) -> ReportTable:
        """Build one from rows that share their keys, the last `numbers` of them numeric, without its empty columns."""
        every = list(rows[0])
        kept = [column for column in every if any(row[column] for row in rows)]
        words = len(set(kept) - set(every[len(every) - numbers :]))
        return cls(name, title, caption, kept, [[row[column] for column in kept] for row in rows], words)

    def text(self) -> str:
        """Return it for a terminal, without its caption."""
        return text_table(self.columns, self.rows, left=self.words)

    __str__ = text

    def latex(self) -> str:
        """Return LaTeX to `\\input`, which needs the package booktabs.

        To fit the width, headings and then long names are wrapped. Columns that still do not fit, and rows beyond a
        page, go on in a further `tabular` below.
        """
        lines = [f"% {one_line(self.title)}. {one_line(self.caption)}", r"% Needs \usepackage{booktabs}."]
        tabulars = []
        for block in self._blocks():
            types = "".join(column[0] for column in block)
            _, head, *body = (" & ".join(row) + r" \\" for row in zip(*block, strict=True))
            most = _LINES_A_PAGE // (2 if "p" in types else 1)
            for first in range(0, len(body) or 1, most):
                ruled = r"\toprule", head, r"\midrule", *body[first : first + most], r"\bottomrule"
                tabulars.append("\n".join([rf"\noindent\begin{{tabular}}{{{types}}}", *ruled, r"\end{tabular}"]))
        lines += [rf"{{\footnotesize\setlength{{\tabcolsep}}{{{_PADDING}pt}}%", "\\par\\medskip\n".join(tabulars) + "}"]
        return "\n".join(lines) + "\n"

    def _blocks(self) -> Iterator[list[list[str]]]:
        """Yield columns that fit side by side, the words first. A column is its LaTeX type, heading and cells."""
        texts = list(zip(self.columns, *self.rows, strict=True))  # by column: its heading, and then its cells
        room = self.points - 2 * _PADDING * len(texts)
        stacks = sum(_points(*column) for column in texts) > room
        laid_out = [_column("l" if index < self.words else "r", stacks, *own) for index, own in enumerate(texts)]
        columns, widths = map(list, zip(*laid_out, strict=True))
        for index in sorted(range(self.words), key=lambda index: -widths[index]):
            least = min(100, 0.7 * self.points / self.words)
            wrapped = int(max(room - sum(widths) + widths[index], least))
            if self.widths or wrapped < widths[index]:
                size = rf"\dimexpr{self.widths[index]:g}\linewidth-2\tabcolsep" if self.widths else f"{wrapped}pt"
                columns[index] = [f"p{{{size}}}", *(_breakable(text, wrapped) for text in texts[index])]
                widths[index] = wrapped
        keys = list(range(self.words))
        block = list(keys)
        for index in range(self.words, len(columns)):
            if block != keys and sum(widths[each] + 2 * _PADDING for each in [*block, index]) > self.points:
                yield [columns[each] for each in block]
                block = list(keys)
            block.append(index)
        yield [columns[each] for each in block]

    def markdown(self) -> str:
        """Return a pipe table."""
        head, *body = (list(map(_markdown_cell, row)) for row in [self.columns, *self.rows])
        rule = ["---" if index < self.words else "---:" for index in range(len(head))]
        return "".join(f"| {' | '.join(row)} |\n" for row in [head, rule, *body])


def _markdown_cell(text: str) -> str:
    plain = one_line(text).translate(_MARKDOWN)
    return f"**{plain}**" if isinstance(text, Bold) else plain


def _points(*texts: str) -> float:
    """Return a little more than the width of the widest text, in Times at 8 points."""
    return max(sum(_LETTER_POINTS.get(char, 7) for char in text) for text in texts) + 2


def _column(side: str, stacks: bool, heading: str, *cells: str) -> tuple[list[str], float]:
    """Return a column and its width. If it `stacks`, its heading is wrapped to about the width of its cells."""
    letters = min(max(map(len, [" ", *heading.split(), *cells])), 24)
    lines = textwrap.wrap(heading, letters, break_on_hyphens=False) if stacks else [heading]
    head = r"\\".join(map(latex_text, lines))
    texts = (rf"\textbf{{{latex_text(cell)}}}" if isinstance(cell, Bold) else latex_text(cell) for cell in cells)
    return [side, rf"\shortstack[{side}]{{{head}}}" if len(lines) > 1 else head, *texts], _points("", *lines, *cells)


def _breakable(text: str, points: float) -> str:
    """Return a cell that TeX can wrap, even within a word that is wider than its column, such as a path."""
    words = [
        re.findall(".{1,14}?(?:[/:,=_]|$)|.{8}", word) if _points(word) > points else [word] for word in text.split()
    ]
    return r"\rightskip=0pt plus 1fil " + " ".join(r"\allowbreak{}".join(map(latex_text, word)) for word in words)
