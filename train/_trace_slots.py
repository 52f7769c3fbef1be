"""The slots of a trace that training may play."""

from mec_gym._engine.resolved_scenario import ResolvedScenario


def training_slots(resolved: ResolvedScenario) -> range | None:
    """Return the slots that the scenario's episodes cover; None without a trace."""
    part = resolved.trace_part
    return part[: resolved.network.slots] if part and resolved.scenario.episode_start == "first" else part
