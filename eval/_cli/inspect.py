"""`mec-eval inspect`: what was understood of a trace, sites, streets, a load, a matrix or a scenario file."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mec_gym._errors import InputError, WarningNote
from mec_gym.eval._cli.options import SetOption, settings_from

if TYPE_CHECKING:
    from mec_gym import Scenario
    from mec_gym._map.geography import Geography

_CODE = ("movement", "demand", "capacity", "wrappers")


class Kind(StrEnum):
    """What a file can be given as."""

    trace = "trace"
    sites = "sites"
    streets = "streets"
    demand = "demand"
    delay_table = "delay_table"
    cost_table = "cost_table"


def inspect_file(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file of data, or a scenario file.")],
    kind: Annotated[Kind | None, typer.Option("--as", help="Read the file as this, instead of guessing.")] = None,
    settings: SetOption = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a map into this .png, .pdf or .svg.")] = None,
) -> None:
    """Say what is understood of a file: its format, users, time span and area, and what is dropped and why."""
    from mec_gym import Scenario
    from mec_gym._data.readers.kinds import kind_of, may_be_sites

    if out and out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--out should end in .png, .pdf or .svg, not {out.name!r}")
    changes = settings_from(settings)
    if file.suffix.lower() == ".toml" and kind is None:
        geography = _described(Scenario.load(file, **changes), build=True)
    else:
        traced = any(key.startswith("trace_") for key in changes) and "trace" not in changes
        setting = kind.value if kind else "trace" if traced else kind_of(file, "sites_columns" in changes)
        if setting in changes:
            raise InputError(f"FILE is read as the {setting}, which --set gives too; say what FILE is with --as")
        scenario = Scenario(**changes, **{setting: file})
        if setting not in Scenario.FILE_SETTINGS:
            if out:
                raise InputError(f"--out draws a map, but {file} is read as the {setting}")
            _show(*_amounts(scenario, setting), f"It was read as the setting {setting}; --as chooses another.")
            return
        try:
            geography = _described(scenario, build=not changes.keys().isdisjoint(_CODE))
        except InputError as error:
            if kind is None and setting == "trace" and not traced and may_be_sites(file):
                raise InputError(f"{str(error).rstrip('.')}. If these are base stations, add --as sites.") from None
            raise
        if kind is None and setting == "sites" and "trace" not in changes:
            _show("It has no times, so it was read as sites. For users who stand still, add --set trace_format=static.")
    if out:
        from mec_gym.eval._report.map_figure import draw_place

        draw_place(geography, file.name, out)
        _show(f"Drawn in {out}")


def _amounts(scenario: Scenario, setting: str) -> tuple[str, ...]:
    """Return the notes on a load, with all its columns, or on a matrix, whichever map it is for."""
    from mec_gym._data.inputs import options_for
    from mec_gym._data.readers.loads import read_load
    from mec_gym._data.readers.number_tables import read_matrix

    options = replace(options_for(setting, scenario), demand_column="all")
    return (read_load if setting == "demand" else read_matrix)(scenario._data()[setting], options).notes


def _described(scenario: Scenario, *, build: bool) -> Geography:
    """Print the notes. What was read is printed first, because it helps even if the rest is refused.

    With `build`, the environment is then made and reset, which refuses what a run would.
    """
    from mec_gym._data.assembly import assemble
    from mec_gym._data.inputs import read_inputs
    from mec_gym._data.resolve import setting_notes
    from mec_gym._data.slots import TooShort
    from mec_gym._engine.resolve import resolve_scenario

    inputs = read_inputs(scenario)
    if not scenario._data():
        raise InputError("the scenario has no files to inspect")
    if not inputs.points():
        _show(*(geography := resolve_scenario(scenario).geography).notes)
        return geography
    _show(*(read := inputs.notes()))
    try:
        geography = assemble(inputs, scenario)
    except TooShort as error:
        if error.slot_seconds is None:
            raise
        _show(WarningNote(f"{error}"), f"With slot_seconds={error.slot_seconds:g}:")
        scenario = scenario.replace(slot_seconds=error.slot_seconds)
        geography = assemble(inputs, scenario)
    _show(*geography.notes[len(read) :], *(said := setting_notes(scenario, geography)))
    if scenario._data().keys() - scenario.FILE_SETTINGS:
        _show(*resolve_scenario(scenario).geography.notes[len(geography.notes) + len(said) :])
    if build:
        from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
        from mec_gym.eval._episode.play import make_env

        with closing(make_env(scenario)) as env:
            env.reset(seed=FIRST_TRAINING_SEED)
    return geography


def _show(*lines: str) -> None:
    for line in lines:
        print("".join(char if char.isprintable() else "?" for char in line), flush=True)
