"""The environments that an episode bound is refused for, and what it leaves out of the others."""

from typing import Any

import gymnasium as gym

from mec_gym._env import MECPlacementEnv
from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.term_values import describe_term
from mec_gym.eval._bounds.inputs import READY_TERMS
from mec_gym.eval._bounds.tables import padded_width

MAX_BYTES = 8e9
MAX_STEPS = 1e10  # users x slots x nodes: 250 times the paper's


def check_boundable(env: gym.Env[Any, Any]) -> None:
    """Raise `InputError` if a bound might not hold for `env`, or would not fit. Takes no time."""
    if not isinstance(bare := env.unwrapped, MECPlacementEnv):
        raise InputError(f"a bound is for an MECPlacement environment or a scenario, not for {env}")
    layer = env
    while type(layer) is not MECPlacementEnv:
        if not _preserves_dynamics(layer):
            raise InputError(
                f"no bound can be given under {type(layer).__name__}, which may change latency or cost. If it changes "
                "only what the agent sees, give it the attribute preserves_dynamics = True"
            )
        if not isinstance(layer, gym.Wrapper):
            break
        layer = layer.env
    bare.network._require_standard_form("the episode bound", tabular=True)
    _check_size(bare.network)


def left_out(network: Network) -> list[str]:
    """Name the terms and the constraints that the bound does without."""
    terms = [describe_term(term).partition(" in ")[0] for term in network.delays if type(term) not in READY_TERMS]
    return terms + [f"constraint {name}" for name in network.constraints]


def _preserves_dynamics(layer: Any) -> bool:
    """A base class's promise does not cover a subclass that plays the steps in its own way."""
    for owner in (layer, *type(layer).__mro__):
        if "preserves_dynamics" in vars(owner):
            return bool(layer.preserves_dynamics)
        if vars(owner).keys() & {"step", "reset"}:
            break
    return False


def _check_size(network: Network) -> None:
    users, slots, nodes, width = network.users, network.slots, network.nodes, padded_width(network.nodes)
    size = f"{users:,} users, {slots:,} slots and {nodes:,} nodes"
    advice = "Use fewer slots, or slot_bound, which works at any size"
    memory = 41 * users * slots + 160 * slots * width + 56 * nodes * width
    if memory > MAX_BYTES:
        raise InputError(f"a bound for {size} needs {memory / 1e9:,.0f} GB; the limit is {MAX_BYTES / 1e9:g}. {advice}")
    if users * slots * nodes > MAX_STEPS:
        raise InputError(f"a bound for {size} would take hours; their product may be at most {MAX_STEPS:.0e}. {advice}")
