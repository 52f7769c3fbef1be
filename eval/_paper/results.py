"""What `paper` returns."""

import textwrap
from dataclasses import dataclass, field
from pathlib import Path

from mec_gym.eval._results.records import Failure
from mec_gym.eval._results.results import Results


@dataclass(frozen=True)
class Claim:
    """One of the paper's claims, as measured."""

    name: str
    """A short key, such as `gain`."""
    statement: str
    """What the paper says."""
    rule: str
    """The checks that decide the verdict. They are the same for every run."""
    measured: str
    """The figures that the checks were made on."""
    verdict: str
    """One of `holds`, `partly`, `does not hold`, `inconclusive` and `not measured`."""


@dataclass(frozen=True, eq=False)
class PaperResults:
    """What `paper` returns. Printing it shows the claims."""

    claims: dict[str, Claim]
    """By name."""
    experiments: dict[str, Results] = field(repr=False)
    """`comparison` on the scenario itself; the sweeps `V`, `budget` and `density`; `frontier` and `bound`."""
    failures: list[Failure]
    """Every episode that did not finish."""
    notes: list[str]
    """What was chosen or left out on the way. A warning prints with `Warning:` before it."""
    folder: Path | None
    """Where the files were written."""

    def __str__(self) -> str:
        lines = []
        for claim in self.claims.values():
            lines.append(f"{claim.verdict:<15}{claim.statement}")
            lines += [" " * 17 + line for line in textwrap.wrap(claim.measured, 83)]
        return "\n".join(lines)
