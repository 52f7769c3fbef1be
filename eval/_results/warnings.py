"""Warnings about results that are complete, but may not mean what they seem to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mec_gym._engine.episode_generator import ROLES, generated_blocks
from mec_gym._engine.resolve import resolve_scenario
from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._errors import WarningNote
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode.auto_v import AutoV
from mec_gym.eval._plan.jobs import JobFailure, JobResult
from mec_gym.eval._plan.plan import Plan
from mec_gym.eval._plan.points import at_point
from mec_gym.eval._results.records import Record


def auto_v_warnings(plan: Plan, done: Mapping[str, JobResult | JobFailure]) -> list[str]:
    """Name the agents for which `V=auto` gave up."""
    sentences = [
        WarningNote(chosen.shortfall(f"{row.agent}{at_point(row.vary)}"))
        for row in plan.rows
        if isinstance(chosen := done.get(row.auto_v or ""), AutoV) and not chosen.within_budget
    ]
    return list(dict.fromkeys(sentences))


def unseeded_parts(scenario: Scenario) -> list[str]:
    """Say if a researcher's parts give two different episodes for one seed, going by the first block of slots."""
    if all(isinstance(getattr(scenario, role), tuple | None) for role in ROLES):
        return []
    first, second = (_first_block(scenario.replace(wrappers=())) for _ in range(2))
    differing = [role for role in ROLES if not np.array_equal(first[role], second[role])]
    return [
        WarningNote(
            f"the {role} part gave two different episodes for one seed, so the agents did not meet the same ones. "
            "A part should draw only from the rng that its reset() is given."
        )
        for role in differing[:1]  # the later parts may only follow it
    ]


def _first_block(scenario: Scenario) -> dict[str, Any]:
    resolved = resolve_scenario(scenario)
    block = next(generated_blocks(resolved, FIRST_TRAINING_SEED, resolved.network.slots + 1))
    return {"movement": [block.x, block.y, block.active], "demand": block.demand, "capacity": block.capacity}


def unfair_comparisons(records: Iterable[Record]) -> list[str]:
    """Say where the rows of one episode are of different lengths, or one is below the episode's bound."""
    lengths: defaultdict[tuple[str, int], set[int]] = defaultdict(set)
    sentences: list[str] = []
    for record in records:
        episode, where = record.episode, at_point(record.vary)
        lengths[where, record.seed].add(episode.slots)
        if record.bound and episode.within_limits and episode.objective < record.bound * (1 - 1e-6):
            sentences.append(
                WarningNote(
                    f"{record.label} is below the lower bound{where}, so a wrapper or a part changes the episode "
                    "in a way that the bound does not know of."
                )
            )
    sentences += [
        WarningNote(
            f"a wrapper ended some agents' episodes sooner than others'{where}, so their means are over "
            "different slots. The column 'slots' of episodes.csv has the lengths."
        )
        for (where, _), slots in lengths.items()
        if len(slots) > 1
    ]
    return list(dict.fromkeys(sentences))
