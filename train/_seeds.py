"""The episodes that training may use."""

import numpy as np

from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED

VALIDATION_SEED = FIRST_TRAINING_SEED + 1  # `V=auto` is chosen on the one before
_SPACING = 2**16


def episode_seed(seed: int, index: int) -> int:
    """Return the first of 2^16 training seeds for stretch `index` of a run. None is the validation seed."""
    block = int(np.random.SeedSequence([seed, index]).generate_state(1)[0])
    return FIRST_TRAINING_SEED + (1 + block) * _SPACING
