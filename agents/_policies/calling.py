"""What a policy may ask for, by its signature."""

import inspect
from typing import Any

import numpy as np


def takes(policy: Any, parameter: str) -> bool:
    """Say whether a function, or a torch module's `forward`, has a parameter of this name."""
    return parameter in parameters(getattr(policy, "forward", policy))


def reset_policy(policy: Any, rng: np.random.Generator) -> None:
    """Call a policy's `reset()` or `reset(seed)`, if it has one."""
    if callable(reset := getattr(policy, "reset", None)):
        reset(*([int(rng.integers(2**31))] if parameters(reset) else []))


def parameters(function: Any) -> list[str]:
    """Return the names of a function's parameters."""
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # compiled code may have no signature
        return []
