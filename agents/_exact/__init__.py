"""The optimum of one slot's problem P2: the `exact` agent, and a lower bound for any size."""
