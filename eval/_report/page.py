"""A page of tables and figures, and the files that it is written to."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mec_gym._errors import WarningNote
from mec_gym._storage import file_errors, write_file
from mec_gym.eval._report.chart import Chart
from mec_gym.eval._report.html import fill_template
from mec_gym.eval._report.table import ReportTable
from mec_gym.eval._results.results import Results
from mec_gym.eval._store.csv import write_csv

_LONGEST_SETTING = 400


@dataclass(frozen=True)
class Section:
    title: str
    items: Sequence[ReportTable | Chart]

    @classmethod
    def of(cls, title: str, *items: ReportTable | Chart | None) -> Section:
        return cls(title, [item for item in items if item is not None])


@dataclass(frozen=True)
class Page:
    title: str
    lead: str
    sections: Sequence[Section]
    about: Results
    """Gives the settings, versions, notes and failures."""
    command: str
    verdicts: Sequence[str] = ()


def publish(page: Page, path: Path, figures: Path | None, tables: Path | None) -> None:
    """Write the page, and each figure and table into its folder, if it has one."""
    sections = [section for section in page.sections if section.items]
    images = {}
    with file_errors("write", path):
        for item in (item for section in sections for item in section.items):
            if isinstance(item, Chart):
                images[item.name] = [base64.b64encode(svg).decode() for svg in export_chart(item, figures)]
            elif tables is not None:
                write_file(tables / f"{item.name}.tex", item.latex())
                write_file(tables / f"{item.name}.md", item.markdown())
        settings = {name: _shown(value) for name, value in fixed_settings(page.about).items()}
        warnings = [note for note in page.about.notes if isinstance(note, WarningNote)]
        html = fill_template(
            __package__, "page.html", page=page, sections=sections, images=images, settings=settings, warnings=warnings
        )
        write_file(path, html)


def fixed_settings(results: Results) -> dict[str, object]:
    """Return the scenario's settings, less those that a sweep replaced at every point."""
    return {name: value for name, value in results.settings.items() if name not in results.vary}


def python_call(function: str, settings: Mapping[str, object], arguments: Mapping[str, object]) -> str:
    """Return the code that repeats a run which had no command line."""
    lines = [
        "# Run from Python. A class or an object appears by its name only: put it back in its place.",
        *(["from math import inf"] if "inf" in f"{settings}{arguments}" else []),
        "from mec_gym import Scenario",
        f"from mec_gym.eval import {function}",
        "",
        f"results = {function}(",
        f"    Scenario({', '.join(f'{name}={value!r}' for name, value in settings.items())}),",
        *(f"    {name}={value!r}," for name, value in arguments.items()),
        ")",
    ]
    return "\n".join(lines)


def export_chart(chart: Chart, folder: Path | None) -> list[bytes]:
    """Write a figure's files, if there is a folder. Return its SVG at each width."""
    kinds, images = () if folder is None else ("pdf", "png") if chart.png else ("pdf",), []
    for each in chart.at_each_width():
        *files, svg = each.render(*kinds, "svg")
        for kind, content in zip(kinds, files, strict=True):
            write_file(Path(folder or "", f"{each.name}.{kind}"), content)
        images.append(svg)
    if folder is not None:
        write_csv(chart.data, folder / f"{chart.name}.csv")
    return images


def _shown(value: object) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]}… (in full in scenario.toml)"
