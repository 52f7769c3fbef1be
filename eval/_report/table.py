"""A table of plain text, and its forms for a terminal, LaTeX and Markdown."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mec_gym.eval._results.console import text_table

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


def one_line(text: object) -> str:
    """Return text in which line breaks, and whatever else does not print, have become spaces."""
    return "".join(char if char.isprintable() else " " for char in str(text))


def latex_text(text: str) -> str:
    """Return LaTeX that typesets as `text`."""
    return re.sub(r"-(?=-)", "-{}", one_line(text).translate(_LATEX))


@dataclass(frozen=True)
class ReportTable:
    """Cells are plain text, escaped by whatever writes them out."""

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

    def latex(self) -> str:
        """Return a `tabular` to `\\input`. It needs the package booktabs."""
        wrapped = "".join(rf"p{{\dimexpr{width:g}\linewidth-2\tabcolsep}}" for width in self.widths)
        head, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in [self.columns, *self.rows])
        lines = [
            f"% {one_line(self.title)}. {one_line(self.caption)}",
            r"% Needs \usepackage{booktabs}.",
            rf"\begin{{tabular}}{{{wrapped or 'l' * self.words + 'r' * (len(self.columns) - self.words)}}}",
            *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}",
        ]
        return "\n".join(lines) + "\n"

    def markdown(self) -> str:
        """Return a pipe table."""
        head, *body = ([one_line(cell).translate(_MARKDOWN) for cell in row] for row in [self.columns, *self.rows])
        rule = ["---" if index < self.words else "---:" for index in range(len(head))]
        return "".join(f"| {' | '.join(row)} |\n" for row in [head, rule, *body])
