"""mec-gym: edge service placement under a long-term migration budget, as a Gymnasium environment.

The public interface is the names in `__all__` of this package and of its subpackages. A module or name that starts
with an underscore is private and may change.
"""

import time as _time

import gymnasium as _gym
import lazy_loader as _lazy

# The public names are listed in __init__.pyi, and imported on first use.
__getattr__, __dir__, _names = _lazy.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("agents", "parts", "wrappers")]
_IMPORTED_AT = _time.time()

# The environment checks its own input and call order, so gym.make need not put its two checking wrappers around it.
_gym.register(
    "MECPlacement-v0",
    entry_point="mec_gym._env:make_env",
    vector_entry_point="mec_gym._vector_env:make_vector_env",
    order_enforce=False,
    disable_env_checker=True,
)
