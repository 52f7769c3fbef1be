"""The episodes on which `V=auto` and `--validation` tune, which are kept apart from those that are reported."""

from mec_gym._errors import InputError, WarningNote
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode.play import network_for

FIRST_VALIDATION_SEED = 2**30  # above any count of evaluation seeds, and below every training seed
_SAME_MOVEMENT = "On a trace every seed has the same movement: seeds, and the intervals over them, vary only the draws."
_OTHER_STRETCHES = (
    "Each seed plays another stretch of the trace, so intervals cover its days or hours as well as the draws, "
    "and differences are paired by stretch."
)

Moment = float | str | None
TrainingPart = tuple[Moment, Moment]


def training_scenario(scenario: Scenario, network: Network, part: TrainingPart) -> Scenario:
    """Return the scenario in the given part of its trace; by default before `episodes_from`, if an episode fits."""
    start, end = part
    if start is None and end is None and (end := scenario.episodes_from) is None:
        return scenario
    if scenario.trace is None:
        raise InputError("a training part is a part of a trace, and the scenario has none")
    training = scenario.replace(episodes_from=start, episodes_until=end)
    for candidate in (training.replace(slots=network.slots), *([training] if part != (None, None) else [])):
        try:
            network_for(candidate)
            return candidate
        except InputError as error:
            refusal = error
    if part != (None, None):
        raise InputError(f"in the training part: {refusal}")
    return scenario


def trace_notes(scenario: Scenario, training: Scenario, *, auto_v: bool, validation: bool) -> list[str]:
    """Say what the seeds vary on a trace, and in which part of it anything was tuned."""
    if scenario.trace is None:
        return []
    notes = [_SAME_MOVEMENT if scenario.episode_start == "first" else _OTHER_STRETCHES]
    remedy = "To keep them apart, set episodes_from, or give a training part (--training-from, --training-until)."
    if training is not scenario:
        part = f"the trace from {training.episodes_from or 'its start'} until {training.episodes_until or 'its end'}"
        if auto_v:
            notes.append(f"V=auto is chosen on {part}.")
        if validation:
            notes.append(f"Validation episodes lie in {part}.")
    elif validation:
        notes.append(WarningNote(f"validation and evaluation episodes lie in the same part of the trace. {remedy}"))
    elif auto_v:
        notes.append(f"V=auto is chosen on the part of the trace that is evaluated. {remedy}")
    return notes
