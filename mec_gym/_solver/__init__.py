"""Algorithm 3, which several agents and wrappers share."""
