"""`value-net`: what it knows of each user, the features of a (user, node) pair, its network, and the agent."""
