"""The two searches of an episode: for prices that give a high bound, and then for a good plan within budget."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mec_gym.agents._exact.node_prices import step_sizes
from mec_gym.eval._bounds.relaxation import Relaxation

_CHECKS = 4  # how often the bound is taken, since it does not rise with every step
_SCHEDULE_STEP = 0.03
_SPEND_THE_REST = (1.0, 0.97, 0.8, 0.0)  # shares of the price of cost, for the last sweeps


def find_bound(relaxation: Relaxation, sweeps: int, progress: Callable[[float], object]) -> tuple[float, float]:
    """Return the highest dual value met, and the price of cost that goes with it."""
    best = 0.0, 0.0
    checks = {sweeps - check * max(sweeps // 15, 1) for check in range(_CHECKS)}
    for done, step in enumerate(step_sizes(sweeps).tolist(), start=1):
        relaxation.sweep(step)
        relaxation.adjust_prices(step)
        if done in checks:
            best = max(best, (relaxation.dual_value(), relaxation.cost_price))
        progress(done / sweeps)
    return best


class BestPlan:
    """The plan with the least objective seen within the allowance. It begins with the first, which is free."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.objective = relaxation.objective
        self.node: NDArray[np.int16] = relaxation.plan.node.copy()

    def consider(self, relaxation: Relaxation) -> bool:
        """Keep the relaxation's plan if it is the best so far. Return whether it is within the allowance."""
        within = relaxation.is_within_allowance()
        if within and relaxation.fits() and (objective := relaxation.objective) < self.objective:
            self.objective, self.node = objective, relaxation.plan.node.copy()
        return within


def find_schedule(relaxation: Relaxation, best: BestPlan, sweeps: int, progress: Callable[[float], object]) -> None:
    """Turn the relaxed plan into a good real one, by charging users ever more of the delay that they really add."""
    for done, exactness in enumerate(np.geomspace(_SCHEDULE_STEP, 1.0, sweeps).tolist(), start=1):
        relaxation.sweep(exactness)
        best.consider(relaxation)
        relaxation.adjust_prices(_SCHEDULE_STEP)
        progress(0.85 * done / sweeps)
    for rise in np.geomspace(0.002, 1e6, 20).tolist():
        if best.consider(relaxation):
            break
        relaxation.cost_price *= 1 + rise
        relaxation.sweep(1.0, gated=True)
    price = relaxation.cost_price
    for done, share in enumerate(_SPEND_THE_REST, start=1):
        relaxation.cost_price = share * price
        relaxation.sweep(1.0, gated=True)
        best.consider(relaxation)
        progress(0.85 + 0.15 * done / len(_SPEND_THE_REST))
