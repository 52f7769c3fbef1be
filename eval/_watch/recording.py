"""Plays the episode of a replay."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from mec_gym._errors import InputError, WarningNote
from mec_gym._model.network import Network
from mec_gym._render.frame import Frame, capture
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode.auto_v import search_v, wants_auto_v
from mec_gym.eval._episode.isolation import env_and_agent
from mec_gym.eval._episode.play import EpisodeError, make_env, network_of, run_episode, same_folder_afterwards
from mec_gym.eval._plan.methods import Method
from mec_gym.eval._plan.plan import isolation_here


@dataclass(eq=False)
class Recording:
    """What one agent did: the slots that are shown, and Q after every slot up to the last of them."""

    title: str
    frames: list[Frame] = field(default_factory=list)
    queue: list[float] = field(default_factory=list)


def record(
    scenario: Scenario, methods: Sequence[Method], seed: int, shown: range
) -> tuple[Network, list[Recording], list[str]]:
    """Return the network, a recording of each agent, and the environment's notes on the files that it read."""
    labels = [method.label for method in methods]
    with same_folder_afterwards(), closing(make_env(scenario)) as env:
        network, notes = network_of(env), list(getattr(env.unwrapped, "notes", ()))
    if shown.start >= network.slots:
        raise InputError(f"'start' is {shown.start}, but the last slot is {network.slots - 1}")
    recordings = []
    for method in methods:
        recording = Recording(method.label if labels.count(method.label) == 1 else method.name)
        params, isolation = method.params, isolation_here(scenario, method)
        try:
            if wants_auto_v(params):
                chosen = search_v(method.source, params, scenario, isolation=isolation)
                params = params | {"V": chosen.V}
                notes += [] if chosen.within_budget else [WarningNote(chosen.shortfall(method.name))]
            with env_and_agent(scenario, method.source, params, isolation) as (env, agent):
                run_episode(env, agent, seed=seed, on_step=partial(_note_slot, network, recording, shown))
        except EpisodeError as error:
            if error.bad_input:
                raise InputError(f"{method.name} failed: {error}") from None
            error.add_note(f"The agent was {method.name}.")
            raise
        if not recording.frames:
            raise InputError(f"the episode of {method.name} ended before slot {shown.start}")
        recordings.append(recording)
    return network, recordings, notes


def _note_slot(network: Network, recording: Recording, shown: range, *step: Any) -> bool:
    """Note a slot, and say whether it was the last one wanted."""
    (obs, action, next_obs, info), slot = step, len(recording.queue)
    if slot < shown.stop:
        recording.queue.append(float(next_obs["queue"][0]))
    if slot in shown:
        nodes = network._nodes_played(obs, action)
        recording.frames.append(capture(network, obs, nodes, recording.queue[-1], info))
    return slot + 1 >= shown.stop
