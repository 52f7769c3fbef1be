"""Each agent's colour, marker and dashes."""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

# Okabe and Ito's colours, then Paul Tol's. No dozen colours are distinct to every eye, so each has a marker too.
_BUILT_IN = {
    "best-response": ("#0072b2", "o"),
    "markov": ("#d55e00", "s"),
    "pace-aware": ("#009e73", "^"),
    "lookahead": ("#cc79a7", "D"),
    "fair": ("#44aa99", "8"),
    "value-net": ("#ee3377", "h"),
    "ppo": ("#e69f00", "v"),
    "gk": ("#56b4e9", "P"),
    "grk": ("#999933", "X"),
    "gm": ("#004488", "<"),
    "fmec": ("#aa4499", ">"),
    "always-migrate": ("#555555", "p"),
    "never-migrate": ("#999999", "h"),
    "random": ("#bbbbbb", "d"),
    "exact": ("#997700", "H"),
    "clairvoyant": ("#000000", "*"),
}
_OWN = (("#332288", "o"), ("#882255", "D"), ("#117733", "s"), ("#cc6677", "^"), ("#661100", "v"), ("#6699cc", "P"))
DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 2.5)))
_MARKERS = "osD^vPX<>ph"


@dataclass(frozen=True)
class Look:
    """How one label is drawn. `variant` tells apart the labels that share a colour."""

    text: str
    colour: str
    marker: str
    variant: int = 0

    @property
    def line(self) -> dict[str, Any]:
        """Keywords for matplotlib's `plot`."""
        return {
            "color": self.colour,
            "linestyle": DASHES[self.variant % len(DASHES)],
            "marker": self.marker if self.variant < 2 else _MARKERS[self.variant // 2 % len(_MARKERS)],
            "markerfacecolor": "white" if self.variant % 2 else self.colour,
        }


Looks = Mapping[str, Look]


def looks_of(labels: Iterable[str]) -> dict[str, Look]:
    """Return the look of each label, built-in agents first.

    A built-in agent always has its own colour, whatever its parameters. Any other gets one by its name, so it too is
    the same from report to report, unless two names in one report ask for the same colour.
    """
    families = {label: _family(label) for label in sorted(labels)}
    styles = dict(_BUILT_IN)
    free: list[tuple[str, str]] = []
    for family in dict.fromkeys(families.values()):
        if family not in styles:
            free = free or list(_OWN)
            first = zlib.crc32(family.encode(errors="replace"))
            wanted = (_OWN[(first + step) % len(_OWN)] for step in range(len(_OWN)))
            styles[family] = next(style for style in wanted if style in free)
            free.remove(styles[family])
    taken = Counter({"#000000": 1})  # the solid black line is the lower bound
    looks = {}
    for label in sorted(families, key=lambda label: list(styles).index(families[label])):
        colour, marker = styles[families[label]]
        looks[label] = Look(label, colour, marker, taken[colour])
        taken[colour] += 1
    return looks


def _family(label: str) -> str:
    """The label without its parameters."""
    head, equals, _ = label.partition("=")
    return head.rpartition(":")[0] if equals and ":" in head else label
