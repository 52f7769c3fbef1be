"""Resolves a scenario: reads its files, counts its active users, and builds its network."""

import copy
from dataclasses import replace

import numpy as np

from mec_gym._data.resolve import resolve_geography
from mec_gym._engine.build_network import PAPER_USERS, build_network, scaled_settings
from mec_gym._engine.episode_generator import generated_blocks
from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED, ResolvedScenario, trace_part
from mec_gym._errors import InputError, WarningNote, warn_of
from mec_gym._map.geography import PAPER_SLOTS
from mec_gym._scenario.settings import Scenario
from mec_gym.parts import RecordedDemand


def resolve_scenario(scenario: Scenario) -> ResolvedScenario:
    """Return a scenario's network and geography. The default budget and V follow the mean number of active users."""
    geography = resolve_geography(scenario)
    trace, part = geography.trace, None
    if trace is None:
        users, slots = scenario.users or PAPER_USERS, scenario.slots or PAPER_SLOTS
        active = np.array([users])
    else:
        part = trace_part(scenario, trace)
        users, slots, active = len(trace.ids), scenario.slots or len(part), np.count_nonzero(trace.active, axis=1)
    # The mean does not depend on the part of a trace, so that its training and test parts have one budget and V.
    network = build_network(scenario, geography, users, slots, active[: scenario.slots].mean())
    resolved = ResolvedScenario(scenario, network, geography, part)
    if resolved.is_custom("movement"):  # it may hide users, so they are counted on a training episode
        moving = replace(resolved, scenario=scenario.replace(demand=None, capacity=None))
        blocks = generated_blocks(moving, FIRST_TRAINING_SEED, min(slots, PAPER_SLOTS))
        active = np.concatenate([np.count_nonzero(block.active, axis=1) for block in blocks])
        resolved = replace(resolved, network=replace(network, **scaled_settings(scenario, active.mean())))
    if isinstance(scenario.demand, RecordedDemand):
        resolved = _with_recorded_demand(resolved)
    if network.max_services is not None and (room := network.max_services.sum()) < active.max():
        raise InputError(
            f"setting 'max_services' allows {room:,} services in all, but {active.max():,} users are active at once. "
            "Raise it, or add a cloud with cloud_delay"
        )
    return resolved


def _with_recorded_demand(resolved: ResolvedScenario) -> ResolvedScenario:
    """Read the load, give the network its true mean, and say how the record is played."""
    from mec_gym._data.inputs import options_for

    scenario, network, trace = resolved.scenario, resolved.network, resolved.trace
    if trace and trace.demand is not None and not scenario.demand.row_seconds:
        mean = float(trace.demand.mean(where=trace.active, dtype=np.float64))
        return replace(resolved, network=replace(network, mean_demand=mean or network.mean_demand))
    part = copy.copy(scenario.demand)
    load = part._load = part._read(options_for("demand", scenario))
    part.reset(network, np.random.default_rng(0))
    notes = list(load.notes) if trace else [*load.notes, "Every seed plays the same record."]
    slots, played = (len(load.totals) - 1) / part._rows_per_slot, resolved.trace_part or range(network.slots)
    if slots + 1e-6 < (last := played.start + network.slots if scenario.episode_start == "first" else played.stop):
        note = f"record of demand lasts {slots:,.6g} slots, and repeats to fill {last:,}."
        notes.append(f"The {note}" if slots >= 2 else WarningNote(f"the {note} Check time_unit, or give row_seconds."))
    warn_of(notes)
    geography = replace(resolved.geography, notes=(*resolved.geography.notes, *notes))
    network = network if part.scale else replace(network, mean_demand=part._mean)
    return replace(resolved, network=network, geography=geography, load=load)
