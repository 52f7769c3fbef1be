"""Training: `Trainer`, and environments in the form that Stable-Baselines3 takes, which need the extra `[rl]`."""

from typing import Any

import lazy_loader as _lazy

if __name__ != "mec_gym.train":  # a second copy under another name would spoil numba's cache
    raise ImportError("this folder is imported as mec_gym.train, after installing the project")

# The public names are listed in __init__.pyi, and imported on first use.
_imported, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    try:
        return _imported(name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] in ("stable_baselines3", "torch"):
            error.add_note(f"{name} needs torch and Stable-Baselines3: pip install 'mec-gym[rl]'")
        raise
