"""Scenarios as TOML files. Every path in a file is relative to that file."""

import datetime
import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from mec_gym._errors import InputError
from mec_gym._held_data import HeldData
from mec_gym._scenario.map_settings import MapSettings
from mec_gym._scenario.named import NAMED_SCENARIOS
from mec_gym._spec.from_object import spec_of
from mec_gym._spec.spec import Spec
from mec_gym._storage import atomic_write, file_errors
from mec_gym.parts._recorded_demand import TARGET, RecordedDemand, as_recorded

VERSION = 1
_PARTS = ("movement", "demand", "capacity")
_LISTS = ("wrappers", "delays", "state_variables")
_MAX_BYTES = 1 << 28
_MAX_BASES = 16


def read_settings(path: Path, bases_left: int = _MAX_BASES) -> dict[str, Any]:
    """Return the settings in a TOML file, with those of its base."""
    table = _table(path)
    folder = path.parent.resolve()
    version, base = table.pop("version", 1), table.pop("base", "paper")
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: 'version' should be a whole number from 1, not {version!r}")
    if version > VERSION:
        raise InputError(f"{path} has format version {version}; this mec-gym reads up to {VERSION}. Upgrade mec-gym.")
    if not isinstance(base, str) or not (base in NAMED_SCENARIOS or base.endswith(".toml")):
        raise InputError(f"{path}: 'base' should be {', '.join(NAMED_SCENARIOS)} or a .toml file, not {base!r}")
    if not bases_left:
        raise InputError(f"{path}: 'base' leads in a circle, or through more than {_MAX_BASES} files")
    inherited = NAMED_SCENARIOS[base] if base in NAMED_SCENARIOS else read_settings(folder / base, bases_left - 1)
    try:
        return {**inherited, **{name: _read(name, value, folder) for name, value in table.items()}}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_settings(settings: Mapping[str, Any], path: Path) -> None:
    """Write checked settings, and put data that is held in memory into files beside `path`."""
    path = path.expanduser()
    folder = path.parent.resolve()
    table: dict[str, Any] = {"version": VERSION}
    held: dict[Path, HeldData] = {}
    for name, value in settings.items():
        if value is None:
            continue
        if isinstance(data := value.source if type(value) is RecordedDemand else value, HeldData):
            # Named by content, so that an older copy of the scenario file never points at other data.
            file = folder / f"{path.stem}.{name}-{data.digest[:10]}.npz"
            held[file], value = data, file if data is value else replace(value, source=file)
        table[name] = _written(name, value, folder)
    with file_errors("write", path):
        for file, data in held.items():
            with atomic_write(file) as out:
                data.save(out)
        with atomic_write(path) as out:
            out.write(b"# A mec-gym scenario. Paths are relative to this file.\n")
            tomli_w.dump(table, out)


def plain_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return checked settings as a file would hold them, but with absolute paths."""
    for name, value in settings.items():
        if isinstance(value.source if type(value) is RecordedDemand else value, HeldData):
            remedy = "use Scenario.save, and give the file as the scenario"
            raise InputError(f"setting {name!r} is held in memory; {remedy}")
    return {name: None if value is None else _written(name, value, Path()) for name, value in settings.items()}


def _table(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the scenario file {path}: {getattr(error, 'strerror', error)}") from None
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path} is over {_MAX_BYTES >> 20} MB, too large for a scenario file")
    if not content.strip():
        raise InputError(f"the scenario file {path} is empty")
    try:
        return tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (ValueError, RecursionError) as error:
        hint = ". Write a path with / or in single quotes." * any(word in str(error) for word in ("Unescaped", "hex"))
        raise InputError(f"{path} is not a TOML file: {error}{hint}") from None


def _read(name: str, value: Any, folder: Path) -> Any:
    if value == "none":  # TOML has no null, and a file may need to undo a setting of its base
        return None
    if name in (*MapSettings.FILE_SETTINGS, *MapSettings.TABLE_SETTINGS) and isinstance(value, str) and value:
        return folder / os.path.expanduser(value)
    value = as_recorded(value, folder) if name == "demand" else value
    if name in _LISTS and isinstance(value, list):
        return [_anchored(item, folder) for item in value]
    if name == "constraints" and isinstance(value, Mapping):
        return {key: _anchored_constraint(item, folder) for key, item in value.items()}
    return _anchored(value, folder) if name in (*_PARTS, *_LISTS) else value


def _anchored_constraint(value: Any, folder: Path) -> Any:
    spec = _anchored(value, folder)
    if isinstance(spec, Spec) and "usage" in spec.params:
        return Spec(spec.target, {**spec.params, "usage": _anchored(spec.params["usage"], folder)})
    return spec


def _anchored(value: Any, folder: Path) -> Any:
    """Return a spec with its file taken from `folder`. What is not one is left to the validation."""
    if isinstance(value, Mapping) and isinstance(value.get("class"), str):
        named = _anchored(value["class"], folder)
        arguments = {key: item for key, item in value.items() if key != "class"}
        return Spec(named.target, {**named.params, **arguments}) if isinstance(named, Spec) else value
    if isinstance(value, str) and ":" in value:
        spec = Spec.parse(value)
        return spec.with_file(folder / spec.file) if spec.file else spec
    return value


def _written(name: str, value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return _relative(value, folder)
    if type(value) is RecordedDemand:
        source = value.source if value.source == "trace" else _relative(value.source, folder)
        return _written_spec(Spec(TARGET, {**spec_of(value, name).params, "source": source}), folder)
    if name in _LISTS:
        return [_written_spec(spec_of(item, name), folder) for item in value]
    if name == "constraints":
        return {key: _written_constraint(constraint, folder) for key, constraint in value.items()}
    if name in _PARTS and not isinstance(value, tuple):
        return _written_spec(spec_of(value, name), folder)
    return value


def _written_constraint(constraint: Any, folder: Path) -> dict[str, Any]:
    table = {"class": _written_spec(spec_of(type(constraint), "constraints"), folder), **vars(constraint)}
    if "usage" in table:
        table["usage"] = _written_spec(spec_of(table["usage"], "constraints"), folder)
    return table


def _written_spec(spec: Spec, folder: Path) -> str | dict[str, Any]:
    if spec.file:
        spec = spec.with_file(Path(_relative(spec.file, folder)))
    if spec.params and "class" not in spec.params and _fits_toml(spec.params):
        return {"class": spec.target, **spec.params}
    return str(spec)


def _fits_toml(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(map(_fits_toml, value.values()))
    if isinstance(value, list | tuple):
        return all(map(_fits_toml, value))
    return isinstance(value, str | int | float | datetime.date | datetime.time)


def _relative(path: Path, folder: Path) -> str:
    path = path.resolve()
    if path.parts[:2] != folder.parts[:2]:  # another drive or tree: the two will not be moved together
        return path.as_posix()
    text = Path(os.path.relpath(path, folder)).as_posix()
    return f"./{text}" if text in ("none", "trace") or text.startswith("~") else text
