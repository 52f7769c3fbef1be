"""ns-2 movement: `$node_(i) set X_ x` and `$ns_ at t "$node_(i) setdest x y speed"`, in any order."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.reading import Column, ReadOptions, RowBatch, Tally, counted, line_in, shown
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError
from mec_gym._limits import MAX_ROWS, MAX_SECONDS

_COMMAND = re.compile(
    r"""(?:\$ns_?\s+at\s+(?P<time>\S+)\s+["{]\s*)?\\?\$node_?\((?P<node>\w+)\)\s+
    (?:set\s+(?P<axis>[XYZ])_\s+(?P<value>[^\s";}]+)|setdest\s+(?P<x>\S+)\s+(?P<y>\S+)\s+(?P<speed>[^\s";}]+))
    (?(time)\s*["}])\s*(?:;\s*(?:\#.*)?)?""",
    re.VERBOSE,
)
_FIRST_WORDS = re.compile(r"(?m)^[ \t]*\$(?:ns_? at [^\n]{1,40})?(?:\$?node_?)\(\w+\)\s+set")
_OTHER_COMMAND = re.compile(r'(?:\$ns_?\s+at\s+\S+\s+["{]\s*)?\$god_\s|set\s+god_\s')
_INSTANT = 1e-5  # seconds that a timed `set X_` takes, as a path cannot be in two places at one time
_MAX_COMMANDS = MAX_ROWS // 5  # they are held as Python objects until they are sorted

Corner = tuple[float, float, float, int]  # time, x, y, line


class _Move(NamedTuple):
    time: float
    speed: float
    x: float
    y: float
    line: int


@dataclass
class _Node:
    line: int = 0
    start: dict[str, float] = field(default_factory=dict)
    placed: dict[float, dict[str, float]] = field(default_factory=dict)  # timed `set` commands
    moves: list[_Move] = field(default_factory=list)


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file has ns-2 movement commands."""
    return "$node" in source.head and _FIRST_WORDS.search(source.head) is not None


def read(source: Source, collector: Collector) -> None:
    """Read the commands and follow them.

    A node exists from time 0 to the end of the file. SUMO's exporter instead announces each vehicle with a move to
    where it stands, and adds one at every time step; in such a file a node exists from then until its last move ends.
    """
    collector.simulated = collector.gapless = True
    nodes = _nodes(source, collector.tally)
    paths = {name: _path(name, node, source) for name, node in nodes.items()}
    entries = [_entry(node) for node in nodes.values() if node.moves]
    come_and_go = None not in entries and (len(set(entries)) > 1 or _at_even_steps(nodes))
    if come_and_go:
        note = "As in SUMO's exports, each node exists from its first command until its last move ends."
        collector.tally.remark(note)
    end = max((path[-1][0] for path in paths.values()), default=0.0)
    for name, path in paths.items():
        if come_and_go and (entry := _entry(nodes[name])) is not None:
            path = [corner for corner in path if corner[0] >= entry]
        elif end - path[-1][0] > _INSTANT / 2:
            path.append((end, *path[-1][1:]))
        time, x, y, lines = np.array(path).T
        columns: dict[str, Column] = {"time": time, "x": x, "y": y}
        collector.add(RowBatch(str(source), lines.astype(np.int64), columns, {"time": "s", "x": "m"}), name)


def _nodes(source: Source, tally: Tally) -> dict[str, _Node]:
    nodes: dict[str, _Node] = defaultdict(_Node)
    commands = comments = 0
    for first, lines in source.blocks():
        for number, line in enumerate(map(str.strip, lines), first):
            if not line or line.startswith("#") or _OTHER_COMMAND.match(line):
                comments += "setdest" in line
            elif len(line) < 1000 and (match := _COMMAND.fullmatch(line)) and _is_sound(match):
                _record(nodes[match["node"]], match, number)
                commands += 1
            else:
                tally.bad_row(line_in(source, number), f"{shown(line)} is not a valid 'set X_' or 'setdest' command")
        if commands > _MAX_COMMANDS:
            raise InputError(f"{source} has more than the limit of {_MAX_COMMANDS:,} commands")
    if comments:
        tally.remark(f"Ignored {counted(comments, 'command')} in comments.")
    return nodes


def _is_sound(match: re.Match[str]) -> bool:
    try:
        values = {key: float(match[key] or 0) for key in ("time", "value", "x", "y", "speed")}
    except ValueError:
        return False
    return all(abs(value) < MAX_SECONDS for value in values.values()) and min(values["time"], values["speed"]) >= 0


def _record(node: _Node, match: re.Match[str], line: int) -> None:
    node.line = node.line or line
    time = float(match["time"] or 0)
    if not match["axis"]:
        node.moves.append(_Move(time, float(match["speed"]), float(match["x"]), float(match["y"]), line))
    elif match["axis"] != "Z":
        (node.placed.setdefault(time, {}) if time else node.start)[match["axis"]] = float(match["value"])


def _entry(node: _Node) -> float | None:
    """Return when a node is announced, if its first command is a move to where it stands."""
    first = min(node.moves, default=None)
    announced = first and (first.x, first.y) == (node.start.get("X"), node.start.get("Y"))
    return first.time if first and announced and not node.placed else None


def _at_even_steps(nodes: dict[str, _Node]) -> bool:
    steps = np.concatenate([[], *(np.diff(sorted(move.time for move in node.moves)) for node in nodes.values())])
    return bool(len(steps) > 1 and np.ptp(steps) < 1e-3)


def _path(name: str, node: _Node, source: Source) -> list[Corner]:
    """Return the corners of a node's path. A new command ends the move that is under way."""
    placed = sorted({**node.placed, 0.0: node.start}.items() if node.start else node.placed.items())
    if not placed or len(placed[0][1]) < 2 or any(move.time < placed[0][0] for move in node.moves):
        raise InputError(f"{line_in(source, node.line)}: node {name} needs both 'set X_' and 'set Y_' before it moves")
    path: list[Corner] = [(placed[0][0], placed[0][1]["X"], placed[0][1]["Y"], node.line)]
    events: list[tuple[float, _Move | dict[str, float]]] = [*placed[1:], *((m.time, m) for m in sorted(node.moves))]
    move = None
    for time, event in sorted(events, key=lambda pair: pair[0]):
        if isinstance(event, _Move):
            _advance(path, move, time)
            move = event
        else:
            _advance(path, move, time - _INSTANT)
            move = None
            path.append((time, event.get("X", path[-1][1]), event.get("Y", path[-1][2]), node.line))
    _advance(path, move, math.inf)
    return path


def _advance(path: list[Corner], move: _Move | None, until: float) -> None:
    """Extend the path to the time `until`, or to the end of the move if that is infinite."""
    now, x, y, line = path[-1]
    if move and move.speed > 0 and (distance := math.hypot(move.x - x, move.y - y)) > 0:
        arrival, line = now + distance / move.speed, move.line
        if arrival > until + _INSTANT:
            share = (until - now) / (arrival - now)
            x, y = x + share * (move.x - x), y + share * (move.y - y)
        else:
            x, y = move.x, move.y
            if now + _INSTANT < arrival < until - _INSTANT or arrival == until == math.inf:
                path.append((arrival, x, y, line))
    if now + _INSTANT / 2 < until < math.inf:
        path.append((until, x, y, line))
