"""The harness: every agent on the same episodes, judged by latency at the same budget."""

import lazy_loader as _lazy

if __name__ != "mec_gym.eval":  # a second copy under another name would spoil numba's cache
    raise ImportError("this folder is imported as mec_gym.eval, after installing the project")

# The public names are listed in __init__.pyi, and imported on first use.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
