"""What `lookahead`, `fair` and `value-net` share: the prices, the expected costs, and the solver of one slot."""
